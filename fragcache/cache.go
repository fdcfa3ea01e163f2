// Package fragcache is a memory-bounded store for values that depend on data
// which changes.
//
// An entry has a key (its cache ID), any number of dependency IDs and an expiry
// time. [Cache.Invalidate] removes entries by ID or by name, at a cost in
// proportion to what it matches. [Cache.Get] takes no lock for a hot entry.
//
// # Tiers
//
// Hot entries are ordinary Go values, and the garbage collector's work grows with
// their number. A cache with a [Packer] keeps that number bounded: the small entries
// of least worth move to a warm tier, as bytes that the collector does not look at.
// Get unpacks them, and moves those back that are read often. The tiers share one
// bound, and every method covers both.
//
// # Worth
//
// A full cache evicts, from either tier, the entries that save the least [Item.Cost] for
// their size. [Item.Pin] exempts an entry. With [Cache.ShareContent], entries that have equal
// content share one copy of it.
//
// # The disk
//
// [Cache.UseDisk] adds a tier that outlives the process. Get stays in memory, and
// [Cache.Load] goes on to the disk.
//
// # The fence
//
// A value computed from old data must not be stored after the invalidation that
// outdated it. So take a [Stamp] before reading the data and pass it to
// [Cache.Put], which refuses the value if a later invalidation matches it.
//
// # Shared fills
//
// [Fills] lets concurrent misses of one key wait for one computation, and a
// [Stream] lets all of them read its output while it is still being produced.
package fragcache

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

// The reasons for which [Cache.Put] refuses an item.
var (
	ErrInvalidated = errors.New("fragcache: invalidated while it was being made")
	ErrSuperseded  = errors.New("fragcache: a newer value is already stored")
	ErrTooLarge    = errors.New("fragcache: larger than the cache")
)

// Options configures a [Cache].
type Options struct {
	// MaxBytes bounds values, keys and indexes together.
	MaxBytes int64
	// Now is the clock. The default is [time.Now].
	Now func() time.Time
	// HotEntries is how many entries that could be packed stay hot, in a cache that
	// [NewTiered] made.
	HotEntries int
	// PinnedBytes bounds the pinned entries. The default is a quarter of MaxBytes, and the
	// most is half. With a negative number nothing is pinned.
	PinnedBytes int64
}

// Cache stores values of type V. It is safe for concurrent use.
type Cache[V any] struct {
	maxBytes int64
	now      func() time.Time
	epoch    time.Time

	entries   *xsync.Map[string, *Entry[V]]
	applied   atomic.Uint64 // the last invalidation whose work is done
	inflation inflation

	sharer     Sharer[V]
	packer     Packer[V]
	hotEntries int
	warm       *warmTier[V] // nil without a packer
	warmReads  atomic.Uint32
	disk       *diskTier[V] // nil without one

	invalidating sync.Mutex // one invalidation at a time, so they finish in order
	invalidated  atomic.Int64

	mu       sync.Mutex // guards every write and the fields below
	index    index[V]
	fence    fence[V]
	pins     pinboard[V]
	serial   uint64
	stats    Stats
	onRemove func(*Entry[V], Cause)
	swept    int // where the next Sweep goes on

	doomed      []*Entry[V] // invalidated, and still in the indexes
	clearing    bool        // a goroutine is taking them out
	movable     int         // hot entries that count against hotEntries
	warmParents map[uint64]*Entry[V]
	scratch     []byte
}

// Stats is a snapshot of a cache's size and history.
type Stats struct {
	Entries     int64 // without auxiliary ones
	Bytes       int64
	Evictions   int64 // entries removed for room before they expired
	Invalidated int64
	// The warm tier's share of Entries and Bytes.
	WarmEntries, WarmBytes int64
	// The pinned entries' share of them, and how many were stored without the pin that they
	// asked for.
	PinnedEntries, PinnedBytes, PinsRefused int64
	// SavedBytes is how much more the entries would take if each had its own content.
	SavedBytes int64
	// DiskHits counts the entries that Load has brought back, DiskWrites those written, and
	// DiskSkipped those that were not because the disk was behind. DiskBacklog is how many
	// changes are waiting.
	DiskHits, DiskWrites, DiskSkipped, DiskBacklog int64
	// DiskPending is how many searches are waiting for the end of a sweep. See [Cache.SweepBehind].
	DiskPending int64
}

