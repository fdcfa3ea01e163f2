package engine

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
)

// These are the fetches that no visitor waits for.

// refreshPause is how long a stale copy serves without a new attempt, after one to replace it has failed.
const refreshPause = time.Second

// refreshStale replaces the stale copy that a hit has been answered from. It is on the hit path, so
// it does not look on disk, and copies the request only if it is the one to fetch.
func (e *Engine) refreshStale(r *Request, found *lookup, now time.Time) {
	key := found.entry.Key()
	pauseKey := string(store.RefreshPauseKey) + key
	if e.Cache.Get(pauseKey, now) != nil {
		return
	}
	// lead looks again after this stamp, and fetches only if it finds the same entry.
	found.key, found.stamp = key, e.Cache.Stamp()
	s, leads := e.join(r, found)
	if !leads {
		return
	}
	l := new(*found)
	l.marker = e.Cache.Get(string(r.markerKey(nil, key)), now)
	whole := e.asRevalidation(r.Own())
	e.Go(func() {
		// The hit has only borrowed its copy, whose body a 304 would store again.
		if own := e.Cache.Load(key, now); own.Is(l.entry) {
			l.entry, l.object = own, own.Value().(*store.Object)
		}
		failed := e.leadInBackground(whole, l, s)
		if failed {
			_, _ = e.Cache.Put(e.Cache.Stamp(), &store.Item{Key: pauseKey, Value: store.Derived{}, Expires: e.Now().Add(refreshPause), Auxiliary: true})
		}
	})
}

// fetchWhole stores the whole of what a request has got a range of, unless that is fresh or on its way.
func (e *Engine) fetchWhole(from *Owned) {
	r := e.asRevalidation(from)
	l := e.find(&r.Request)
	if r.Unleased || l.object == nil && l.marker != nil || l.object != nil && l.remaining(e.Now()) > 0 {
		return
	}
	s, leads := e.join(&r.Request, l)
	if leads {
		e.Go(func() { e.leadInBackground(r, l, s) })
	}
}

func (e *Engine) asRevalidation(from *Owned) *Owned {
	r := new(*from)
	r.Kind, r.Directives, r.Events = Revalidation, httpcache.RequestDirectives{}, &e.Events
	r.Method, r.Header, r.Visitor = http.MethodGet, slices.Clip(httpcache.ForWhole(r.Header)), nil
	return r
}

// leadInBackground reports whether the origin has failed to give a response that could be stored.
func (e *Engine) leadInBackground(r *Owned, l *lookup, s *slot) (failed bool) {
	res := e.lead(e.Background, r, l, s)
	res.answer.Close()
	if res.err != nil && e.Background.Err() == nil {
		e.Logger.Warn("background refresh failed", "url", r.URL(), "error", res.err)
	}
	if res.fill == nil {
		return res.next != lookAgain
	}
	<-res.fill.settled
	return res.fill.err != nil
}

// Preload fetches a response and waits until it is stored, unless the cache has a copy that stays
// fresh for longer than margin. If it fetches nothing, it returns the copy that it has found.
//
// A response with another status than expected leaves the cache as it is: a login page or an
// error must not replace a good copy.
func (e *Engine) Preload(like *Request, expected int, margin time.Duration) (event.PreloadResult, Copy) {
	r := like.Own()
	r.Kind, r.Expected, r.Margin = Preload, expected, margin
	var l *lookup
	for range maxWaits {
		l = e.find(&r.Request)
		if !l.mayShare(&r.Request) || l.object != nil && l.remaining(e.Now()) > margin {
			break
		}
		s, leads := e.join(&r.Request, l)
		if !leads {
			// Until its head is in, that fetch may be another variant's.
			_, _ = s.Wait(e.Background)
			continue
		}
		res := e.lead(e.Background, r, l, s)
		outcome := e.awaitPreload(r, res)
		if outcome != event.NothingFetched {
			return outcome, Copy{}
		}
	}
	return event.NothingFetched, l.copy(e.Now())
}

func (e *Engine) awaitPreload(r *Owned, res result) event.PreloadResult {
	res.answer.Close()
	if f := res.fill; f != nil {
		<-f.settled
		switch {
		case f.entry != nil:
			return event.PreloadStored
		case f.err != nil: // the fill has logged it
			return event.PreloadFailed
		}
	}
	status, answered := errors.AsType[StatusError](res.err)
	switch {
	case res.err == nil && res.next == lookAgain:
		return event.NothingFetched
	case res.err == nil, answered && status < 500:
		return event.PreloadNotStored
	case e.Background.Err() != nil:
		return event.NothingFetched
	}
	e.Logger.Warn("a keep_fresh or esi_prefetch fetch failed", "url", r.URL(), "error", res.err)
	return event.PreloadFailed
}
