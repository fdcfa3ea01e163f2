package fragcache

import (
	"math"
	"strings"
	"sync/atomic"
	"time"
)

// Item is a value to store and what the cache must know about it.
type Item[V any] struct {
	// Key is the cache ID.
	Key   string
	Value V
	// IDs are the dependency IDs: invalidating one removes the entry.
	IDs []string
	// Name, if not empty, places the entry in an ordered index, where a [Range]
	// finds it. Entries may share a name.
	Name string
	// Expires is when the entry stops being returned. Zero means never.
	Expires time.Time
	// Size is the memory that Value holds, in bytes.
	Size int64
	// Cost is what making the value again would take. Eviction keeps the entries
	// that save the most of it for each byte.
	Cost time.Duration
	// Pin keeps the entry hot and safe from eviction, along with its Parents and Via, if
	// [Options.PinnedBytes] has room for them. It still expires, and can be invalidated.
	Pin bool
	// Via is the key of an auxiliary entry that readers need in order to find this one. Like
	// an auxiliary parent, that is then taken to cost as much. The disk tier keeps it only if
	// it is the start of Key.
	Via string
	// Parents are entries that the value was derived from. It is removed with the
	// first of them that goes.
	Parents []*Entry[V]
	// SelfContained marks a value that stays right whatever becomes of its parents, such
	// as one keyed by its sources' digests. It can follow them into the warm tier, where
	// it no longer goes with them. A parent's shared [Content] stands in for that parent.
	SelfContained bool
	// Continues names the entry that this one replaces without changing what was
	// derived from it. That entry's self-contained dependents are kept.
	Continues *Entry[V]
	// Auxiliary marks bookkeeping, which takes room but is left out of counts.
	Auxiliary bool
}

// overhead is the memory that an item's entry takes beside its value and the ID index.
func (item *Item[V]) overhead() int64 {
	return entryBytes + int64(len(item.Key)+len(item.Name)) +
		int64(len(item.IDs))*linkBytes + int64(len(item.Parents))*(linkBytes+groupBytes/2)
}

// The expiry of an entry that is not in the hot tier, and of one that has none.
const (
	gone  = math.MinInt64
	never = math.MaxInt64
)

// Entry is a stored item.
type Entry[V any] struct {
	value   V
	expires atomic.Int64
	stale   atomic.Pointer[staleness]
	lastUse inflation // the cache's at that time
	hits    atomic.Uint32

	auxiliary, selfContained, packable, wantsPin bool
	borrowed                                     bool // its strings lie in a segment of the warm tier

	// Guarded by the cache's mutex.
	doomed, removed bool
	warm            bool // it stands for an entry that was last seen in the warm tier
	movable         bool
	pins            int32  // how many pinned entries need it, itself included
	sweptBy         Stamp  // the last invalidation that counted it
	sparedFor       uint64 // the serial of the last newcomer that needed it to stay
	slot            int
	links           []link[V]
	dependents      *group[V]

	key, name string
	via       string
	packedIDs []byte
	stamp     Stamp
	serial    uint64 // the same in every tier
	size      int64  // without its content
	content   *shared[V]
	cost      atomic.Int64
}

func (c *Cache[V]) newEntry(stamp Stamp, item *Item[V]) *Entry[V] {
	e := &Entry[V]{
		value:     item.Value,
		auxiliary: item.Auxiliary,
		key:       item.Key,
		name:      item.Name,
		stamp:     stamp,
		wantsPin:  item.Pin,
		via:       item.Via,
		size:      item.Size + item.overhead(),

		selfContained: item.SelfContained,
	}
	c.splitContent(e)
	e.packable = c.packer != nil && e.size-item.overhead() <= maxPackedBytes && c.packer.CanPack(item.Value)
	e.cost.Store(int64(max(item.Cost, time.Microsecond)))
	e.expires.Store(never)
	if !item.Expires.IsZero() {
		e.expires.Store(c.tick(item.Expires))
	}
	e.touch(&c.inflation)
	return e
}

// Value returns the stored value, which all readers share.
func (e *Entry[V]) Value() V { return e.value }

// Key returns the entry's cache ID.
func (e *Entry[V]) Key() string {
	if e.borrowed {
		return strings.Clone(e.key) // keys end up in tables
	}
	return e.key
}

// Cost returns the entry's [Item.Cost].
func (e *Entry[V]) Cost() time.Duration { return time.Duration(e.cost.Load()) }

// Is reports whether two entries come from one Put. Either may be nil. Comparing pointers
// does not tell: each Get of a warm entry returns a copy.
func (e *Entry[V]) Is(other *Entry[V]) bool {
	return e == other || e != nil && other != nil && e.serial == other.serial
}

// StaleSince reports whether a soft invalidation has matched the entry, and when.
func (e *Entry[V]) StaleSince() (time.Time, bool) {
	if stale := e.stale.Load(); stale != nil {
		return stale.since, true
	}
	return time.Time{}, false
}

// Lingers reports whether each invalidation that has made the entry stale had a
// [Selector.Linger], which is leave to use it until it expires.
func (e *Entry[V]) Lingers() bool {
	stale := e.stale.Load()
	return stale != nil && stale.lingers
}

func (e *Entry[V]) parentCount() (n int) {
	for i := range e.links {
		if !e.links[i].group.indexed {
			n++
		}
	}
	return n
}

type staleness struct {
	since   time.Time
	lingers bool
}

// Item returns the entry's key, value, name, dependency IDs and what it said of its worth.
func (e *Entry[V]) Item() *Item[V] {
	item := &Item[V]{Key: e.key, Value: e.value, Name: e.name, Cost: e.Cost(), Pin: e.wantsPin, Via: e.via}
	if len(e.packedIDs) > 0 {
		item.IDs = unpackIDs(e.packedIDs)
		return item
	}
	for i := range e.links {
		if g := e.links[i].group; g.indexed {
			item.IDs = append(item.IDs, g.id)
		}
	}
	return item
}
