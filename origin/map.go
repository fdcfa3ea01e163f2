package origin

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/invalidator"
)

// MapOptions configures a [Map].
type MapOptions[V any] struct {
	// MaxBytes limits the map's memory. The default is 16 MiB.
	MaxBytes int64
	// Size returns the memory that a value takes. The default estimates it by reflection, so no
	// other goroutine may change the value meanwhile.
	Size func(V) int64
	// TTL, Inactivity and Priority apply where an entry's [Terms] leave them zero.
	TTL, Inactivity time.Duration
	Priority        int
	// Sharing gives the values to the map of the same name in the cluster's other processes. They
	// are sent as JSON, and a value that JSON would change is not sent.
	Sharing Sharing
	// Listener is told of each entry that leaves the map, and why. It runs on the map's own
	// goroutine, one event at a time, soon after the entry has left. It may use the map, for
	// example to refill it.
	//
	// The map checks 20,000 entries a second for expiry. If 65,536 events are waiting for the
	// listener, further ones are dropped, and counted in [Stats.LostEvents].
	Listener func(Event[V])
}

// Map is a typed cache of objects, with a memory limit of its own. Each entry can have a TTL, an
// inactivity limit, a priority and dependency IDs (see [Terms]), and [Cache.Invalidate] removes the
// entries that have an ID.
//
// Prefer [Map.Load], which gives the same guarantees as a cached page. [Map.Get] and [Map.Put] do
// not merge concurrent misses, do not protect against a concurrent invalidation, and do not pass an
// entry's dependencies on to the page that uses it.
//
// All callers get the same value, so they must not change it. A Map is safe for concurrent use.
type Map[V any] struct {
	name        string
	opts        MapOptions[V]
	store       *store[V]
	counters    *counters
	portability portability[V]
	writing     sync.Mutex
	puts        fragcache.Fills[struct{}] // that are under way in the cluster
	listening[V]
}

type objectMap interface {
	scope() string
	forPeers() peerStore
	forMonitor() watchedStore
	apply(at fleet.Position, ids, keys []string, all bool) int
}

// NewMap adds a map to a cache. Its name must be unique in the cache.
func NewMap[V any](c *Cache, name string, opts MapOptions[V]) (*Map[V], error) {
	if opts.Size == nil {
		opts.Size = func(value V) int64 { return sizeOf(value) }
	}
	if opts.Sharing > PushPull {
		return nil, fmt.Errorf("origin: the map %q: %w", name, errUnknownSharing)
	}
	m := &Map[V]{name: name, opts: opts, store: newStore[V](c, nameOf(name), cmp.Or(opts.MaxBytes, 16<<20)), counters: c.countersFor(KindMap, name)}
	m.portability = portability[V]{sharing: opts.Sharing, memoryOnly: true}
	if opts.Sharing != NotShared {
		m.portability.form = &form[V]{encode: jsonEncoder[V](c, KindMap, name), decode: decodeJSON[V], size: opts.Size}
		m.store.forms.add(m.portability.form)
	}
	c.invalidating.Lock()
	defer c.invalidating.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, other := range c.maps {
		if other.scope() == m.scope() {
			return nil, fmt.Errorf("origin: there is already a map called %q", name)
		}
	}
	c.maps = append(c.maps, m)
	if c.log != nil {
		m.store.history.floor = c.position()
	}
	if opts.Listener != nil && c.ctx.Err() == nil {
		m.startListening()
	}
	return m, nil
}

// Name returns the map's name.
func (m *Map[V]) Name() string { return m.name }

// Len returns the number of entries, some of which may have expired unnoticed.
func (m *Map[V]) Len() int { return int(m.store.entries.Stats().Entries) }

// Get returns the value of a key or an alias. It never asks another process. It takes no lock and
// allocates nothing, unless the Load that made the value has called [Verify] or [ReportReads].
func (m *Map[V]) Get(key string) (value V, found bool) {
	var c *cell[V]
	if m.store.cache.mayServe() {
		c = m.store.get(key)
	}
	if c != nil && c.aliasOf != nil {
		key = *c.aliasOf
		c = m.store.get(key)
	}
	if c == nil || c.aliasOf != nil || !m.store.verified(m.store.cache.ctx, key, c, m.counters) {
		m.counters.misses.Add(1)
		return value, false
	}
	m.counters.hits.Add(1)
	m.store.cache.countReads(c.readLabels, "")
	return c.value, true
}