// New returns an empty cache.
func New[V any](opts Options) *Cache[V] {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	return &Cache[V]{
		maxBytes: opts.MaxBytes,
		now:      opts.Now,
		epoch:    opts.Now(),
		entries:  xsync.NewMap[string, *Entry[V]](),
		index:    newIndex[V](),
		pins:     pinboard[V]{maxBytes: min(cmp.Or(opts.PinnedBytes, opts.MaxBytes/4), opts.MaxBytes/2), needs: map[*Entry[V]][]*Entry[V]{}},
	}
}

// NewTiered returns an empty cache with a warm tier.
func NewTiered[V any](opts Options, packer Packer[V]) *Cache[V] {
	c := New[V](opts)
	c.packer, c.hotEntries = packer, cmp.Or(opts.HotEntries, DefaultHotEntries)
	c.warm, c.warmParents = newWarmTier[V](opts.MaxBytes), map[uint64]*Entry[V]{}
	return c
}

// Get returns the entry under key, or nil if there is none or it has expired by
// now. It does not retain key.
func (c *Cache[V]) Get(key string, now time.Time) *Entry[V] { return c.get(key, now, false) }

// Borrow is Get for a caller that soon lets go of the entry and its value. A warm one is then
// unpacked in place instead of from a copy. It stays right for as long as it is held, but
// holds up to 256 KiB of the tier in memory that [Options.MaxBytes] may no longer count. So do
// not store any part of its value again.
func (c *Cache[V]) Borrow(key string, now time.Time) *Entry[V] { return c.get(key, now, true) }

func (c *Cache[V]) get(key string, now time.Time, borrows bool) *Entry[V] {
	e, ok := c.entries.Load(key)
	switch {
	case !ok && c.warm != nil && c.warm.inUse.Load():
		return c.getWarm(key, c.tick(now), borrows)
	case !ok || e.expires.Load() <= c.tick(now):
		return nil
	}
	e.touch(&c.inflation)
	return e
}

// Use is a Get of entries that the caller has kept. It reports whether all of them are
// still hot, and neither expired nor stale.
func (c *Cache[V]) Use(entries []*Entry[V], now time.Time) bool {
	tick := c.tick(now)
	for _, e := range entries {
		if e.expires.Load() <= tick || e.stale.Load() != nil {
			return false
		}
		e.touch(&c.inflation)
	}
	return true
}

// Put stores an item that was made from data read after stamp was taken. An
// item that a soft invalidation has matched since then is stored as stale.
func (c *Cache[V]) Put(stamp Stamp, item *Item[V]) (*Entry[V], error) {
	e := c.newEntry(stamp, item)
	if e.size+e.content.bytes()+worstIndexBytes(item.IDs) > c.maxBytes {
		return nil, ErrTooLarge
	}
	now := c.now()

	c.mu.Lock()
	defer c.unlock()
	switch c.fence.judge(stamp, item) {
	case Void:
		return nil, ErrInvalidated
	case Stale:
		e.stale.Store(&staleness{since: now})
	case Valid:
	}
	old, _ := c.entries.Load(item.Key)
	if old != nil && old.stamp > stamp || old == nil && c.warmStamp(item.Key) > stamp {
		return nil, ErrSuperseded
	}
	return c.place(e, item, old, now)
}

// place puts an entry that the fence has passed where the hot entry old is, if there is one.
func (c *Cache[V]) place(e *Entry[V], item *Item[V], old *Entry[V], now time.Time) (*Entry[V], error) {
	parents, ok := e.usableParents(item.Parents, old)
	if !ok {
		return nil, ErrInvalidated
	}

	c.serial++
	e.serial = c.serial
	if c.insert(e, item.IDs, parents); c.disk != nil {
		c.mirrorPut(e, len(parents))
	}
	if r, s := c.warm.find(e.key); s != nil {
		e.hits.Store(s.hits.Load())
		c.warm.kill(r)
	}
	if old != nil {
		e.hits.Store(old.hits.Load())
		if old == item.Continues {
			c.adoptDependents(e, old)
		}
		if c.remove(old, Replaced); e.removed {
			return nil, ErrInvalidated // a parent was derived from what it replaced
		}
	}
	if c.settle(e, item, c.tick(now)); e.removed {
		return nil, ErrTooLarge
	}
	return e, nil
}

