package server

import (
	"errors"
	"log/slog"

	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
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
	if (c.TLSCert == "") != (s.started.TLSCert == "") {
		return errors.New("turning TLS on or off takes a restart")
	}
	if err := s.apply(c); err != nil {
		return err
	}
	if _, keys := c.UntilRestart(s.started); len(keys) > 0 {
		s.logger.Warn("these changes take effect at the next restart", "keys", keys)
	}
	return nil
}

// apply does all that can fail before it changes anything.
func (s *Server) apply(c *config.Config) error {
	pair, err := loadKeyPair(c)
	if err != nil {
		return err
	}
	opened := &pools{previous: s.pools, logger: s.logger, maxHeadBytes: int64(c.Limits.ResponseHead)}
	table, origins, err := build.Table(c)
	settings := s.proxySettings(c)
	if err == nil {
		settings.Origins, err = opened.openAll(origins)
	}
	if err == nil {
		err = s.accessLog.Open(string(c.AccessLog), s.opts.Stdout)
	}
	if settings.Routes = table; err == nil && s.proxy == nil {
		err = s.startProxy(c, settings)
	} else if err == nil {
		s.logger.Info("configuration reloaded", "entries_dropped", s.proxy.Reconfigure(settings))
	}
	if err != nil {
		opened.closeUnless(s.pools)
		return err
	}

	s.pools.closeUnless(opened)
	opened.previous = nil
	s.config, s.pools = c, opened
	s.certificate.current.Store(pair)
	s.gates.Store(s.newGates(c))
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // the configuration has checked it
	s.level.Set(level)
	return nil
}
