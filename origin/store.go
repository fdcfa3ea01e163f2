package origin

import (
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/fleet"
)

// store is the one way in which pages, commands and objects are looked up, made and kept.
type store[V any] struct {
	id       storeID
	cache    *Cache
	maxBytes int64
	entries  *fragcache.Cache[*cell[V]]
	fills    fragcache.Fills[outcome[V]]
	// scope names a map in the cluster. It is empty for pages and commands.
	scope   string
	forms   forms[V]
	history history // guarded by Cache.invalidating
}

// storeID has a size, so that each store's has an address of its own.
type storeID struct{ epoch time.Time }

// cell is a value with its terms.
type cell[V any] struct {
	value V
	dependencies
	portability[V]
	place      *place
	owner      *counters     // nil unless a job of this process has made it
	cost       time.Duration // times its priority
	pinned     bool
	inactivity time.Duration
	lastUsed   atomic.Int64 // since the store's epoch
	key        string
	// aliasOf is the key that a map's alias stands for.
	aliasOf *string
}

// with returns a copy that has another value.
func (c *cell[V]) with(value V) *cell[V] {
	other := &cell[V]{
		value: value, dependencies: c.dependencies, portability: c.portability, place: c.place, owner: c.owner,
		cost: c.cost, pinned: c.pinned, inactivity: c.inactivity, key: c.key,
	}
	other.lastUsed.Store(c.lastUsed.Load())
	return other
}

// portability says where a value may go beside this process's memory: to peers, and to the disk.
type portability[V any] struct {
	form       *form[V] // nil if nowhere
	sharing    Sharing
	memoryOnly bool
}

// cellBytes is about what a cell takes, and idBytes what each of its IDs does beside its text.
const (
	cellBytes = 288
	idBytes   = 16
)

func newStore[V any](c *Cache, scope string, maxBytes int64) *store[V] {
	entries := fragcache.New[*cell[V]](fragcache.Options{MaxBytes: maxBytes})
	return &store[V]{id: storeID{time.Now()}, cache: c, scope: scope, maxBytes: maxBytes, entries: entries}
}

func (s *store[V]) get(key string) *cell[V] {
	at := now(s.id.epoch)
	entry := s.entries.Get(key, at)
	if entry == nil {
		return nil
	}
	c := entry.Value()
	if c.inactivity > 0 {
		elapsed := at.Sub(s.id.epoch)
		if c.isIdle(elapsed) {
			return nil
		}
		c.lastUsed.Store(int64(elapsed))
	}
	return c
}

func (s *store[V]) remove(key string) {
	if e := s.entries.Get(key, now(s.id.epoch)); e != nil {
		s.entries.Remove(e)
	}
}

// lookUp goes on to the disk, if the job's value can be there.
func (s *store[V]) lookUp(j *job[V]) *cell[V] {
	if c := s.get(j.key); c != nil || s.cache.opts.Disk == nil || j.memoryOnly {
		return c
	}
	if s.entries.Load(j.key, now(s.id.epoch)) == nil {
		return nil
	}
	return s.get(j.key)
}

func (c *cell[V]) isIdle(elapsed time.Duration) bool {
	return c.inactivity > 0 && elapsed-time.Duration(c.lastUsed.Load()) >= c.inactivity
}

func (s *store[V]) stamp() fragcache.Stamp {
	s.cache.invalidating.RLock()
	defer s.cache.invalidating.RUnlock()
	return s.entries.Stamp()
}

// invalidate applies a selector from a position in the cluster's log, which is zero for one that is
// not in the log. The caller holds Cache.invalidating.
func (s *store[V]) invalidate(at fleet.Position, selector fragcache.Selector[*cell[V]]) int {
	s.history.note(at, s.entries.Stamp(), selector.All)
	return s.entries.Invalidate(selector)
}

func (t *Terms) from(began time.Time) *dependencies {
	d := &dependencies{ids: t.IDs}
	if t.TTL > 0 {
		d.expires = began.Add(t.TTL)
	}
	return d
}

// itemOf makes a cell's item. Its Name is what can invalidate it beside its IDs: a map's key, or a
// page's path.
func (s *store[V]) itemOf(key string, c *cell[V]) *fragcache.Item[*cell[V]] {
	item := &fragcache.Item[*cell[V]]{Key: key, Value: c, IDs: wireIDs(c.ids), Expires: c.expires, Pin: c.pinned}
	if s.scope != "" {
		item.Name = nameOf(key)
	} else if c.place != nil {
		item.Name = c.place.path
	}
	return item
}

// nameOf is never empty, which a key may be.
func nameOf(key string) string { return "=" + key }

const maxPriority = 16

func (t *Terms) weightedCost(cost time.Duration) time.Duration {
	return cost * time.Duration(min(max(t.Priority, 1), maxPriority))
}

// put stores an item unless it is too large, or an invalidation has overtaken it.
func (s *store[V]) put(stamp fragcache.Stamp, item *fragcache.Item[*cell[V]], size int64) (stored bool) {
	c := item.Value
	c.key = item.Key
	c.lastUsed.Store(int64(time.Since(s.id.epoch)))
	item.Size, item.Cost = c.overhead()+size, c.cost
	_, err := s.entries.Put(stamp, item)
	return err == nil
}

// overhead is the memory that a cell holds beside its value.
func (c *cell[V]) overhead() int64 {
	size := cellBytes + sizeOfTexts(c.ids) + sizeOfTexts(c.readLabels) + checkBytes*int64(len(c.checks))
	if c.place != nil {
		size += c.place.size()
	}
	return size
}
