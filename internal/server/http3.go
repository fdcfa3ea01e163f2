package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http3"
)

// quicServer is nil unless HTTP/3 is on.
type quicServer = *http3.Server

func (s *Server) startHTTP3(socket *net.UDPConn, config *tls.Config, handler httpmsg.Handler, opts listener.Options, predecessor *net.UnixConn) (err error) {
	// HTTP/3's own responses renew the announcement, or a visitor would fall back to TCP once a day.
	s.quic, err = http3.Start(socket, http3.Options{
		Options: opts, TLS: config, Handler: s.announceHTTP3(handler), MayStartEarly: s.hasNoPrivilege, Predecessor: predecessor,
	})
	if err != nil {
		return fmt.Errorf("http3: %w", err)
	}
	return nil
}

// hasNoPrivilege reports whether a request can neither force a refresh nor speak for another visitor.
func (s *Server) hasNoPrivilege(in *httpmsg.Request) bool {
	current := s.current.Load()
	return !current.PurgeFrom.Contains(in.Peer) && !current.TrustedProxies.Contains(in.Peer) && !in.Header.Has("Authorization")
}

func (s *Server) announceHTTP3(handler httpmsg.Handler) httpmsg.Handler {
	return http3.Announce(handler)
}

// handOverHTTP3 and shutDownHTTP3 are called whether HTTP/3 is on or not.
func (s *Server) handOverHTTP3(successor *net.UnixConn) {
	if s.quic != nil {
		s.quic.HandOver(successor)
	} else if successor != nil {
		successor.Close()
	}
}

func (s *Server) shutDownHTTP3(ctx context.Context) error {
	if s.quic == nil {
		return nil
	}
	return s.quic.Shutdown(ctx)
}
