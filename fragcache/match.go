package fragcache

import (
	"iter"
	"slices"

	"github.com/esi-edge/edge/internal/cold"
)

// Matching yields the entries that invalidating a selector would take, and changes nothing.
// One that is only on disk has no key, and only its value's summary.
func (c *Cache[V]) Matching(s Selector[V]) iter.Seq[*Entry[V]] {
	return func(yield func(*Entry[V]) bool) {
		now, names, seen := c.tick(c.now()), s.names(), map[uint64]bool{}
		// An entry that moves down meanwhile is found twice, and one that moves up not at all.
		stops := func(e *Entry[V]) bool {
			if e == nil || seen[e.serial] {
				return false
			}
			seen[e.serial] = true
			return !yield(e)
		}
		for _, e := range c.hotMatches(&s, names) {
			if !e.auxiliary && e.expires.Load() > now && stops(e) {
				return
			}
		}
		if c.warm != nil {
			for _, at := range c.warmMatches(&s, names) {
				if e, _ := c.readWarm(at, func(s *slot) bool { return !s.auxiliary && s.expires > now && s.state == live }); stops(e) {
					return
				}
			}
		}
		if c.disk != nil && !s.SparesDisk {
			for r := range c.disk.matches(s.diskSearches(names)...) {
				if !r.Auxiliary && !hasExpired(r.Record, c.now()) && !c.isOutdated(r.Record) && stops(r.summary()) {
					return
				}
			}
		}
	}
}

// Named returns the hot entries that have exactly this name, expired ones included, and the
// summaries of those on disk.
func (c *Cache[V]) Named(name string) []*Entry[V] {
	c.mu.Lock()
	found := c.index.named(nil, name, false)
	c.mu.Unlock()
	if c.disk == nil {
		return found
	}
	for r := range c.disk.matches(diskSearch[V]{list: cold.List{By: cold.Name, Text: name}}) {
		if e := r.summary(); e != nil {
			found = append(found, e)
		}
	}
	return found
}

// hotMatches lists the hot entries that a selector matches, some maybe twice.
func (c *Cache[V]) hotMatches(s *Selector[V], names [][]string) (found []*Entry[V]) {
	c.mu.Lock()
	if s.All {
		found = slices.Clone(c.index.all)
	}
	found = c.index.carrying(found, s.IDs)
	c.mu.Unlock()

	for i := range s.Ranges {
		r := &s.Ranges[i]
		c.mu.Lock()
		candidates := c.index.carrying(nil, r.IDs)
		for _, name := range names[i] {
			candidates = c.index.named(candidates, name, r.isWide())
		}
		c.mu.Unlock()
		found = append(found, slices.DeleteFunc(candidates, func(e *Entry[V]) bool { return !r.holds(e) })...)
	}
	return found
}

// warmMatches is hotMatches for the warm tier. Some of the records may be dead.
func (c *Cache[V]) warmMatches(s *Selector[V], names [][]string) (found []ref) {
	w := c.warm
	c.mu.Lock()
	if s.All {
		found = w.all()
	}
	found = w.carrying(found, s.IDs)
	c.mu.Unlock()

	for i := range s.Ranges {
		r := &s.Ranges[i]
		c.mu.Lock()
		candidates := w.carrying(nil, r.IDs)
		for _, name := range names[i] {
			candidates = w.named(candidates, name, r.isWide())
		}
		c.mu.Unlock()
		found = append(found, slices.DeleteFunc(candidates, func(at ref) bool {
			// What cannot be unpacked goes too: it cannot be judged, and might unpack later.
			e, exists := c.readWarm(at, func(*slot) bool { return true })
			return !exists || e != nil && !r.holds(e)
		})...)
	}
	return found
}

// readWarm unpacks a record, if it exists and is wanted.
func (c *Cache[V]) readWarm(at ref, wanted func(*slot) bool) (e *Entry[V], exists bool) {
	w := c.warm
	w.mu.RLock()
	s := w.slot(at)
	if s == nil || !wanted(s) {
		w.mu.RUnlock()
		return nil, false
	}
	from := c.copyOut(at, s)
	w.mu.RUnlock()
	e, _ = c.unpack(&from)
	return e, true
}
