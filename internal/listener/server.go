// Package listener accepts visitors on a list of sockets, and hands each connection to a [Protocol].
// It does what all protocols share: the limit on connections, the PROXY header, TLS, timeouts and the drain at
// shutdown. The protocols are in its sub-packages.
package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Listener is one socket, and what is spoken on it.
type Listener struct {
	Socket net.Listener
	// TLS is nil for a plain socket. A connection that chooses one of its own NextProtos ends after
	// the handshake.
	TLS *tls.Config
	// Protocols are offered by ALPN, the preferred one first. The last one is the default: it serves
	// connections that ask for no other, by ALPN or on a plain socket by a preface.
	Protocols []Protocol
}

// Options is what all listeners and their protocols share.
type Options struct {
	MaxHeadBytes int
	Slots        *Slots
	// SendsProxyHeader reports whether a peer is a load balancer that must start with a PROXY header.
	// It may be nil.
	SendsProxyHeader func(netip.Addr) bool
	// ClientTimeout bounds the wait for a request's head, for each read of its body
	// and for each write. IdleTimeout bounds the wait for the next request.
	ClientTimeout, IdleTimeout time.Duration
	Logger                     *slog.Logger
}

// Server serves a list of listeners.
type Server struct {
	opts      Options
	listeners []Listener

	started             time.Time
	clock               atomic.Int64 // the time since started, as of the last sweep
	draining            atomic.Bool
	stopped             chan struct{}
	accepting, sweeping sync.WaitGroup

	mu    sync.Mutex
	conns map[*Conn]struct{}
}

// Start serves the listeners until Shutdown.
func Start(listeners []Listener, opts Options) *Server {
	s := &Server{opts: opts, listeners: listeners, started: time.Now(), stopped: make(chan struct{}), conns: map[*Conn]struct{}{}}
	for _, l := range listeners {
		if l.TLS != nil {
			l.TLS = l.TLS.Clone()
			var names []string
			for _, p := range l.Protocols {
				names = append(names, p.ALPN())
			}
			l.TLS.NextProtos = append(names, l.TLS.NextProtos...)
		}
		s.accepting.Go(func() { s.accept(&l) })
	}
	s.sweeping.Go(s.sweepUntilStopped)
	return s
}

func (s *Server) accept(l *Listener) {
	for {
		socket, err := l.Socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			// Usually the process has no free descriptor, which ends when other connections close.
			s.opts.Logger.Error("cannot accept a connection", "error", err)
			time.Sleep(100 * time.Millisecond)
			continue
		}
		if c := s.admit(socket); c != nil {
			go s.serve(l, c)
			continue
		}
		if l.TLS == nil {
			Refuse(socket, http.StatusServiceUnavailable, "too many connections (limits.connections)")
		}
		socket.Close()
	}
}

// Refuse answers, in HTTP/1.1, a request that is not going to be read. The answer states its
// length, so it is whole even if the unread request turns the close into a reset.
func Refuse(w io.Writer, status int, reason string) {
	fmt.Fprintf(w, "HTTP/1.1 %d %s\r\nConnection: close\r\nCache-Control: no-store\r\n"+
		"Content-Type: text/plain\r\nContent-Length: %d\r\n\r\n%s\n", status, http.StatusText(status), len(reason)+1, reason)
}

// admit returns nil if there are too many connections.
func (s *Server) admit(socket net.Conn) *Conn {
	if admitted := s.opts.Slots.Take(); !admitted {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c := newConn(s, socket)
	s.conns[c] = struct{}{}
	return c
}

func (s *Server) forget(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, open := s.conns[c]; open {
		delete(s.conns, c)
		s.opts.Slots.Release()
	}
}

// Shutdown stops accepting, and waits for the requests in flight until ctx ends. Then
// it cuts what is left, tunnels included.
func (s *Server) Shutdown(ctx context.Context) error { return s.stop(ctx, patience{fresh: freshGrace}) }

// RetireGrace is how long [Server.Retire] leaves a connection open for one more request.
const RetireGrace = 5 * time.Second

// Retire is Shutdown for a process whose sockets another has taken over. Closing a busy client's
// connection between two requests could lose the second, so that is answered, with the word to go.
// Tunnels are waited for too.
func (s *Server) Retire(ctx context.Context) error {
	grace := RetireGrace
	if deadline, ok := ctx.Deadline(); ok {
		grace = min(grace, time.Until(deadline)/2) // a request that is still taken needs time for its answer
	}
	return s.stop(ctx, patience{began: int64(time.Since(s.started)), fresh: grace, idle: grace, tunnels: true})
}

func (s *Server) stop(ctx context.Context, p patience) error {
	s.draining.Store(true)
	for _, l := range s.listeners {
		l.Socket.Close()
	}
	s.accepting.Wait() // or a connection that has just been accepted would not be counted
	err := s.drain(ctx, p)
	close(s.stopped)
	s.sweeping.Wait()
	for _, c := range s.snapshot() {
		c.Cut()
	}
	return err
}

// drain closes connections as they become idle, until none has a request or ctx ends.
func (s *Server) drain(ctx context.Context, p patience) error {
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for s.closeIdle(p) > 0 {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
