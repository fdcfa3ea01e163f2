package server

import (
	"iter"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/feature/lifetimes"
	"github.com/esi-edge/edge/internal/feature/peer"
	"github.com/esi-edge/edge/internal/feature/piggyback"
	"github.com/esi-edge/edge/internal/feature/preload"
	"github.com/esi-edge/edge/internal/feature/purge"
	"github.com/esi-edge/edge/internal/feature/push"
	"github.com/esi-edge/edge/internal/feature/readreport"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/inspect"
	"github.com/esi-edge/edge/internal/metrics"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/upstream"
)

func (s *Server) engineOptions(c *config.Config) engine.Options {
	return engine.Options{
		Memory:   fragcache.Options{MaxBytes: int64(c.CacheSize), HotEntries: int(c.HotEntries), PinnedBytes: int64(c.PinnedSize), Now: s.opts.Now},
		Settings: func() *engine.Settings { return &s.current.Load().Settings.Settings },
		Logger:   s.logger,
	}
}

// startCache builds the engine and all that attaches to it. Settings must be in force.
func (s *Server) startCache(c *config.Config) (err error) {
	opts := s.engineOptions(c)
	var sources metrics.Sources
	var node fleet.Node
	if s.node, err = build.Node(c, s.logger); err != nil {
		return err
	}
	if s.node != nil {
		node, sources.Cluster = s.node, s.node.Stats
	}
	if s.sockets.peer != nil {
		sources.Peers = func(state string) int64 { return s.countPeers(peer.State(state)) }
	}
	if s.disk != nil {
		opts.Disk, sources.Disk, sources.DiskBytes = s.disk, s.disk.Stats, int64(c.DiskSize)
	}
	s.engine = engine.New(opts)
	s.engine.CheckSpool()
	s.attach(sources)
	// Joining comes after that, since the cluster's purges begin at once.
	if err := s.purges.Join(node, opts.Disk); err != nil {
		return err
	}
	s.attachPeers(c)
	return nil
}

// attach is the list of the features and the observers, all but [Server.attachPeers]. Hooks run in its order.
func (s *Server) attach(sources metrics.Sources) {
	e, configured := s.engine, func() *config.Config { return s.current.Load().config }
	mayServe := func() bool { return s.purges.MayServe() }

	learner := lifetimes.Attach(e)
	keeper := preload.AttachKeeper(e, preload.KeeperOptions{Rate: func() int { return int(configured().KeepFreshRate) }, MayServe: mayServe})
	validator := piggyback.Attach(e, func() int { return int(configured().Limits.Piggyback) })
	s.purges = purge.Attach(e, s.respell, keeper, learner)
	s.reads = readreport.Attach(e, func() time.Duration { return time.Duration(configured().ReadReportInterval) })
	s.proxy = proxy.New(e, proxy.Options{
		Settings: func() *proxy.Settings { return &s.current.Load().Settings },
		MayServe: s.purges.MayServe, Reads: s.reads, Demand: keeper, WatchPage: preload.NewPrefetcher(e).WatchPage,
	})
	s.pushes = push.New(e, s.proxy)

	s.inspector = inspect.Attach(e, s.proxy, s.purges, learner)
	sources.Cache, sources.CacheBytes, sources.Reads, sources.PiggybackQueue = e.Cache.Stats, e.Capacity, s.reads.Stats, validator.Queued
	sources.Origins = func() []upstream.State { return s.current.Load().pools.states() }
	sources.Certificates = s.certificateSources()
	sources.Rules = func() iter.Seq2[string, int64] { return s.current.Load().Rules.Counts() }
	s.metrics = metrics.Attach(&e.Events, sources)
	e.Events.Served.Subscribe(s.accessLog.Log)
	e.Events.Purged.Subscribe(s.logClusterPurge)
}

// closeCache reports the last reads, and writes what the disk lacks.
func (s *Server) closeCache() {
	if s.peers != nil {
		s.peers.Close()
	}
	if s.engine != nil {
		s.reads.Close()
		s.engine.Close()
	}
	s.closeDisk()
}
