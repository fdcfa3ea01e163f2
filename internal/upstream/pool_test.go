package upstream

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func newPool(t *testing.T, opts Options, urls ...string) *Pool {
	opts.URLs, opts.Logger = urls, slog.New(slog.DiscardHandler)
	p, err := New(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func origin(t *testing.T, handler http.HandlerFunc) string {
	s := httptest.NewServer(handler)
	t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s.URL
}

// named answers with its name and the request's body. /hold then waits for the caller to leave.
func named(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = io.WriteString(w, name+string(body))
		if r.URL.Path == "/hold" {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}
	}
}

// dropping counts requests and closes without an answer, except for /warm.
func dropping(count *atomic.Int32) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/warm" {
			count.Add(1)
			panic(http.ErrAbortHandler)
		}
	}
}

// unreachable is an origin to which no connection can be made.
func unreachable(t *testing.T) string { return "unix:" + t.TempDir() + "/none" }

func request(method, target, body string, header ...httpmsg.Field) *Request {
	req := &Request{Method: method, Target: target, Header: header, Timeout: 30 * time.Second}
	if body != "" {
		req.Body, req.BodyLength = strings.NewReader(body), int64(len(body))
	}
	return req
}

func fetch(p *Pool, req *Request) (string, error) {
	resp, err := p.Do(context.Background(), req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}

func expect(t *testing.T, p *Pool, req *Request, want string) {
	t.Helper()
	if got, err := fetch(p, req); got != want || err != nil {
		t.Errorf("%s %s: got %q, error %v; want %q", req.Method, req.Target, got, err, want)
	}
}

func expectError(t *testing.T, p *Pool, req *Request, want error) {
	t.Helper()
	if _, err := fetch(p, req); !errors.Is(err, want) {
		t.Errorf("%s %s: error %v, want %v", req.Method, req.Target, err, want)
	}
}

// hold keeps a request in progress until its body is closed, and says which server has it.
func hold(t *testing.T, p *Pool) (io.Closer, string) {
	t.Helper()
	resp, err := p.Do(t.Context(), request("GET", "/hold", ""))
	if err != nil {
		t.Fatal(err)
	}
	name := make([]byte, 1)
	_, _ = resp.Body.Read(name)
	return resp.Body, string(name)
}

func TestTheLeastBusyServerIsChosen(t *testing.T) {
	p := newPool(t, Options{}, origin(t, named("a")), origin(t, named("b")))
	held, busy := hold(t, p)
	for range 4 {
		expect(t, p, request("GET", "/", ""), strings.Trim("ab", busy))
	}
	held.Close()
	first, _ := fetch(p, request("GET", "/", ""))
	expect(t, p, request("GET", "/", ""), strings.Trim("ab", first))
}

func TestTheCapAndTheQueue(t *testing.T) {
	p := newPool(t, Options{MaxConnections: 1, MaxQueue: 1}, origin(t, named("a")))
	held, _ := hold(t, p)
	hurried := request("GET", "/", "")
	hurried.Timeout = time.Millisecond
	expectError(t, p, hurried, ErrTimeout)
	left, leave := context.WithCancel(t.Context())
	leave()
	if _, err := p.Do(left, request("GET", "/", "")); !errors.Is(err, context.Canceled) {
		t.Errorf("a caller who left the queue got %v", err)
	}

	served := make(chan struct{})
	go func() {
		defer close(served)
		expect(t, p, request("GET", "/", ""), "a")
	}()
	pace.Eventually(t, "a request to queue", func() bool { return p.queued.Load() == 1 })
	expectError(t, p, request("GET", "/", ""), ErrOverloaded)
	held.Close()
	<-served
}

func TestWhatWasNeverSentGoesToAnotherServer(t *testing.T) {
	p := newPool(t, Options{}, unreachable(t), origin(t, named("b")))
	for range 2 {
		expect(t, p, request("POST", "/", "ody"), "body")
	}
	if p.servers[0].healthy() {
		t.Error("a server that refused a connection does not rest")
	}
}

func TestAFailingServerRests(t *testing.T) {
	var dropped atomic.Int32
	p := newPool(t, Options{}, origin(t, dropping(&dropped)), origin(t, named("b")))
	for range 12 {
		expect(t, p, request("GET", "/", ""), "b")
	}
	if dropped.Load() != failuresToRest {
		t.Errorf("it was asked %d times, want %d", dropped.Load(), failuresToRest)
	}
	p.servers[0].restsUntil.Store(new(time.Now().Add(-time.Second)))
	for range 2 {
		_, _ = fetch(p, request("GET", "/warm", ""))
	}
	if p.servers[0].failures.Load() != 0 {
		t.Error("it was not taken back after its rest")
	}
}

func TestWhenAllAreDownOneIsStillAsked(t *testing.T) {
	var dropped atomic.Int32
	p := newPool(t, Options{MaxConnections: 1}, origin(t, dropping(&dropped)), unreachable(t))
	for range failuresToRest {
		expectError(t, p, request("GET", "/", ""), ErrFailed)
	}
	expect(t, p, request("GET", "/warm", ""), "")
}

func TestActiveChecks(t *testing.T) {
	var well atomic.Bool
	a := origin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.RequestURI == "/up?deep" && (!well.Load() || r.Host != "shop") {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		named("a")(w, r)
	})
	check := HealthCheck{Path: "/up?deep", Host: "shop", Interval: 5 * time.Millisecond}
	p := newPool(t, Options{Health: check}, a, origin(t, named("b")))
	pace.Eventually(t, "a failed check", p.servers[0].failedCheck.Load)
	for range 4 {
		expect(t, p, request("GET", "/", ""), "b")
	}
	well.Store(true)
	pace.Eventually(t, "its return", func() bool {
		got, _ := fetch(p, request("GET", "/", ""))
		return got == "a"
	})
}

