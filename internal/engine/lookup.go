package engine

import (
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// lookup is what the cache holds for a request.
type lookup struct {
	// entry and object are nil unless a response may be used for the request, fresh or not.
	entry  *store.Entry
	object *store.Object
	// forward is the reason to give if the request goes to the origin.
	forward httpcache.Forward
	rules   *store.Rules // the path's cacheid, if the URL's own key led nowhere
	noRule  bool         // the request matches none of those rules
	vary    []string     // the names in Vary, if the key led to variants
	varies  bool         // the origin has put part of the request's header into the key

	// withheld is the policy of a response that has the request's key, and does not admit it.
	withheld *httpcache.Policy

	// The rest is for a fetch, and only [Engine.find] sets it. The stamp is from before the
	// lookup, so that the fence covers what was found too.
	stamp  fragcache.Stamp
	key    string
	marker *store.Entry // the key's hit-for-miss marker, if it has one
	relay  Relay        // nil unless one has been chosen
}

// tiers is how far a lookup goes.
type tiers uint8

const (
	borrowing  tiers = iota // in memory, for a result that is not kept: see [fragcache.Cache.Borrow]
	memoryOnly              // for one that may be
	withDisk                // so it may wait
)

// Lookup is the hit path. It never waits, and a fresh hit allocates nothing. A hit goes into a,
// which must be empty, and is not to be kept past the visit. *key is scratch space.
func (e *Engine) Lookup(a *Answer, r *Request, key *[]byte, now time.Time) (hit bool) {
	if r.Bypass != httpcache.Storable {
		return false
	}
	var l lookup
	e.search(&l, r, key, now, borrowing)
	hit = e.use(a, r, &l, now)
	if hit && r.Events.Hit.Wanted() {
		r.Events.Hit.Publish(a.describe(r))
	}
	return hit
}

// Copy is a stored response, and the freshness that it has left. Entry is nil if there is none.
type Copy struct {
	Entry     *store.Entry
	Remaining time.Duration
}

// Peek returns the copy in memory that a request would be answered from, fresh or not.
func (e *Engine) Peek(r *Request) Copy {
	var l lookup
	now := e.Now()
	e.search(&l, r, new([]byte), now, memoryOnly)
	return l.copy(now)
}

// Location is where a request leads in the cache, by the keying that the cache has learned for its URL.
type Location struct {
	Keying
	Key string
	// Entry is nil unless a response that the request may have is stored there.
	Entry *store.Entry
}

// Locate looks in every tier, so it may wait.
func (e *Engine) Locate(r *Request) Location {
	var l lookup
	var key []byte
	e.search(&l, r, &key, e.Now(), withDisk)
	return Location{l.keying(), string(key), l.entry}
}

// find is the lookup before a fetch.
func (e *Engine) find(r *Request) *lookup {
	l := new(lookup)
	e.findInto(l, r, e.Now())
	return l
}

func (e *Engine) findInto(l *lookup, r *Request, now time.Time) {
	*l = lookup{stamp: e.Cache.Stamp()}
	if !r.IsRead() {
		l.forward = httpcache.ForwardMethod
		return
	}
	key := borrowKey()
	defer keyBuffers.Put(key)
	if r.MayBeStored() {
		e.search(l, r, key, now, withDisk)
	} else {
		*key = r.URLKey(*key)
	}
	if r.Bypass != httpcache.Storable {
		l.forward = httpcache.ForwardBypass
	}
	if r.Unleased && l.object != nil && !canBeConfirmed(l.object) {
		l.entry, l.object = nil, nil
	}
	l.key = string(*key)
	*key = r.markerKey(*key, l.key)
	l.marker = e.Cache.Get(httpmsg.View(*key), now)
}

// search follows the records that lead to a response, and leaves the last key in *key. The URL's
// own key comes first, then the path's cacheid, and after either of them Vary.
func (e *Engine) search(l *lookup, r *Request, key *[]byte, now time.Time, within tiers) {
	l.forward = httpcache.ForwardURIMiss
	*key = r.URLKey(*key)
	entry := e.get(r, *key, now, within)
	if entry == nil {
		entry = e.searchByRule(l, r, key, now, within)
	}
	if entry == nil {
		return
	}
	if variants, ok := entry.Value().(*store.Variants); ok {
		*key, l.forward, l.varies = cachekey.AppendVary(*key, r.Header, variants.Vary), httpcache.ForwardVary, true
		l.vary = variants.Vary
		entry = e.get(r, *key, now, within)
		if entry == nil {
			return
		}
	}
	if object := entry.Value().(*store.Object); object.Policy.Admits(r.Header) {
		l.entry, l.object, l.forward = entry, object, httpcache.ForwardStale
	} else {
		l.forward, l.withheld = httpcache.ForwardMiss, &object.Policy
	}
}

func (e *Engine) searchByRule(l *lookup, r *Request, key *[]byte, now time.Time, within tiers) *store.Entry {
	*key = r.rulesKey(*key)
	if rules := e.get(r, *key, now, within); rules != nil {
		var rule int
		l.rules = rules.Value().(*store.Rules)
		*key, rule = r.ruleKey(*key, l.rules)
		if rule != cachekey.NoRule {
			l.varies = l.rules.ReadsHeader
			return e.get(r, *key, now, within)
		}
		l.noRule, l.forward = true, httpcache.ForwardBypass
	}
	*key = r.URLKey(*key)
	return nil
}

func (e *Engine) get(r *Request, key []byte, now time.Time, within tiers) *store.Entry {
	if r.Events.Probed.Wanted() {
		r.Events.Probed.Publish(event.Probed{Key: httpmsg.View(key), Now: now})
	}
	switch within {
	case borrowing:
		return e.Cache.Borrow(httpmsg.View(key), now)
	case memoryOnly:
		return e.Cache.Get(httpmsg.View(key), now)
	default:
		return e.Cache.Load(httpmsg.View(key), now)
	}
}

// use answers with what was found, if its age allows. If the request itself rules a fresh copy
// out, that becomes the lookup's reason to forward it.
func (e *Engine) use(a *Answer, r *Request, l *lookup, now time.Time) (usable bool) {
	if l.object == nil {
		return false
	}
	policy, remaining := &l.object.Policy, l.remaining(now)
	if r.Events.Found.Wanted() {
		r.Events.Found.Publish(event.Found{Entry: l.entry, Remaining: remaining})
	}
	use := policy.Use(policy.Age(now), remaining, &r.Directives)
	if use == httpcache.Unusable && l.entry.Lingers() && policy.Remaining(now) > 0 {
		use = httpcache.StaleWhileRevalidating
	}
	switch use {
	case httpcache.Fresh, httpcache.StaleAccepted:
	case httpcache.StaleWhileRevalidating:
		e.refreshStale(r, l, now)
	case httpcache.Declined:
		l.forward = httpcache.ForwardRequest
		return false
	case httpcache.Unusable:
		return false
	}
	a.Object, a.Entry, a.Varies = l.object, l.entry, l.varies
	a.Outcome.Remaining, a.Outcome.Stale = remaining, use != httpcache.Fresh
	return true
}

func (l *lookup) keying() Keying { return Keying{l.rules, l.vary} }

func (l *lookup) copy(now time.Time) Copy {
	if l.object == nil {
		return Copy{}
	}
	return Copy{l.entry, l.remaining(now)}
}

// remaining is the freshness that the found response has left. A soft purge ends it.
func (l *lookup) remaining(now time.Time) time.Duration {
	return l.unlessPurged(l.object.Policy.Remaining(now), now)
}

// allowed is the freshness left by the origin's own lifetime, which the edge may have shortened.
func (l *lookup) allowed(now time.Time) time.Duration {
	return l.unlessPurged(l.object.Policy.Remaining(now)+l.object.Policy.Spare, now)
}

func (l *lookup) unlessPurged(remaining time.Duration, now time.Time) time.Duration {
	if since, stale := l.entry.StaleSince(); stale {
		return min(remaining, since.Sub(now), 0)
	}
	return remaining
}
