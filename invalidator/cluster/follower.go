package cluster

import (
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/esi-edge/edge/internal/fleet"
)

// A follower keeps a member in step with the log. One goroutine at a time drives it.
type follower struct {
	tier   fleet.Tier
	member fleet.Member
	logger *slog.Logger

	applied atomic.Pointer[progress]
	flushes atomic.Uint64
	// mark passes over other nodes' heartbeats, so that whoever must reach it seldom has to wait.
	mark atomic.Pointer[bookmark]
	// recent has the hashes of the last records that were read, by sequence.
	recent [recentRecords]atomic.Uint64
	// unsynced is true while a restart could undo something that was applied.
	unsynced   bool
	syncFailed bool
}

// recentRecords is more than come between two heartbeats of one node, but for invalidations, which move its mark.
const recentRecords = 2 * maxMembers

// progress is how far a member has applied the log.
type progress struct {
	bookmark
	passed chan struct{} // closed when it has gone on
}

func newFollower(tier fleet.Tier, member fleet.Member, logger *slog.Logger) *follower {
	f := &follower{tier: tier, member: member, logger: logger}
	f.advance(decodeBookmark(member.Position()))
	f.mark.Store(new(f.position()))
	return f
}

func (f *follower) position() bookmark { return f.applied.Load().bookmark }

func (f *follower) advance(to bookmark) {
	if last := f.applied.Swap(&progress{to, make(chan struct{})}); last != nil {
		close(last.passed)
	}
}

func (f *follower) noteRead(at bookmark) { f.recent[at.Sequence%recentRecords].Store(at.Hash) }
func (f *follower) hasRead(at bookmark) bool {
	return f.recent[at.Sequence%recentRecords].Load() == at.Hash
}

// flush empties the member's cache, in place of the records through at that it has missed.
func (f *follower) flush(at bookmark, why string) {
	if first := f.position() == (bookmark{}); f.tier != noTier && !first {
		f.flushes.Add(1)
		f.logger.Warn("emptying the cache, because this node may have missed a purge", "reason", why)
	}
	f.noteRead(at)
	f.mark.Store(&at)
	f.member.Flush(at.Position)
	f.unsynced = true
	f.advance(at)
}

// apply returns how many entries each of a record's invalidations has matched.
func (f *follower) apply(rec *record, at bookmark, own bool) (counts []int) {
	if own || rec.kind != kindHeartbeat {
		f.mark.Store(&at)
	}
	if rec.kind.concerns(f.tier) {
		for _, data := range rec.entries {
			count, err := f.applyEntry(data, rec, at.Position, own)
			if err != nil {
				f.flush(at, fmt.Sprintf("record %d cannot be applied: %v", at.Sequence, err))
				return counts
			}
			counts, f.unsynced = append(counts, count), true
		}
	}
	f.advance(at)
	return counts
}

func (f *follower) applyEntry(data []byte, of *record, at fleet.Position, own bool) (int, error) {
	e, err := decodeEntry(data)
	if err != nil {
		return 0, err
	}
	e.EdgesOnly = of.kind == kindForEdges
	if !own {
		e.From = of.node
	}
	return f.member.Apply(e, at)
}

// sync makes what was applied durable. After a failure the member may keep its lease, since
// its saved position stays behind and a restart replays from there.
func (f *follower) sync() error {
	if f.unsynced {
		if err := f.member.Sync(); err != nil {
			if !f.syncFailed {
				f.logger.Error("purges from the cluster could not be saved to disk", "error", err)
			}
			f.syncFailed = true
			return err
		}
		f.unsynced, f.syncFailed = false, false
	}
	f.member.SavePosition(f.position().encode())
	return nil
}

// applyUnlogged may be called at any time. Its caller reports a failure in any case.
func (f *follower) applyUnlogged(e fleet.Entry) {
	if e.Scope != "" && f.tier != fleet.Application {
		return
	}
	if _, err := f.member.Apply(e, fleet.Position{}); err == nil {
		_ = f.member.Sync()
	}
}
