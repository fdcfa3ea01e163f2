package loadtest

import (
	"bufio"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestResponses(t *testing.T) {
	t.Parallel()
	const ok, chunked = "HTTP/1.1 200 OK\r\n", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
	for name, c := range map[string]struct {
		answer string
		hangUp bool
		bytes  int64
		kind   ErrorKind
	}{
		"length":         {answer: ok + "content-LENGTH: 5\r\n\r\nhello", bytes: 5},
		"large":          {answer: ok + "Content-Length: 200000\r\n\r\n" + strings.Repeat("x", 200000), bytes: 200000},
		"long header":    {answer: ok + "Link: " + strings.Repeat("x", 100000) + "\r\nContent-Length: 1\r\n\r\nx", bytes: 1},
		"chunks":         {answer: chunked + "2;a=b\r\nhe\r\nA\r\n0123456789\r\n0\r\nTrailer: 1\r\n\r\n", bytes: 12},
		"until close":    {answer: "HTTP/1.0 200 OK\r\n\r\nhello", hangUp: true, bytes: 5},
		"close":          {answer: ok + "Connection: close\r\nContent-Length: 1\r\n\r\nx", hangUp: true, bytes: 1},
		"early hints":    {answer: "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + emptyOK},
		"not modified":   {answer: "HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n"},
		"redirect":       {answer: "HTTP/1.1 302 Found\r\nLocation: /b\r\nContent-Length: 0\r\n\r\n"},
		"not found":      {answer: "HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n", kind: Status4xx},
		"bad gateway":    {answer: "HTTP/1.1 502 No\r\nContent-Length: 0\r\n\r\n", kind: Status5xx},
		"no answer":      {hangUp: true, kind: Closed},
		"cut head":       {answer: ok + "Content-Le", hangUp: true, kind: Truncated},
		"cut body":       {answer: ok + "Content-Length: 5\r\n\r\nhe", hangUp: true, kind: Truncated},
		"cut chunks":     {answer: chunked + "2\r\nhe\r\n", hangUp: true, kind: Truncated},
		"not HTTP":       {answer: "SSH-2.0\r\n", kind: Malformed},
		"two lengths":    {answer: ok + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nxx", kind: Malformed},
		"bad chunk":      {answer: chunked + "-1\r\n", kind: Malformed},
		"overlong chunk": {answer: chunked + "1\r\nxx\r\n0\r\n\r\n", kind: Malformed},
		"endless head":   {answer: ok + strings.Repeat("A: b\r\n", 200000), kind: Malformed},
	} {
		t.Run(name, func(t *testing.T) {
			var seen atomic.Int64
			url := serveRaw(t, func(conn *net.TCPConn, _ string) {
				seen.Add(1)
				if say(conn, c.answer); c.hangUp {
					conn.Close()
				}
			})
			r := mustRun(t, Options{URLs: []string{url}, Connections: 1, Requests: 3})
			if seen.Load() != 3 || r.Requests != 3 || r.BodyBytes != 3*c.bytes {
				t.Errorf("the server saw %d of %d requests, with %d bytes", seen.Load(), r.Requests, r.BodyBytes)
			}
			expectErrors(t, r, c.kind)
		})
	}
}

// expectErrors checks that all requests failed in one way, or without a kind that none did.
func expectErrors(t *testing.T, r *Report, kind ErrorKind) {
	t.Helper()
	if kind == "" && r.Failed == 0 {
		return
	}
	if len(r.Errors) != 1 || r.Errors[0].Kind != kind || r.Errors[0].Count != r.Requests {
		t.Errorf("errors of %d requests: %+v; want %q", r.Requests, r.Errors, kind)
	}
}

func TestReset(t *testing.T) {
	t.Parallel()
	url := serveRaw(t, func(c *net.TCPConn, _ string) {
		if err := c.SetLinger(0); err != nil {
			t.Error(err)
		}
		c.Close()
	})
	r := mustRun(t, Options{URLs: []string{url}, Requests: 2})
	expectErrors(t, r, Reset)
	if r.Latency.Count != 0 {
		t.Errorf("quick failures are in the latency: %+v", r.Latency)
	}
}

func TestEndlessBodyTimesOut(t *testing.T) {
	t.Parallel()
	url := serveRaw(t, func(c *net.TCPConn, _ string) {
		_, err := c.Write([]byte("HTTP/1.1 200 OK\r\n\r\n"))
		for ; err == nil; time.Sleep(time.Millisecond) {
			_, err = c.Write([]byte("more"))
		}
	})
	r := mustRun(t, Options{URLs: []string{url}, Requests: 1, Timeout: 500 * time.Millisecond})
	expectErrors(t, r, Timeout)
	if r.Latency.Max < 499 {
		t.Errorf("the timeout is not in the latency: %+v", r.Latency)
	}
}

func TestFailedLookupIsDNS(t *testing.T) {
	t.Parallel()
	if kind := kindOf(&net.OpError{Op: "dial", Err: &net.DNSError{IsTimeout: true}}); kind != DNS {
		t.Errorf("got %q", kind)
	}
}

func TestCacheStatus(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]cacheStatus{
		"":                                      {},
		"edge; hit; ttl=5":                      {present: true, hit: true},
		"edge;hit=?1":                           {present: true, hit: true},
		"edge; hit=?0":                          {present: true},
		"hit; fwd=miss, hit":                    {present: true},
		`edge; fwd=miss; detail="\"; hit; x"`:   {present: true},
		`"a, b"; hit, cdn; fwd=uri-miss`:        {present: true, hit: true},
		"edge; fwd=stale\ncdn; hit":             {present: true, hit: true},
		"edge; hit; includes=10; fetched=2":     {present: true, hit: true, includes: 10, fetched: 2},
		"edge; fwd=miss; hits=3; includes=-1; ": {present: true},
	} {
		var got cacheStatus
		for line := range strings.SplitSeq(text, "\n") {
			got.add([]byte(line))
		}
		if got != want {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

func TestReadingAllocatesNothing(t *testing.T) {
	source := new(strings.Reader)
	reader := responseReader{Reader: bufio.NewReader(source)}
	allocations := testing.AllocsPerRun(10, func() {
		source.Reset("HTTP/1.1 200 OK\r\nConnection: keep-alive\r\nCache-Status: edge; hit; includes=3\r\nContent-Length: 2\r\n\r\nhi")
		if resp, err := reader.read(); err != nil || !resp.cache.hit {
			t.Fatal(resp, err)
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations for a response", allocations)
	}
}
