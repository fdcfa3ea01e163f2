package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// Package explain has the words for each reason in general. These name the cookie, the setting
// or the purge of the case at hand. Where they leave a field empty, the general one stands.

func (s *step) words(reason explain.Reason, a *event.Answered) explain.Words {
	var own explain.Words
	switch v := s.verdict; {
	case reason == explain.Rescued && a.Hidden != nil:
		own = explain.Words{Why: "a stale copy hides a failure: " + clipped(a.Hidden.Error()), Remedy: failureWords(a.Hidden).Remedy}
	case reason == explain.Refreshing:
		own.Why = "the stored copy " + s.staleness.String() + ", and may serve until a new one is in"
		if s.staleness.purged {
			own.Remedy = "none is needed; a purge that is not soft makes the next visitor wait for the new one"
		}
	case reason == explain.Outdated && s.tier != "":
		own.Why = "the stored copy " + s.staleness.String() + ", so the request waited for a new one"
	case reason == explain.Revalidated && s.tier != "":
		own.Why = "the stored copy " + s.staleness.String() + ", so the request waited for the origin to confirm it"
	case v != nil && v.refusal == a.Outcome.Refusal:
		own = v.words
	}
	if a.Outcome.Result() == httpcache.Miss && a.Object.Policy.NeedsValidation() {
		own.Remedy = "it has no lifetime, so each use asks the origin; send one above zero, without no-cache"
	}
	general := reason.Words()
	return explain.Words{Why: cmp.Or(own.Why, general.Why), Remedy: cmp.Or(own.Remedy, general.Remedy)}
}

func (s staleness) String() string {
	if s.purged {
		return "was marked stale by a soft purge"
	}
	return "expired " + explain.Span(s.since) + " ago"
}

// absenceWords says what became of the last copy of a response that is about to be stored.
func (in *Inspector) absenceWords(d *event.Decided) explain.Words {
	resp := d.Response
	stamp, freshUntil, known := in.past.recall(d.Key)
	purged := func(item store.Item) bool { return in.engine.Cache.Judge(stamp, &item) == fragcache.Void }
	const keepFresh = "ask again for a hit; keep_fresh on this route fetches what is in demand before a visitor misses it"
	switch {
	case d.Forward == httpcache.ForwardMiss:
		return explain.Words{}
	case !known && d.Forward == httpcache.ForwardVary && len(d.Vary) > 0:
		return explain.Words{Why: "the URL is stored, but not for this request's " + listed(d.Vary)}
	case !known && resp.Personal:
		return explain.Words{
			Why:    "no copy was stored for this visitor, and none is remembered",
			Remedy: "ask again for a hit; each value of the cookies and headers in its key has a copy of its own",
		}
	case !known && !strings.Contains(resp.Place.Name, "?"):
		return explain.Words{Why: neverStored, Remedy: "ask again for a hit"}
	case !known:
		return explain.Words{Why: neverStored}
	}
	// The fence voids whatever is older than its history, and then cannot say by which ID.
	if !purged(store.Item{Value: &store.Unshared{}}) {
		if at := slices.IndexFunc(d.IDs, func(id string) bool { return purged(store.Item{IDs: []string{id}, Value: &store.Unshared{}}) }); at >= 0 {
			return explain.Words{Why: "the last copy was purged by its ID " + clipped(d.IDs[at]), Remedy: keepFresh}
		}
		if purged(store.Item{Name: resp.Place.Name, IDs: d.IDs, Value: &store.Object{Head: store.NewHead(resp)}}) {
			return explain.Words{Why: "the last copy was purged by its URL or a pattern, or by a write to its URL", Remedy: keepFresh}
		}
	} else if freshUntil.After(resp.Received) {
		return explain.Words{Why: "everything has been purged since the last copy was stored, or too much to tell what", Remedy: keepFresh}
	}
	if since := resp.Received.Sub(freshUntil); since >= 0 {
		return explain.Words{Why: "the last copy expired " + explain.Span(since) + " ago", Remedy: explain.Outdated.Words().Remedy}
	}
	return explain.Words{
		Why:    "the last copy went while it was fresh: it was evicted, or the origin has changed its IDs, its key or its mind",
		Remedy: "if edge_cache_evictions_total is rising, raise cache_size, or set pin on this route",
	}
}

