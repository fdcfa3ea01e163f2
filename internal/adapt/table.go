package adapt

import (
	"hash/maphash"
	"iter"
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

// ways is how many places a name can have in a table.
const ways = 8

// Table keeps a V for each of a bounded number of names. When it is full, a new name takes
// the place of one that has not been asked for lately. It is safe for concurrent use.
//
// It keeps a seeded 64-bit hash in place of each name. Two names could share a V, so a V
// may guide a guess, and must not decide who is given what.
type Table[V any] struct {
	seed   maphash.Seed
	names  int
	sets   atomic.Pointer[[]set[V]] // nil until the first name is added
	adding sync.Mutex
}

type set[V any] = [ways]atomic.Pointer[slot[V]]

type slot[V any] struct {
	hash  uint64
	asked atomic.Bool
	value V
}

// NewTable returns a table for about so many names. It takes no memory until one is added.
func NewTable[V any](names int) *Table[V] {
	return &Table[V]{seed: maphash.MakeSeed(), names: names}
}

// InUse reports whether a name has ever been added.
func (t *Table[V]) InUse() bool { return t.sets.Load() != nil }

func (t *Table[V]) setOf(hash uint64) *set[V] {
	sets := *t.sets.Load()
	return &sets[hash%uint64(len(sets))]
}

// Find returns a name's value, or nil. It takes no lock and allocates nothing.
func (t *Table[V]) Find(name string) *V {
	if !t.InUse() {
		return nil
	}
	return t.find(maphash.String(t.seed, name))
}

func (t *Table[V]) find(hash uint64) *V {
	set := t.setOf(hash)
	for i := range set {
		if s := set[i].Load(); s != nil && s.hash == hash {
			if !s.asked.Load() {
				s.asked.Store(true)
			}
			return &s.value
		}
	}
	return nil
}

// Get returns a name's value, which is zero if the name is new or has been forgotten.
func (t *Table[V]) Get(name string) *V {
	if !t.InUse() {
		t.sets.CompareAndSwap(nil, new(make([]set[V], max(t.names/ways, 1))))
	}
	hash := maphash.String(t.seed, name)
	if value := t.find(hash); value != nil {
		return value
	}
	t.adding.Lock()
	defer t.adding.Unlock()
	if value := t.find(hash); value != nil {
		return value
	}
	added := &slot[V]{hash: hash}
	vacate(t.setOf(hash)).Store(added)
	return &added.value
}

// Values yields every value. That does not count as asking for it.
func (t *Table[V]) Values() iter.Seq[*V] {
	return func(yield func(*V) bool) {
		if !t.InUse() {
			return
		}
		sets := *t.sets.Load()
		for i := range sets {
			for way := range ways {
				if s := sets[i][way].Load(); s != nil && !yield(&s.value) {
					return
				}
			}
		}
	}
}

// vacate picks the place for a new name: an empty one, or else by second chance.
func vacate[V any](set *set[V]) *atomic.Pointer[slot[V]] {
	for i := range set {
		if set[i].Load() == nil {
			return &set[i]
		}
	}
	start := rand.N(ways)
	for i := range ways {
		if place := &set[(start+i)%ways]; !place.Load().asked.Swap(false) {
			return place
		}
	}
	return &set[start]
}
