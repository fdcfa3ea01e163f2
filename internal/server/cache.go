package server

import (
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/proxy"
)

func (s *Server) startProxy(c *config.Config, settings *proxy.Settings) (err error) {
	opts := proxy.Options{CacheBytes: int64(c.CacheSize), HotEntries: int(c.HotEntries), Logger: s.logger, Metrics: s.registry, Now: s.opts.Now}
	opts.PinnedBytes = int64(c.PinnedSize)
	if s.node, err = build.Node(c, s.logger); err != nil {
		return err
	} else if s.node != nil {
		opts.Cluster, opts.Purges = s.node, &s.purges
		s.registerClusterMetrics()
	}
	if c.Disk != "" {
		if err := s.openDisk(c); err != nil {
			return err
		}
		opts.Disk = s.disk
	}
	if s.proxy, err = proxy.New(opts, settings); err != nil {
		s.closeDisk()
		return err
	}
	s.pushes = proxy.NewPushTarget(s.proxy)
	return nil
}

func (s *Server) proxySettings(c *config.Config) *proxy.Settings {
	settings := &proxy.Settings{
		TrustedProxies: c.TrustedProxies,
		PurgeFrom:      c.PurgeFrom,
		Purges:         s.serveVisitorsPurge,
		HoldsToken:     admin.NewToken(c.AdminToken).Authorizes,
		IncludeTimeout: time.Duration(c.IncludeTimeout),
		KeepFreshRate:  int(c.KeepFreshRate),
		ObjectBytes:    int64(c.Limits.Object),
		SpoolBytes:     int64(c.Limits.Spool),
		TemplateBytes:  int64(c.Limits.Template),
		Page: esi.Limits{
			Depth: int(c.Limits.IncludeDepth), Includes: int(c.Limits.Includes),
			Fetches: int(c.Limits.PageFetches), Bytes: int(c.Limits.Page),
		},
		PiggybackBytes: int(c.Limits.Piggyback), ReadReportInterval: time.Duration(c.ReadReportInterval),
	}
	switch {
	case c.AccessLog == "":
	case c.AccessLogFormat == "json":
		settings.AccessLog = s.accessLog.JSON
	default:
		settings.AccessLog = s.accessLog.Combined
	}
	return settings
}
