package fragcache

import (
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

// diskEffect is what an invalidation does to the records that it selects.
type diskEffect struct {
	lastSerial uint64 // the fence has judged the entries after it
	at         time.Time
	soft       bool
	linger     time.Duration
}

// markStale gives the same result in whatever order, and however often, effects are applied.
func (e *diskEffect) markStale(r *cold.Record) {
	lingers := e.linger > 0 && !r.Auxiliary
	if end := e.at.Add(e.linger); lingers && (r.Expires.IsZero() || end.Before(r.Expires)) {
		r.Expires = end
	}
	r.Lingers = lingers && (r.Lingers || r.StaleSince.IsZero())
	if r.StaleSince.IsZero() || e.at.Before(r.StaleSince) {
		r.StaleSince = e.at
	}
}

func (e *diskEffect) applyTo(r *cold.Record, records cold.Store) {
	if e.soft {
		records.Update(r.Key, r.Serial, e.markStale)
	} else {
		records.Delete(r.Key, r.Serial)
	}
}

// diskInvalidation is one that has yet to reach the disk. The fence keeps its records from being
// written behind it, and from being read back until it is done: see diskStamp.
type diskInvalidation struct {
	diskEffect
	number Stamp
	names  [][]string
}

// invalidateDisk does what takes constant time, or else returns what is to be done.
func (c *Cache[V]) invalidateDisk(s *Selector[V], names [][]string, number Stamp, now time.Time, t *tally) *diskInvalidation {
	records := c.disk.records
	switch {
	case s.All && !s.Soft:
		t.count = max(t.count, records.Clear())
		return nil
	case s.All && s.Linger == 0:
		t.count = max(t.count, records.StaleAll(now))
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	rest := &diskInvalidation{diskEffect{c.serial, now, s.Soft, s.Linger}, number, names}
	c.disk.underWay = append(c.disk.underWay, rest)
	return rest
}

// diskStamp is the last invalidation up to which all have reached the disk. It needs the
// cache's mutex.
func (c *Cache[V]) diskStamp() Stamp {
	if underWay := c.disk.underWay; len(underWay) > 0 {
		return underWay[0].number - 1
	}
	return c.Stamp()
}

// searchDisk changes the records that are quickly found, and leaves the others to the sweep if it can.
func (c *Cache[V]) searchDisk(s *Selector[V], in *diskInvalidation, t *tally) {
	d := c.disk
	earlier := d.pending.Load()
	visit := func(walk diskWalk[V], record *cold.Record) {
		r := d.candidate(record)
		if r.Serial > in.lastSerial || !walk.selects(r) {
			return
		}
		if !r.Auxiliary && earlier.spares(r) && !hasExpired(record, in.at) && !c.isOutdated(record) {
			t.addFromDisk(r.Serial)
		}
		in.applyTo(record, d.records)
	}
	var long, unavoidable []diskSearch[V]
	budget := searchBudget{deadline: time.Now().Add(searchPatience)}
	for _, walk := range walksOf(s.diskSearches(in.names)) {
		if slices.ContainsFunc(walk, d.cannotPostpone) {
			unavoidable = append(unavoidable, walk...)
		} else if !budget.search(d.records, walk[0].list, func(r *cold.Record) { visit(walk, r) }) {
			long = append(long, walk...)
		}
	}
	for _, walk := range walksOf(append(unavoidable, d.postpone(long, in.diskEffect)...)) {
		for r := range walk.candidates(d.records) {
			visit(walk, r)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	d.underWay = slices.DeleteFunc(d.underWay, func(other *diskInvalidation) bool { return other == in })
}

const (
	// maxSearched is the longest list that an invalidation reads itself.
	maxSearched = 2000
	// searchPatience is for a slow disk, and for many lists. It counts only after minSearched
	// records, so that the count of a narrow invalidation never depends on the machine's load.
	searchPatience = 400 * time.Millisecond
	minSearched    = 200
)

// searchBudget bounds what one invalidation reads before it returns.
type searchBudget struct {
	deadline time.Time
	visited  int
}

func (b *searchBudget) isSpent() bool {
	return b.visited >= minSearched && time.Now().After(b.deadline)
}

// search reports whether it has visited the whole list.
func (b *searchBudget) search(records cold.Store, list cold.List, visit func(*cold.Record)) bool {
	most := maxSearched
	if b.isSpent() {
		most = 0 // an empty list need not wait for a sweep
	}
	found, areFew := records.Few(list, most)
	if !areFew {
		b.visited++ // looking at thousands of long lists takes time too
		return false
	}
	for r := range found {
		if b.isSpent() {
			return false
		}
		b.visited++
		visit(r)
	}
	return true
}