const neverStored = "no copy was stored, and none is remembered: this may be its first request"

func listed(names []string) string {
	const most = 8
	names = sortedSet(names)
	if len(names) > most {
		return clipped(strings.Join(names[:most], ", ")) + fmt.Sprintf(" and %d more", len(names)-most)
	}
	return clipped(strings.Join(names, ", "))
}

func refusalWords(d *event.Decided) (w explain.Words) {
	var names []string
	switch cause := &d.Cause; cause.Refusal {
	case httpcache.RefusedSetCookie:
		for line := range d.Response.Header.Values("Set-Cookie") {
			names = append(names, cookieNameIn(line))
		}
		w.Why = "the response sets a cookie (" + listed(names) + ")"
		if cause.Next != httpcache.Storable {
			next := explain.Reason(cause.Next).Words()
			w.Why += "; and even without that, " + strings.TrimPrefix(next.Why, explain.NotStored)
			w.Remedy = "first, " + next.Remedy + "; then " + explain.Reason(cause.Refusal).Words().Remedy
		}
	case httpcache.RefusedPrivate:
		w = privateWords(d)
	case httpcache.RefusedCookies:
		for cookie := range d.Header.Cookies() {
			names = append(names, cookieNameIn(cookie.Raw))
		}
		w.Why = "the request has cookies (" + listed(names) + "), and the response does not say that it is the same for everyone"
		if cause.Detail == httpcache.ForcedOverNoStore {
			w.Why = "the response says no-store, which force_ttl overrides only for requests without cookies (" + listed(names) + ")"
			w.Remedy = "drop no-store at the origin, or list cookies that it never reads in ignore_cookies"
		}
	case httpcache.RefusedNoLifetime:
		if cause.Detail == httpcache.StatusTakesNoTTL {
			w.Why = fmt.Sprintf("the response is a %d, and states no lifetime", d.Response.Status)
			w.Remedy = "if that is worth keeping, send Surrogate-Control: max-age=N; a route's ttl does not apply to this status"
		}
	case httpcache.RefusedMalformed:
		w.Why = "a header cannot be read: " + clipped(cause.Err.Error())
	case httpcache.RefusedNoRule:
		w.Why = "the request matches no rule of its path's cacheid, " + clipped(cause.CacheID.String()) + ", or spells one of those names ambiguously"
	case httpcache.RefusedTooLarge:
		w.Why = "it is larger than an entry may be, " + explain.Bytes(cause.Limit)
	case httpcache.RefusedByRequest, httpcache.RefusedByRoute:
		switch {
		case cause.Detail == httpcache.IncludeSaysNoStore:
			w.Why, w.Remedy = "its esi:include says no-store", "take no-store off the esi:include"
		case cause.Refusal == httpcache.RefusedByRequest:
			w.Why, w.Remedy = "the request says no-store", "take no-store out of the request's Cache-Control"
		default:
			w = routeWords(cause.Detail)
		}
	default:
	}
	if w.Why != "" {
		w.Why = explain.NotStored + w.Why
	}
	return w
}

// privateWords is for an origin that has done some of what a copy for each visitor takes.
func privateWords(d *event.Decided) explain.Words {
	names := slices.Concat(d.Route.Key.VisitorCookies, d.Route.Key.VisitorHeaders)
	for _, rule := range d.Control.CacheID {
		for _, term := range slices.Concat(rule.Cookies, rule.Headers) {
			if !term.IgnoreValue && len(term.Values) == 0 && !cachekey.DescribesClient(term.Name) {
				names = append(names, term.Name)
			}
		}
	}
	switch {
	case d.Cause.Detail == httpcache.NoEdgeLifetime:
		return explain.Words{
			Why:    "the response says private, and has no lifetime that is meant for the edge",
			Remedy: "its key names the visitor already, so send Surrogate-Control: max-age=N, and no private in CDN-Cache-Control",
		}
	case len(names) > 0:
		return explain.Words{
			Why:    "the response says private, and this request lacks what tells one visitor from another (" + listed(names) + ")",
			Remedy: "ask as a visitor who has that cookie or header",
		}
	}
	return explain.Words{}
}