// Put stores a value, and reports false if it is too large or already outdated. A Load that is in
// progress does not overwrite it.
//
// Put cannot know when you read the value, so it may store one that an invalidation has just made
// stale. [Map.Load] does not have this problem.
//
// In a map that is shared in a cluster, Put first removes the key in every process, as [Map.Remove]
// does, so the last Put wins and the key loses its aliases. If that removal fails, Put stores
// nothing and returns the error. No other map returns one. In a shared map, a Load that begins
// during the Put may win, so write to the source of the data first.
func (m *Map[V]) Put(ctx context.Context, key string, value V, terms Terms) (stored bool, err error) {
	terms = m.withDefaults(terms)
	inner := &scope{}
	inner.inherit(terms.from(time.Now()))
	c := &cell[V]{
		value: value, dependencies: inner.collected(), portability: m.portability,
		cost: terms.weightedCost(time.Millisecond), pinned: terms.Pin, inactivity: terms.Inactivity,
	}
	size := m.opts.Size(value)
	if m.portability.sharing != NotShared && m.store.cache.log != nil {
		return m.putInTurn(ctx, m.store.itemOf(m.resolve(key), c), size)
	}

	m.writing.Lock()
	defer m.writing.Unlock()
	key = m.resolve(key)
	item := m.store.itemOf(key, c)
	m.voidPendingLoads(key)
	item.Continues = m.entry(key) // its aliases stay
	stored = !c.noStore && m.store.put(m.store.stamp(), item, size)
	if !stored {
		m.store.remove(key)
	}
	return stored, nil
}

// putShared orders the Puts of one key through the cluster's log: each invalidates the values of those
// before it.
func (m *Map[V]) putShared(ctx context.Context, item *fragcache.Item[*cell[V]], size int64) (stored bool, err error) {
	result, err := m.store.cache.publish(ctx, fleet.Entry{Scope: m.scope(), Keys: []string{item.Key}})
	if err != nil {
		return false, err
	}
	stamp, known := m.store.stampAt(result.At)
	stored = known && !item.Value.noStore && m.store.put(stamp, item, size)
	if stored {
		m.store.share(stamp, item)
	}
	return stored, nil
}

// putInTurn waits for this process's other Puts of the key. Entries that one process sends
// together have one position, and the log could then not say which is the last.
func (m *Map[V]) putInTurn(ctx context.Context, item *fragcache.Item[*cell[V]], size int64) (stored bool, err error) {
	turn, own := m.puts.Join(item.Key, 0)
	for ; !own; turn, own = m.puts.Join(item.Key, 0) {
		if _, err := turn.Wait(ctx); err != nil {
			return false, cmp.Or(m.Remove(ctx, item.Key), err) // the old value must go all the same
		}
	}
	defer turn.Publish(struct{}{})
	defer turn.Retire()
	return m.putShared(ctx, item, size)
}

// Load returns the value of a key or an alias. On a miss it calls load and stores the result.
// Concurrent calls for one key run load once. An error is not stored. Neither is a value that was
// invalidated, or whose key had a Put or a Remove, while load was running.
//
// Inside load, [DependOn] and [ExpireIn] add to the terms. If a page or another result is being
// computed with ctx, it inherits the value's IDs and lifetime.
func (m *Map[V]) Load(ctx context.Context, key string, terms Terms, load func(context.Context) (V, error)) (value V, err error) {
	c, err := m.store.load(ctx, &job[V]{
		key: m.resolve(key), portability: m.portability, counters: m.counters, size: m.opts.Size,
		terms: func() Terms { return m.withDefaults(terms) },
		make:  func(ctx context.Context, _ func()) (V, error) { return load(ctx) },
	})
	if err != nil {
		return value, err
	}
	if c.aliasOf != nil { // it became one just now
		return m.Load(ctx, *c.aliasOf, terms, load)
	}
	return c.value, nil
}

