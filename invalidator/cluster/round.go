package cluster

import (
	"cmp"
	"fmt"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

// A round is one record of invalidations, and the wait for the members to apply it.
type round struct {
	serial uint64
	kind   kind
	pieces []*piece

	// confirmed may grow before the record has come back from the log.
	confirmed map[fleet.NodeID]fleet.Tier
	failure   error
	// awaited is nil until the record has come back. Then it holds the end of each lease that began
	// before the record.
	awaited map[fleet.NodeID]time.Time
	// again is true if an edge may have refilled from an application that was behind it.
	again bool
	// appliedHere is true once this node's own member has applied the record. The round waits for that
	// even if the member's lease ends.
	appliedHere bool
	timer       *time.Timer
}

func (r *round) stopTimer() {
	if r.timer != nil {
		r.timer.Stop()
	}
}

// restartRoster is for a reader that has skipped records, or begins.
func (o *outbox) restartRoster(from uint64, lease time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.roster.restart(from, lease, time.Now())
}

// hasRead reports whether the roster has been kept up to a sequence.
func (o *outbox) hasRead(sequence uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.roster.read == sequence
}

func (o *outbox) vouch() uint64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.roster.vouch(time.Now())
}

// observe is told of every record, in the log's order.
func (o *outbox) observe(rec *record, at fleet.Position, own bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if at.Sequence <= o.roster.read {
		return
	}
	now := time.Now()
	hadStrangers := o.roster.hasUnknownMembers(now)
	o.roster.observe(rec, at, now)
	if hadStrangers && !o.roster.hasUnknownMembers(now) {
		o.release(unknownMembers)
	}
	if rec.kind == kindLeave {
		o.release(rec.node)
	}
	if r := o.rounds[rec.serial]; own && r != nil {
		r.await(o.roster.leases(now))
		for _, p := range r.pieces {
			p.result.At = cmp.Or(p.result.At, at)
		}
	}
}

func (r *round) await(leases map[fleet.NodeID]memberLease) {
	r.awaited = make(map[fleet.NodeID]time.Time, len(leases))
	for node, h := range leases {
		if _, done := r.confirmed[node]; !done && (node == unknownMembers || r.kind.concerns(h.tier)) {
			r.awaited[node] = h.until
		}
		r.again = r.again || r.kind == kindForAll && h.tier != fleet.Edge
	}
}

func (o *outbox) release(node fleet.NodeID) {
	for _, r := range o.rounds {
		if _, awaited := r.awaited[node]; awaited {
			delete(r.awaited, node)
			o.settle(r)
		}
	}
}

func (o *outbox) confirm(a *ack, own bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	r := o.rounds[a.serial]
	if r == nil || a.node == unknownMembers {
		return
	}
	if _, repeated := r.confirmed[a.node]; !repeated && r.kind.concerns(a.tier) && len(r.confirmed) < maxMembers {
		r.confirmed[a.node] = a.tier
		r.count(a.counts)
	}
	if a.failure != "" && r.kind.concerns(a.tier) {
		r.failure = fmt.Errorf("node %016x could not make the invalidation durable: %s", a.node, a.failure)
	}
	delete(r.awaited, a.node)
	r.appliedHere = r.appliedHere || own
	if own || len(r.awaited) == 0 {
		o.settle(r)
	}
}

func (r *round) count(counts []int) {
	for i, p := range r.pieces[:min(len(r.pieces), len(counts))] {
		// What was marked stale the first time matches again.
		if !p.soft || !p.again {
			p.result.Entries += counts[i]
		}
	}
}

// settle finishes a round, or sets its timer for the next lease to end.
func (o *outbox) settle(r *round) {
	if !r.appliedHere || o.rounds[r.serial] != r {
		return
	}
	r.stopTimer()
	now, soonest := time.Now(), maxLease
	for node, until := range r.awaited {
		if left := until.Sub(now); left > 0 {
			soonest = min(soonest, left)
		} else {
			delete(r.awaited, node)
		}
	}
	if len(r.awaited) == 0 {
		o.finish(r)
		return
	}
	r.timer = time.AfterFunc(soonest, func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.settle(r)
	})
}

func (o *outbox) finish(r *round) {
	delete(o.rounds, r.serial)
	applications := 0
	for _, tier := range r.confirmed {
		if tier == fleet.Application {
			applications++
		}
	}
	for _, p := range r.pieces {
		if !r.again {
			o.retire(p, p.applications+len(r.confirmed), r.failure)
			continue
		}
		p.kind, p.again, p.applications = kindForEdges, true, applications
		if r.failure != nil {
			p.failure = r.failure
		}
		o.enqueue(p)
	}
}
