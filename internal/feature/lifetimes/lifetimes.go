// Package lifetimes learns how often the responses of adaptive routes change. It only ever shortens
// a lifetime that the caching rules have given, so it cannot make anything storable.
package lifetimes

import (
	"cmp"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
)

// Learner keeps a history for each key.
type Learner struct {
	engine    *engine.Engine
	histories *adapt.Table[history]
}

// history outlives the entries of its key.
type history struct {
	mu sync.Mutex
	adapt.Polled
	// bounds are its route's. They are kept here because a response from the warm tier may name
	// another route with the same fingerprint.
	bounds adapt.Bounds
	last   version
	purged time.Time // since the last check
}

// cacheBytesPerHistory holds the histories to about a twentieth of the cache's size.
const cacheBytesPerHistory = 4 << 10

// Attach returns the learner for an engine.
func Attach(e *engine.Engine) *Learner {
	l := &Learner{e, adapt.NewTable[history](int(e.Capacity / cacheBytesPerHistory))}
	e.OnVerdict(l.shorten)
	e.OnStore(l.learn)
	return l
}

// shorten ends a response's freshness after the lifetime that its key has earned.
func (l *Learner) shorten(r *engine.Request, resp *engine.Response, v *engine.Verdict) {
	if r.Route.Adaptive.Max == 0 {
		return
	}
	var known adapt.Polled
	if h := l.histories.Find(v.Key); h != nil {
		h.mu.Lock()
		known = h.Polled
		h.mu.Unlock()
	}
	if !known.Known() {
		modified, _ := httpcache.Time(resp.Header, "Last-Modified")
		known.Check(resp.Received, false, modified)
	}
	v.Policy.Shorten(resp.Received, known.Lifetime(resp.Received, r.Route.Adaptive))
}

// learn compares a response that has been stored with the last one for its key.
func (l *Learner) learn(f *engine.Fill, o *store.Object, refused error) {
	bounds, now := f.Request.Route.Adaptive, f.Response.Received
	if refused != nil || bounds.Max == 0 {
		return
	}
	modified, _ := httpcache.Time(o.Original(), "Last-Modified")
	h, found := l.histories.Get(f.Verdict.Key), versionOf(o)
	h.mu.Lock()
	defer h.mu.Unlock()
	change := event.Unchanged
	if !h.Known() {
		change = event.FirstSeen
	} else if found.differsFrom(&h.last) {
		change = event.Changed
	}
	h.Check(now, change == event.Changed, cmp.Or(h.purged, modified))
	h.bounds, h.last, h.purged = bounds, found, time.Time{}
	l.engine.Events.LifetimeLearned.Publish(event.LifetimeLearned{Lifetime: max(o.Policy.Remaining(now), 0), Change: change})
}

// Watching reports whether it has any history.
func (l *Learner) Watching() bool { return l.histories.InUse() }

// Watches reports whether it has one for a key.
func (l *Learner) Watches(key string) bool { return l.histories.Find(key) != nil }

// Purged notes the time of a purge. That counts as the time of a change only if the next fetch
// finds one, since many a purge takes more than has changed.
func (l *Learner) Purged(keys []string) {
	now := l.engine.Now()
	for _, key := range keys {
		if h := l.histories.Find(key); h != nil {
			h.mu.Lock()
			h.purged = now
			h.mu.Unlock()
		}
	}
}

// version is enough of a response to tell whether the next is the same.
type version struct {
	body, tag store.Digest // the tag's is zero if there is none
	length    int64
	status    int32
	coding    coding.Coding
}

func versionOf(o *store.Object) version {
	v := version{body: o.Digest, length: o.ContentLength, status: int32(o.Status), coding: o.Coding}
	if o.WeakETag != "" {
		v.tag = store.DigestOf([]byte(o.WeakETag))
	}
	return v
}

func (v *version) differsFrom(last *version) bool {
	switch {
	case v.status != last.status:
		return true
	case v.tag == last.tag && v.tag != store.Digest{}:
		return false
	case v.coding != last.coding: // the visitors who caused the fetches take different ones
		return v.length != last.length
	}
	return v.body != last.body
}

// Learned returns the time between a response's changes, or how long it has gone without one,
// and the lifetime that it would be given now if the origin allowed as much.
func (l *Learner) Learned(key string, now time.Time) (interval, lifetime time.Duration, known bool) {
	h := l.histories.Find(key)
	if h == nil {
		return 0, 0, false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.Interval(now), h.Lifetime(now, h.bounds), true
}
