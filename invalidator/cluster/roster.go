package cluster

import (
	"maps"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

const maxMembers = 4096

// unknownMembers stands for all members whose heartbeats a node has not read: those from before it
// began to read, from an earlier log, or past maxMembers. It counts as both tiers, and never confirms
// anything.
const unknownMembers fleet.NodeID = 0

// A roster knows who may hold a lease, from the records that have been read.
type roster struct {
	members map[fleet.NodeID]memberLease
	read    uint64 // the last sequence
	// horizon is the highest that any record has stated. Leases from heartbeats before it have ended,
	// so a replay can tell dead members from live ones without trusting a clock.
	horizon uint64
	longest time.Duration // of all leases heard of
}

type memberLease struct {
	tier     fleet.Tier
	sequence uint64 // of its last heartbeat
	until    time.Time
	advert   string
}

// restart forgets all members. It is for a reader that starts at from, and has not read the record
// before it.
func (r *roster) restart(from uint64, lease time.Duration, now time.Time) {
	r.read, r.horizon, r.longest = from-1, 0, max(r.longest, lease)
	r.members = map[fleet.NodeID]memberLease{unknownMembers: {sequence: r.read, until: now.Add(r.longest)}}
}

func (r *roster) observe(rec *record, at fleet.Position, now time.Time) {
	r.read = at.Sequence
	// A writer that has yet to notice that the stream was replaced speaks of the old one.
	if rec.log == at.Log && rec.horizon <= at.Sequence {
		r.horizon = max(r.horizon, rec.horizon)
	}
	switch {
	case rec.kind == kindLeave:
		delete(r.members, rec.node)
	case rec.kind == kindHeartbeat && rec.tier != noTier:
		r.longest = max(r.longest, rec.lease)
		if _, known := r.members[rec.node]; known || r.hasRoom(now) {
			r.members[rec.node] = memberLease{rec.tier, at.Sequence, now.Add(rec.lease), rec.advert}
		} else {
			r.members[unknownMembers] = memberLease{sequence: at.Sequence, until: now.Add(r.longest)}
		}
	}
}

func (r *roster) hasRoom(now time.Time) bool {
	return len(r.members) < maxMembers || len(r.leases(now)) < maxMembers
}

func (r *roster) isOver(h memberLease, now time.Time) bool {
	return h.sequence < r.horizon || !now.Before(h.until)
}

// leases returns the leases that may still run, by member. The map is the roster's own.
func (r *roster) leases(now time.Time) map[fleet.NodeID]memberLease {
	maps.DeleteFunc(r.members, func(_ fleet.NodeID, h memberLease) bool { return r.isOver(h, now) })
	return r.members
}

func (r *roster) hasUnknownMembers(now time.Time) bool {
	h, ok := r.members[unknownMembers]
	return ok && !r.isOver(h, now)
}

// vouch returns the horizon for a record of this node's.
func (r *roster) vouch(now time.Time) uint64 {
	if r.members == nil || r.hasUnknownMembers(now) {
		return 0
	}
	horizon := r.read + 1
	for _, h := range r.leases(now) {
		horizon = min(horizon, h.sequence)
	}
	return horizon
}
