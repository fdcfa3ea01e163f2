package engine

import (
	"net/http"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
)

// admit has a response decided on, and acts on the verdict.
func (e *Engine) admit(r *Owned, l *lookup, resp *Response, fl flight) result {
	v := Decide(&r.Request, resp, Conditions{
		Rules: l.rules, NoRule: l.noRule, ObjectBytes: e.objectLimit(&r.Request),
		HasRoom: func(length int64) bool { return e.large.hasRoom(length, r.Settings.SpoolBytes) },
	})
	if v.Action == Store {
		for _, hook := range e.onVerdict {
			hook(&r.Request, resp, v)
		}
	}
	if r.Events.Decided.Wanted() {
		r.Events.Decided.Publish(event.Decided{
			Request: r.Describe(), Forward: l.forward, HadCopy: l.object != nil, Withheld: l.withheld, Cause: v.Cause,
			Response: &v.Description, Control: &resp.Control, Key: v.Key, Vary: v.Vary, IDs: resp.IDs,
		})
	}
	if resp.Malformed != nil {
		e.Logger.Warn("not stored: a header is malformed", "url", r.URL(), "error", resp.Malformed)
	}
	switch v.Action {
	case Store:
		return e.startFill(r, l, resp, v, fl)
	case HitForMiss, Partial:
		e.learnNotStored(r, l, resp, v)
	case Pass:
	}
	r.Events.NotStored.Publish(v.Cause.Refusal)

	a := Answer{
		Object: &store.Object{Head: store.NewHead(&v.Description)}, Outcome: resp.outcome(),
		Asked: resp.asked, AmendedBy: resp.amendedBy(), source: &source{unstored: resp},
	}
	a.Outcome.Forward, a.Outcome.Refusal = l.forward, v.Cause.Refusal
	if resp.renewed != nil {
		resp.body.Close()
		a.Object.Body = resp.renewed.Body
	} else {
		a.Stream, a.Length = e.openBody(resp, v.Decoded, new(int64))
		a.Trailer = Trailer{resp.raw, r.Route}
	}
	return result{answer: a}
}

func (e *Engine) objectLimit(r *Request) int64 { return min(r.Settings.ObjectBytes, e.Capacity/4) }

// Admit takes a response that has come without a fetch, as if one had begun at a stamp. It waits
// until the response is stored or refused. The error says what was wrong with it, or is
// [fragcache.ErrSuperseded] if a newer one is stored.
func (e *Engine) Admit(r *Owned, resp *Response, began fragcache.Stamp) (httpcache.Refusal, error) {
	if err := resp.amend(&r.Request); err != nil {
		return httpcache.RefusedByRule, err
	}
	l := e.find(&r.Request)
	l.stamp = began
	res := e.admit(r, l, resp, flight{reader: e.Background})
	res.answer.Close()
	f := res.fill
	if f == nil {
		return res.answer.Outcome.Refusal, resp.Malformed
	}
	<-f.settled
	if f.superseded {
		return f.refusal, fragcache.ErrSuperseded
	}
	return f.refusal, f.err
}

// markerLifetime is how long a hit-for-miss marker outlives the last response that was not stored.
const markerLifetime = 2 * time.Minute

// learnNotStored brings the cache in line with a response that does not enter it.
func (e *Engine) learnNotStored(r *Owned, l *lookup, resp *Response, v *Verdict) {
	if l.entry != nil {
		e.Cache.Remove(l.entry) // it is not what the origin says any more
	}
	if v.Rules != nil && resp.Malformed == nil {
		e.learnRules(&r.Request, v, resp.Received.Add(markerLifetime))
	}
	switch {
	case resp.Status == http.StatusNotModified && l.marker != nil:
		e.Cache.Extend(l.marker, resp.Received.Add(markerLifetime))
	case v.Action == HitForMiss:
		e.markHitForMiss(&r.Request, l, resp)
	case resp.Status == http.StatusPartialContent && l.marker == nil:
		e.fetchWhole(r) // so that the next range is a hit
	case l.marker != nil:
		e.Cache.Remove(l.marker)
	}
}

// Forget drops the response and the hit-for-miss markers under a key. Unlike a purge, it spoils no fetch.
func (e *Engine) Forget(key string) {
	for _, each := range [...]string{key, string(markerKey(nil, key, anonymous)), string(markerKey(nil, key, withCredentials))} {
		if entry := e.Cache.Load(each, e.Now()); entry != nil {
			e.Cache.Remove(entry)
		}
	}
}

// markHitForMiss lets the requests for a key go to the origin side by side.
func (e *Engine) markHitForMiss(r *Request, l *lookup, resp *Response) {
	// One visitor's redirect or error says nothing of the page that the next will get.
	plain := resp.Status/100 == 2 && !resp.IsTemplate
	until := e.Now().Add(markerLifetime)
	if l.marker != nil && l.marker.Value().(*store.Unshared).Plain == plain {
		e.Cache.Extend(l.marker, until)
		return
	}
	_, _ = e.Cache.Put(e.Cache.Stamp(), &store.Item{
		Key: string(r.markerKey(nil, l.key)), Value: &store.Unshared{Plain: plain}, Expires: until, Cost: 10 * time.Microsecond, Auxiliary: true,
	})
}
