// Package server runs a configuration: the proxy behind its two listeners, reloaded
// and shut down without dropping a request.
package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/logging"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/invalidator/cluster"
)

// Options is what a server takes from its surroundings.
type Options struct {
	// Log gets the log, and Stdout an access log named "-".
	Log, Stdout io.Writer
	// Now is the cache's clock. The default is [time.Now].
	Now func() time.Time
	// Visitors and Admin, if set, are served instead of the configured addresses.
	Visitors, Admin net.Listener
	// Version is for the monitor to show.
	Version string
}

// Server is a running edge.
type Server struct {
	opts     Options
	started  *config.Config // for the settings that only a restart changes
	logger   *slog.Logger
	level    slog.LevelVar
	registry *prometheus.Registry

	startedAt     time.Time
	purgeRequests *prometheus.CounterVec
	purges        monitor.PurgeLog

	proxy       *proxy.Proxy
	disk        *disk.Store   // nil without one
	node        *cluster.Node // likewise
	pushes      *proxy.PushTarget
	visitors    *listener.Server
	admin       *http.Server
	gates       atomic.Pointer[gates]
	accessLog   *logging.AccessLog
	certificate *certificate
	stopping    atomic.Bool

	mu     sync.Mutex // one reload at a time
	config *config.Config
	pools  *pools
}

// Start listens and serves until Shutdown.
func Start(c *config.Config, opts Options) (*Server, error) {
	opts.Log, opts.Stdout = cmp.Or(opts.Log, io.Writer(os.Stderr)), cmp.Or(opts.Stdout, io.Writer(os.Stdout))
	s := &Server{opts: opts, started: c, registry: prometheus.NewRegistry(), pools: &pools{}, certificate: &certificate{}}
	s.logger = logging.New(opts.Log, &s.level, c.LogFormat == "json")
	s.accessLog, s.certificate.logger = logging.NewAccessLog(s.logger), s.logger
	prometheus.WrapRegistererWithPrefix("edge_", s.registry).MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s.startedAt, s.purgeRequests = time.Now(), newPurgeCounter(s.registry)
	s.registerOriginMetrics()

	if err := s.listen(c); err != nil {
		return nil, err
	}
	if err := s.apply(c); err != nil {
		s.opts.Visitors.Close()
		s.opts.Admin.Close()
		s.accessLog.Close()
		return nil, err
	}
	s.serve(c)
	return s, nil
}

func (s *Server) newAdminRoutes(c *config.Config, gateway http.Handler) http.Handler {
	return admin.NewHandler(admin.Options{
		Token:   c.AdminToken,
		Gateway: gateway,
		Monitor: monitor.New(watched{s.proxy, s, c, s.pools}),
		Push:    &invalidator.PushGateway{Target: s.pushes, MaxBytes: int64(c.Limits.GatewayRequest), Logger: s.logger},
		Explain: s.newExplainer(),
		Metrics: promhttp.HandlerFor(s.registry, promhttp.HandlerOpts{}),
		Logger:  s.logger,
		Ready: func() error {
			if s.stopping.Load() {
				return errors.New("shutting down")
			}
			return nil
		},
		Leased: s.leaseFault,
	})
}

// Logger returns the server's log.
func (s *Server) Logger() *slog.Logger { return s.logger }

// Proxy returns the handler behind the visitors' listener.
func (s *Server) Proxy() *proxy.Proxy { return s.proxy }

// Shutdown fails /readyz, waits for the requests in flight, and stops. When ctx or the
// configured timeout ends, it cuts what is left. Purges are taken to the last.
func (s *Server) Shutdown(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping.Swap(true) {
		return
	}
	s.logger.Info("shutting down")
	select {
	case <-time.After(time.Duration(s.config.ShutdownDelay)):
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(s.config.ShutdownTimeout))
	defer cancel()
	if s.visitors.Shutdown(ctx) != nil {
		s.logger.Warn("requests were still in flight, and were cut (shutdown_timeout)")
	}
	ctx, cancel = context.WithTimeout(ctx, time.Second)
	defer cancel()
	if s.admin.Shutdown(ctx) != nil {
		s.admin.Close()
	}
	s.leaveCluster()
	s.proxy.Close()
	s.closeDisk()
	s.pools.closeUnless(nil)
	s.accessLog.Close()
}