func TestWhatMayHaveArrivedIsNotSentTwice(t *testing.T) {
	for _, method := range []string{"POST", "PATCH", "PUT", "DELETE"} {
		for _, key := range []string{"Other", "Idempotency-Key", "x-idempotency-key"} {
			for _, body := range []string{"", "body"} {
				var sent atomic.Int32
				p := newPool(t, Options{}, origin(t, dropping(&sent)), origin(t, dropping(&sent)))
				for range 2 { // net/http repeats only on a reused connection
					expect(t, p, request("GET", "/warm", ""), "")
				}
				expectError(t, p, request(method, "/", body, httpmsg.Field{Name: key, Value: "1"}), ErrFailed)
				if sent.Load() != 1 {
					t.Errorf("%s with %s and body %q was sent %d times", method, key, body, sent.Load())
				}
			}
		}
	}
}

func TestARequestThatEndsItsConnectionIsRepeatedOnce(t *testing.T) {
	const kept = 8
	var arrived sync.WaitGroup
	arrived.Add(kept)
	var fatal, flaky atomic.Int32
	p := newPool(t, Options{}, origin(t, func(_ http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/warm":
			arrived.Done()
			arrived.Wait()
		case r.URL.Path == "/fatal" && fatal.Add(1) > 0, r.URL.Path == "/flaky" && flaky.Add(1) == 1:
			panic(http.ErrAbortHandler)
		}
	}))
	get := func(target string) error {
		response, err := p.Do(t.Context(), request("GET", target, ""))
		if err == nil {
			err = response.Body.Close()
		}
		return err
	}
	var warming sync.WaitGroup
	for range kept {
		warming.Go(func() { _ = get("/warm") })
	}
	warming.Wait()
	if err := get("/flaky"); err != nil {
		t.Errorf("after one closed connection: %v", err)
	}
	if err := get("/fatal"); !errors.Is(err, ErrFailed) || fatal.Load() > 2 {
		t.Errorf("it was sent %d times: %v", fatal.Load(), err)
	}
}

