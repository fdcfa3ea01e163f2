package engine

import (
	"context"
	"errors"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// result is what a fetch has come to once the response's head is in.
type result struct {
	next next
	err  error
	// answer is for the request that was sent. Those who wait for the fetch must not read its stream.
	answer Answer
	// fill is nil unless the response may be shared.
	fill *Fill
}

// next is what a request does after a fetch that it has made or waited for.
type next uint8

const (
	finish     next = iota // with the answer or the error
	lookAgain              // the fetch was of no use, but the next may be; an error is why not
	takeTurn               // the fetch began too early, and the next one will do
	fetchAlone             // only the origin's own answer to this request will do
)

// maxWaits is how many fetches a request waits for in vain before it makes its own. A cold URL
// can take three: to learn its cacheid, to learn its Vary, and for a purge.
const maxWaits = 3

// Obtain answers a request that was not a hit. The body of a fragment or a template is complete.
func (e *Engine) Obtain(ctx context.Context, r *Owned) (Answer, error) {
	began := e.Now()
	a, err := e.seek(ctx, r, began)
	if err == nil && r.Bypass == httpcache.RefusedNoLease && a.Outcome.Refusal == httpcache.Storable {
		a.Outcome.Refusal = r.Bypass // stored or not, it serves no later request until there is a lease
		r.Events.NotStored.Publish(r.Bypass)
	}
	unclaimed := a
	defer unclaimed.Close() // in case a subscriber panics

	answered := a.describe(&r.Request)
	answered.Err, answered.Began = err, began
	r.Events.Obtained.Publish(answered)
	// The fill holds the stored body, which a slow visitor must not keep in memory.
	unclaimed.Stream, a.fill = nil, nil
	return a, err
}

// seek looks in the cache, shares a fetch or makes its own, until one of them has an answer.
func (e *Engine) seek(ctx context.Context, r *Owned, now time.Time) (Answer, error) {
	if r.Directives.Refresh && r.IsRead() && !r.Route.Pass {
		for _, hook := range e.onForcedRefresh {
			hook(ctx, &r.Request)
		}
	}
	began := e.moment(&r.Request)
	for waits := 0; ; now = e.Now() {
		l := new(lookup)
		e.findInto(l, &r.Request, now)
		var a Answer
		if l.mayAnswer(r, now) && e.use(&a, &r.Request, l, e.Now()) {
			a.source = &source{keying: l.keying()}
			return a, nil
		}
		if r.Directives.OnlyIfCached && r.IsRead() {
			return Answer{}, errNotCached
		}

		var res result
		switch {
		case waits < maxWaits && l.mayShare(&r.Request):
			res = e.collapse(ctx, r, l, began)
		case r.ViaPeer:
			return Answer{}, ErrNotShared
		default:
			res = e.fetchAlone(ctx, r, l)
		}
		switch res.next {
		case takeTurn:
		case lookAgain:
			waits++
			if res.err != nil && (r.Kind == Preload || waits == maxWaits) {
				return Answer{}, res.err
			}
		case fetchAlone:
			waits = maxWaits
		case finish:
			if res.err == nil {
				res.err = e.awaitBody(ctx, r, &res.answer)
			}
			if res.err != nil {
				return e.serveStale(ctx, r, l, res.err)
			}
			return res.answer, nil
		}
	}
}

// mayAnswer reports whether there is a copy, and the request can do without the origin's word on it.
func (l *lookup) mayAnswer(r *Owned, now time.Time) bool {
	return l.object != nil && !r.Unleased && (!r.InBackground() || l.remaining(now) > r.Margin)
}

// mayShare reports whether a fetch for this request could be of use to another.
func (l *lookup) mayShare(r *Request) bool { return l.takesShared(r) && l.toAsk(r) == AskedWhole }

// takesShared reports whether a response that was fetched for another request could do for this one.
func (l *lookup) takesShared(r *Request) bool {
	return r.MayBeStored() && l.marker == nil && !l.noRule &&
		!r.Directives.NoStore && !r.Directives.Refresh && l.forward != httpcache.ForwardRequest &&
		(l.object == nil || !l.object.Policy.NeedsValidation())
}

// briefHold is how long a page that is being stored is waited for before it is streamed.
// Most bodies are in by then, and get their encoding, their length and a true status.
const briefHold = 50 * time.Millisecond

// awaitBody completes an answer's body if it must be whole, or soon will be.
func (e *Engine) awaitBody(ctx context.Context, r *Owned, a *Answer) error {
	if a.Stream == nil {
		return nil
	}
	needsWhole := r.isFragment() || a.Object.IsTemplate
	if f := a.fill; f != nil && (needsWhole || a.Length <= store.MaxRecoded) {
		var impatient <-chan time.Time
		if !needsWhole {
			impatient = time.After(briefHold)
		}
		select {
		case <-f.settled:
			a.Outcome.Refusal = f.refusal
			if f.object != nil || f.err != nil {
				a.Close()
				a.Object, a.Entry = f.object, f.entry
				return f.err
			}
		case <-impatient:
		case <-ctx.Done():
			a.Close()
			return context.Cause(ctx)
		}
	}
	if needsWhole {
		return e.readWhole(r, a)
	}
	return nil
}

// serveStale answers with the stale copy if that may hide this failure, and else returns the failure.
func (e *Engine) serveStale(ctx context.Context, r *Owned, l *lookup, failure error) (Answer, error) {
	status, answered := errors.AsType[StatusError](failure)
	timedOut := errors.Is(ctx.Err(), context.DeadlineExceeded) && errors.Is(failure, context.Cause(ctx))
	unreachable := timedOut || errors.Is(failure, upstream.ErrFailed) || errors.Is(failure, errStaleWanted)
	unusable := errors.Is(failure, errPartialTemplate) || store.IsBadContent(failure)
	if !answered && !unreachable && !unusable || !e.mayServeStale(r, l, unreachable) {
		return Answer{}, failure
	}
	e.Logger.Warn("the origin failed, so a stale copy is served", "url", r.URL(), "error", failure)
	outcome := httpcache.Outcome{Forward: l.forward, ForwardStatus: int(status), Stale: true, Rescued: true, Remaining: l.remaining(e.Now())}
	return Answer{Object: l.object, Entry: l.entry, Outcome: outcome, hidden: failure, source: &source{keying: l.keying()}}, nil
}

// mayServeStale reports whether there is a copy that may hide a failure, and is known not to have been
// purged since it was found.
func (e *Engine) mayServeStale(r *Owned, l *lookup, unreachable bool) bool {
	return l.object != nil && !r.Unleased && l.object.Policy.CoversFailure(l.allowed(e.Now()), unreachable, &r.Directives) &&
		e.Cache.Judge(l.stamp, l.entry.Item()) != fragcache.Void
}
