package origin

import (
	"container/list"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/invalidator"
)

// Notifier invalidates a result only for the events that matter to it. While a result is computed,
// it calls [Notifier.Watch] to say which events those are, such as a price more than 1% from the
// one that it shows:
//
//	prices, err := origin.NewNotifier[float64](cache, "prices")
//	...
//	price := db.Price(symbol) // while rendering
//	prices.Watch(r.Context(), symbol, origin.MovedBy(price, 0.01))
//	...
//	err = prices.Notify(ctx, symbol, newPrice) // after the commit
//
// Each result has its own predicate, so small moves add up against the price that it shows. Events
// can be of any type E. Unlike with a [Verifier], hits at the edge cost the application nothing.
//
// Watches stay in the process that made them, so tell every process of every event, even in a
// cluster. A Notifier is safe for concurrent use.
type Notifier[E any] struct {
	cache *Cache
	// id is a dependency ID of every watched result, in any process. prefix starts each watch's own ID.
	id, prefix string

	mu       sync.Mutex
	subjects map[string]map[*watch[E]]struct{}
	byAge    list.List // of *watch[E], the oldest first
	serial   uint64
	shedding bool
	// recent is a ring of the last events, and events counts all that there have been.
	recent []pastEvent[E]
	events int
}

type watch[E any] struct {
	serial   uint64
	place    *list.Element // in byAge
	subject  string
	outdates func(E) bool
	// fired is set once an event has outdated it. It stays until every edge has confirmed that.
	fired bool
}

type pastEvent[E any] struct {
	at      time.Time
	subject string
	event   E
}

const (
	maxWatches = 1 << 16
	// watchBatch is how many watches go in one invalidation, well within an edge's backlog.
	watchBatch   = 1 << 12
	recentEvents = 1 << 12
)

// NewNotifier adds a notifier to a cache. Its name must be unique in the cache, and the same in
// each process.
//
// Watches are lost when their process ends. So NewNotifier purges every result that was watched
// under this name before, and so does closing the cache or its cluster's node. If a process ends in
// another way and no other starts after it, the edge keeps its pages for their TTL. If an edge does
// not confirm the purge, [Options.OnError] is told and the purge is sent again.
func NewNotifier[E any](c *Cache, name string) (*Notifier[E], error) {
	n := &Notifier[E]{
		cache: c, id: "notifier:" + name, prefix: "watch:" + rand.Text()[:13] + ":",
		subjects: map[string]map[*watch[E]]struct{}{},
	}
	c.mu.Lock()
	taken := slices.Contains(c.notifierIDs, n.id)
	if !taken {
		c.notifierIDs = append(c.notifierIDs, n.id)
	}
	c.mu.Unlock()
	if taken {
		return nil, fmt.Errorf("origin: there is already a notifier called %q", name)
	}
	ctx, cancel := context.WithTimeout(c.ctx, lastTryTimeout)
	defer cancel()
	if err := c.Invalidate(ctx, n.id); err != nil {
		c.opts.OnError(ctx, fmt.Errorf("starting the notifier %s: %w", name, err))
	}
	return n, nil
}

// endWatching returns the IDs that select every watched result. From here on no edge may store a
// watched page, since no notifier will be left to invalidate it.
func (c *Cache) endWatching() []string {
	c.leaving.Store(true)
	c.mu.Lock()
	defer c.mu.Unlock()
	return wireIDs(c.notifierIDs)
}

func (m member) LastEntry() *fleet.Entry {
	if ids := m.cache.endWatching(); len(ids) > 0 {
		return &fleet.Entry{Message: invalidator.Message{IDs: ids}}
	}
	return nil
}

// Watch arranges for the result that is being computed with ctx, and every result made from it, to
// be invalidated by the first event on subject for which outdates returns true. The function
// outdates must be quick, and safe for concurrent use.
//
// Read the data first, and then call Watch. Events since the computation began count too, so none
// is missed in between. If the notifier has had 4,096 or more events in that time, the result is
// not stored.
//
// A watch stays until an event triggers it, and [Notifier.Notify] tests every watch on its subject.
// A notifier has room for 65,536 watches, and makes more by invalidating the oldest. To let many
// pages share one watch, call Watch inside a [Command] that they all use.
func (n *Notifier[E]) Watch(ctx context.Context, subject string, outdates func(E) bool) {
	making := scopeOf(ctx)
	if !making.mayBeStored() {
		return
	}
	w := &watch[E]{subject: strings.Clone(wireID(subject)), outdates: outdates}
	n.mu.Lock()
	missed, watching := n.eventsSince(making.began, w.subject)
	watching = watching && n.add(w)
	oldest := n.toShed()
	n.mu.Unlock()

	if oldest != nil {
		n.shed(ctx, oldest)
	}
	if !watching || slices.ContainsFunc(missed, outdates) {
		n.forget([]*watch[E]{w})
		skipStore(ctx)
		return
	}
	making.inherit(&dependencies{ids: []string{n.id, n.idOf(w)}, watched: true})
}

