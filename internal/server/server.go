// Package server runs a configuration: the proxy behind its listeners, reloaded, upgraded
// and shut down without dropping a request.
package server

import (
	"cmp"
	"io"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/internal/certificates"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/feature/peer"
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
	"github.com/esi-edge/edge/invalidator/cluster"
)

// Options is what a server takes from its surroundings.
type Options struct {
	// Log gets the log, and Stdout an access log named "-".
	Log, Stdout io.Writer
	// Now is the cache's clock. The default is [time.Now].
	Now func() time.Time
	// Its sockets are bound already, and serve the configured addresses that they have.
	handover.Inheritance
	// Version is for the monitor to show.
	Version string

	// Tests set these for the names in purge_from, in place of the system's resolver and the usual pace.
	resolver        string
	resolveInterval time.Duration
}

// Server is a running edge.
type Server struct {
	opts    Options
	started *config.Config // for the settings that only a restart changes
	logger  *slog.Logger
	level   slog.LevelVar

	startedAt    time.Time
	purgeLog     monitor.PurgeLog
	accessLog    *logging.AccessLog
	certificates *certificates.Manager // nil without TLS
	sockets      sockets
	visitors     *listener.Server
	peerListener *listener.Server
	quic         quicServer
	admin        *http.Server
	adminConns   atomic.Int64

	engine    *engine.Engine
	proxy     *proxy.Proxy
	purges    *purge.Service
	pushes    *push.Target
	reads     *readcount.Reporter
	inspector *inspect.Inspector
	metrics   *metrics.Metrics
	disk      *disk.Store   // nil without one
	node      *cluster.Node // likewise
	peers     *peer.Peers   // likewise

	mu       sync.Mutex // one reload, upgrade or shutdown at a time
	purgers  purgerNames
	current  atomic.Pointer[settings]
	stopping atomic.Bool

	successor  atomic.Pointer[handover.Successor] // nil until an upgrade has succeeded
	forgetting sync.WaitGroup                     // waits for the predecessor to exit
}

// Start listens and serves until Shutdown.
func Start(c *config.Config, opts Options) (*Server, error) {
	opts.Log, opts.Stdout = cmp.Or(opts.Log, io.Writer(os.Stderr)), cmp.Or(opts.Stdout, io.Writer(os.Stdout))
	if opts.Now == nil {
		opts.Now = time.Now
	}
	s := &Server{opts: opts, started: c, purgers: purgerNames{}, startedAt: time.Now(), sockets: sockets{Sockets: handover.NewSockets(opts.Sockets)}}
	s.logger = logging.New(opts.Log, &s.level, c.LogFormat == "json")
	s.accessLog = logging.NewAccessLog(s.logger)

	if err := s.start(c); err != nil {
		s.release()
		return nil, err
	}
	return s, nil
}

func (s *Server) start(c *config.Config) error {
	if err := s.sockets.open(c); err != nil {
		return err
	}
	if s.opts.Predecessor != nil {
		return s.takeOver(c, s.opts.Predecessor)
	}
	if err := s.apply(c); err != nil {
		return err
	}
	return s.serve(c, nil)
}

// Logger returns the server's log.
func (s *Server) Logger() *slog.Logger { return s.logger }

// Proxy returns the handler behind the visitors' listener.
func (s *Server) Proxy() *proxy.Proxy { return s.proxy }

// Inspector returns what answers the monitor and edge explain.
func (s *Server) Inspector() *inspect.Inspector { return s.inspector }
