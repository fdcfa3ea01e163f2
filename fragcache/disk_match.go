package fragcache

import (
	"iter"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

// diskMatches is hotMatches for the disk tier.
func (c *Cache[V]) diskMatches(s *Selector[V], names [][]string) iter.Seq[*cold.Record] {
	records := c.disk.records
	return func(yield func(*cold.Record) bool) {
		if s.All {
			records.All()(yield)
			return
		}
		for _, id := range s.IDs {
			for record := range records.Carrying(id) {
				if !yield(record) {
					return
				}
			}
		}
		for i := range s.Ranges {
			r := &s.Ranges[i]
			for _, list := range c.diskCandidates(r, names[i]) {
				for record := range list {
					if c.holdsRecord(r, record) && !yield(record) {
						return
					}
				}
			}
		}
	}
}

// diskCandidates returns the records that a range has to judge. Keys are found without a search.
func (c *Cache[V]) diskCandidates(r *Range[V], names []string) (lists []iter.Seq[*cold.Record]) {
	records := c.disk.records
	if len(r.KeySums) > 0 {
		var found []*cold.Record
		for _, sum := range r.KeySums {
			record := records.Find(sum)
			if record != nil && (len(r.IDs) == 0 || slices.ContainsFunc(record.IDs, func(id string) bool { return slices.Contains(r.IDs, id) })) {
				found = append(found, record)
			}
		}
		return append(lists, slices.Values(found))
	}
	for _, id := range r.IDs {
		lists = append(lists, records.Carrying(id))
	}
	for _, name := range names {
		lists = append(lists, records.Named(name, r.isWide()))
	}
	return lists
}

func (c *Cache[V]) holdsRecord(r *Range[V], record *cold.Record) bool {
	if r.WithoutIDs && len(record.IDs) > 0 {
		return false
	}
	if !nameMatches(record.Name, r.Name, r.Prefix) || r.WhereID != nil && !slices.ContainsFunc(record.IDs, r.WhereID) {
		return false
	}
	if r.Where == nil {
		return true
	}
	// What cannot be read goes too: it cannot be judged, and might be read later.
	e := c.summarize(record)
	return e == nil || r.Where(e.value)
}

// summarize returns an entry that is in no index and has only its value's summary, or nil.
func (c *Cache[V]) summarize(r *cold.Record) *Entry[V] {
	summary, ok := c.disk.records.Summary(r)
	if !ok {
		return nil
	}
	value, err := c.disk.packer.Summarize(r.Name, summary)
	if err != nil {
		return nil
	}
	e := &Entry[V]{value: value, auxiliary: r.Auxiliary, removed: true, name: r.Name, serial: r.Serial, packedIDs: packIDs(r.IDs)}
	e.expires.Store(gone)
	return e
}

func (c *Cache[V]) appendSummaries(found []*Entry[V], records iter.Seq[*cold.Record], wanted func(*cold.Record) bool) []*Entry[V] {
	for r := range records {
		if wanted(r) {
			if e := c.summarize(r); e != nil {
				found = append(found, e)
			}
		}
	}
	return found
}

// diskSweep is an invalidation whose records are yet to be found. The fence keeps them from
// being written behind it, and from being read back until it is done: see diskStamp.
type diskSweep struct {
	number     Stamp
	names      [][]string
	now        time.Time
	lastSerial uint64 // the fence has judged the entries after it
}

// invalidateDisk does what takes constant time, or else returns what is to be done.
func (c *Cache[V]) invalidateDisk(s *Selector[V], names [][]string, number Stamp, now time.Time, t *tally) *diskSweep {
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
	sweep := &diskSweep{number, names, now, c.serial}
	c.disk.sweeps = append(c.disk.sweeps, sweep)
	return sweep
}

// diskStamp is the last invalidation up to which all have reached the disk. It needs the
// cache's mutex.
func (c *Cache[V]) diskStamp() Stamp {
	if sweeps := c.disk.sweeps; len(sweeps) > 0 {
		return sweeps[0].number - 1
	}
	return c.Stamp()
}

func (c *Cache[V]) sweepDisk(s *Selector[V], sweep *diskSweep, t *tally) {
	records, now := c.disk.records, sweep.now
	for r := range c.diskMatches(s, sweep.names) {
		if r.Serial > sweep.lastSerial {
			continue
		}
		if !r.Auxiliary && !hasExpired(r, now) && !c.isOutdated(r) {
			t.addFromDisk(r.Serial)
		}
		if s.Soft {
			records.Update(r.Key, r.Serial, func(r *cold.Record) { markStale(r, now, s.Linger) })
		} else {
			records.Delete(r.Key, r.Serial)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.disk.sweeps = slices.DeleteFunc(c.disk.sweeps, func(other *diskSweep) bool { return other == sweep })
}

// isOutdated reports whether a record is about to be replaced or deleted.
func (c *Cache[V]) isOutdated(r *cold.Record) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	change := c.disk.changes[r.Key]
	return change != nil && change.serial != r.Serial
}

func markStale(r *cold.Record, now time.Time, linger time.Duration) {
	lingers := linger > 0 && !r.Auxiliary
	if end := now.Add(linger); lingers && (r.Expires.IsZero() || end.Before(r.Expires)) {
		r.Expires = end
	}
	if r.StaleSince.IsZero() {
		r.StaleSince, r.Lingers = now, lingers
	} else if linger == 0 {
		r.Lingers = false
	}
}
