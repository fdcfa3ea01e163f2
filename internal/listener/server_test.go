package listener_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http1"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestStalledVisitorsAreCut(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, echo, "client_timeout: 300ms", "idle_timeout: 1h")
	var stalled []*wire
	for _, sent := range []string{"", "GET / HT", "GET / HTTP/1.1|Host: a|", "POST / HTTP/1.1|Host: a|Content-Length: 9||abc"} {
		stalled = append(stalled, dial(t, e).send(sent))
	}
	for _, w := range stalled {
		w.expectClosed()
	}
}

func TestAVisitorWhoStopsReadingIsCut(t *testing.T) {
	t.Parallel()
	ended := edgetest.NewGate(t)
	ended.Open()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		for block := make([]byte, 64<<10); r.Context().Err() == nil; {
			_, _ = w.Write(block)
		}
		ended.Pass(r)
	}, "client_timeout: 1s")
	dial(t, e).send("GET / HTTP/1.1|Host: a||")
	ended.Await(1)
}

func TestOnlyIdleConnectionsTimeOut(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			gate.Pass(r)
		}
		echo(w, r)
	}, "idle_timeout: 100ms")
	busy := dial(t, e).send("GET /slow HTTP/1.1|Host: a||")
	gate.Await(1)
	idle := dial(t, e).send("GET / HTTP/1.1|Host: a||")
	idle.expect(200, "")
	idle.expectClosed()
	gate.Open()
	busy.expect(200, "/slow")
}

func TestConnectionLimit(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, echo, "limits: {connections: 1}")
	first := dial(t, e).send("GET / HTTP/1.1|Host: a||")
	first.expect(200, "")
	dial(t, e).send("GET / HTTP/1.1|Host: a||").expect(503, "limits.connections")
	first.Close()
	edgetest.Eventually(t, "a free place", func() bool { return e.Get("/").Status == 200 })
}

func TestListenersShareTheLimitAndTheShutdown(t *testing.T) {
	t.Parallel()
	opts := options()
	opts.Slots = listener.NewSlots(1)
	var list []listener.Listener
	for range 2 {
		list = append(list, listener.Listener{Socket: listen(t), Protocols: []listener.Protocol{http1.New(faulty{}, opts)}})
	}
	s := listener.Start(list, opts)
	get := func(l listener.Listener) *wire {
		conn, err := net.Dial("tcp", l.Socket.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		return newWire(t, conn).send("GET / HTTP/1.0|Connection: keep-alive||")
	}
	admitted := get(list[1])
	admitted.expect(200, "<html>")
	get(list[0]).expect(503, "limits.connections")
	if err := s.Shutdown(t.Context()); err != nil {
		t.Error(err)
	}
	admitted.expectClosed()
	for _, l := range list {
		if _, err := l.Socket.Accept(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("after the shutdown a socket gives %v", err)
		}
	}
}

// faulty is a handler that fails in the way that the target names.
type faulty struct{}

func (faulty) Serve(_ context.Context, req *httpmsg.Request, w httpmsg.Responder) {
	switch req.Target {
	case "/panic":
		panic("early")
	case "/late-panic":
		w.Stream(200, nil, -1, []byte("part"))
		panic("late")
	case "/unfinished":
		w.Stream(200, nil, -1, []byte("part"))
	case "/short":
		w.Stream(200, nil, 9, []byte("part"))
		w.Finish(nil)
	default:
		w.Inform(http.StatusEarlyHints, []byte("Link: </a>\r\n"))
		w.Send(200, nil, 6, [][]byte{[]byte("<ht"), []byte("ml>")})
	}
}

// startTLS serves handler with httptest's certificate, and returns what trusts it.
func startTLS(t *testing.T, handler httpmsg.Handler) (url string, trust *tls.Config) {
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	s, address := serveTLS(t, handler, donor.TLS)
	t.Cleanup(func() { _ = s.Shutdown(t.Context()) }) // it has ended, so all is cut
	return "https://" + address, donor.Client().Transport.(*http.Transport).TLSClientConfig
}

func TestAFailureCostsOneRequestAndShows(t *testing.T) {
	t.Parallel()
	url, trust := startTLS(t, faulty{})
	for _, major := range []int{1, 2} {
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: trust.Clone(), ForceAttemptHTTP2: major == 2}, Timeout: time.Minute}
		for _, c := range []struct {
			target string
			status int // 0 for a cut
		}{{"/panic", 500}, {"/", 200}, {"/late-panic", 0}, {"/unfinished", 0}, {"/short", 0}, {"/", 200}} {
			status := 0
			if resp, err := client.Get(url + c.target); err == nil {
				if _, err := io.ReadAll(resp.Body); err == nil {
					status = resp.StatusCode
				}
				if resp.ProtoMajor != major || status == 200 && (resp.Header["Content-Type"] != nil || resp.Header["Link"] != nil) {
					t.Errorf("HTTP/%d %s: %s with %v", major, c.target, resp.Proto, resp.Header)
				}
			}
			if status != c.status {
				t.Errorf("HTTP/%d %s: status %d, want %d", major, c.target, status, c.status)
			}
		}
	}
}

func TestHTTP2RefusesAMalformedMethod(t *testing.T) {
	t.Parallel()
	url, trust := startTLS(t, faulty{})
	trust.NextProtos = []string{"h2"}
	socket, err := tls.Dial("tcp", strings.TrimPrefix(url, "https://"), trust)
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	conn, err := new(http2.Transport).NewClientConn(socket) //nolint:staticcheck // net/http's client would not send it
	if err != nil {
		t.Fatal(err)
	}
	req, _ := http.NewRequest(http.MethodGet, url, nil)
	req.Method = "G T"
	if resp, err := conn.RoundTrip(req); err != nil || resp.StatusCode != 400 {
		t.Errorf("got %v, error %v; want a 400", resp, err)
	}
}

// countingSocket counts the writes to all that it accepts.
type countingSocket struct {
	net.Listener
	writes atomic.Int64
}

func (s *countingSocket) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	return countingConn{conn, &s.writes}, err
}

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

// pieces answers with 50 KB in 50 slices.
type pieces struct{}

func (pieces) Serve(_ context.Context, _ *httpmsg.Request, w httpmsg.Responder) {
	w.Send(200, nil, 50_000, slices.Repeat([][]byte{make([]byte, 1000)}, 50))
}

func TestSeveralTLSRecordsLeaveInOneWrite(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	socket := &countingSocket{Listener: listen(t)}
	s := listener.Start([]listener.Listener{{Socket: socket, TLS: donor.TLS, Protocols: []listener.Protocol{http1.New(pieces{}, options())}}}, options())
	t.Cleanup(func() { _ = s.Shutdown(t.Context()) })
	conn, err := tls.Dial("tcp", socket.Addr().String(), donor.Client().Transport.(*http.Transport).TLSClientConfig)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	visitor := newWire(t, conn)
	visitor.send("GET / HTTP/1.1|Host: a||").expect(200, "")
	before := socket.writes.Load()
	visitor.send("GET / HTTP/1.1|Host: a||").expect(200, strings.Repeat("\x00", 50_000))
	if writes := socket.writes.Load() - before; writes != 1 {
		t.Errorf("the response took %d writes", writes)
	}
}
