package cluster

import (
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

// Stats is a node's view of its cluster at one moment.
type Stats struct {
	// Connected is true while the node follows the log.
	Connected bool
	// Err says why the node is not connected. It is nil until the first attempt has ended.
	Err error
	// Lease is the time left on the node's lease. It is zero if the node has none.
	Lease time.Duration
	// Edges and Applications count the members that may hold a lease, this one included.
	Edges, Applications int
	// LagRecords is the number of records that the node knows of and has not applied. Lag is how
	// long its heartbeats take to come back through the log.
	LagRecords uint64
	Lag        time.Duration
	// Pending is the number of this node's invalidations that wait, for the broker or for
	// members. One that had to be split counts once for each part.
	Pending int
	// Flushes counts the times that the cache was emptied because it may have missed something.
	Flushes uint64
}

// Stats returns the node's state.
func (n *Node) Stats() Stats {
	f := n.follower.Load()
	if f == nil {
		return Stats{}
	}
	stats := n.outbox.stats()
	stats.Lease, stats.Flushes = n.lease.left(), f.flushes.Load()
	if s := n.session.Load(); s != nil && stats.Err == nil {
		newest := s.newest.Load()
		stats.Connected, stats.LagRecords, stats.Lag = true, newest-min(newest, f.position().Sequence), s.delay()
	}
	return stats
}

func (o *outbox) stats() Stats {
	o.mu.Lock()
	defer o.mu.Unlock()
	stats := Stats{Err: o.down, Pending: len(o.queue)}
	for _, r := range o.rounds {
		stats.Pending += len(r.pieces)
	}
	for _, h := range o.roster.leases(time.Now()) {
		switch h.tier {
		case fleet.Edge:
			stats.Edges++
		case fleet.Application:
			stats.Applications++
		}
	}
	return stats
}
