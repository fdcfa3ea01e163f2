package fragcache

import (
	"crypto/sha256"
	"hash/maphash"
	"slices"
)

// Stamp is a moment in a cache's sequence of invalidations. Later stamps are not
// smaller than earlier ones.
type Stamp uint64

// Verdict is what the invalidations since a stamp mean for an item.
type Verdict uint8

// The verdicts, from best to worst.
const (
	Valid Verdict = iota // none matches
	Stale                // a soft one matches
	Void                 // a hard one matches, or the history no longer reaches the stamp
)

// Stamp returns the current moment. Take it before reading what an item is made from.
func (c *Cache[V]) Stamp() Stamp { return Stamp(c.applied.Load()) }

// Judge holds an item's IDs, name and value against the invalidations since stamp.
func (c *Cache[V]) Judge(stamp Stamp, item *Item[V]) Verdict {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.fence.judge(stamp, item)
}

// GroupBy says which group an item is in, or "" for none. Ranges with [Range.Groups] have a history of
// their own, so however many of them there are, they never keep an item without a group from being
// stored. Call it before the cache is used. The function must not call the cache.
func (c *Cache[V]) GroupBy(groupOf func(*Item[V]) string) { c.fence.groupOf = groupOf }

// The history keeps at least this much, and at most twice as much: about 16 MiB.
const (
	historyIDs        = 100_000
	historyRangeBytes = 4 << 20
	rangeBytes        = 160
)

// fence judges what is being made against the invalidations since its stamp.
type fence[V any] struct {
	exact history[V]
	// grouped has the names of groups in the place of IDs.
	grouped history[V]
	groupOf func(*Item[V]) string
}

func (f *fence[V]) record(number Stamp, s *Selector[V]) {
	exact, grouped := *s, Selector[V]{Soft: s.Soft, Linger: s.Linger}
	exact.Ranges = nil
	for _, r := range s.Ranges {
		if len(r.Groups) == 0 || f.groupOf == nil {
			exact.Ranges = append(exact.Ranges, r)
		} else {
			grouped.IDs = append(grouped.IDs, r.Groups...)
		}
	}
	f.exact.record(number, &exact)
	if len(grouped.IDs) > 0 {
		f.grouped.record(number, &grouped)
	}
}

func (f *fence[V]) judge(stamp Stamp, item *Item[V]) Verdict {
	verdict := f.exact.judge(stamp, item)
	if stamp >= f.grouped.latest {
		return verdict
	}
	group := f.groupOf(item)
	if group == "" {
		return verdict
	}
	return max(verdict, f.grouped.judge(stamp, &Item[V]{IDs: []string{group}}))
}

// history is the recent invalidations. It has two generations; when the young one is full the old
// one is forgotten.
type history[V any] struct {
	young, old generation[V]
	seed       maphash.Seed
	all        marks
	latest     Stamp
	forgotten  Stamp // the last invalidation that may be missing
}

type generation[V any] struct {
	// IDs are held as hashes, so that their length does not matter. A collision
	// only costs a fill that need not have been refused.
	ids        map[uint64]marks
	ranges     []pastRange[V]
	rangeBytes int
	latest     Stamp
}

type pastRange[V any] struct {
	Range[V]
	marks
}

// marks holds the numbers of the last hard and the last soft invalidation.
type marks struct{ hard, soft Stamp }

func (m marks) with(number Stamp, soft bool) marks {
	if soft {
		m.soft = number
	} else {
		m.hard = number
	}
	return m
}

func (m marks) since(stamp Stamp) Verdict {
	switch {
	case m.hard > stamp:
		return Void
	case m.soft > stamp:
		return Stale
	}
	return Valid
}

func (f *history[V]) record(number Stamp, s *Selector[V]) {
	if f.latest == 0 {
		f.seed = maphash.MakeSeed()
	}
	f.latest = number
	soft := s.Soft && s.Linger == 0 // what is stored later would not expire in time
	if s.All {
		f.all = f.all.with(number, soft)
	}
	for _, id := range s.IDs {
		g, hash := f.writable(), maphash.String(f.seed, id)
		g.ids[hash] = g.ids[hash].with(number, soft)
	}
	for _, r := range s.Ranges {
		r.Narrow, r.Recipe, r.IDs = nil, "", slices.Sorted(slices.Values(r.IDs))
		g := f.writable()
		g.ranges = append(g.ranges, pastRange[V]{r, marks{}.with(number, soft)})
		g.rangeBytes += rangeBytes + len(r.Name) + r.Size + sha256.Size*len(r.KeySums)
		for _, id := range r.IDs {
			g.rangeBytes += 16 + len(id)
		}
	}
}

func (f *history[V]) writable() *generation[V] {
	if len(f.young.ids) >= historyIDs || f.young.rangeBytes >= historyRangeBytes {
		f.forgotten = max(f.forgotten, f.old.latest)
		f.old, f.young = f.young, generation[V]{}
	}
	if f.young.ids == nil {
		f.young.ids = map[uint64]marks{}
	}
	f.young.latest = f.latest
	return &f.young
}

func (f *history[V]) judge(stamp Stamp, item *Item[V]) Verdict {
	switch {
	case stamp >= f.latest:
		return Valid
	case stamp < f.forgotten:
		return Void
	}
	return max(f.all.since(stamp), f.young.judge(f.seed, stamp, item), f.old.judge(f.seed, stamp, item))
}

func (g *generation[V]) judge(seed maphash.Seed, stamp Stamp, item *Item[V]) Verdict {
	verdict := Valid
	if stamp >= g.latest {
		return verdict
	}
	for _, id := range item.IDs {
		verdict = max(verdict, g.ids[maphash.String(seed, id)].since(stamp))
	}
	for _, r := range slices.Backward(g.ranges) {
		effect := r.since(stamp)
		if effect == Valid {
			break
		}
		if r.selects(item) {
			verdict = max(verdict, effect)
		}
	}
	return verdict
}