// cookieNameIn masks a cookie that is all value.
func cookieNameIn(text string) string {
	pair, _, _ := strings.Cut(text, ";")
	if name, _, named := strings.Cut(pair, "="); named {
		return httpmsg.TrimSpace(name)
	}
	return explain.Masked
}

func routeWords(cause httpcache.Detail) explain.Words {
	switch cause {
	case httpcache.ByPass:
		return explain.Words{Why: "its route says pass: true", Remedy: "take pass off this route, or put a narrower route before it"}
	case httpcache.ByAmbiguousPath:
		return explain.Words{Why: "its path can be read in several ways, which lead to different routes", Remedy: "link to the plain spelling of the path"}
	case httpcache.ByLookalike:
		return explain.Words{
			Why:    "an origin might read one of the request's cookies or headers as one that passes it, or leads to another route",
			Remedy: "spell the name as the configuration does, or have the route drop that cookie or header",
		}
	case httpcache.ByPreset:
		return explain.Words{Why: "the preset never caches such a request or response", Remedy: "edge preset prints its rules; a route with pass: false lifts its passed paths"}
	default:
		return explain.Words{Why: "it matches " + string(cause) + " on its route", Remedy: "narrow " + string(cause) + " on this route, or in the defaults or the preset that it inherits"}
	}
}

var recoveryWords = map[esitrace.Recovery]string{
	esitrace.NoRecovery: `nothing handles that, so the page fails; see alt, onerror="continue", esi:try and esi_holes`,
	esitrace.ByAlt:      "an alt is tried instead",
	esitrace.ByContinue: `onerror="continue" leaves it empty`,
	esitrace.ByExcept:   "the esi:except around it takes over",
	esitrace.ByHole:     "esi_holes leaves it empty",
}

var pausedContextWords = explain.Words{
	Why:    "the origin is not asked for user contexts for now, since its last answer failed or named none",
	Remedy: explain.Reason(httpcache.RefusedNoContext).Words().Remedy,
}

// storedFailureWords is for an include whose response is kept like any other, and fails it each time.
func storedFailureWords(status int) explain.Words {
	return explain.Words{
		Why:    fmt.Sprintf("the stored response is a %d, and an include needs a 2xx", status),
		Remedy: "purge it once the origin has this URL; unstored_statuses on this route keeps such responses out",
	}
}

func failureWords(err error) explain.Words {
	w := explain.Words{Why: clipped(err.Error())}
	_, malformed := errors.AsType[*esi.SyntaxError](err)
	_, answered := errors.AsType[engine.StatusError](err)
	switch {
	case malformed:
		w.Why, w.Remedy = "the template has a syntax error: "+w.Why, "correct it; edge check FILE finds such faults"
	case answered:
		w.Remedy = "look at this URL in the origin's log: an include needs a 2xx, and follows no redirect"
	case errors.Is(err, proxy.ErrUnknownHost):
		w.Remedy = "give the whole URL as visitors ask for it, or add the host to a site's hosts"
	case errors.Is(err, proxy.ErrInternal):
		w.Why, w.Remedy = "its route is internal, so visitors get 404", "explain a page that includes it"
	case errors.Is(err, proxy.ErrForeignHost):
		w.Remedy = "add its scheme and host to include_hosts"
	case errors.Is(err, proxy.ErrIncludeTimeout):
		w.Remedy = "make it quicker, or raise include_timeout"
	case errors.Is(err, esi.ErrMaxWait):
		w.Remedy = "make it quicker, or raise maxwait on the esi:include"
	case errors.Is(err, upstream.ErrTimeout):
		w.Remedy = "make it quicker, or raise origin_timeout"
	case errors.Is(err, upstream.ErrFailed):
		w.Remedy = "check that the origin is running, and that its URL in the configuration is right"
	case errors.Is(err, esi.ErrLimit):
		w.Remedy = "look for a template that includes itself, or raise that limit under limits"
	}
	return w
}
