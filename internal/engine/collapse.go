package engine

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync/atomic"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/store"
)

// Requests for one key share a fetch, which is known as collapsed forwarding. The first one
// leads: it takes the key's slot, fetches, and publishes the result there. The others follow.

type slot = fragcache.Fill[result]

// flights has the slots. A request joins only a fetch of its own kind.
type flights struct {
	// A request that another node has relayed never waits for a relayed fetch, which may be waiting for that node.
	direct, relayed fragcache.Fills[result]
	// The slots of unleased requests carry a turn in place of the cache's stamp.
	unleased fragcache.Fills[result]
	turns    atomic.Uint64
}

// moment returns the present, in the numbers by which a request and the fetches that it may join are ordered.
func (e *Engine) moment(r *Request) fragcache.Stamp {
	if r.Unleased {
		return fragcache.Stamp(e.flights.turns.Add(1))
	}
	return e.Cache.Stamp()
}

// join returns the slot for what a lookup has found. If that is new, the request leads its fetch.
func (e *Engine) join(r *Request, l *lookup) (_ *slot, leads bool) {
	if r.Unleased {
		return e.flights.unleased.Join(l.key, e.moment(r))
	}
	l.relay = e.relayFor(r, l)
	if l.relay != nil {
		return e.flights.relayed.Join(l.key, l.stamp)
	}
	return e.flights.direct.Join(l.key, l.stamp)
}

// flight ties a fetch to those who wait for it. One that nobody can join has no slot.
type flight struct {
	// reader is the context of the request that was sent. It ends that request's reads of the body.
	reader context.Context
	slot   *slot
	cancel context.CancelCauseFunc // ends the fetch
}

// rekey lets later requests join under the key that the response has turned out to have.
func (f flight) rekey(key string) {
	if f.slot != nil {
		f.slot.Rekey(key)
	}
}

// retire keeps later requests from joining.
func (f flight) retire() {
	if f.slot != nil {
		f.slot.Retire()
	}
}

// end is for when nothing more is to be read from the origin.
func (f flight) end() {
	if f.cancel != nil {
		f.cancel(nil)
	}
}

// collapse leads or follows the one fetch for a key. The request began at the moment began.
func (e *Engine) collapse(ctx context.Context, r *Owned, l *lookup, began fragcache.Stamp) result {
	s, leads := e.join(&r.Request, l)
	switch {
	case !leads && r.Unleased && s.Stamp() < began:
		return sitOut(ctx, r, s)
	case !leads:
		return e.follow(ctx, r, l, s, began)
	}
	if r.Visitor != nil && r.Visitor.Linger() {
		res := e.lead(ctx, r, l, s)
		if ctx.Err() == nil {
			return res
		}
		res.answer.Close()
		return result{err: context.Cause(ctx)}
	}

	// The caller must be free to go when its context ends, and the fetch must go on for the followers.
	handover := make(chan result)
	e.Go(func() {
		growStack(0)
		res := e.lead(ctx, r, l, s)
		select {
		case handover <- res:
		case <-ctx.Done():
			res.answer.Close()
		}
	})
	select {
	case res := <-handover:
		return res
	case <-ctx.Done():
		return result{err: context.Cause(ctx)}
	}
}

// lead is the only way to fetch for a slot. It runs on its caller's goroutine until the response's
// head is in, and publishes the result even after a panic. The fetch does not end with the
// leader's context, unless the response turns out to be for the leader alone.
func (e *Engine) lead(leader context.Context, r *Owned, l *lookup, s *slot) (res result) {
	ctx, cancel := context.WithCancelCause(e.Background)
	defer func() {
		if err := e.Recovered(recover()); err != nil {
			cancel(err)
			res = result{err: err}
		}
		switch {
		case res.fill != nil: // it retires the slot and ends the fetch, once the body is in
		case res.answer.Stream != nil:
			s.Retire()
			unwatch := context.AfterFunc(leader, func() { cancel(context.Cause(leader)) })
			res.answer.Stream = &closeHook{res.answer.Stream, func() { unwatch(); cancel(nil) }}
		default:
			s.Retire()
			cancel(nil)
		}
		s.Publish(res)
	}()
	// Another fetch may have come and gone between the lookup and the join.
	if again := e.find(&r.Request); again.key != l.key || !again.entry.Is(l.entry) {
		return result{next: lookAgain}
	}
	return e.fetch(ctx, r, l, flight{leader, s, cancel})
}

// fetchAlone makes a fetch that nobody can join. It ends when the visitor leaves, unless its response
// is being stored by then.
func (e *Engine) fetchAlone(visitor context.Context, r *Owned, l *lookup) result {
	if l.takesShared(&r.Request) && l.toAsk(&r.Request) == AskedPart && !r.Unleased {
		l.relay = e.relayFor(&r.Request, l)
	}
	return e.fetch(visitor, r, l, flight{reader: visitor})
}

type closeHook struct {
	io.ReadCloser
	after func()
}

func (c *closeHook) Close() error {
	defer c.after()
	return c.ReadCloser.Close()
}

// follow waits for another request's fetch, and takes its response if it is this request's too.
func (e *Engine) follow(ctx context.Context, r *Owned, l *lookup, s *slot, began fragcache.Stamp) result {
	// A request that began after a purge must not get what was fetched before it.
	purged := func(item *store.Item) bool {
		return s.Stamp() < began && e.Cache.Judge(s.Stamp(), item) != fragcache.Valid
	}
	// A purge of the URL can be seen at once, and a purge by ID only when the response names its IDs.
	place := store.Place{Host: r.Host, Name: cachekey.Name(nil, r.Target), Route: r.Route}
	if purged(&store.Item{Name: place.Name, Value: &store.Object{Head: &store.Head{Place: place}}}) {
		s.Retire()
		return result{next: lookAgain}
	}

	r.Events.Waiting.Publish(1)
	led, err := s.Wait(ctx)
	r.Events.Waiting.Publish(-1)
	_, badStatus := errors.AsType[StatusError](led.err)
	switch f := led.fill; {
	case err != nil:
		return result{err: err}
	case led.next == lookAgain:
		return result{next: lookAgain}
	case badStatus && !e.mayServeStale(r, l, errors.Is(led.err, errStaleWanted)), errors.Is(led.err, errLoop):
		return result{next: fetchAlone}
	case led.err != nil:
		return result{err: led.err}
	case f == nil && r.Unleased && (led.answer.Object.Status >= 500 || led.answer.Object.Status == http.StatusTooManyRequests):
		// No stale copy can stand in, so each waiter would ask an origin that is failing already.
		return result{next: lookAgain, err: StatusError(led.answer.Object.Status)}
	case f == nil && led.answer.Object.Status >= 500:
		return result{next: fetchAlone}
	case f == nil || !f.suits(&r.Request, e.Now()):
		return result{next: lookAgain}
	case purged(f.item):
		s.Retire()
		return result{next: lookAgain}
	}
	a, err := led.fill.join(ctx)
	if err != nil {
		return result{next: lookAgain}
	}
	a.Outcome.Forward, a.Outcome.Collapsed = l.forward, true
	return result{answer: a}
}
