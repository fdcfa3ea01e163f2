package origin

import (
	"context"
	"sync"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// job is how to make the value of a key.
type job[V any] struct {
	key string
	portability[V]
	// place may be nil.
	place func() *place
	// alone keeps the job from waiting for another's.
	alone bool
	// since, if set, is a stamp from before the job's own inputs were read.
	since    *fragcache.Stamp
	learning learning
	// delivered is true for a page, whose reads are counted as it goes out.
	delivered bool
	counters  *counters
	terms     func() Terms
	// make may call release once it knows that nobody else can use its value.
	make func(ctx context.Context, release func()) (V, error)
	size func(V) int64
}

// outcome is what a job publishes to the callers that wait for it. If it has neither an item nor an
// error, each of them must make the value itself.
type outcome[V any] struct {
	item *fragcache.Item[*cell[V]]
	err  error
}

// maxWaits is how many fills a caller waits for in vain before it makes its own value.
const maxWaits = 2

// hit is load for the usual case, a value in memory that needs no verifier, and spares its caller
// making a job. It returns nil in every other case. It does not keep key.
func (s *store[V]) hit(outer *scope, key []byte, p *policy) *cell[V] {
	if p.Mode == Adaptive || !s.cache.mayServe() {
		return nil
	}
	c := s.get(httpmsg.View(key))
	if c == nil || len(c.checks)+len(c.readLabels) > 0 || s.isInLastSecond(c) {
		return nil
	}
	p.counters.countHit(c.effort)
	outer.inheritAtCost(&c.dependencies, c.effort)
	return c
}

// load returns a key's value. On a miss it makes the value, once for all concurrent callers. Whatever
// ctx is making inherits the value's dependencies.
func (s *store[V]) load(ctx context.Context, j *job[V]) (*cell[V], error) {
	outer := scopeOf(ctx)
	var asked time.Time
	if outer != nil {
		asked = now(s.id.epoch)
	}
	c, err := s.find(ctx, j)
	if err != nil {
		NoStore(ctx) // a page that goes on after an error shows that error
		return nil, err
	}
	if outer != nil {
		outer.inheritAtCost(&c.dependencies, c.effort-time.Since(asked))
	} else if !j.delivered {
		s.cache.countReads(c.readLabels, "")
	}
	return c, nil
}

// verified runs a stored cell's verifiers, and drops it if one has refuted it.
func (s *store[V]) verified(ctx context.Context, key string, c *cell[V], n *counters) bool {
	if c == nil || s.cache.holds(ctx, &c.dependencies) {
		return c != nil
	}
	if e := s.entries.Get(key, now(s.id.epoch)); e != nil && e.Value().isRefuted() {
		s.entries.Remove(e)
		n.refutations.Add(1)
	}
	return false
}

func (s *store[V]) stampFor(j *job[V]) fragcache.Stamp {
	if j.since != nil {
		return *j.since
	}
	return s.stamp()
}

// forEdgeKey is in the context of a page that an edge may store, and of all that the page is made from.
type forEdgeKey struct{}

// isInLastSecond is false of a value that never had more than a second.
func (s *store[V]) isInLastSecond(c *cell[V]) bool {
	if c.expires.IsZero() {
		return false
	}
	end := c.expires.Sub(s.id.epoch)
	return end-time.Duration(c.lastUsed.Load()) > time.Second && end-time.Since(s.id.epoch) < time.Second
}

// renewForEdge drops a value in its last second. An edge counts in whole seconds and could not store it, so
// until then every request would come through to here.
func (s *store[V]) renewForEdge(ctx context.Context, key string) {
	if s.scope != "" || ctx.Value(forEdgeKey{}) == nil {
		return
	}
	if e := s.entries.Get(key, now(s.id.epoch)); e != nil && s.isInLastSecond(e.Value()) {
		s.entries.Remove(e)
	}
}

func (s *store[V]) find(ctx context.Context, j *job[V]) (*cell[V], error) {
	if j.learning.minTTL > 0 && s.cache.adaptiveKeys.read(j.key, j.learning) {
		j.alone = true // it is volatile, so nobody could use another's value
	}
	// Without a lease this process may have missed an invalidation, so neither an entry nor another
	// caller's fill can be trusted.
	leased := s.cache.mayServe()
	if leased {
		s.renewForEdge(ctx, j.key)
		if c := s.lookUp(j); s.verified(ctx, j.key, c, j.counters) {
			j.counters.countHit(c.effort)
			return c, nil
		}
	}
	began := s.stamp()
	for waits := 0; waits < maxWaits && leased && !j.alone && !scopeOf(ctx).isMaking(scopeKey{&s.id, j.key}); waits++ {
		fill, leader := s.fills.Join(j.key, s.stampFor(j))
		if leader {
			return s.lead(ctx, j, fill)
		}
		result, err := fill.Wait(ctx)
		switch {
		case err != nil:
			return nil, err
		case result.err != nil && fill.Stamp() >= began:
			j.counters.misses.Add(1)
			return nil, result.err
		case result.item == nil && result.err == nil:
			waits = maxWaits
		case result.item != nil && (fill.Stamp() >= began || s.entries.Judge(fill.Stamp(), result.item) == fragcache.Valid):
			// What a verifier looks at may have changed between the fill's start and this call's.
			if s.verified(ctx, j.key, result.item.Value, j.counters) {
				j.counters.hits.Add(1)
				return result.item.Value, nil
			}
		}
	}
	item, err := s.compute(ctx, j, s.stampFor(j), func() {})
	return item.Value, err
}

func (s *store[V]) lead(ctx context.Context, j *job[V], fill *fragcache.Fill[outcome[V]]) (*cell[V], error) {
	var once sync.Once
	publish := func(result outcome[V]) {
		once.Do(func() {
			fill.Retire()
			fill.Publish(result)
		})
	}
	release := func() { publish(outcome[V]{}) }
	defer release() // also after a panic

	// Another fill may have come and gone between the lookup and the join.
	if c := s.get(j.key); s.verified(ctx, j.key, c, j.counters) {
		j.counters.hits.Add(1)
		publish(outcome[V]{item: s.itemOf(j.key, c)})
		return c, nil
	}
	if item := s.pull(ctx, j); item != nil {
		j.counters.hits.Add(1)
		publish(outcome[V]{item: item})
		return item.Value, nil
	}
	item, err := s.compute(ctx, j, fill.Stamp(), release)
	switch {
	case err == nil && !item.Value.noStore:
		publish(outcome[V]{item: item})
	case err != nil && ctx.Err() == nil:
		publish(outcome[V]{err: err})
	}
	return item.Value, err
}

func (s *store[V]) compute(ctx context.Context, j *job[V], stamp fragcache.Stamp, release func()) (*fragcache.Item[*cell[V]], error) {
	j.counters.misses.Add(1)
	terms, began := j.terms(), time.Now()
	inner := &scope{outer: scopeOf(ctx), key: scopeKey{&s.id, j.key}, began: began}
	inner.inherit(terms.from(began))
	value, err := j.make(withScope(ctx, inner), release)
	j.counters.spentMicros.Add(time.Since(began).Microseconds())
	if err != nil {
		return &fragcache.Item[*cell[V]]{}, err
	}
	c := &cell[V]{
		value: value, dependencies: inner.collected(), portability: j.portability,
		owner: j.counters, pinned: terms.Pin, inactivity: terms.Inactivity,
	}
	c.cost = terms.weightedCost(c.effort)
	if c.isLocal() {
		c.portability = portability[V]{memoryOnly: true}
	}
	if j.place != nil {
		c.place = j.place()
	}
	// A value that was made while its caller gave up may be incomplete.
	c.noStore = c.noStore || ctx.Err() != nil || len(c.readLabels) > 0 && s.cache.tally == nil
	if j.learning.minTTL > 0 && !c.noStore {
		s.cache.adaptiveKeys.learn(j.key, j.learning, value, began, &c.dependencies)
	}
	item := s.itemOf(j.key, c)
	if !c.noStore && s.put(stamp, item, j.size(value)) {
		s.share(stamp, item)
	} else {
		j.counters.unstored.Add(1)
	}
	return item, nil
}
