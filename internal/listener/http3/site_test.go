package http3_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http3"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestMain(m *testing.M) {
	pace.Overlap()
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

// patience is how long a test waits for what should take no time.
const patience = 30 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func receive[T any](t *testing.T, from <-chan T, what string) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("still waiting for", what)
	}
	return value
}

// content has no period that divides a packet's size, so a piece in the wrong place shows.
func content(size int) []byte {
	return bytes.Repeat([]byte("0123456789abcdefghijklmnopqrstuvwxyz."), size/37+1)[:size]
}

// site is a handler that does what the target says.
type site struct {
	name    string
	release chan struct{} // closing it lets the handlers that wait go on
	started chan string   // the targets of those handlers
	ended   chan error    // what has ended one that did not finish
}

func sendText(w httpmsg.Responder, text string) {
	w.Send(http.StatusOK, nil, int64(len(text)), [][]byte{[]byte(text)})
}

func (s *site) Serve(ctx context.Context, req *httpmsg.Request, w httpmsg.Responder) {
	path, query, _ := strings.Cut(req.Target, "?")
	size, _ := strconv.Atoi(query)
	switch path {
	case "/name":
		sendText(w, s.name)
	case "/peer":
		sendText(w, req.Peer.String())
	case "/bytes":
		w.Send(http.StatusOK, nil, int64(size), append(slices.Collect(slices.Chunk(content(size), 5000)), nil))
	case "/wait":
		s.started <- req.Target
		select {
		case <-s.release:
			sendText(w, "released")
		case <-ctx.Done():
			s.ended <- context.Cause(ctx)
		}
	case "/deaf": // it does not see the visitor leave
		s.started <- req.Target
		<-s.release
	case "/long":
		s.streamUntilReleased(w, size)
	case "/hint":
		w.Inform(http.StatusEarlyHints, []byte("Link: </a>\r\n"))
		sendText(w, "page")
	case "/trailer":
		w.Stream(http.StatusOK, []byte("Connection: close\r\n"), int64(size), content(size))
		w.Finish([]byte("Grpc-Status: 0\r\n"))
	case "/cut":
		w.Stream(http.StatusOK, nil, int64(size), []byte("part"))
		if size > 0 {
			w.Finish(nil)
		}
	case "/panic":
		panic("on purpose")
	case "/mirror":
		if _, err := io.Copy(w.Stream(http.StatusOK, nil, -1, nil), req.Body); err == nil {
			w.Finish(nil)
		}
	default:
		s.describe(req, w)
	}
}

// streamUntilReleased sends content in pieces of this size, and says in the trailer how many.
func (s *site) streamUntilReleased(w httpmsg.Responder, size int) {
	body := w.Stream(http.StatusOK, nil, -1, nil)
	for pieces := 0; ; pieces++ {
		select {
		case <-s.release:
			w.Finish(httpmsg.AppendLine(nil, "Pieces", strconv.Itoa(pieces)))
			return
		case <-time.After(2 * time.Millisecond):
		}
		if _, err := body.Write(content(size)); err != nil {
			s.ended <- err
			return
		}
	}
}

// describe answers with the request as the handler has it.
func (s *site) describe(req *httpmsg.Request, w httpmsg.Responder) {
	text := fmt.Sprintf("%s %s://%s%s %s %v", req.Method, req.Scheme, req.Host, req.Target, req.Proto, req.Header)
	if req.Body != nil {
		body, err := io.ReadAll(req.Body)
		if err != nil {
			s.ended <- fmt.Errorf("after %q: %w", body, err)
			httpmsg.SendError(w, http.StatusBadRequest, err.Error())
			return
		}
		text += fmt.Sprintf(" %d[%s] %v", req.BodyLength, body, req.Trailer())
	}
	sendText(w, text)
}

// server is the site on a socket.
type server struct {
	*site
	*http3.Server
	opts     http3.Options
	socket   *net.UDPConn
	address  *net.UDPAddr
	trusting *tls.Config
	shutDown func() error
	// losePatience ends the time that a shutdown has.
	losePatience func()
}

type option func(*http3.Options)

func clientTimeout(d time.Duration) option { return func(o *http3.Options) { o.ClientTimeout = d } }

func slots(n int) option { return func(o *http3.Options) { o.Slots = listener.NewSlots(n) } }

func listenUDP(t *testing.T, ip net.IP) *net.UDPConn {
	t.Helper()
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: ip})
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	return socket
}

var loopback = net.IPv4(127, 0, 0, 1)

func start(t *testing.T, options ...option) *server {
	t.Helper()
	return startOn(t, "first", listenUDP(t, loopback), edgetest.NewCertificate(t, "edge.test"), options...)
}

func startOn(t *testing.T, name string, socket *net.UDPConn, certificate edgetest.Certificate, options ...option) *server {
	t.Helper()
	pair, err := tls.LoadX509KeyPair(certificate.CertFile, certificate.KeyFile)
	must(t, err)
	s := &server{socket: socket, address: socket.LocalAddr().(*net.UDPAddr), trusting: certificate.Trusting.Clone()}
	s.trusting.NextProtos = []string{"h3"}
	s.site = &site{name: name, release: make(chan struct{}), started: make(chan string, 1000), ended: make(chan error, 1000)}
	s.opts = http3.Options{Handler: s.site, TLS: &tls.Config{Certificates: []tls.Certificate{pair}}, Options: listener.Options{
		MaxHeadBytes: 8 << 10, Slots: listener.NewSlots(2000), ClientTimeout: time.Minute, IdleTimeout: time.Minute, Logger: slog.New(slog.DiscardHandler),
	}}
	for _, change := range options {
		change(&s.opts)
	}
	s.Server, err = http3.Start(socket, s.opts)
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	s.losePatience = cancel
	s.shutDown = sync.OnceValue(func() error {
		defer socket.Close()
		return s.Shutdown(ctx)
	})
	t.Cleanup(func() {
		cancel()
		_ = s.shutDown()
	})
	return s
}

// beginShutdown returns where the result will be.
func (s *server) beginShutdown() <-chan error {
	result := make(chan error, 1)
	go func() { result <- s.shutDown() }()
	return result
}

func (s *server) url(target string) string { return "https://" + s.address.String() + target }

// client has a connection of its own, and quic-go's HTTP/3.
func (s *server) client(t *testing.T) *http.Client {
	return &http.Client{Transport: edgetest.NewHTTP3Transport(t, s.trusting), Timeout: 2 * patience}
}

func readAll(resp *http.Response, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}