// Notify reports an event on a subject, and invalidates the results whose watches it triggers. Call
// it after the change has been committed. It waits for the edges, and fails, as [Cache.Invalidate]
// does.
func (n *Notifier[E]) Notify(ctx context.Context, subject string, event E) error {
	skipStore(ctx) // what writes must run every time
	subject = strings.Clone(wireID(subject))
	var outdated, undecided []*watch[E]
	n.mu.Lock()
	n.remember(pastEvent[E]{time.Now(), subject, event})
	for w := range n.subjects[subject] {
		if w.fired {
			outdated = append(outdated, w)
		} else {
			undecided = append(undecided, w)
		}
	}
	n.mu.Unlock()

	for _, w := range undecided {
		if w.outdates(event) {
			outdated = append(outdated, w)
		}
	}
	return n.fire(ctx, outdated)
}

// MovedBy returns a predicate for [Notifier.Watch]. It is true for a number that differs from shown
// by more than the given fraction of it, such as 0.01 for 1%.
func MovedBy(shown, fraction float64) func(float64) bool {
	return func(now float64) bool {
		within := math.Abs(now-shown) <= math.Abs(shown*fraction)
		return !within || math.IsInf(shown, 0) // NaN is within nothing
	}
}

func (n *Notifier[E]) idOf(w *watch[E]) string { return n.prefix + strconv.FormatUint(w.serial, 36) }

func (n *Notifier[E]) add(w *watch[E]) (added bool) {
	if n.byAge.Len() >= maxWatches {
		return false
	}
	others := n.subjects[w.subject]
	if others == nil {
		others = map[*watch[E]]struct{}{}
		n.subjects[w.subject] = others
	}
	n.serial++
	w.serial, w.place, others[w] = n.serial, n.byAge.PushBack(w), struct{}{}
	return true
}

func (n *Notifier[E]) remember(e pastEvent[E]) {
	if len(n.recent) < recentEvents {
		n.recent = append(n.recent, e)
	} else {
		n.recent[n.events%recentEvents] = e
	}
	n.events++
}

// eventsSince reports false if the ring no longer reaches back that far.
func (n *Notifier[E]) eventsSince(began time.Time, subject string) (events []E, complete bool) {
	for back := range len(n.recent) {
		e := &n.recent[(n.events-1-back)%recentEvents]
		if e.at.Before(began) {
			return events, true
		}
		if e.subject == subject {
			events = append(events, e.event)
		}
	}
	return events, n.events <= recentEvents
}

// fire forgets watches only once the edges have confirmed. Until then another event finds
// them too, and waits as its caller expects.
func (n *Notifier[E]) fire(ctx context.Context, outdated []*watch[E]) (failure error) {
	for batch := range slices.Chunk(outdated, watchBatch) {
		ids := make([]string, len(batch))
		n.mu.Lock()
		for i, w := range batch {
			w.fired, ids[i] = true, n.idOf(w)
		}
		n.mu.Unlock()
		if err := n.cache.Invalidate(ctx, ids...); err != nil {
			failure = errors.Join(failure, err)
		} else {
			n.forget(batch)
		}
	}
	return failure
}

func (n *Notifier[E]) forget(watches []*watch[E]) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, w := range watches {
		if w.place != nil {
			n.byAge.Remove(w.place)
		}
		delete(n.subjects[w.subject], w)
		if len(n.subjects[w.subject]) == 0 {
			delete(n.subjects, w.subject)
		}
	}
}

// toShed picks the oldest watches while there is still room for others to go on adding.
func (n *Notifier[E]) toShed() (oldest []*watch[E]) {
	if n.shedding || n.byAge.Len() < maxWatches-watchBatch {
		return nil
	}
	n.shedding = true
	for e := n.byAge.Front(); len(oldest) < watchBatch; e = e.Next() {
		oldest = append(oldest, e.Value.(*watch[E]))
	}
	return oldest
}

// shed drops watches by invalidating their results, since an edge may hold a page long after this
// cache has evicted it.
func (n *Notifier[E]) shed(ctx context.Context, oldest []*watch[E]) {
	ctx = withScope(context.WithoutCancel(ctx), nil)
	err := n.fire(ctx, oldest)
	n.forget(oldest) // after a failure their IDs wait in the edge's backlog
	n.mu.Lock()
	n.shedding = false
	n.mu.Unlock()
	if err != nil {
		n.cache.opts.OnError(ctx, fmt.Errorf("making room in the %s: %w", n.id, err))
	}
}
