package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/logging"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/rules"
)

// Reload puts a new configuration in force. After an error the old one is unchanged.
func (s *Server) Reload(c *config.Config) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping.Load() {
		return errors.New("the server is shutting down")
	}
	// The listeners stay as they are, so the token must still suit the old address.
	if err := admin.CheckBind(string(s.started.Admin), c.AdminToken); err != nil {
		return err
	}
	if s.peers != nil && c.AdminToken == "" {
		return errors.New("cluster_peer needs the token until the next restart, or SIGUSR2")
	}
	if c.ServesTLS() != s.started.ServesTLS() {
		return errors.New("turning TLS on or off needs a restart, or SIGUSR2")
	}
	if err := s.apply(c); err != nil {
		return err
	}
	if _, keys := c.UntilRestart(s.started); len(keys) > 0 {
		s.logger.Warn("these changes take effect at the next restart, or SIGUSR2", "keys", keys)
	}
	return nil
}

// apply does all that can fail before it changes anything.
func (s *Server) apply(c *config.Config) error {
	commitCertificates, err := s.prepareCertificates(c)
	if err != nil {
		return err
	}
	next, previous := s.newSettings(c), &pools{}
	var purgers []*forwarded.Addresses
	if current := s.current.Load(); current != nil {
		previous, purgers = current.pools, current.PurgeFrom.Names
	}
	_, names := c.PurgeFrom.Split()
	next.PurgeFrom.Names = s.followPurgers(names)
	next.pools = &pools{previous: previous, logger: s.logger, maxHeadBytes: int64(c.Limits.ResponseHead)}
	if err := s.putInForce(next); err != nil {
		next.pools.closeUnless(previous)
		s.purgers.keepOnly(purgers)
		return err
	}
	previous.closeUnless(next.pools)
	s.purgers.keepOnly(next.PurgeFrom.Names)
	next.pools.previous = nil
	commitCertificates()
	if s.peers != nil {
		s.peers.Configure(c.AdminToken, string(s.started.ClusterName))
	}
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // the configuration has checked it
	s.level.Set(level)
	return nil
}

func (s *Server) putInForce(next *settings) error {
	c := next.config
	earlier, err := s.storedLineages(c)
	if err != nil {
		return err
	}
	table, origins, err := build.Table(c, earlier...)
	if err != nil {
		return err
	}
	next.Routes, next.Likeness = table, likenessOf(table, origins)
	var previous *rules.Book
	if current := s.current.Load(); current != nil {
		previous = current.Rules
	}
	if next.Rules, err = rules.Compile(c, previous); err != nil {
		return err
	}
	next.Amend, next.Reroute = proxy.Amender(next.Rules), proxy.Rerouter(next.Rules)
	if next.Origins, err = next.pools.openAll(origins); err != nil {
		return err
	}
	format := logging.Combined
	if c.AccessLogFormat == "json" {
		format = logging.JSON
	}
	if err := s.accessLog.Open(string(c.AccessLog), format, s.opts.Stdout); err != nil {
		return err
	}
	if s.engine != nil {
		s.addHandlers(next)
		drops := table.Drops(s.current.Load().Routes)
		dropped := s.engine.Reconfigure(table, func() { s.current.Store(next) })
		s.logger.Info("configuration reloaded", "entries_dropped", dropped, "dropped", summarize(drops))
		return nil
	}
	s.current.Store(next)
	if err := s.startCache(c); err != nil {
		return err
	}
	s.addHandlers(next)
	return nil
}

// storedLineages returns those of the routes in force, or at the start those of the disk, which it opens.
func (s *Server) storedLineages(c *config.Config) ([]route.Lineage, error) {
	switch {
	case s.engine != nil:
		return s.current.Load().Routes.Lineages(), nil
	case c.Disk == "":
		return nil, nil
	}
	if err := s.openDisk(c); err != nil {
		return nil, err
	}
	return route.ParseLineages(cold.StoreOf(s.disk).Schemes()), nil
}

// summarize fits what a reload drops into one line of the log.
func summarize(drops []string) string {
	const most = 10
	if len(drops) > most {
		drops = append(drops[:most:most], fmt.Sprintf("and more of %d other routes", len(drops)-most))
	}
	return cmp.Or(strings.Join(drops, "; "), "nothing")
}
