package fragcache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/esi-edge/edge/internal/cold"
)

// maxPendingBytes bounds the pending searches, and with them what a read from the disk has to try.
const maxPendingBytes = 4 << 20

// sweeper is the disk tier's state for [Cache.SweepBehind].
type sweeper[V any] struct {
	revive  func(recipe string) (Range[V], error) // nil while nothing may be postponed
	pending atomic.Pointer[pendingSet[V]]
	due     chan struct{}

	// changing guards the numbers, and lets one change at a time replace pending.
	changing   sync.Mutex
	lastNumber uint64
	claimed    uint64 // the searches up to this number are being swept, or are an earlier process's
}

// SweepBehind keeps [Cache.Invalidate] from taking longer as the disk tier grows. An ID, a name or
// a prefix with thousands of records is then noted on the disk, and those are changed in the
// background. To every reader, in this process or a later one, they are invalidated at once, but
// Invalidate does not count them. While 4 MiB of such notes are waiting, it searches the disk itself.
//
// A range with conditions can be noted only if it has a [Range.Recipe]. From that, revive makes a range
// with the same Where, WhereID and Size. If it fails on an earlier process's recipe, the range is
// invalidated without its conditions.
//
// Call it once, after [Cache.UseDisk] and before the cache is used. Without a disk tier it does nothing.
func (c *Cache[V]) SweepBehind(revive func(recipe string) (Range[V], error)) {
	d := c.disk
	if d == nil {
		return
	}
	d.changing.Lock()
	defer d.changing.Unlock()
	all := slices.Clone(d.pending.Load().all)
	for i, p := range all {
		all[i], _ = p.revived(revive)
	}
	d.revive = revive
	d.publish(all)
}

// loadPending hides the records that an earlier process has not swept.
func (d *diskTier[V]) loadPending() {
	var all []*pendingSearch[V]
	d.due, d.lastNumber = make(chan struct{}, 1), d.records.FirstSerial()
	d.claimed = d.lastNumber
	for _, stored := range d.records.Pending() {
		p, err := unpackPending[V](stored)
		if err != nil {
			d.records.Clear()
			d.records.Retire(d.claimed)
			all = nil
			break
		}
		all = append(all, p)
	}
	d.pending.Store(newPendingSet(all))
}

func (d *diskTier[V]) publish(all []*pendingSearch[V]) {
	d.pending.Store(newPendingSet(all))
	if len(all) > 0 {
		signal(d.due)
	}
}

func (d *diskTier[V]) cannotPostpone(s diskSearch[V]) bool {
	r := s.within
	return d.revive == nil || s.isByKey() || r != nil && r.Recipe == "" && (r.Where != nil || r.WhereID != nil)
}

// postpone leaves searches to the sweep, and returns those that it cannot take.
func (d *diskTier[V]) postpone(searches []diskSearch[V], effect diskEffect) (refused []diskSearch[V]) {
	if len(searches) == 0 {
		return nil
	}
	d.changing.Lock()
	defer d.changing.Unlock()
	all, bytes, waiting := slices.Clone(d.pending.Load().all), 0, map[string]int{}
	for i, p := range all {
		if bytes += p.size(); p.number > d.claimed {
			waiting[p.terms] = i
		}
	}
	var changed []cold.Pending
	for _, search := range searches {
		p := &pendingSearch[V]{diskEffect: effect, number: d.lastNumber + 1, terms: termsOf(search, effect)}
		if i, isRepeated := waiting[p.terms]; isRepeated {
			all[i] = all[i].joinedWith(effect)
			changed = append(changed, all[i].pack())
			continue
		}
		// It is read back as a later process would, so that both select the same.
		stored := p.pack()
		p, err := unpackPending[V](stored)
		if err == nil {
			p, err = p.revived(d.revive)
		}
		if err != nil || bytes+p.size() > maxPendingBytes {
			refused = append(refused, search)
			continue
		}
		d.lastNumber, bytes, waiting[p.terms] = p.number, bytes+p.size(), len(all)
		all, changed = append(all, p), append(changed, stored)
	}
	if len(changed) > 0 {
		d.records.Postpone(changed)
		d.publish(all)
	}
	return refused
}

// joinedWith returns one search for an invalidation and its repetition. What was stored between two
// soft ones is then stale since the first, which only ends its use sooner.
func (p *pendingSearch[V]) joinedWith(other diskEffect) *pendingSearch[V] {
	joined := *p
	joined.lastSerial = max(p.lastSerial, other.lastSerial)
	if other.at.Before(p.at) {
		joined.at = other.at
	}
	return &joined
}

func (d *diskTier[V]) sweepBehind(ctx context.Context) {
	for {
		select {
		case <-d.due:
			d.sweep(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// sweep carries out all that is pending when it begins. It reads each list once, however many
// searches have it.
func (d *diskTier[V]) sweep(ctx context.Context) {
	d.changing.Lock()
	set, through := d.pending.Load(), d.lastNumber
	d.claimed = through
	d.changing.Unlock()

	for _, list := range set.lists {
		for r := range d.records.Listed(ctx, list) {
			for _, effect := range set.effectsOn(d.candidate(r)) {
				effect.applyTo(r, d.records)
			}
		}
		if ctx.Err() != nil {
			return
		}
	}

	// Once nothing is seen to be pending, no crash may bring the sweep back.
	d.records.Retire(through)
	d.records.Flush()
	d.changing.Lock()
	defer d.changing.Unlock()
	d.publish(slices.Clone(d.pending.Load().all[len(set.all):]))
}
