package engine

import (
	"errors"
	"net/http"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
)

// These are the fetches that no visitor waits for.

// revalidate fetches the whole of what a request has asked for, unless that is fresh or on its way.
func (e *Engine) revalidate(from *Owned) {
	r := new(*from)
	r.Kind, r.Directives, r.Events = Revalidation, httpcache.RequestDirectives{}, &e.Events
	r.Method, r.Header = http.MethodGet, httpcache.ForWhole(r.Header)
	l := e.find(&r.Request)
	if l.object == nil && l.marker != nil || l.object != nil && l.remaining(e.Now()) > 0 {
		return
	}
	s, leads := e.flights.Join(l.key, l.stamp)
	if !leads {
		return
	}
	go func() {
		res := e.lead(e.Background, r, l, s)
		res.answer.Close()
		if res.err != nil && e.Background.Err() == nil {
			e.Logger.Warn("background refresh failed", "url", r.URL(), "error", res.err)
		}
	}()
}

// Preload fetches a response and waits until it is stored, unless the cache has a copy that stays
// fresh for longer than margin. If it fetches nothing, it returns the copy that it has found.
//
// A response with another status than expected leaves the cache as it is: a login page or an
// error must not replace a good copy.
func (e *Engine) Preload(like *Request, expected int, margin time.Duration) (event.PreloadResult, Copy) {
	r := like.Own()
	r.Kind, r.expected = Preload, expected
	var l *lookup
	for range maxWaits {
		l = e.find(&r.Request)
		if !l.mayShare(&r.Request) || l.object != nil && l.remaining(e.Now()) > margin {
			break
		}
		s, leads := e.flights.Join(l.key, l.stamp)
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
