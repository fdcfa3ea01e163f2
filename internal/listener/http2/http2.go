// Package http2 serves HTTP/2 over TLS, with net/http's server.
package http2

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/adapter"
)

type protocol struct {
	server  *http.Server
	queue   *connQueue
	serving sync.WaitGroup
}

// New returns the protocol, for a listener with TLS. It runs a goroutine until its Shutdown.
func New(handler httpmsg.Handler, opts listener.Options) listener.Protocol {
	p := &protocol{
		queue: &connQueue{conns: make(chan net.Conn), closed: make(chan struct{})},
		server: &http.Server{
			Handler:                      adapter.New(handler, opts),
			MaxHeaderBytes:               opts.MaxHeadBytes,
			ReadHeaderTimeout:            opts.ClientTimeout,
			IdleTimeout:                  opts.IdleTimeout,
			HTTP2:                        &http.HTTP2Config{WriteByteTimeout: opts.ClientTimeout},
			DisableGeneralOptionsHandler: true,
			ErrorLog:                     slog.NewLogLogger(opts.Logger.Handler(), slog.LevelDebug),
		},
	}
	p.serving.Go(func() { _ = p.server.Serve(p.queue) }) // it ends only by Shutdown
	return p
}

func (p *protocol) ALPN() string { return "h2" }

func (p *protocol) Serve(c *listener.Conn) {
	c.Enter(listener.Delegated)
	select {
	case p.queue.conns <- c.TLS(): // net/http speaks HTTP/2 only on a *tls.Conn
	case <-p.queue.closed:
		c.Close()
	}
}

func (p *protocol) Shutdown(ctx context.Context) {
	if err := p.server.Shutdown(ctx); err != nil {
		p.server.Close()
	}
	p.queue.Close()
	p.serving.Wait()
}

// connQueue poses as a [net.Listener], which is the only way to give net/http a connection.
type connQueue struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func (q *connQueue) Accept() (net.Conn, error) {
	select {
	case c := <-q.conns:
		return c, nil
	case <-q.closed:
		return nil, net.ErrClosed
	}
}

func (q *connQueue) Close() error {
	q.closing.Do(func() { close(q.closed) })
	return nil
}

func (q *connQueue) Addr() net.Addr { return &net.TCPAddr{} }
