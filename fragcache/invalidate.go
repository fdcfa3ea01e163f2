package fragcache

import (
	"slices"
	"time"
)

// removalBatch is how many entries are removed before waiting fills get a turn.
const removalBatch = 1024

// Invalidate applies a selector, to what is stored and to what is being made, and
// returns how many stored entries it matched. When it returns, no reader can get them;
// the memory of many may be freed a moment later. With a disk tier, call [Cache.Sync] next,
// and see [Cache.SweepBehind] if it is large.
func (c *Cache[V]) Invalidate(s Selector[V]) int {
	var t tally
	if rest := c.invalidateInTurn(&s, &t); rest != nil {
		c.searchDisk(&s, rest, &t)
	}
	c.invalidated.Add(int64(t.count))
	return t.count
}

// invalidateInTurn does all but the search of the disk, which may take minutes, and which
// the next invalidation must not wait for.
func (c *Cache[V]) invalidateInTurn(s *Selector[V], t *tally) *diskInvalidation {
	c.invalidating.Lock()
	defer c.invalidating.Unlock()

	// The fence goes up first, so nothing that matches can be stored behind the
	// sweep. Stamps advance last: a fill that starts during the sweep may have
	// seen a doomed entry, and must be judged by this invalidation too.
	number := c.Stamp() + 1
	c.mu.Lock()
	c.fence.record(number, s)
	c.mu.Unlock()
	defer c.applied.Store(uint64(number))

	now, names := c.now(), s.names()
	// Warm entries come first, or a hot parent would take them along uncounted.
	reachesDisk := c.disk != nil && !s.SparesDisk
	if reachesDisk {
		t.serials = map[uint64]struct{}{}
	}
	if c.warm != nil && c.warm.inUse.Load() {
		c.invalidateWarm(s, names, c.tick(now), t)
	}
	if c.invalidateHot(s, names, number, now, t); !reachesDisk {
		return nil
	}
	return c.invalidateDisk(s, names, number, now, t)
}

// tally counts entries. With serials, one that is in memory and on disk counts once.
type tally struct {
	count   int
	serials map[uint64]struct{}
}

func (t *tally) add(serial uint64) {
	if t.serials != nil {
		if _, counted := t.serials[serial]; counted {
			return
		}
		t.serials[serial] = struct{}{}
	}
	t.count++
}

// maxTallied keeps a tally from growing with the disk. Past it, a soft invalidation counts
// a record once for each of its fields that selects it.
const maxTallied = 1 << 17

func (t *tally) addFromDisk(serial uint64) {
	if len(t.serials) < maxTallied {
		t.add(serial)
	} else if _, counted := t.serials[serial]; !counted {
		t.count++
	}
}

func (c *Cache[V]) invalidateHot(s *Selector[V], names [][]string, number Stamp, now time.Time, t *tally) {
	found, tick := c.hotMatches(s, names), c.tick(now)
	defer s.tell(found)
	mark := &staleness{now, s.Linger > 0}
	// Counting comes first, or a parent would take matching dependents along uncounted.
	c.inBatches(found, func(e *Entry[V]) {
		if e.doomed || e.sweptBy == number {
			return
		}
		e.sweptBy = number
		if !e.auxiliary && e.expires.Load() > tick {
			t.add(e.serial)
		}
		if !s.Soft {
			return
		}
		if mark.lingers && !e.auxiliary {
			e.expires.Store(min(e.expires.Load(), tick+int64(s.Linger)))
		}
		if !e.stale.CompareAndSwap(nil, mark) && !mark.lingers {
			e.stale.Store(&staleness{since: e.stale.Load().since})
		}
	})
	if s.Soft {
		return
	}
	// Hiding an entry takes a twentieth of the time that unlinking it does.
	defers := len(found) > removalBatch
	c.inBatches(found, func(e *Entry[V]) {
		if defers && c.onRemove == nil {
			c.doom(e)
		} else {
			c.remove(e, Invalidated)
		}
	})
	if defers {
		c.clearDoomed()
	}
}

func (c *Cache[V]) inBatches(entries []*Entry[V], apply func(*Entry[V])) {
	for batch := range slices.Chunk(entries, removalBatch) {
		func() {
			c.mu.Lock()
			defer c.unlock() // a user's OnRemove may panic
			for _, e := range batch {
				apply(e)
			}
		}()
	}
}

// invalidateWarm is the warm tier's part. No record that matches can be added behind it,
// since a move is judged by the fence.
func (c *Cache[V]) invalidateWarm(s *Selector[V], names [][]string, now int64, t *tally) {
	w, found := c.warm, c.warmMatches(s, names)
	if s.Soft {
		slices.Sort(found)
		found = slices.Compact(found)
	}
	s.tellWarm(w, found)
	c.mu.Lock()
	defer c.unlock()
	w.update(func(slot *slot) {
		if slot.state == live && !slot.auxiliary && slot.expires > now {
			t.add(slot.serial)
		}
		if !s.Soft {
			w.setState(slot, dead)
			return
		}
		lingers := s.Linger > 0 && !slot.auxiliary
		if lingers {
			slot.expires = min(slot.expires, now+int64(s.Linger))
		}
		if slot.staleSince == notStale {
			slot.staleSince = now
			slot.lingers = lingers
		} else if s.Linger == 0 {
			slot.lingers = false
		}
	}, found...)
	if !s.Soft {
		for _, id := range s.IDs {
			w.byID.drop(w.hash(id))
		}
		if s.All {
			w.clear()
		}
	}
}
