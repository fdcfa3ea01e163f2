package fragcache

import (
	"context"
	"iter"
	"slices"

	"github.com/esi-edge/edge/internal/cold"
)

// diskSearch is the part of a selector that one list of the disk's records answers.
type diskSearch[V any] struct {
	list cold.List
	// within is nil if the whole list is selected. If it has KeySums, they take the list's place.
	within *Range[V]
}

// diskSearches is the selector as the disk sees it.
func (s *Selector[V]) diskSearches(names [][]string) (all []diskSearch[V]) {
	if s.All {
		return []diskSearch[V]{{}}
	}
	add := func(by cold.Index, texts []string, within *Range[V]) {
		for _, text := range texts {
			all = append(all, diskSearch[V]{cold.List{By: by, Text: text}, within})
		}
	}
	add(cold.ID, s.IDs, nil)
	for i := range s.Ranges {
		switch r := &s.Ranges[i]; {
		case len(r.KeySums) > 0:
			all = append(all, diskSearch[V]{within: r})
		case len(r.IDs) > 0:
			add(cold.ID, r.IDs, r)
		case r.isWide():
			add(cold.Prefix, names[i], r)
		default:
			add(cold.Name, names[i], r)
		}
	}
	return all
}

func (s diskSearch[V]) isByKey() bool { return s.within != nil && len(s.within.KeySums) > 0 }

// diskWalk is searches that have the same candidates, which are so read only once.
type diskWalk[V any] []diskSearch[V]

func walksOf[V any](searches []diskSearch[V]) (walks []diskWalk[V]) {
	byList := map[cold.List]int{}
	for _, s := range searches {
		if i, known := byList[s.list]; known && !s.isByKey() {
			walks[i] = append(walks[i], s)
			continue
		}
		if !s.isByKey() {
			byList[s.list] = len(walks)
		}
		walks = append(walks, diskWalk[V]{s})
	}
	return walks
}

func (w diskWalk[V]) selects(r *candidate[V]) bool {
	return slices.ContainsFunc(w, func(s diskSearch[V]) bool { return s.selects(r) })
}

// candidates returns the records that a walk has to judge.
func (w diskWalk[V]) candidates(records cold.Store) iter.Seq[*cold.Record] {
	s := w[0]
	if !s.isByKey() {
		return records.Listed(context.Background(), s.list)
	}
	var found []*cold.Record
	r := s.within
	for _, sum := range r.KeySums {
		record := records.Find(sum)
		if record != nil && (len(r.IDs) == 0 || slices.ContainsFunc(record.IDs, func(id string) bool { return slices.Contains(r.IDs, id) })) {
			found = append(found, record)
		}
	}
	return slices.Values(found)
}

// selects judges one of the candidates.
func (s diskSearch[V]) selects(record *candidate[V]) bool {
	r := s.within
	switch {
	case r == nil:
		return true
	case r.WithoutIDs && len(record.IDs) > 0, !nameMatches(record.Name, r.Name, r.Prefix):
		return false
	case r.WhereID != nil && !slices.ContainsFunc(record.IDs, r.WhereID):
		return false
	case r.Where == nil:
		return true
	}
	// What cannot be read goes too: it cannot be judged, and might be read later.
	e := record.summary()
	return e == nil || r.Where(e.value)
}

// candidate is a record whose summary is read once at most, however many ask for it.
type candidate[V any] struct {
	*cold.Record
	disk   *diskTier[V]
	isRead bool
	entry  *Entry[V]
}

func (d *diskTier[V]) candidate(r *cold.Record) *candidate[V] {
	return &candidate[V]{Record: r, disk: d}
}

// summary returns an entry that is in no index and has only its value's summary, or nil.
func (r *candidate[V]) summary() *Entry[V] {
	if r.isRead {
		return r.entry
	}
	r.isRead = true
	summary, ok := r.disk.records.Summary(r.Record)
	if !ok {
		return nil
	}
	value, err := r.disk.packer.Summarize(r.Name, summary)
	if err != nil {
		return nil
	}
	r.entry = &Entry[V]{value: value, auxiliary: r.Auxiliary, removed: true, name: r.Name, serial: r.Serial, packedIDs: packIDs(r.IDs)}
	r.entry.expires.Store(gone)
	return r.entry
}

// matches is hotMatches for the disk tier.
func (d *diskTier[V]) matches(searches ...diskSearch[V]) iter.Seq[*candidate[V]] {
	return func(yield func(*candidate[V]) bool) {
		pending := d.pending.Load()
		for _, walk := range walksOf(searches) {
			for record := range walk.candidates(d.records) {
				if r := d.candidate(record); walk.selects(r) && pending.spares(r) && !yield(r) {
					return
				}
			}
		}
	}
}

// isOutdated reports whether a record is about to be replaced or deleted.
func (c *Cache[V]) isOutdated(r *cold.Record) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	change := c.disk.changes[r.Key]
	return change != nil && change.serial != r.Serial
}
