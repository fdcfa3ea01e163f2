// Package http3 serves HTTP/3 on quic-go's QUIC and QPACK.
//
// It reads and writes HTTP/3's few frames itself. quic-go's own server speaks net/http, which refuses
// targets that the other protocols pass on, and cannot tell whether a request has a body. It also
// lets cancelled requests pile up, and at a shutdown refuses those that are on their way.
//
// Each request has a goroutine. One more sweeps the connections, for their timeouts and their end.
package http3

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

// What one connection may cost.
const (
	// maxStreams counts a request until its handler has returned and its response has been received.
	maxStreams = 100
	// maxUniStreams leaves room beside HTTP/3's own three for those that clients send to test servers.
	maxUniStreams = 16
	// The windows bound the request bodies that wait for the origin. Heads need room in them too.
	streamWindow, connWindow = 512 << 10, 2 << 20
)

const (
	// Anyone can start handshakes in another's name. Only this many, and a quarter of the slots, may be
	// under way before a client must first show that it receives at its address.
	maxUnproven = 256
	// maxHandshake bounds a handshake, unless ClientTimeout is shorter.
	maxHandshake = 20 * time.Second
	// acceptors is how many connections can become ready at once. quic-go queues 32, and refuses the rest.
	acceptors = 256

	sweepInterval = 250 * time.Millisecond
	drainInterval = 10 * time.Millisecond
)

// Options is what a server needs beside its socket.
type Options struct {
	listener.Options
	TLS     *tls.Config
	Handler httpmsg.Handler
	// MayStartEarly reports whether the handler may begin a GET or a HEAD before the handshake has shown
	// it to be no replay. The handler is held up at its first wait. If this is nil, no early data is taken.
	MayStartEarly func(*httpmsg.Request) bool
	// Predecessor leads to the process that this one replaces, if any. See [Server.HandOver].
	Predecessor *net.UnixConn
}

// Server serves one UDP socket.
type Server struct {
	opts      Options
	socket    *socket
	transport *quic.Transport

	handshakes atomic.Int64 // under way
	draining   atomic.Bool
	stopped    chan struct{}
	running    sync.WaitGroup

	mu    sync.Mutex
	conns map[*conn]struct{}
}

// Start serves the socket until Shutdown. The caller closes it after that.
func Start(udp *net.UDPConn, opts Options) (*Server, error) {
	s := &Server{opts: opts, socket: newSocket(udp), stopped: make(chan struct{}), conns: map[*conn]struct{}{}}
	s.socket.setLink(opts.Predecessor, predecessor)
	unproven := countFree(opts.Slots, 4*maxUnproven) / 4
	s.transport = &quic.Transport{
		Conn: s.socket, ConnectionIDGenerator: s.socket.ids, ConnContext: s.admit,
		VerifySourceAddress: func(net.Addr) bool { return s.handshakes.Load() >= unproven },
	}
	config := opts.TLS.Clone()
	config.NextProtos = []string{"h3"}
	silenceBufferWarning()
	l, err := s.transport.ListenEarly(config, &quic.Config{
		Allow0RTT:            opts.MayStartEarly != nil,
		HandshakeIdleTimeout: min(opts.ClientTimeout, maxHandshake) / 2, // the whole may take twice this
		MaxIdleTimeout:       opts.IdleTimeout + opts.ClientTimeout,     // the sweep comes first, unless the visitor has vanished

		MaxIncomingStreams: maxStreams, MaxIncomingUniStreams: maxUniStreams, RequireStreamCreditRelease: true,
		InitialStreamReceiveWindow: streamWindow, MaxStreamReceiveWindow: streamWindow,
		InitialConnectionReceiveWindow: connWindow, MaxConnectionReceiveWindow: connWindow,
	})
	if err != nil {
		s.socket.unlink()
		return nil, err
	}
	warnOfSmallBuffers(udp, opts.Logger)
	for range acceptors {
		s.running.Go(func() { s.accept(l) })
	}
	s.running.Go(s.sweepUntilStopped)
	return s, nil
}

var errNoRoom = errors.New("no more connections are taken")

type connKey struct{}

// admit is called for a connection's first packet. Its context ends with the connection.
func (s *Server) admit(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	// With a successor, only the clients that have begun with this process still come here.
	if s.draining.Load() && !s.socket.hasSuccessor() || !s.opts.Slots.Take() {
		return nil, errNoRoom
	}
	c := &conn{server: s, began: time.Now(), hadToken: client.AddrVerified}
	s.handshakes.Add(1)
	c.endHandshake = sync.OnceFunc(func() { s.handshakes.Add(-1) })
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[c] = struct{}{}
	context.AfterFunc(ctx, func() { s.forget(c) })
	return context.WithValue(ctx, connKey{}, c), nil
}

func (s *Server) forget(c *conn) {
	c.endHandshake()
	s.opts.Slots.Release()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

func (s *Server) snapshot() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

func (s *Server) accept(l *quic.EarlyListener) {
	for {
		accepted, err := l.Accept(context.Background())
		if err != nil {
			return
		}
		go accepted.Context().Value(connKey{}).(*conn).serve(accepted)
	}
}

func (s *Server) sweepUntilStopped() {
	ticker := time.NewTicker(min(sweepInterval, max(s.opts.IdleTimeout/4, time.Millisecond)))
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.sweep()
		case <-s.stopped:
			return
		}
	}
}

// sweep returns the connections that a shutdown must still wait for.
func (s *Server) sweep() (busy []*conn) {
	now := time.Now()
	return slices.DeleteFunc(s.snapshot(), func(c *conn) bool { return c.sweep(now) })
}

// HandOver gives new connections to the process at the other end of a datagram socket pair, which is
// about to read the same UDP socket. From then on each passes the other's packets over the pair. With
// nil, this server takes new connections again. It closes its end when it is done with it. Any
// predecessor must have ended.
func (s *Server) HandOver(pair *net.UnixConn) { s.socket.setLink(pair, successor) }

// Shutdown tells clients to send no more requests, and waits until they have received their
// responses or ctx ends. Then it cuts what is left.
func (s *Server) Shutdown(ctx context.Context) error {
	s.draining.Store(true)
	err := s.drain(ctx)
	// The connections that have drained end without a word, since a client that hears of the end
	// may throw away what it has received and not yet read.
	_ = s.transport.Close()
	s.socket.unlink()
	close(s.stopped)
	s.running.Wait()
	return err
}

func (s *Server) drain(ctx context.Context) error {
	ticker := time.NewTicker(drainInterval)
	defer ticker.Stop()
	for len(s.sweep()) > 0 {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return s.cut(ctx.Err())
		}
	}
	return nil
}

// cut closes the busy connections, and returns the reason if any still had a request to answer.
func (s *Server) cut(reason error) (err error) {
	var closing sync.WaitGroup
	for _, c := range s.sweep() {
		accepted, handlers := c.load()
		if handlers > 0 {
			err = reason
		}
		if accepted != nil {
			closing.Go(func() { _ = accepted.CloseWithError(noError, "shutting down") })
		}
	}
	closing.Wait()
	return err
}

// countFree counts no further than limit.
func countFree(slots *listener.Slots, limit int64) (free int64) {
	for free < limit && slots.Take() {
		free++
	}
	for range free {
		slots.Release()
	}
	return free
}