// usableParents returns the parents that a new entry is linked to, unless one has gone.
func (e *Entry[V]) usableParents(parents []*Entry[V], replaced *Entry[V]) (_ []*Entry[V], ok bool) {
	if e.selfContained {
		parents = slices.DeleteFunc(slices.Clone(parents), func(parent *Entry[V]) bool { return parent.warm && !e.derivesFromContent(parent) })
	}
	return parents, !slices.ContainsFunc(parents, func(parent *Entry[V]) bool {
		return (parent.removed || parent.doomed || parent == replaced) && !e.derivesFromContent(parent)
	})
}

// settle protects a new entry and what it needs, and makes room for it.
func (c *Cache[V]) settle(e *Entry[V], item *Item[V], now int64) {
	var via *Entry[V]
	if item.Via != "" {
		via = c.hotEntry(item.Via)
	}
	e.lendCost(via)
	for _, parent := range item.Parents {
		e.lendCost(parent)
		parent.spare(e.serial)
	}
	if e.wantsPin {
		c.pin(e, via, now)
	}
	c.makeRoom(e, now)
}

// unlock ends a write that may have removed entries.
func (c *Cache[V]) unlock() {
	c.releaseOrphans()
	c.mu.Unlock()
}

// Extend postpones an entry's expiry to at least until.
func (c *Cache[V]) Extend(e *Entry[V], until time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.extend(e, until)
}

func (c *Cache[V]) extend(e *Entry[V], until time.Time) {
	if c.disk != nil {
		c.mirrorExtend(e, until)
	}
	if hot := c.hotTwin(e); hot != nil {
		hot.expires.Store(max(hot.expires.Load(), c.tick(until)))
	} else if r, s := c.warm.find(e.key); s != nil && s.serial == e.serial {
		c.warm.update(func(s *slot) { s.expires = max(s.expires, c.tick(until)) }, r)
	}
}

// hotTwin returns the hot entry that is the same as e, which may have changed tiers.
func (c *Cache[V]) hotTwin(e *Entry[V]) *Entry[V] {
	if hot, _ := c.entries.Load(e.key); hot != nil && hot.Is(e) && !hot.doomed {
		return hot
	}
	return nil
}

// Remove drops an entry and those that have it as a parent. Unlike
// [Cache.Invalidate] it does not affect fills.
func (c *Cache[V]) Remove(e *Entry[V]) {
	c.mu.Lock()
	defer c.unlock()
	if hot := c.hotTwin(e); hot != nil {
		c.remove(hot, Removed)
	}
	if c.killCopy(e); c.disk != nil {
		c.mirrorRemove(e)
	}
}

// Stats returns the current figures.
func (c *Cache[V]) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats
	stats.Invalidated = c.invalidated.Load()
	stats.PinnedEntries, stats.PinnedBytes = int64(len(c.pins.needs)), c.pins.bytes
	if c.warm != nil {
		stats.WarmEntries, stats.WarmBytes = c.warm.entries, c.warm.size()
	}
	if c.disk != nil {
		stats.DiskBacklog, stats.DiskPending = int64(len(c.disk.changes)), int64(len(c.disk.pending.Load().all))
	}
	stats.Entries, stats.Bytes = stats.Entries+stats.WarmEntries, c.size()
	return stats
}

func (c *Cache[V]) size() int64 { return c.index.bytes + c.warm.size() }

func (c *Cache[V]) insert(e *Entry[V], ids []string, parents []*Entry[V]) {
	if c.index.add(e, ids, parents); e.content != nil {
		c.holdContent(e)
	}
	if e.movable = e.canMove(len(parents)); e.movable {
		c.movable++
	}
	if !e.auxiliary {
		c.stats.Entries++
	}
	c.entries.Store(e.key, e)
}

// tick is a time as an entry holds it: one word that can be read atomically.
func (c *Cache[V]) tick(t time.Time) int64 {
	return int64(t.Sub(c.epoch))
}
