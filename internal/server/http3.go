package server

import (
	"context"
	"crypto/tls"
	"errors"
	"net"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

// quicServer is the state of HTTP/3.
type quicServer struct{}

func (s *Server) startHTTP3(*net.UDPConn, *tls.Config, httpmsg.Handler, listener.Options, *net.UnixConn) error {
	return errors.New("this build has no HTTP/3")
}

func (s *Server) announceHTTP3(handler httpmsg.Handler) httpmsg.Handler { return handler }

func (s *Server) handOverHTTP3(*net.UnixConn) {}

// shutDownHTTP3 is called whether HTTP/3 is on or not.
func (s *Server) shutDownHTTP3(context.Context) error { return nil }
