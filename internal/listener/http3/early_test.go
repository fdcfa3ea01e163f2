package http3_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener/http3"
	"github.com/esi-edge/edge/internal/testing/pace"
)

// tokens keeps the last token of a server.
type tokens struct {
	mu   sync.Mutex
	last *quic.ClientToken
}

func (s *tokens) Put(_ string, token *quic.ClientToken) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last = token
}

func (s *tokens) Pop(string) *quic.ClientToken {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// earlyClient has been to a server before, and sends early data. To that server it looks like a
// replay until it is allowed to finish its handshake.
type earlyClient struct {
	rawClient
	socket *faultySocket
	listen func()
}

// slowSocket leaves packets with the kernel until it is told to listen. It must not lose them, since a
// server repeats no response before the handshake.
type slowSocket struct {
	net.PacketConn
	listening chan struct{}
}

func (s slowSocket) ReadFrom(p []byte) (int, net.Addr, error) {
	<-s.listening
	return s.PacketConn.ReadFrom(p)
}

func resume(t *testing.T, address net.Addr, trusting *tls.Config, withToken bool) earlyClient {
	t.Helper()
	trusting = trusting.Clone()
	trusting.NextProtos, trusting.ClientSessionCache = []string{"h3"}, tls.NewLRUClientSessionCache(1)
	store := &tokens{}
	config := &quic.Config{TokenStore: store, HandshakeIdleTimeout: patience}
	first, err := newTransport(t, listenUDP(t, loopback)).Dial(t.Context(), address, trusting, config)
	must(t, err)
	pace.Eventually(t, "a ticket and a token", func() bool {
		_, found := trusting.ClientSessionCache.Get(trusting.ServerName)
		return found && store.Pop("") != nil
	})
	must(t, first.CloseWithError(noError, ""))
	if !withToken {
		store.Put("", nil)
	}
	slow := slowSocket{listenUDP(t, loopback), make(chan struct{})}
	socket, listen := &faultySocket{PacketConn: slow}, sync.OnceFunc(func() { close(slow.listening) })
	transport := newTransport(t, socket)
	t.Cleanup(listen)
	conn, err := transport.DialEarly(t.Context(), address, trusting, config)
	must(t, err)
	return earlyClient{rawClient{conn, t}, socket, listen}
}

func (c earlyClient) listenOnly() {
	c.socket.lose(func([]byte) bool { return true })
	c.listen()
}

func (c earlyClient) finishHandshake() {
	c.socket.lose(nil)
	c.listen()
}

// earlySite tells of each request as it begins, and of those for /miss once they may go to an origin.
type earlySite struct{ events chan string }

func (s earlySite) Serve(ctx context.Context, req *httpmsg.Request, w httpmsg.Responder) {
	s.events <- req.Method + " " + req.Target
	if req.Target == "/miss" {
		httpmsg.WillWait(ctx)
		if errors.Is(context.Cause(ctx), httpmsg.ErrVisitorLeft) {
			s.events <- "left"
			return
		}
		s.events <- "fetch"
	}
	sendText(w, "answer")
}

func startEarly(t *testing.T, options ...option) (*server, chan string) {
	events := make(chan string, 100)
	return start(t, append(options, func(o *http3.Options) {
		o.Handler, o.MayStartEarly = earlySite{events}, func(req *httpmsg.Request) bool { return req.Target != "/privileged" }
	})...), events
}

func wantEvent(t *testing.T, events chan string, want string) {
	t.Helper()
	if got := receive(t, events, want); got != want {
		t.Errorf("the handler tells of %q, want %q", got, want)
	}
}

func TestOnlyHitsAreAnsweredBeforeTheHandshake(t *testing.T) {
	t.Parallel()
	s, events := startEarly(t)
	c := resume(t, s.address, s.trusting, true)
	held := []*quic.Stream{
		c.send(head("POST", "/hit")), c.send(head("PURGE", "/hit")), c.send(head("GET", "/privileged")),
		c.send(head("GET", "/hit") + frame(dataFrame, "body")), c.send(head("GET", "/miss")),
	}
	wantEvent(t, events, "GET /miss")
	hit := c.send(head("GET", "/hit"))
	wantEvent(t, events, "GET /hit")
	c.listenOnly()
	wantAnswer(t, hit, "answer")
	if len(events) > 0 {
		t.Errorf("before the handshake: %s", <-events)
	}
	c.finishHandshake()
	for _, stream := range held {
		wantAnswer(t, stream, "answer")
	}
}

func TestNothingStartsEarlyForAnAddressThatIsOnlyClaimed(t *testing.T) {
	t.Parallel()
	s, events := startEarly(t)
	c := resume(t, s.address, s.trusting, false)
	stream := c.send(head("GET", "/hit"))
	select {
	case event := <-events:
		t.Errorf("before the handshake: %s", event)
	case <-time.After(500 * time.Millisecond):
	}
	c.finishHandshake()
	wantAnswer(t, stream, "answer")
	if !c.ConnectionState().Used0RTT {
		t.Error("no early data was sent")
	}
}

func TestAReplayNeverActs(t *testing.T) {
	t.Parallel()
	s, events := startEarly(t, clientTimeout(2*brief))
	c := resume(t, s.address, s.trusting, true)
	c.send(head("POST", "/hit"))
	c.send(head("GET", "/miss"))
	wantEvent(t, events, "GET /miss")
	c.listenOnly()
	wantEvent(t, events, "left")
	must(t, s.shutDown())
	if len(events) > 0 {
		t.Errorf("without a handshake: %s", <-events)
	}
}