func TestAResetHTTP2StreamIsNotSentTwice(t *testing.T) {
	var sent atomic.Int32
	s := httptest.NewUnstartedServer(nil)
	s.EnableHTTP2 = true
	s.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
		framer := http2.NewFramer(conn, conn)
		_ = framer.WriteSettings()
		for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
			if frame.Header().Type == http2.FrameHeaders {
				sent.Add(1)
				_ = framer.WriteRSTStream(frame.Header().StreamID, http2.ErrCodeProtocol)
			}
		}
	}}
	s.StartTLS()
	defer s.Close()
	defer s.CloseClientConnections()
	p := newPool(t, Options{TLS: s.Client().Transport.(*http.Transport).TLSClientConfig}, s.URL)
	expectError(t, p, request("POST", "/", ""), errNotRepeated)
	if sent.Load() != 1 {
		t.Errorf("it was sent %d times", sent.Load())
	}
}

func TestTimeouts(t *testing.T) {
	silent := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	hurried := request("GET", "/hold", "")
	hurried.Timeout = 50 * time.Millisecond
	p := newPool(t, Options{}, origin(t, silent), origin(t, silent))
	expectError(t, p, hurried, ErrTimeout)
	if n := p.servers[0].failures.Load() + p.servers[1].failures.Load(); n != 1 {
		t.Errorf("%d servers were asked; a slow request must not spread", n)
	}
	expectError(t, newPool(t, Options{}, origin(t, named("stalls in the body"))), hurried, ErrTimeout)
}

func TestAVisitorsFailureIsNotTheOrigins(t *testing.T) {
	p := newPool(t, Options{}, origin(t, named("a")))
	req := request("POST", "/", "")
	req.Body, req.BodyLength = iotest.ErrReader(io.ErrUnexpectedEOF), 9
	expectError(t, p, req, ErrRequestBody)
	if p.servers[0].failures.Load() != 0 {
		t.Error("it counted against the origin")
	}
}

func TestBadResponsesAreNamed(t *testing.T) {
	for response, want := range map[string]string{
		"":                         "without an answer",
		"HTTP/1.1 099 Odd\r\n\r\n": "the status 99",
		"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nabc":                 "truncated",
		"HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", 9000) + "\r\n\r\n": "limits.response_head",
		"HTTP/1.1 200 OK\r\nSet-Cookie: id=hush\x00\r\n\r\n":              "malformed",
		"HTTP/1.1 200 OK\r\nContent-Length : 9\r\n\r\nabc":                "a space between",
		"HTTP/1.1 200 OK\r\ntransfer-encoding : chunked\r\n\r\n0\r\n\r\n": "a space between",
	} {
		p := newPool(t, Options{MaxHeadBytes: 1024}, origin(t, func(w http.ResponseWriter, _ *http.Request) {
			var conn net.Conn
			conn, _, _ = http.NewResponseController(w).Hijack()
			defer conn.Close()
			_, _ = io.WriteString(conn, response)
		}))
		_, err := fetch(p, request("GET", "/", ""))
		if !errors.Is(err, ErrFailed) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%.50q: error %v, want %q", response, err, want)
		}
	}
}

func TestAConnectionThatHasLoggedInServesNobodyElse(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		var users sync.Map // by connection
		s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if _, user, ok := strings.Cut(r.Header.Get("Authorization"), " "); ok {
				users.Store(r.RemoteAddr, user)
			}
			if user, ok := users.Load(r.RemoteAddr); ok {
				_, _ = io.WriteString(w, user.(string))
			}
		}))
		s.EnableHTTP2 = http2
		s.StartTLS()
		t.Cleanup(s.Close)
		p := newPool(t, Options{TLS: &tls.Config{RootCAs: s.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}}, s.URL)
		for _, scheme := range []string{"NTLM", "Negotiate", "negotiate", "Kerberos"} {
			expect(t, p, request("GET", "/", "", httpmsg.Field{Name: "Authorization", Value: scheme + " alice"}), "alice")
			expect(t, p, request("GET", "/", ""), "")
			expect(t, p, request("GET", "/", "", httpmsg.Field{Name: "Authorization", Value: scheme}), "")
		}
	}
}
