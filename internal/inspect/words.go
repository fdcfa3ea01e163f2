package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// Package explain has the words for each reason in general. These name the cookie, the setting
// or the purge of the case at hand. Where they leave a field empty, the general one stands.

func (s *step) words(reason explain.Reason, a *event.Answered) explain.Words {
	var own explain.Words
	switch v := s.verdict; {
	case reason == explain.Rescued && a.Hidden != nil:
		own = explain.Words{Why: "a stale copy was served because the origin failed: " + clipped(a.Hidden.Error()), Remedy: failureWords(a.Hidden).Remedy}
	case reason == explain.ServerError:
		own.Why = fmt.Sprintf("%sthe origin answered %d", explain.NotStored, a.Outcome.ForwardStatus)
	case reason == explain.PeerHit, reason == explain.PeerMiss: // what this node has stored before does not explain these
	case reason == explain.Refreshing && a.Outcome.Relayed != nil:
		own.Why = "the copy at the node that owns the URL is stale, and is served while that node fetches a new one"
	case reason == explain.Refreshing:
		own.Why = "the stored copy " + s.staleness.String() + ", and is served while a new one is fetched"
		if s.staleness.purged {
			own.Remedy = "none is needed; after a purge without --soft, the next visitor would wait for the new copy"
		} else if a.Route.KeepFresh {
			own.Remedy = "raise its TTL; keep_fresh fetches only popular responses before they expire"
		}
	case reason == explain.Outdated && s.tier != "":
		own.Why = "the stored copy " + s.staleness.String() + ", so the request waited for a new one"
		own.Remedy = longerGrace(&a.Object.Policy)
	case reason == explain.Revalidated && s.tier != "":
		own.Why = "the stored copy " + s.staleness.String() + ", so the request waited for the origin to confirm it"
		own.Remedy = longerGrace(&a.Object.Policy)
	case v != nil && v.refusal == a.Outcome.Refusal:
		own = v.words
	}
	if a.Outcome.Result() == httpcache.Miss && a.Object.Policy.NeedsValidation() {
		own.Remedy = "its TTL is zero, so each use asks the origin; send a max-age above zero, without no-cache"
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
	switch {
	case d.Withheld != nil:
		return withheldWords(d)
	case !known && d.Forward == httpcache.ForwardVary && len(d.Vary) > 0:
		return explain.Words{Why: "the URL is stored, but not for this request's " + listed(d.Vary)}
	case !known && resp.Personal:
		return explain.Words{
			Why:    "no copy was stored for this visitor: this may be their first request",
			Remedy: "ask again for a hit; each value of the cookies and headers in its cache key has a copy of its own",
		}
	case !known && !strings.Contains(resp.Place.Name, "?"):
		return explain.Words{Why: neverStored, Remedy: "ask again for a hit"}
	case !known:
		return explain.Words{Why: neverStored}
	}
	refetch := "ask again for a hit"
	if !d.Route.KeepFresh && !resp.Personal {
		refetch += "; with keep_fresh on this route, popular responses are fetched again before a visitor asks"
	}
	// The fence voids whatever is older than its history, and then cannot say by which ID.
	untold, expiredFor := purged(store.Item{Value: &store.Unshared{}}), resp.Received.Sub(freshUntil)
	byID := slices.IndexFunc(d.IDs, func(id string) bool { return purged(store.Item{IDs: []string{id}, Value: &store.Unshared{}}) })
	switch {
	case uint64(stamp) < in.emptied.Load():
		return explain.Words{Why: "everything has been purged since the last copy was stored", Remedy: refetch}
	case untold && expiredFor < resp.Policy.WhileRevalidating:
		return explain.Words{Why: "the cache was emptied after the last copy was stored, or there were too many purges to tell which one matched", Remedy: refetch}
	case !untold && byID >= 0:
		return explain.Words{Why: "the last copy was purged by its ID " + clipped(d.IDs[byID]), Remedy: refetch}
	case !untold && purged(store.Item{Name: resp.Place.Name, IDs: d.IDs, Value: &store.Object{Head: store.NewHead(resp)}}):
		return explain.Words{Why: "the last copy was purged by its URL or a pattern, or by a POST or other write to its URL", Remedy: refetch}
	case expiredFor >= resp.Policy.WhileRevalidating:
		return explain.Words{
			Why:    "the last copy expired " + explain.Span(expiredFor) + " ago",
			Remedy: cmp.Or(longerGrace(&resp.Policy), explain.Outdated.Words().Remedy),
		}
	}
	evicted := explain.Words{
		Why:    "the last copy was removed while it was still of use: it was evicted, or a later response had other dependency IDs, another cache key, or was not cacheable",
		Remedy: "if edge_cache_evictions_total is rising, raise cache_size",
	}
	if d.Route.Pin != route.PinAll {
		evicted.Remedy += ", or set pin on this route"
	}
	return evicted
}

// longerGrace is the remedy for a copy that was too stale to serve. It is empty if the response
// has no grace, since the general remedy is to give it one.
func longerGrace(policy *httpcache.Policy) string {
	if policy.WhileRevalidating == 0 {
		return ""
	}
	return "a stale copy is served for only " + explain.Span(policy.WhileRevalidating) + " while it is refreshed; raise that time, or its TTL"
}

const neverStored = "no copy was stored: this may be its first request"

var recoveryWords = map[esitrace.Recovery]string{
	esitrace.NoRecovery: `the whole page fails; to go on without this part, use alt, onerror="continue", esi:try or esi_holes`,
	esitrace.ByAlt:      "an alt is tried instead",
	esitrace.ByContinue: `onerror="continue" leaves it empty`,
	esitrace.ByExcept:   "the esi:except around it takes over",
	esitrace.ByHole:     "esi_holes leaves it empty",
}

var pausedContextWords = explain.Words{
	Why:    "lookups of the user context are paused, because the last one failed or its response lacked the header",
	Remedy: explain.Reason(httpcache.RefusedNoContext).Words().Remedy,
}

// storedFailureWords is for an include whose response is kept like any other, and fails it each time.
func storedFailureWords(status int) explain.Words {
	return explain.Words{
		Why:    fmt.Sprintf("the stored response is a %d, and an include needs a 2xx", status),
		Remedy: fmt.Sprintf("purge it once the origin serves this URL; to keep such responses out, set unstored_statuses: %d on this route", status),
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
		w.Remedy = "make the origin answer sooner, or raise include_timeout"
	case errors.Is(err, esi.ErrMaxWait):
		w.Remedy = "make the origin answer sooner, or raise maxwait on the esi:include"
	case errors.Is(err, upstream.ErrTimeout):
		w.Remedy = "make the origin answer sooner, or raise origin_timeout"
	case errors.Is(err, upstream.ErrUnresolved):
		w.Remedy = "check the name in the origin's URL, and that its service is running"
	case errors.Is(err, upstream.ErrFailed):
		w.Remedy = "check that the origin is running, and that its URL in the configuration is right"
	case errors.Is(err, esi.ErrLimit):
		w.Remedy = "look for a template that includes itself, or raise that limit under limits"
	}
	return w
}
