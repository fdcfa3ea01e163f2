// Package server runs a configuration: the proxy behind its listeners, reloaded
// and shut down without dropping a request.
package server

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/feature/purge"
	"github.com/esi-edge/edge/internal/feature/push"
	"github.com/esi-edge/edge/internal/handover"
	"github.com/esi-edge/edge/internal/inspect"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/logging"
	"github.com/esi-edge/edge/internal/metrics"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/invalidator/cluster"
)

// Options is what a server takes from its surroundings.
type Options struct {
	// Log gets the log, and Stdout an access log named "-".
	Log, Stdout io.Writer
	// Now is the cache's clock. The default is [time.Now].
	Now func() time.Time
	// Sockets are bound already, and serve the configured addresses that they have.
	Sockets []handover.Socket
	// Version is for the monitor to show.
	Version string
}

// Server is a running edge.
type Server struct {
	opts    Options
	started *config.Config // for the settings that only a restart changes
	logger  *slog.Logger
	level   slog.LevelVar

	startedAt   time.Time
	purgeLog    monitor.PurgeLog
	accessLog   *logging.AccessLog
	certificate *certificate
	sockets     sockets
	visitors    *listener.Server
	quic        quicServer
	admin       *http.Server

	engine    *engine.Engine
	proxy     *proxy.Proxy
	purges    *purge.Service
	pushes    *push.Target
	reads     *readcount.Reporter
	inspector *inspect.Inspector
	metrics   *metrics.Metrics
	disk      *disk.Store   // nil without one
	node      *cluster.Node // likewise

	mu       sync.Mutex // one reload at a time
	current  atomic.Pointer[settings]
	stopping atomic.Bool
}

// Start listens and serves until Shutdown.
func Start(c *config.Config, opts Options) (*Server, error) {
	opts.Log, opts.Stdout = cmp.Or(opts.Log, io.Writer(os.Stderr)), cmp.Or(opts.Stdout, io.Writer(os.Stdout))
	if opts.Now == nil {
		opts.Now = time.Now
	}
	s := &Server{opts: opts, started: c, startedAt: time.Now(), sockets: sockets{Sockets: handover.NewSockets(opts.Sockets)}}
	s.logger = logging.New(opts.Log, &s.level, c.LogFormat == "json")
	s.accessLog = logging.NewAccessLog(s.logger)

	if err := s.sockets.open(c); err != nil {
		s.sockets.Close()
		return nil, err
	}
	if err := s.apply(c); err != nil {
		s.sockets.Close()
		s.stopCertificates()
		s.accessLog.Close()
		if s.engine == nil { // or else closing the cache has closed it
			s.closeDisk()
		}
		return nil, err
	}
	if err := s.serve(c, nil); err != nil {
		s.release()
		return nil, err
	}
	return s, nil
}

// Logger returns the server's log.
func (s *Server) Logger() *slog.Logger { return s.logger }

// Proxy returns the handler behind the visitors' listener.
func (s *Server) Proxy() *proxy.Proxy { return s.proxy }

// Inspector returns what answers the monitor and edge explain.
func (s *Server) Inspector() *inspect.Inspector { return s.inspector }

// Pushes returns what takes an origin's pushes.
func (s *Server) Pushes() invalidator.PushTarget { return s.pushes }

// Shutdown fails /readyz, waits for the requests in flight, and stops. When ctx or the
// configured timeout ends, it cuts what is left. Purges are taken to the last.
func (s *Server) Shutdown(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping.Swap(true) {
		return
	}
	s.logger.Info("shutting down")
	current := s.current.Load()
	select {
	case <-time.After(time.Duration(current.config.ShutdownDelay)):
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(current.config.ShutdownTimeout))
	defer cancel()
	quic := make(chan error)
	go func() { quic <- s.shutDownHTTP3(ctx) }()
	if err := cmp.Or(s.visitors.Shutdown(ctx), <-quic); err != nil {
		s.logger.Warn("requests still in flight were aborted (shutdown_timeout)")
	}
	ctx, cancel = context.WithTimeout(ctx, time.Second)
	defer cancel()
	if s.admin.Shutdown(ctx) != nil {
		s.admin.Close()
	}
	s.release()
}

// release closes all that a server holds once it takes no more requests.
func (s *Server) release() {
	s.sockets.Close()
	s.stopCertificates()
	s.leaveCluster()
	s.closeCache()
	s.current.Load().pools.closeUnless(nil)
	s.accessLog.Close()
}
