package inspect

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// refusalWords names what has kept a response out of the cache, and uses that name in the remedy.
func refusalWords(d *event.Decided) explain.Words {
	w := causeWords(d, &d.Cause)
	return explain.Words{Why: explain.NotStored + w.Why, Remedy: w.Remedy}
}

// causeWords fills in the general words where the case has none of its own.
func causeWords(d *event.Decided, cause *httpcache.Cause) explain.Words {
	own, general := ownWords(d, cause), explain.Reason(cause.Refusal).Words()
	return explain.Words{Why: cmp.Or(own.Why, strings.TrimPrefix(general.Why, explain.NotStored)), Remedy: cmp.Or(own.Remedy, general.Remedy)}
}

func ownWords(d *event.Decided, cause *httpcache.Cause) (w explain.Words) {
	trigger := named(cause.Trigger)
	switch cause.Refusal {
	case httpcache.RefusedSetCookie:
		return setCookieWords(d, cause)
	case httpcache.RefusedPrivate:
		return privateWords(d)
	case httpcache.RefusedCookies:
		return cookieWords(d, cause.Detail)
	case httpcache.RefusedNoRule:
		return noRuleWords(d, cause.CacheID)
	case httpcache.RefusedKeyChanged:
		return keyChangedWords(d, cause)
	case httpcache.RefusedByRequest, httpcache.RefusedByRoute:
		return bypassWords(d, cause)
	case httpcache.RefusedByRule:
		return ruleWords(cause)
	case httpcache.RefusedNoStore:
		if trigger != "" {
			w.Why = "the response says no-store in " + cause.Trigger.Name
		}
		if cause.Trigger.Name == surrogate.ControlHeader {
			w.Remedy = "if it may be cached, send max-age=N in place of no-store in Surrogate-Control, or set force_ttl on this route"
		}
	case httpcache.RefusedStatus:
		w.Why = fmt.Sprintf("the response is a %d, which answers only this one request", d.Response.Status)
	case httpcache.RefusedMethod:
		if trigger != "" {
			w.Why = "the request has " + trigger + ", so the origin may have treated it as another method than GET"
			w.Remedy = "ask without " + trigger
		}
	case httpcache.RefusedNoContext:
		w.Why = "the response varies by " + trigger + ", a user context, and the origin gave none for this request"
		w.Remedy = "set user_context on this route, and have the origin answer its path with " + trigger
	case httpcache.RefusedNoLifetime:
		if cause.Detail == httpcache.StatusTakesNoTTL {
			w.Why = fmt.Sprintf("the response is a %d, and has no TTL", d.Response.Status)
			w.Remedy = fmt.Sprintf("to cache it, send Surrogate-Control: max-age=N; a route's ttl does not apply to a %d", d.Response.Status)
		}
	case httpcache.RefusedMalformed:
		w.Why = "a header is malformed: " + clipped(cause.Err.Error())
	case httpcache.RefusedTooLarge:
		w.Why = "the response is larger than the limit for one entry, " + explain.Bytes(cause.Limit)
	default:
	}
	return w
}

func setCookieWords(d *event.Decided, cause *httpcache.Cause) explain.Words {
	cookies := theCookies(cookiesSetBy(slices.Collect(d.Response.Header.Values("Set-Cookie"))))
	w := explain.Words{
		Why:    "the response sets " + cookies,
		Remedy: "have the origin set " + cookies + " on another URL, or, if no session depends on that, set strip_set_cookie: true on this route",
	}
	if cause.Next != httpcache.Storable {
		next := causeWords(d, &httpcache.Cause{Refusal: cause.Next, Detail: cause.Detail, Trigger: cause.Trigger})
		w.Why += "; and even without that, " + next.Why
		w.Remedy = "first, " + next.Remedy + "; then " + w.Remedy
	}
	return w
}

func cookieWords(d *event.Decided, detail httpcache.Detail) explain.Words {
	names := cookiesIn(d.Header)
	// ignore_cookies spares the cookies of the key, so it is no cure while the request has one.
	ignore := "; or, if the origin never reads " + theCookies(names) + ", set ignore_cookies: [" + listed(names) + "]"
	if slices.ContainsFunc(names, d.Route.KeysCookie) {
		ignore = ""
	}
	if detail == httpcache.ForcedOverNoStore {
		return explain.Words{
			Why:    "the response says no-store, which force_ttl overrides only for requests without cookies, and this one has " + theCookies(names),
			Remedy: "remove no-store at the origin" + ignore,
		}
	}
	return explain.Words{
		Why:    "the request has " + theCookies(names) + ", and the response does not say that it is the same for everyone",
		Remedy: "if it is the same for everyone, send Cache-Control: public or set share_with_cookies on this route" + ignore,
	}
}

// withheldWords is for a request that could not have the copy that was stored under its key.
func withheldWords(d *event.Decided) explain.Words {
	refusal, has := d.Withheld.RefusalOf(d.Header), "the header Authorization"
	if refusal == httpcache.RefusedCookies {
		has = theCookies(cookiesIn(d.Header))
	}
	return explain.Words{
		Why:    "the request has " + has + ", and the stored copy was only for anonymous requests",
		Remedy: causeWords(d, &httpcache.Cause{Refusal: refusal}).Remedy,
	}
}

