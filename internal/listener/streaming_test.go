package listener_test

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestExpectContinue(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, echo)
	w := dial(t, e)
	for _, line := range []string{"Expect: 100-Continue", "expect: 100-continue", "EXPECT: 100-continue"} {
		w.send("PUT / HTTP/1.1|Host: a|"+line+"|Content-Length: 2||").expect(100, "")
		w.send("ab").expect(200, "PUT / 2 [ab]")
	}
	edgetest.Sent(t, e.Origin.Last("/")).Has("Expect:")
	w.send("PUT / HTTP/1.0|Expect: 100-continue|Content-Length: 2||ab").expect(200, "[ab]")
}

func TestUploadsStream(t *testing.T) {
	t.Parallel()
	begun := edgetest.NewGate(t)
	begun.Open()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.CopyN(io.Discard, r.Body, 3)
		begun.Pass(r)
		echo(w, r)
	})
	w := dial(t, e).send("POST / HTTP/1.1|Host: a|Content-Type: multipart/form-data; boundary=x|Content-Length: 6||abc")
	begun.Await(1)
	w.send("def").expect(200, "6 [def]")
	w.send("POST / HTTP/1.1|Host: a|Transfer-Encoding: chunked||3|abc|")
	begun.Await(1)
	w.send("3|def|0||").expect(200, "-1 [def]")
}

func TestACutUploadIsNotPassedOnAsWhole(t *testing.T) {
	t.Parallel()
	result := make(chan error, 1)
	begun := edgetest.NewGate(t)
	begun.Open()
	e := edgetest.Start(t, func(_ http.ResponseWriter, r *http.Request) {
		begun.Pass(r)
		_, err := io.ReadAll(r.Body)
		result <- err
	})
	for _, rest := range []string{"Content-Length: 6||abc", "Transfer-Encoding: chunked||3|abc|", "Transfer-Encoding: chunked||3|abc|0|"} {
		w := dial(t, e).send("POST / HTTP/1.1|Host: a|" + rest)
		begun.Await(1)
		if w.Close(); <-result == nil {
			t.Errorf("%s: the origin read a whole body", rest)
		}
	}
}

func TestOriginAnswersBeforeTheUploadEnds(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, nil, rawOrigin(t, func(conn net.Conn, _ string) {
		_, _ = io.WriteString(conn, "HTTP/1.1 413 Too Large\r\nContent-Length: 9\r\n\r\ntoo large")
	}))
	const head = "POST / HTTP/1.1|Host: a|Content-Length: 1000000000||abc"
	stalled := dial(t, e).send(head)
	stalled.expect(413, "too large")
	stalled.expectClosed()

	// The origin's close races with the edge's next write.
	flood := make([]byte, 4<<20)
	for range 30 {
		w := dial(t, e).send(head)
		go func() { _, _ = w.Write(flood) }()
		if !w.expect(413, "too large").Close {
			t.Error("the rest of the upload could be taken for a request")
		}
		w.Close()
	}
}

func TestEventsFlushAsTheyCome(t *testing.T) {
	t.Parallel()
	events := make(chan string)
	defer close(events)
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		edgetest.Flush(w)
		for event := range events {
			_, _ = io.WriteString(w, event)
			edgetest.Flush(w)
		}
	})
	resp := dial(t, e).send("GET / HTTP/1.1|Host: a|Accept-Encoding: gzip||").head(http.MethodGet)
	for _, event := range []string{"data: 1\n\n", "data: 2\n\n"} {
		events <- event
		expectNext(t, resp.Body, event)
	}
}

func TestAVisitorLeavingEndsTheOriginRequest(t *testing.T) {
	t.Parallel()
	ended := edgetest.NewGate(t)
	ended.Open()
	held := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/events" {
			edgetest.Reply(w, "data: 1\n\n", "Content-Type: text/event-stream")
			edgetest.Flush(w)
		}
		held.Pass(r)
		ended.Pass(r)
	}, "origin_timeout: 1h")
	waiting := dial(t, e).send("DELETE / HTTP/1.1|Host: a||")
	reading := dial(t, e).send("GET /events HTTP/1.1|Host: a||")
	reading.head(http.MethodGet)
	held.Await(2)
	waiting.Close()
	reading.Close()
	ended.Await(2)
}

func TestASlowVisitorHoldsUpNobody(t *testing.T) {
	t.Parallel()
	body := strings.Repeat("x", 12<<20)
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		edgetest.Reply(w, body, "Cache-Control: max-age=60", "Content-Type: image/png")
	})
	dial(t, e).send("GET / HTTP/1.1|Host: a||")
	gate.Await(1)
	quick := e.Go("/", "Host: a")
	e.AwaitWaiters(1)
	gate.Open()
	if quick().Is(body); e.Origin.Count("/") != 1 {
		t.Error("the fetch was not shared")
	}
}

func TestWebSocketsAreTunnelled(t *testing.T) {
	t.Parallel()
	ended := edgetest.NewGate(t)
	ended.Open()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/socket" {
			edgetest.ReplyStatus(w, 403, "no")
			return
		}
		conn, buffered, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: k\r\n\r\nhello ")
		_, _ = io.CopyN(conn, buffered.Reader, 10)
		ended.Pass(r)
	}, "idle_timeout: 500ms", "origin: {url: $ORIGIN, max_connections: 1}")
	const upgrade = " HTTP/1.1|Host: a|Connection: keep-alive, Upgrade|Upgrade: websocket|Sec-WebSocket-Key: q||"
	w := dial(t, e).send("GET /socket" + upgrade + "early")
	if resp := w.expect(101, ""); resp.Header.Get("Sec-WebSocket-Accept") != "k" || resp.Header.Get("Upgrade") != "websocket" {
		t.Errorf("the handshake has %v", resp.Header)
	}
	edgetest.Sent(t, e.Origin.Last("/socket")).Has("Sec-WebSocket-Key: q", "Upgrade: websocket")
	expectNext(t, w.reader, "hello early")

	// The tunnel holds none of the pool's connections, and outlasts a later idle one.
	refused := dial(t, e).send("GET /other" + upgrade)
	refused.expect(403, "no")
	refused.expectClosed()
	expectNext(t, w.send("later").reader, "later")
	w.expectClosed()

	leaving := dial(t, e).send("GET /socket" + upgrade)
	leaving.expect(101, "")
	leaving.Close()
	ended.Await(2)
}
