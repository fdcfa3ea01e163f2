package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/handover"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http1"
	"github.com/esi-edge/edge/internal/listener/http2"
	"github.com/esi-edge/edge/internal/socket"
)

// sockets is where the server listens. There is always a plain or a secure one.
type sockets struct {
	*handover.Sockets
	plain, secure, admin, peer *net.TCPListener
	quic                       *net.UDPConn
	adminAccepting             sync.WaitGroup
}

func (s *sockets) open(c *config.Config) (err error) {
	if err := admin.CheckBind(string(c.Admin), c.AdminToken); err != nil {
		return err
	}
	if c.ListenTLS != "" || !c.ServesTLS() {
		if s.plain, err = s.listen("listen", c.Listen); err != nil {
			return err
		}
	}
	switch {
	case c.ListenTLS != "":
		err = s.listenSecurely("listen_tls", c.ListenTLS, c.HTTP3)
	case c.ServesTLS():
		err = s.listenSecurely("listen", c.Listen, c.HTTP3)
	}
	if err != nil {
		return err
	}
	if s.admin, err = s.listen("admin", c.Admin); err != nil {
		return err
	}
	if c.ClusterPeer != "" {
		if s.peer, err = s.listen("cluster_peer", config.Address(c.ClusterPeer)); err != nil {
			return err
		}
	}
	for _, unused := range s.CloseUnused() {
		// One with a name is from a process with another configuration, and is meant to go.
		if unused.Name == "" {
			return fmt.Errorf("systemd passed a %s socket on %s, which is not in the configuration: give that address as listen, listen_tls, admin or cluster_peer, and for UDP set http3",
				strings.ToUpper(unused.Addr().Network()), unused.Addr())
		}
	}
	return nil
}

func (s *sockets) listenSecurely(key string, address config.Address, withQUIC bool) (err error) {
	// For port 0, the kernel chooses one of TCP's without regard to UDP's.
	const mostTries = 20
	for tries := 1; ; tries++ {
		if s.secure, err = s.listen(key, address); err != nil || !withQUIC {
			return err
		}
		s.quic, err = s.ListenBeside("http3", s.secure)
		if err == nil {
			return nil
		}
		if tries == mostTries || !strings.HasSuffix(string(address), ":0") {
			return fmt.Errorf("http3 needs the UDP port of %s: %w", address, err)
		}
	}
}

func (s *sockets) listen(key string, address config.Address) (*net.TCPListener, error) {
	flag := "--" + strings.ReplaceAll(key, "_", "-")
	l, err := s.Listen(key, string(address))
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%s is already in use: stop what listens there, or choose another address with %s", address, flag)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("this user may not listen on %s: run edge as its systemd service, give it CAP_NET_BIND_SERVICE, or choose a port above 1023 with %s", address, flag)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return l, nil
}

// listeners lists the TCP sockets on which visitors connect, each with its protocols.
func (s *Server) listeners(opts listener.Options) (all []listener.Listener) {
	protocols := func(h httpmsg.Handler) []listener.Protocol {
		return []listener.Protocol{http2.New(h, opts), http1.New(h, opts)}
	}
	if s.sockets.plain != nil {
		all = append(all, listener.Listener{Socket: s.sockets.plain, Protocols: protocols(s.proxy)})
	}
	if s.sockets.secure != nil {
		var handler httpmsg.Handler = s.proxy
		if s.sockets.quic != nil {
			handler = s.announceHTTP3(handler)
		}
		all = append(all, listener.Listener{Socket: s.sockets.secure, TLS: s.certificateTLS(), Protocols: protocols(handler)})
	}
	return all
}

func (s *Server) isLoadBalancer(peer netip.Addr) bool {
	return s.current.Load().loadBalancers.Contains(peer)
}

// withoutProxyHeader is the handler for QUIC, over which a load balancer cannot say whom it relays.
type withoutProxyHeader struct{ *Server }

func (s withoutProxyHeader) Serve(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder) {
	if s.isLoadBalancer(in.Peer) {
		in.Peer = listener.Anonymous()
	}
	s.proxy.Serve(ctx, in, w)
}

// serve starts to accept. The predecessor is for QUIC's packets, and nil except after an upgrade.
func (s *Server) serve(c *config.Config, predecessor *net.UnixConn) error {
	connections := affordableConnections(int(c.Limits.Connections))
	opts := listener.Options{
		MaxHeadBytes: int(c.Limits.RequestHead), Slots: listener.NewSlots(connections), SendsProxyHeader: s.isLoadBalancer,
		ClientTimeout: time.Duration(c.ClientTimeout), IdleTimeout: time.Duration(c.IdleTimeout), Logger: s.logger,
	}
	about := []any{"listen", s.Addr().String()}
	if c.ListenTLS != "" {
		about = append(about, "listen_tls", s.TLSAddr().String())
	}
	if s.sockets.quic != nil {
		if err := s.startHTTP3(s.sockets.quic, s.certificateTLS(), withoutProxyHeader{s}, opts, predecessor); err != nil {
			return err
		}
		about = append(about, "http3", true)
	}
	if s.peers != nil {
		s.servePeers(opts)
		about = append(about, "cluster_peer", s.PeerAddr())
	}
	s.visitors = listener.Start(s.listeners(opts), opts)
	s.admin = &http.Server{
		Handler:        http.HandlerFunc(s.serveAdmin),
		ReadTimeout:    opts.ClientTimeout,
		WriteTimeout:   opts.ClientTimeout + time.Minute,
		IdleTimeout:    opts.IdleTimeout,
		MaxHeaderBytes: opts.MaxHeadBytes,
		ConnState:      s.countAdminConn,
		ErrorLog:       slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
	}
	s.sockets.adminAccepting.Go(func() {
		if err := s.admin.Serve(directListener{s.sockets.admin}); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
			s.logger.Error("the admin listener has failed", "error", err)
		}
	})
	s.logger.Info("serving", append(about, "admin", s.AdminAddr().String(), "tls", c.ServesTLS(),
		"cache_size", c.CacheSize.String(), "connections", connections, "pid", os.Getpid())...)
	s.startCertificates()
	return nil
}

// directListener makes the system calls of a purge as cheap as a visitor's.
type directListener struct{ *net.TCPListener }

func (l directListener) Accept() (net.Conn, error) {
	c, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return directConn{socket.Wrap(c), c}, nil
}

type directConn struct {
	socket.Conn
	tcp *net.TCPConn
}

// CloseWrite lets net/http deliver the refusal of a body that it has not read.
func (c directConn) CloseWrite() error { return c.tcp.CloseWrite() }

// Addr returns the address that listen gives visitors.
func (s *Server) Addr() net.Addr { return cmp.Or(s.sockets.plain, s.sockets.secure).Addr() }

// TLSAddr returns where visitors connect with TLS, or nil.
func (s *Server) TLSAddr() net.Addr {
	if s.sockets.secure == nil {
		return nil
	}
	return s.sockets.secure.Addr()
}

// AdminAddr returns where the admin listener is.
func (s *Server) AdminAddr() net.Addr { return s.sockets.admin.Addr() }
