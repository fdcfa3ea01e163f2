package origin

import (
	"context"
	"errors"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/invalidator"
)

// Monitor returns the cache monitor, a web page that shows this cache and its maps and can purge
// them. A purge also goes to the application's edges.
//
// The monitor does not check who the user is. Serve it on a listener of its own or behind an access
// check, and outside [Cache.Handler]. It works under any path:
//
//	admin.Handle("/cache/", http.StripPrefix("/cache", cache.Monitor()))
//
// It is the same page as an edge's monitor, except that it has a Caches view with the counts of
// each policy, command and map, and has no Explain or Latency. Its Misses view lists policies
// instead of URLs.
func (c *Cache) Monitor() http.Handler {
	c.purges.CompareAndSwap(nil, new(monitor.PurgeLog))
	return monitor.New(watched{c})
}

// watched is a cache as its monitor sees it.
type watched struct{ cache *Cache }

func (w watched) About() monitor.About {
	name, _ := os.Hostname() // without one the page has a shorter title
	return monitor.About{Name: name, Version: w.cache.opts.Version, Started: w.cache.results.id.epoch, Application: true}
}

func (w watched) counters() []*counters {
	w.cache.mu.Lock()
	defer w.cache.mu.Unlock()
	return w.cache.counters
}

func (w watched) stores() []watchedStore {
	w.cache.invalidating.RLock()
	defer w.cache.invalidating.RUnlock()
	stores := []watchedStore{w.cache.results}
	for _, m := range w.cache.maps {
		stores = append(stores, m.forMonitor())
	}
	return stores
}

func (n *counters) label() string { return string(n.kind) + " " + n.name }

func (n *counters) addTo(l *monitor.Lookups) {
	l.Hits, l.Misses, l.Passes = l.Hits+int64(n.hits.Load()), l.Misses+int64(n.misses.Load()), l.Passes+int64(n.passes.Load())
}

func (w watched) Snapshot() (s monitor.Snapshot) {
	for _, n := range w.counters() {
		if n.kind == KindPage {
			n.addTo(&s.Pages)
		} else {
			n.addTo(&s.Fragments)
		}
		s.Saved += time.Duration(n.savedMicros.Load()) * time.Microsecond
		s.Spent += time.Duration(n.spentMicros.Load()) * time.Microsecond
	}
	for _, store := range w.stores() {
		store.addTo(&s)
	}
	s.Purges = int64(w.cache.results.entries.Stamp())
	if w.cache.log != nil {
		s.Cluster = monitor.ClusterOf(w.cache.log.Status())
	}
	return s
}

func (w watched) Caches() (caches []monitor.Cache) {
	for _, n := range w.counters() {
		listed := monitor.Cache{Kind: string(n.kind), Name: n.name, Invalidations: int64(n.invalidations.Load())}
		n.addTo(&listed.Lookups)
		caches = append(caches, listed)
	}
	return caches
}

// Misses lists policies, where the edge lists URLs, since a policy is what the user can change.
func (w watched) Misses() (misses monitor.Misses) {
	reasons := []monitor.MissReason{
		{Code: "absent", Reason: "there was no entry: it is new, or had expired, or was invalidated or evicted"},
		{Code: "not-stored", Reason: "the result was not stored", Remedy: "look for an error status, Set-Cookie, no-store, a Vary or private that the cache key does not cover, or an invalidation while it was being computed"},
		{Code: "no-rule", Reason: "no rule matched, or it was a write", Remedy: "add a rule, or make a component optional"},
	}
	for _, n := range w.counters() {
		missed, unstored := int64(n.misses.Load()), n.unstored.Load()
		for i, count := range []int64{missed - unstored, unstored, int64(n.passes.Load())} {
			if count > 0 {
				r := &reasons[i]
				r.Count, r.Examples = r.Count+count, append(r.Examples[:min(len(r.Examples), matchExamples-1)], n.label())
			}
		}
		if spent := n.spentMicros.Load(); spent > 0 {
			misses.Costly = append(misses.Costly, monitor.CostlyPart{URL: n.label(), Fetches: missed, Total: time.Duration(spent) * time.Microsecond})
		}
	}
	misses.Reasons = slices.DeleteFunc(reasons, func(r monitor.MissReason) bool { return r.Count == 0 })
	return misses
}

func (w watched) Entries(_ context.Context, q monitor.Query) (monitor.EntryPage, error) {
	pager, err := monitor.NewPager(q)
	if err != nil {
		return monitor.EntryPage{}, err
	}
	for i, store := range w.stores() {
		store.browse(pager, i, q)
	}
	return pager.Page, nil
}

func (w watched) Matches(_ context.Context, m invalidator.Message) (matches monitor.Matches, _ error) {
	c := w.cache
	ids, all := idsPurgedBy(&m)
	c.results.count(&matches, ids, all, pagesPurgedBy(&m)...)
	for _, store := range w.stores()[1:] {
		store.countByID(&matches, ids, all)
	}
	return matches, nil
}

func (w watched) Purge(ctx context.Context, m invalidator.Message, sender string) (invalidator.Result, error) {
	ctx = context.WithoutCancel(ctx)
	m.IDs = wireIDs(m.IDs)
	result, err := w.cache.publish(ctx, fleet.Entry{Message: m})
	for _, edge := range w.cache.opts.Edges {
		_, edgeErr := edge.Invalidate(ctx, m)
		err = errors.Join(err, edgeErr)
	}
	w.cache.notePurge(monitor.Purge{Sender: sender, Dialect: "monitor"}, m, result.Entries, err)
	return result.Result, err
}

func (c *Cache) notePurge(purge monitor.Purge, m invalidator.Message, count int, err error) {
	log := c.purges.Load()
	if log == nil {
		return
	}
	purge.Time, purge.Count = time.Now(), count
	if err != nil {
		purge.Failed = err.Error()
	}
	log.Add(purge, m)
}

func (w watched) Purges() []monitor.Purge { return w.cache.purges.Load().Purges() }
