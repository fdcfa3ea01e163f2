// Package purge carries out invalidations: those that arrive as messages, on this node or through
// the cluster's log, and those that HTTP itself calls for.
package purge

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/invalidator"
)

// Watcher wants to know when certain keys are purged.
type Watcher interface {
	// Watching reports whether there are any such keys.
	Watching() bool
	// Watches is called for each key that a purge matches, under the cache's lock.
	Watches(key string) bool
	// Purged comes once the purge is over, so a fetch that begins then can be stored.
	Purged(keys []string)
}

// Service invalidates an engine's cache.
type Service struct {
	engine   *engine.Engine
	respell  Respeller
	watchers []Watcher
	log      fleet.Log // nil outside a cluster
	sibling  atomic.Pointer[Sibling]
}

// Attach returns the service for an engine.
func Attach(e *engine.Engine, respell Respeller, watchers ...Watcher) *Service {
	s := &Service{engine: e, respell: respell, watchers: watchers}
	e.WrapFetcher(s.afterWrites)
	e.Cache.GroupBy(groupOf)
	e.Cache.SweepBehind(s.revive)
	e.OnForcedRefresh(s.spreadRefresh)
	return s
}

// Join must come before the first request. The node is nil outside a cluster. A disk that has
// followed a cluster before is then emptied, since it has missed that cluster's purges.
func (s *Service) Join(node fleet.Node, disk fragcache.Disk) (err error) {
	m := member{s, cold.BookmarkIn(disk)}
	if node == nil {
		m.LeaveCluster()
		return nil
	}
	s.log, err = fleet.Join(node, fleet.Edge, m)
	return err
}

// Log returns the cluster's log, or nil.
func (s *Service) Log() fleet.Log { return s.log }

// MayServe reports false while a node of a cluster cannot prove that it has had every purge.
func (s *Service) MayServe() bool { return s.log == nil || s.log.MayServe() }

// Invalidate implements [invalidator.Invalidator].
func (s *Service) Invalidate(ctx context.Context, m invalidator.Message) (invalidator.Result, error) {
	return s.invalidate(ctx, fleet.Entry{Message: m}, nil)
}

// invalidate is the one way for every purge: through the cluster's log if there is one, and then to
// any sibling. The keys are those of a [written], and otherwise nil.
func (s *Service) invalidate(ctx context.Context, e fleet.Entry, keys [][]string) (result invalidator.Result, err error) {
	if s.log == nil {
		result.Entries, err = s.applyDurably(&e, keys)
	} else {
		result, err = s.publish(ctx, e)
	}
	// Not before: an upgrade may have given the disk to a sibling while the purge waited for it.
	if sibling := s.sibling.Load(); sibling != nil {
		matched, siblingErr := (*sibling)(ctx, &e)
		result.Entries, err = max(result.Entries, matched), cmp.Or(err, siblingErr)
	}
	return result, err
}

func (s *Service) publish(ctx context.Context, e fleet.Entry) (invalidator.Result, error) {
	// A message that the members cannot apply would make all of them flush.
	if _, err := s.selector(&e.Message); err != nil {
		return invalidator.Result{}, err
	}
	result, err := s.log.Publish(ctx, e)
	return result.Result, err
}

func (s *Service) applyDurably(e *fleet.Entry, keys [][]string) (int, error) {
	count, err := s.apply(e, keys)
	if err == nil {
		err = s.engine.Cache.Sync()
	}
	return count, err
}

// apply invalidates on this node.
func (s *Service) apply(e *fleet.Entry, keys [][]string) (int, error) {
	selector, err := s.selector(&e.Message)
	if err != nil {
		return 0, err
	}
	if e.AfterWrite {
		s.narrowToWritten(&selector, e, keys)
		markWritten(selector.Ranges[:len(e.Message.URLs)])
	} else {
		selector.Ranges = append(selector.Ranges, s.respelled(&e.Message)...)
	}
	var watched []string
	if slices.ContainsFunc(s.watchers, Watcher.Watching) {
		selector.Matched = func(key string) {
			if slices.ContainsFunc(s.watchers, func(w Watcher) bool { return w.Watches(key) }) {
				watched = append(watched, key)
			}
		}
	}
	count := s.engine.Cache.Invalidate(selector)
	for _, w := range s.watchers {
		w.Purged(watched)
	}
	if !e.EdgesOnly {
		s.engine.Events.Purged.Publish(event.Purged{Entry: e, Matched: count})
	}
	return count, nil
}

// Matching yields the URL of each entry that a purge would take on this node, without its scheme.
func (s *Service) Matching(m *invalidator.Message) (iter.Seq[string], error) {
	selector, err := s.selector(m)
	if err != nil {
		return nil, err
	}
	selector.Ranges = append(selector.Ranges, s.respelled(m)...)
	return func(yield func(string) bool) {
		for entry := range s.engine.Cache.Matching(selector) {
			if place := store.PlaceOf(entry.Value()); !yield(place.Host + place.Name) {
				return
			}
		}
	}, nil
}

// Preview implements [invalidator.Previewer].
func (s *Service) Preview(_ context.Context, m invalidator.Message) ([]string, error) {
	urls, err := s.Matching(&m)
	if err != nil {
		return nil, err
	}
	return slices.Sorted(urls), nil
}

// member is the service as its cluster sees it.
type member struct {
	service *Service
	cold.Bookmark
}

func (m member) Apply(e fleet.Entry, _ fleet.Position) (int, error) { return m.service.apply(&e, nil) }
func (m member) Flush(fleet.Position)                               { m.service.engine.Cache.Invalidate(store.Selector{All: true}) }
func (m member) Sync() error                                        { return m.service.engine.Cache.Sync() }