// Remove drops the entry of a key or an alias, with all its aliases. In a cluster it does so
// in every process, and only there can it fail, with [ErrUnconfirmed].
func (m *Map[V]) Remove(ctx context.Context, key string) error {
	if m.store.cache.log != nil {
		return m.publish(ctx, fleet.Entry{Keys: []string{m.resolve(key)}})
	}
	m.writing.Lock()
	defer m.writing.Unlock()
	key = m.resolve(key)
	m.voidPendingLoads(key)
	m.store.remove(key)
	return nil
}

// Alias adds other keys for an entry, which last as long as it does. Aliases are never shared with
// other processes. Alias reports false, and does nothing, if there is no such entry or if one of
// the aliases is the key of an entry.
func (m *Map[V]) Alias(key string, aliases ...string) (added bool) {
	m.writing.Lock()
	defer m.writing.Unlock()
	key = m.resolve(key)
	target := m.entry(key)
	if target == nil {
		return false
	}
	for _, alias := range aliases {
		if taken := m.entry(alias); taken != nil && taken.Value().aliasOf == nil {
			return false
		}
	}
	for _, alias := range aliases {
		m.voidPendingLoads(alias)
		m.store.put(m.store.stamp(), &fragcache.Item[*cell[V]]{
			Key: alias, Value: &cell[V]{aliasOf: &key, cost: maxPriority * time.Millisecond}, Parents: []*fragcache.Entry[*cell[V]]{target},
			SelfContained: true, Auxiliary: true,
		}, 0)
	}
	return true
}

// Unalias drops an alias, and leaves its entry.
func (m *Map[V]) Unalias(alias string) {
	m.writing.Lock()
	defer m.writing.Unlock()
	if m.resolve(alias) != alias {
		m.store.remove(alias)
	}
}

// Invalidate removes this map's entries that depend on these IDs, in every process, as [Map.Remove]
// does. Other maps, and pages that were made from those entries, are left alone: [Cache.Invalidate]
// reaches them all.
func (m *Map[V]) Invalidate(ctx context.Context, ids ...string) error {
	ids = nonEmpty(ids)
	if len(ids) == 0 {
		return nil
	}
	return m.publish(ctx, fleet.Entry{Message: invalidator.Message{IDs: wireIDs(ids)}})
}

// Clear empties this map and no other, in every process, as [Map.Remove] does.
func (m *Map[V]) Clear(ctx context.Context) error {
	return m.publish(ctx, fleet.Entry{Message: invalidator.Message{All: true}})
}

func (m *Map[V]) publish(ctx context.Context, e fleet.Entry) error {
	e.Scope = m.scope()
	_, err := m.store.cache.publish(ctx, e)
	return err
}

func (m *Map[V]) scope() string       { return m.store.scope }
func (m *Map[V]) forPeers() peerStore { return m.store }

func (m *Map[V]) forMonitor() watchedStore { return m.store }

func (m *Map[V]) apply(at fleet.Position, ids, keys []string, all bool) int {
	selector := fragcache.Selector[*cell[V]]{IDs: ids, All: all}
	for _, key := range keys {
		selector.Ranges = append(selector.Ranges, fragcache.Range[*cell[V]]{Name: nameOf(key)})
	}
	m.clearing.Store(all)
	m.removing.Store(len(keys) > 0)
	return m.store.invalidate(at, selector)
}

func (m *Map[V]) withDefaults(t Terms) Terms {
	return Terms{cmp.Or(t.TTL, m.opts.TTL), cmp.Or(t.Inactivity, m.opts.Inactivity), cmp.Or(t.Priority, m.opts.Priority), t.IDs, t.Pin}
}

func (m *Map[V]) entry(key string) *fragcache.Entry[*cell[V]] {
	return m.store.entries.Get(key, now(m.store.id.epoch))
}

func (m *Map[V]) resolve(key string) string {
	if e := m.entry(key); e != nil && e.Value().aliasOf != nil {
		return *e.Value().aliasOf
	}
	return key
}

// voidPendingLoads keeps the Loads of a key that are under way from storing their values. It leaves
// the stored entry.
func (m *Map[V]) voidPendingLoads(key string) {
	nothingStored := func() []string { return nil }
	m.store.entries.Invalidate(fragcache.Selector[*cell[V]]{Ranges: []fragcache.Range[*cell[V]]{{Name: nameOf(key), Narrow: nothingStored}}})
}
