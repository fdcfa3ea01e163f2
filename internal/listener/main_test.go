package listener_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http1"
	"github.com/esi-edge/edge/internal/listener/http2"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// wire is a visitor who writes bytes as they are given.
type wire struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func dial(t *testing.T, e *edgetest.Edge) *wire { return newWire(t, e.Dial()) }

func newWire(t *testing.T, conn net.Conn) *wire { return &wire{conn, t, bufio.NewReader(conn)} }

// send writes text, in which | stands for CRLF.
func (w *wire) send(text string) *wire {
	w.t.Helper()
	if _, err := io.WriteString(w, strings.ReplaceAll(text, "|", "\r\n")); err != nil {
		w.t.Fatal(err)
	}
	return w
}

func (w *wire) head(method string) *http.Response {
	w.t.Helper()
	resp, err := http.ReadResponse(w.reader, &http.Request{Method: method})
	if err != nil {
		w.t.Fatal(err)
	}
	return resp
}

// expect reads a whole response, whose body must hold text.
func (w *wire) expect(status int, text string) *http.Response {
	w.t.Helper()
	resp := w.head(http.MethodGet)
	if body, err := io.ReadAll(resp.Body); err != nil || resp.StatusCode != status || !strings.Contains(string(body), text) {
		w.t.Errorf("got %d %.200q, error %v; want %d %q", resp.StatusCode, body, err, status, text)
	}
	return resp
}

func (w *wire) expectClosed() {
	w.t.Helper()
	if rest, err := io.ReadAll(w.reader); len(rest) > 0 || err != nil {
		w.t.Errorf("got %.200q, error %v; want the connection closed", rest, err)
	}
}

func expectNext(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r, got); err != nil || string(got) != want {
		t.Fatalf("read %q, error %v; want %q", got, err, want)
	}
}

// echo answers with the request's method, target, length and body.
func echo(w http.ResponseWriter, r *http.Request) {
	if body, err := io.ReadAll(r.Body); err == nil {
		edgetest.Reply(w, fmt.Sprintf("%s %s %d [%s]", r.Method, r.RequestURI, r.ContentLength, body))
	}
}

// rawOrigin serves connections without net/http's opinions, and returns the setting for it.
func rawOrigin(t *testing.T, serve func(conn net.Conn, requestLine string)) string {
	l := listen(t)
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				lines := bufio.NewScanner(conn)
				lines.Scan()
				first := lines.Text()
				for lines.Text() != "" && lines.Scan() {
					continue
				}
				serve(conn, first)
			}()
		}
	}()
	return "origin: http://" + l.Addr().String()
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func options() listener.Options {
	return listener.Options{
		MaxHeadBytes: 32 << 10, Slots: listener.NewSlots(100), ClientTimeout: time.Minute, IdleTimeout: time.Minute,
		Logger: slog.New(slog.DiscardHandler),
	}
}

// serveTLS serves handler over HTTP/2 and HTTP/1 on a socket of its own.
func serveTLS(t *testing.T, handler httpmsg.Handler, config *tls.Config) (_ *listener.Server, address string) {
	l := listener.Listener{
		Socket: listen(t), TLS: config,
		Protocols: []listener.Protocol{http2.New(handler, options()), http1.New(handler, options())},
	}
	return listener.Start([]listener.Listener{l}, options()), l.Socket.Addr().String()
}