// privateWords starts from however much the origin has done of what a copy for each visitor takes.
func privateWords(d *event.Decided) explain.Words {
	names := slices.Concat(d.Route.Key.VisitorCookies, d.Route.Key.VisitorHeaders)
	for _, rule := range d.Control.CacheID {
		for _, term := range slices.Concat(rule.Cookies, rule.Headers) {
			if !term.IgnoreValue && len(term.Values) == 0 && !cachekey.DescribesClient(term.Name) {
				names = append(names, term.Name)
			}
		}
	}
	says := "the response says private in " + d.Cause.Trigger.Name
	switch {
	case d.Cause.Detail == httpcache.NoEdgeLifetime:
		return explain.Words{
			Why:    says + ", and has no TTL that is meant for the edge",
			Remedy: "its cache key is already per visitor, so send Surrogate-Control: max-age=N, and no private in CDN-Cache-Control",
		}
	case len(names) > 0:
		return explain.Words{
			Why:    says + ", and this request lacks the cookie or header that identifies a visitor (" + listed(names) + ")",
			Remedy: "ask as a visitor who has " + listed(names) + ", with --cookie or --header",
		}
	}
	return explain.Words{Why: says}
}

func keyChangedWords(d *event.Decided, cause *httpcache.Cause) explain.Words {
	trigger := named(cause.Trigger)
	if cause.Detail == httpcache.CookieUnderContext {
		cookies := theCookies(cookiesSetBy(slices.Collect(d.Response.Header.Values("Set-Cookie"))))
		return explain.Words{
			Why:    "the response sets " + cookies + ", which may change the user context in " + trigger + ", part of its cache key",
			Remedy: "none is needed at a login; otherwise have the origin set " + cookies + " on another URL",
		}
	}
	return explain.Words{
		Why:    "the response changes " + trigger + ", which is part of its cache key",
		Remedy: "none is needed if the visitor has just changed it; otherwise have the origin stop changing " + trigger + " here",
	}
}

func noRuleWords(d *event.Decided, id surrogate.CacheID) explain.Words {
	why := "the request matches no rule of its path's cacheid, " + clipped(id.String())
	_, query := httpmsg.SplitTarget(d.Target)
	var unmet []string
	var remedy string
	for _, m := range cachekey.Mismatches(id, query, d.Header) {
		term, kind := onlyTerm(&m.Rule)
		what := named(httpcache.Trigger{Kind: kind, Name: term.Name})
		switch {
		case m.Ambiguous:
			return explain.Words{
				Why:    why + ": it has something that an origin might read as " + what,
				Remedy: "spell " + what + " exactly as the cacheid does",
			}
		case len(term.Values) > 0:
			unmet = append(unmet, "an allowed value of "+what)
			remedy = cmp.Or(remedy, "add a rule for such requests, or list more values for "+shortName(term.Name))
		default:
			unmet = append(unmet, what)
			remedy = cmp.Or(remedy, "add a rule for such requests, or make "+what+" optional by writing ["+shortName(term.Name)+"]")
		}
	}
	unmet = slices.Compact(unmet)
	if len(unmet) > 0 {
		why += ": it lacks " + strings.Join(unmet[:min(len(unmet), maxNames)], ", or ")
	}
	return explain.Words{Why: why, Remedy: remedy}
}

func onlyTerm(rule *surrogate.Rule) (surrogate.Term, httpcache.TriggerKind) {
	switch {
	case len(rule.Params) > 0:
		return rule.Params[0], httpcache.OnParameter
	case len(rule.Cookies) > 0:
		return rule.Cookies[0], httpcache.OnCookie
	}
	return rule.Headers[0], httpcache.OnHeader
}

// bypassWords is for what the request itself, or its route, keeps out of the cache.
func bypassWords(d *event.Decided, cause *httpcache.Cause) explain.Words {
	t := cause.Trigger
	if t.Kind == "" {
		t = d.Route.PassedFor(d.Target, d.Header)
	}
	switch {
	case cause.Detail == httpcache.IncludeSaysNoStore:
		return explain.Words{Why: "its esi:include says no-store", Remedy: "remove no-store from the esi:include"}
	case cause.Refusal == httpcache.RefusedByRequest:
		return explain.Words{Why: "the request says no-store", Remedy: "remove no-store from the request's Cache-Control"}
	}
	setting, entry, side := string(cause.Detail), shortName(t.Entry), "response"
	if d.Bypass != httpcache.Storable {
		side = "request"
	}
	switch cause.Detail {
	case httpcache.ByPass:
		return explain.Words{Why: "its route says pass: true", Remedy: "remove pass from this route, or put a narrower route before it"}
	case httpcache.ByAmbiguousPath:
		return explain.Words{
			Why:    "origins can read its path in several ways, which lead to different routes",
			Remedy: "link to the plain path, without .., repeated slashes or encoded separators",
		}
	case httpcache.ByLookalike:
		return explain.Words{
			Why:    "the request has " + named(httpcache.Trigger{Kind: t.Kind, Name: t.Name}) + ", which an origin might read as " + entry + ", and that bypasses the cache or selects another route",
			Remedy: "spell it as the configuration does, " + entry + ", or have this route remove that " + string(t.Kind),
		}
	case httpcache.ByPreset:
		if d.Bypass != httpcache.Storable {
			return explain.Words{Why: "the preset bypasses the cache for " + cmp.Or(entry, "this path"), Remedy: "to cache it all the same, add a route for this path with pass: false"}
		}
		return explain.Words{
			Why:    "the preset never stores a response with " + named(t),
			Remedy: "run edge preset NAME to see its rules; to lift them on this route, set unstored_statuses: [] or unstored_headers: []",
		}
	default:
		return explain.Words{
			Why: "the " + side + " has " + named(t) + ", which matches " + setting,
			Remedy: "if such a " + side + " may use the cache, remove " + entry + " from " + setting +
				", on this route or in the defaults or preset that it inherits",
		}
	}
}
