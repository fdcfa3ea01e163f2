package fragcache

import (
	"crypto/sha256"
	"slices"
	"time"
)

// Selector describes an invalidation. An entry that any field selects is matched.
type Selector[V any] struct {
	All    bool
	IDs    []string
	Ranges []Range[V]
	// Soft marks the entries stale instead of removing them.
	Soft bool
	// Linger, with Soft, makes them expire within this time. See [Entry.Lingers].
	Linger time.Duration
	// SparesDisk leaves the disk tier out, for entries that [Cache.SetSchemes] has ended there.
	SparesDisk bool
	// Matched, if set, is told the key of each entry in memory that an invalidation has
	// matched, maybe twice. It runs before [Cache.Invalidate] returns, and must not call the cache.
	Matched func(key string)
}

// Range selects entries by name.
type Range[V any] struct {
	Name string
	// Prefix selects every name that starts with Name.
	Prefix bool
	// IDs, if set, narrows the range to the entries that carry one of them. Only those
	// are visited.
	IDs []string
	// WithoutIDs narrows it to the entries that carry no dependency ID.
	WithoutIDs bool
	// KeySums, if set, narrows it to the entries whose keys have these SHA-256 digests.
	KeySums [][sha256.Size]byte
	// Where, if set, must also accept the value, and WhereID one of the dependency IDs.
	// They must not call the cache.
	Where   func(V) bool
	WhereID func(string) bool
	// Recipe, if set, is what a later process can make Where and WhereID from. See
	// [Cache.SweepBehind].
	Recipe string
	// Narrow, if set, lists the only names under which stored matches can be, so
	// that the rest of a wide range is not visited. It is called once the fence
	// is up, and may call [Cache.Get] and [Cache.Named].
	Narrow func() []string
	// Size is the memory that Where holds on to while the fence remembers it.
	Size int
	// Groups, if set, is what the fence remembers in place of the range: it refuses what is being
	// made in any of these groups. See [Cache.GroupBy].
	Groups []string
}

// names returns, for each range, the names to look under.
func (s *Selector[V]) names() [][]string {
	names := make([][]string, len(s.Ranges))
	for i := range s.Ranges {
		switch r := &s.Ranges[i]; {
		case len(r.IDs) > 0:
		case r.Narrow == nil:
			names[i] = []string{r.Name}
		default:
			names[i] = slices.DeleteFunc(slices.Clone(r.Narrow()), func(name string) bool { return !nameMatches(name, r.Name, r.Prefix) })
		}
	}
	return names
}

// isWide reports whether the names to look under are prefixes.
func (r *Range[V]) isWide() bool { return r.Prefix && r.Narrow == nil }

// holds judges an entry that an index has found for the range.
func (r *Range[V]) holds(e *Entry[V]) bool {
	return nameMatches(e.name, r.Name, r.Prefix) && r.holdsKey(e.key) && (!r.WithoutIDs || len(e.Item().IDs) == 0) &&
		(r.WhereID == nil || slices.ContainsFunc(e.Item().IDs, r.WhereID)) && (r.Where == nil || r.Where(e.value))
}

func (r *Range[V]) holdsKey(key string) bool {
	return len(r.KeySums) == 0 || slices.Contains(r.KeySums, sha256.Sum256([]byte(key)))
}

// selects judges an item that is in no index. The range's IDs must be sorted.
func (r *Range[V]) selects(item *Item[V]) bool {
	isListed := func(id string) bool {
		_, found := slices.BinarySearch(r.IDs, id)
		return found
	}
	return nameMatches(item.Name, r.Name, r.Prefix) && (len(r.IDs) == 0 || slices.ContainsFunc(item.IDs, isListed)) &&
		(!r.WithoutIDs || len(item.IDs) == 0) && r.holdsKey(item.Key) &&
		(r.WhereID == nil || slices.ContainsFunc(item.IDs, r.WhereID)) && (r.Where == nil || r.Where(item.Value))
}

func (s *Selector[V]) tell(matched []*Entry[V]) {
	if s.Matched == nil {
		return
	}
	for _, e := range matched {
		if !e.auxiliary {
			s.Matched(e.key)
		}
	}
}

// tellWarm is tell for records that have yet to be invalidated.
func (s *Selector[V]) tellWarm(w *warmTier[V], matched []ref) {
	if s.Matched == nil {
		return
	}
	for batch := range slices.Chunk(matched, removalBatch) {
		w.mu.RLock()
		for _, r := range batch {
			if slot := w.slot(r); slot != nil && slot.state == live && !slot.auxiliary {
				env, _ := readEnvelope(w.segmentOf(r).view(slot.position))
				s.Matched(string(env.key))
			}
		}
		w.mu.RUnlock()
	}
}
