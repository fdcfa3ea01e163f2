package origin

import (
	"context"
	"slices"
	"sync"
	"time"
)

// scope collects what the page, command or object that is being made depends on.
type scope struct {
	outer *scope
	key   scopeKey // what is being made
	began time.Time

	mu                sync.Mutex
	ids               idSet
	expires           time.Time // zero if never
	noStore           bool
	noStoreDownstream bool
	checks            []*check
	readLabels        map[string]struct{}
	watched           bool
	// extraCost is the cost beyond the elapsed time: that of the cached results used, and [AddCost].
	extraCost time.Duration
}

// scopeKey is an entry's key, with its store.
type scopeKey struct {
	store *storeID
	key   string
}

type scopeContextKey struct{}

func scopeOf(ctx context.Context) *scope {
	s, _ := ctx.Value(scopeContextKey{}).(*scope)
	return s
}

func withScope(ctx context.Context, s *scope) context.Context {
	return context.WithValue(ctx, scopeContextKey{}, s)
}

// maxIDs bounds one entry's IDs, and its labels. A list is never cut short: past it nothing is stored.
const maxIDs = 50_000

// DependOn adds dependency IDs to the current result: the page, command result, map value or step
// that is being computed with ctx. Every result made from that one gets them too. If ctx belongs to
// no such result, DependOn does nothing.
func DependOn(ctx context.Context, ids ...string) { scopeOf(ctx).inherit(&dependencies{ids: ids}) }

// ExpireIn limits the lifetime of the result that is being computed with ctx, and of every result
// made from it, to d from this call.
func ExpireIn(ctx context.Context, d time.Duration) {
	scopeOf(ctx).inherit(&dependencies{expires: time.Now().Add(d)})
}

// NoStore keeps the result that is being computed with ctx, and every result made from it, out of
// every cache. A page is sent with "Cache-Control: no-store".
func NoStore(ctx context.Context) {
	scopeOf(ctx).inherit(&dependencies{noStore: true, noStoreDownstream: true})
}

// AddCost adds to the cost of the result that is being computed with ctx. A full cache evicts cheap
// results first.
//
// A result's cost is the time that it took to compute, plus the cost of each cached result that it
// used, whether that was a hit or a miss. So add only what the clock does not show, such as a fee.
// A page tells the edge its cost in Surrogate-Control, and the edge evicts by it too.
func AddCost(ctx context.Context, cost time.Duration) {
	scopeOf(ctx).inheritAtCost(&dependencies{}, cost)
}

// maxCost keeps sums of costs, times a priority, from overflowing.
const maxCost = 24 * time.Hour

// skipStore keeps what ctx is making out of this cache and the edge. Unlike [NoStore], it leaves the
// response's Cache-Control as it is.
func skipStore(ctx context.Context) { scopeOf(ctx).inherit(&dependencies{noStore: true}) }

// dependencies is what a result passes on to whatever is made from it.
type dependencies struct {
	ids     []string
	expires time.Time
	noStore bool
	// noStoreDownstream extends noStore to browsers and other caches downstream.
	noStoreDownstream bool

	checks []*check
	// readLabels are those under which each read is reported.
	readLabels []string
	// watched is true if the result is valid only while a notifier of this process watches it.
	watched bool
	// effort is how long the result would take to make with nothing cached. inherit leaves it out,
	// since part of it is already in the elapsed time of the result that inherits.
	effort time.Duration
}

// isLocal reports whether a result would be wrong in any other process.
func (d *dependencies) isLocal() bool { return len(d.checks) > 0 || d.watched }

// earlier returns the earlier time. The zero time means never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (s *scope) inherit(d *dependencies) { s.inheritAtCost(d, 0) }

// inheritAtCost also adds a cost that the clock does not show.
func (s *scope) inheritAtCost(d *dependencies, cost time.Duration) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.extraCost = min(s.extraCost+min(max(cost, 0), maxCost), maxCost)
	s.expires = earlier(s.expires, d.expires)
	checksFit, labelsFit := s.addChecks(d.checks), s.addLabels(d.readLabels)
	s.noStore = s.noStore || d.noStore || !checksFit || !labelsFit
	s.noStoreDownstream, s.watched = s.noStoreDownstream || d.noStoreDownstream, s.watched || d.watched
	for _, id := range d.ids {
		s.noStore = s.noStore || len(s.ids.list) == maxIDs
		if id != "" && !s.noStore {
			s.ids.add(id)
		}
	}
}

// idSet has no index until it holds more than fewIDs, which most never do.
type idSet struct {
	list  []string
	index map[string]struct{}
}

const fewIDs = 32

func (s *idSet) add(id string) {
	if _, known := s.index[id]; known || s.index == nil && slices.Contains(s.list, id) {
		return
	}
	s.list = append(s.list, id)
	if len(s.list) <= fewIDs {
		return
	}
	if s.index == nil {
		s.index = map[string]struct{}{}
	}
	for _, id := range s.list[len(s.index):] {
		s.index[id] = struct{}{}
	}
}

func (s *scope) addChecks(checks []*check) (fit bool) {
	for _, k := range checks {
		if slices.Contains(s.checks, k) {
			continue
		}
		if len(s.checks) == maxChecks {
			return false
		}
		s.checks = append(s.checks, k)
	}
	return true
}

func (s *scope) addLabels(labels []string) (fit bool) {
	for _, label := range labels {
		if s.readLabels == nil {
			s.readLabels = map[string]struct{}{}
		}
		if _, known := s.readLabels[label]; !known && len(s.readLabels) == maxIDs {
			return false
		}
		s.readLabels[label] = struct{}{}
	}
	return true
}

func (s *scope) mayBeStored() bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.noStore
}

func (s *scope) collected() dependencies {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := dependencies{
		ids: slices.Clone(s.ids.list), expires: s.expires, noStore: s.noStore, noStoreDownstream: s.noStoreDownstream,
		checks: slices.Clip(s.checks), watched: s.watched, effort: s.extraCost,
	}
	slices.Sort(d.ids)
	if !s.began.IsZero() {
		d.effort += time.Since(s.began)
	}
	for label := range s.readLabels {
		d.readLabels = append(d.readLabels, label)
	}
	return d
}

// isMaking reports whether key is being made further out, where waiting for it would never end.
func (s *scope) isMaking(key scopeKey) bool {
	for ; s != nil; s = s.outer {
		if s.key == key {
			return true
		}
	}
	return false
}
