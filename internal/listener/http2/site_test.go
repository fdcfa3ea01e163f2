package http2_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http1"
	"github.com/esi-edge/edge/internal/listener/http2"
)

// site is a handler that does what the target says.
type site struct {
	release chan struct{} // closing it lets the handlers that wait go on
	started chan string   // the targets of those handlers
	ended   chan error    // what has ended one that did not finish
	served  atomic.Int64
}

func newSite() *site {
	return &site{release: make(chan struct{}), started: make(chan string, 10_000), ended: make(chan error, 10_000)}
}

func sendText(w httpmsg.Responder, text string) {
	w.Send(http.StatusOK, []byte("Content-Type: text/plain\r\n"), int64(len(text)), [][]byte{[]byte(text)})
}

// content has no period that divides a frame's size, so a piece in the wrong place shows.
func content(size int) []byte {
	return bytes.Repeat([]byte("0123456789abcdefghijklmnopqrstuvwxyz."), size/37+1)[:size]
}

func (s *site) Serve(ctx context.Context, req *httpmsg.Request, w httpmsg.Responder) {
	s.served.Add(1)
	path, query, _ := strings.Cut(req.Target, "?")
	size, _ := strconv.Atoi(query)
	switch path {
	case "/bytes":
		w.Send(http.StatusOK, nil, int64(size), append(slices.Collect(slices.Chunk(content(size), 5000)), nil))
	case "/head":
		w.Send(http.StatusOK, httpmsg.AppendLine([]byte("Connection: close\r\n"), "X-Long", string(content(size))), 0, nil)
	case "/wait":
		s.started <- req.Target
		select {
		case <-s.release:
			sendText(w, "released")
		case <-ctx.Done():
			s.ended <- context.Cause(ctx)
		}
	case "/deaf": // it neither says that it waits nor sees the visitor leave
		if size > 0 {
			httpmsg.WillWait(ctx)
		}
		s.started <- req.Target
		<-s.release
		sendText(w, "released")
	case "/hint":
		w.Inform(http.StatusEarlyHints, []byte("Link: </a>\r\n"))
		sendText(w, "page")
	case "/trailer":
		w.Stream(http.StatusOK, nil, int64(size), content(size))
		w.Finish([]byte("Grpc-Status: 0\r\n"))
	case "/empty":
		w.Stream(http.StatusOK, []byte("Grpc-Status: 5\r\n"), 0, nil)
		w.Finish(nil)
	case "/none":
		_, _ = w.Stream(http.StatusNoContent, nil, 0, nil).Write([]byte("stray"))
		w.Finish(nil)
	case "/cut":
		w.Stream(http.StatusOK, nil, int64(size), []byte("part"))
		if size > 0 {
			w.Finish(nil)
		}
	case "/mirror":
		if _, err := io.Copy(w.Stream(http.StatusOK, nil, -1, nil), req.Body); err == nil {
			w.Finish(nil)
		}
	case "/early":
		sendText(w, "enough")
	default:
		s.describe(req, w)
	}
}

// describe answers with the request as the handler has it.
func (s *site) describe(req *httpmsg.Request, w httpmsg.Responder) {
	var body []byte
	var trailer httpmsg.Header
	if req.Body != nil {
		var err error
		if body, err = io.ReadAll(req.Body); err != nil {
			s.ended <- err
			httpmsg.SendError(w, http.StatusBadRequest, err.Error())
			return
		}
		trailer = req.Trailer()
	}
	header := req.Header.Without("Host", "Cookie", "Trailer", "Expect")
	slices.SortStableFunc(header, func(a, b httpmsg.Field) int { return strings.Compare(a.Name, b.Name) })
	sendText(w, fmt.Sprintf("%s %s%s %v cookie=%s %d[%s] %v", req.Method, req.Host, req.Target, header, req.Header.Joined("Cookie"), req.BodyLength, body, trailer))
}

// server is the protocol on a plain socket, beside HTTP/1.
type server struct {
	*site
	*listener.Server
	address net.Addr
}

func options() listener.Options {
	return listener.Options{
		MaxHeadBytes: 32 << 10, Slots: listener.NewSlots(100), ClientTimeout: time.Minute, IdleTimeout: time.Minute, Logger: slog.New(slog.DiscardHandler),
	}
}

// impatient leaves a client on a busy machine the time to greet.
func impatient(o *listener.Options) { o.ClientTimeout = time.Second }

func listen(t testing.TB) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	return l
}

func start(socket net.Listener, edits ...func(*listener.Options)) *server {
	opts := options()
	for _, edit := range edits {
		edit(&opts)
	}
	s := &server{site: newSite(), address: socket.Addr()}
	protocols := []listener.Protocol{http2.New(s.site, opts), http1.New(s.site, opts)}
	s.Server = listener.Start([]listener.Listener{{Socket: socket, Protocols: protocols}}, opts)
	return s
}

// serve is start for a test that leaves the shutdown to its end.
func serve(t *testing.T, edits ...func(*listener.Options)) *server {
	s := start(listen(t), edits...)
	t.Cleanup(func() { _ = s.Shutdown(t.Context()) }) // that has ended, so all is cut
	return s
}

type countingListener struct {
	net.Listener
	writes *atomic.Int64
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return countingConn{conn, l.writes}, nil
}

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const patience = 30 * time.Second

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("a handler did not get that far")
		panic("unreachable")
	}
}
