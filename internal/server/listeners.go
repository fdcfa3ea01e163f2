package server

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http1"
	"github.com/esi-edge/edge/internal/listener/http2"
)

func (s *Server) listen(c *config.Config) (err error) {
	if err := admin.CheckBind(string(c.Admin), c.AdminToken); err != nil {
		return err
	}
	if s.opts.Visitors == nil {
		if s.opts.Visitors, err = listen(c.Listen, "--listen"); err != nil {
			return err
		}
	}
	if s.opts.Admin == nil {
		if s.opts.Admin, err = listen(c.Admin, "--admin"); err != nil {
			s.opts.Visitors.Close()
		}
	}
	return err
}

func listen(address config.Address, flag string) (net.Listener, error) {
	l, err := net.Listen("tcp", string(address))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is already in use: stop what listens there, or choose another address with %s", address, flag)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return l, nil
}

// listeners lists the sockets on which visitors connect, each with its protocols.
func (s *Server) listeners(c *config.Config, opts listener.Options) []listener.Listener {
	l := listener.Listener{Socket: s.opts.Visitors, Protocols: []listener.Protocol{http2.New(s.proxy, opts), http1.New(s.proxy, opts)}}
	if c.TLSCert != "" {
		l.TLS = s.certificate.tlsConfig()
	}
	return []listener.Listener{l}
}

func (s *Server) serve(c *config.Config) {
	opts := listener.Options{
		MaxHeadBytes: int(c.Limits.RequestHead), MaxConnections: affordableConnections(int(c.Limits.Connections)),
		ClientTimeout: time.Duration(c.ClientTimeout), IdleTimeout: time.Duration(c.IdleTimeout), Logger: s.logger,
	}
	s.visitors = listener.Start(s.listeners(c, opts), opts)
	s.admin = &http.Server{
		Handler:        http.HandlerFunc(s.serveAdmin),
		ReadTimeout:    opts.ClientTimeout,
		WriteTimeout:   opts.ClientTimeout + time.Minute,
		IdleTimeout:    opts.IdleTimeout,
		MaxHeaderBytes: opts.MaxHeadBytes,
		ErrorLog:       slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := s.admin.Serve(s.opts.Admin); !errors.Is(err, http.ErrServerClosed) {
			s.logger.Error("the admin listener has failed", "error", err)
		}
	}()
	s.logger.Info("serving", "listen", s.Addr().String(), "admin", s.AdminAddr().String(), "tls", c.TLSCert != "",
		"cache_size", c.CacheSize.String(), "connections", opts.MaxConnections)
}

// Addr returns where visitors connect.
func (s *Server) Addr() net.Addr { return s.opts.Visitors.Addr() }

// AdminAddr returns where the admin listener is.
func (s *Server) AdminAddr() net.Addr { return s.opts.Admin.Addr() }
