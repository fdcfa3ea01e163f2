package server

import (
	"errors"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/monitor"
)

func (s *Server) leaveCluster() {
	if s.node == nil {
		return
	}
	if err := s.node.Close(); err != nil {
		s.logger.Error("purges may be lost: send them again, or purge all", "error", err)
	}
}

// leaseFault says why the node cannot serve from its cache, if it cannot. Anyone may
// read it, so the broker's address and its answer stay in the log.
func (s *Server) leaseFault() error {
	switch {
	case s.purges.MayServe():
		return nil
	case s.node.Stats().Connected:
		return errors.New("no lease: catching up with the cluster's purges, so every request needs the origin")
	}
	return errors.New("no lease: the cluster's broker is not connected, so every request needs the origin")
}

// logClusterPurge lists another node's purge in the monitor.
func (s *Server) logClusterPurge(p event.Purged) {
	if purge, listed := monitor.PurgeFromCluster(p.Entry, p.Matched); listed {
		s.purgeLog.Add(purge, p.Entry.Message)
	}
}
