package server

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"time"

	"github.com/esi-edge/edge/internal/listener"
)

// Shutdown fails /readyz, waits for the requests in flight, and stops. When ctx or the configured
// timeout ends, it cuts what is left. Purges are taken to the last.
//
// After an upgrade the service goes on, so /readyz does not fail, and connections are let go gently.
func (s *Server) Shutdown(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping.Swap(true) {
		return
	}
	c, stopVisitors := s.current.Load().config, s.visitors.Shutdown
	if next := s.successor.Load(); next != nil {
		s.logger.Info("finishing the last requests of the old process")
		stopVisitors = s.visitors.Retire
		s.sockets.admin.Close()
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		// If the successor crashes, nothing accepts, and a supervisor starts edge again only once both have gone.
		go func() {
			<-next.Gone()
			time.AfterFunc(time.Second, cancel)
		}()
	} else {
		s.logger.Info("shutting down")
		select {
		case <-time.After(time.Duration(c.ShutdownDelay)):
		case <-ctx.Done():
		}
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(c.ShutdownTimeout))
	defer cancel()
	began, quic := time.Now(), make(chan error)
	go func() { quic <- s.shutDownHTTP3(ctx) }()
	if err := cmp.Or(stopVisitors(ctx), <-quic); err != nil {
		s.logger.Warn("requests still in flight were aborted (shutdown_timeout)")
	}
	s.stopAdmin(ctx, began)
	s.release()
}

func (s *Server) stopAdmin(ctx context.Context, drainBegan time.Time) {
	if s.successor.Load() == nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Second)
		defer cancel()
	} else {
		for s.adminConns.Load() > 0 && time.Since(drainBegan) < listener.RetireGrace && ctx.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
	}
	if s.admin.Shutdown(ctx) != nil {
		s.admin.Close()
	}
}

func (s *Server) countAdminConn(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.adminConns.Add(1)
	case http.StateClosed, http.StateHijacked:
		s.adminConns.Add(-1)
	case http.StateActive, http.StateIdle:
	}
}

// release closes all that a server holds once it takes no more requests, or has failed to start.
func (s *Server) release() {
	s.sockets.Close()
	s.stopCertificates()
	s.leaveCluster()
	s.closeCache()
	if current := s.current.Load(); current != nil {
		current.pools.closeUnless(nil)
	}
	s.accessLog.Close()
	s.closeLinks()
}
