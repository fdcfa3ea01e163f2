package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	if s.peers != nil {
		s.peers.Withdraw()
	}
	c, stopVisitors := s.current.Load().config, s.visitors.Shutdown
	if next := s.successor.Load(); next != nil {
		s.logger.Info("finishing the last requests of the old process")
		stopVisitors = s.visitors.Retire
		s.sockets.admin.Close()
		s.sockets.adminAccepting.Wait() // or a connection that has just been accepted would not be counted
		var cancel context.CancelCauseFunc
		ctx, cancel = context.WithCancelCause(ctx)
		defer cancel(nil)
		// Once the successor has gone, another edge may start, whose purges would not reach this one.
		go func() {
			<-next.Gone()
			cancel(errors.New("the new process has exited"))
		}()
	} else {
		s.logger.Info("shutting down")
		select {
		case <-time.After(time.Duration(c.ShutdownDelay)):
		case <-ctx.Done():
		}
	}
	ctx, cancel := context.WithTimeoutCause(ctx, time.Duration(c.ShutdownTimeout), errors.New("shutdown_timeout"))
	defer cancel()
	began, quic, peers := time.Now(), make(chan error), make(chan error)
	go func() { peers <- s.stopPeers(ctx) }()
	go func() { quic <- s.shutDownHTTP3(ctx) }()
	if err := cmp.Or(stopVisitors(ctx), <-quic, <-peers); err != nil {
		s.logger.Warn(fmt.Sprintf("requests still in flight were aborted (%v)", context.Cause(ctx)))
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
	s.purgers.keepOnly(nil)
	s.accessLog.Close()
	s.closeLinks()
}
