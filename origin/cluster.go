package origin

import (
	"context"
	"fmt"
	"slices"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/invalidator"
)

// Cluster connects a cache to the other processes of the application and to the edges, through a
// NATS broker. Use a *Node of the package [github.com/esi-edge/edge/invalidator/cluster]. Cluster
// is an interface so that programs without a cluster need not link that package.
//
//	node, err := cluster.New(cluster.Options{URL: "nats://127.0.0.1:4222"})
//	...
//	cache, err := origin.New(origin.Options{Cluster: node, Policies: policies})
//	...
//	defer cache.Close()
//	defer node.Close() // runs first
//
// An invalidation in any process, and a purge sent to any edge, is applied first by every
// application and then by every edge. So no edge can fetch the old page again. [Map.Remove],
// [Map.Invalidate] and [Map.Clear] reach the map of the same name in every process. If an
// invalidation fails, its error wraps [ErrUnconfirmed].
//
// A process serves from its cache only while it holds a lease, which proves that it has missed no
// invalidation. Without one, every lookup is a miss. The cache is emptied once when it joins, so
// wait until node.Stats().Lease is above zero before you fill a map at startup.
//
// Applications apply a purge in no particular order. If one of them caches its calls to another
// with [Cache.Transport], put them in different clusters, and purge the one that is called first.
//
// # What a purge removes
//
// A purge that is sent to an edge removes the following from an application:
//
//   - A purge by ID, or of everything, removes pages, command results and map entries. A soft purge
//     counts as a hard one.
//   - A purge by URL removes the pages at that path whose key agrees with the URL's query. A purge
//     by prefix removes the pages under it, and its query is ignored.
//   - A purge by pattern that lists IDs removes what a purge of those IDs would. Otherwise, if it
//     has a regular expression for IDs, it removes everything. Otherwise it removes the pages under
//     its prefix, or all pages if it has none.
//   - The purges that an edge makes on its own, after a visitor's POST or a refresh, remove
//     nothing.
type Cluster interface{ fleetNode }

type fleetNode = fleet.Node

// member is the cache as its cluster sees it.
type member struct {
	cache *Cache
	cold.Bookmark
}

func (c *Cache) join() (err error) {
	m := member{c, cold.BookmarkIn(c.opts.Disk)}
	if c.opts.Cluster == nil {
		m.LeaveCluster()
		return nil
	}
	c.offers = fragcache.New[fleet.NodeID](fragcache.Options{MaxBytes: maxOfferBytes})
	c.invalidating.Lock() // the member's first call waits for the log to be known
	defer c.invalidating.Unlock()
	if c.log, err = fleet.Join(c.opts.Cluster, fleet.Application, m); err != nil {
		return fmt.Errorf("origin: joining the cluster: %w", err)
	}
	return nil
}

// mayServe reports false while a member of a cluster cannot prove that it has had every invalidation.
func (c *Cache) mayServe() bool { return c.log == nil || c.log.MayServe() }

// publish applies an entry here, and in a cluster everywhere.
func (c *Cache) publish(ctx context.Context, e fleet.Entry) (result fleet.Result, err error) {
	if c.log == nil {
		result.Entries = c.apply(&e, fleet.Position{})
		if e.Scope != "" {
			return result, nil
		}
		return result, c.results.entries.Sync()
	}
	if result, err = c.log.Publish(ctx, e); err != nil {
		err = fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	}
	return result, err
}

// apply takes a soft invalidation as a hard one: nothing here serves what is stale.
func (c *Cache) apply(e *fleet.Entry, at fleet.Position) (count int) {
	ids, all := idsPurgedBy(&e.Message)
	c.invalidating.Lock()
	defer c.invalidating.Unlock()
	if at != (fleet.Position{}) {
		c.applied = at
	}
	if e.Scope == "" {
		c.adaptiveKeys.wrote(ids)
		count = c.results.invalidate(at, fragcache.Selector[*cell[any]]{IDs: ids, All: all, Ranges: pagesPurgedBy(&e.Message)})
	}
	for _, m := range c.maps {
		if e.Scope == "" || e.Scope == m.scope() {
			count += m.apply(at, ids, e.Keys, all)
		}
	}
	return count
}

// idsPurgedBy returns the part of a message that applies to commands and maps as well as pages. It
// reads only the IDs of a pattern, so it may select more than the pattern does, but never less.
func idsPurgedBy(m *invalidator.Message) (ids []string, all bool) {
	ids, all = m.IDs, m.All
	for i := range m.Patterns {
		p := &m.Patterns[i]
		ids = append(slices.Clip(ids), p.IDs...)
		all = all || p.ID != "" && len(p.IDs) == 0
	}
	return wireIDs(ids), all
}

// position returns how far the stores have followed the log. The caller holds c.invalidating.
func (c *Cache) position() fleet.Position {
	// The log's own position covers heartbeats too, but moves only after an entry is applied.
	at := c.log.Applied()
	if c.applied.Log != 0 && (c.applied.Log != at.Log || c.applied.Sequence > at.Sequence) {
		return c.applied
	}
	return at
}

func (m member) Apply(e fleet.Entry, at fleet.Position) (int, error) {
	if e.EdgesOnly {
		return 0, nil
	}
	count := m.cache.apply(&e, at)
	if purge, listed := monitor.PurgeFromCluster(&e, count); listed {
		m.cache.notePurge(purge, e.Message, count, nil)
	}
	return count, nil
}

func (m member) Flush(at fleet.Position) {
	m.cache.apply(&fleet.Entry{Message: invalidator.Message{All: true}}, at)
}

func (m member) Sync() error { return m.cache.results.entries.Sync() }
