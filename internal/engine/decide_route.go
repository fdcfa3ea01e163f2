package engine

import (
	"slices"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/route"
)

// refusalByRoute applies the route's own reasons not to store a response.
func refusalByRoute(r *Request, resp *Response) httpcache.Cause {
	if cause := r.Site.Refuses(r.Route, r.Method, r.Target, r.Header, resp.Status, resp.Header); cause.Refusal != httpcache.Storable {
		return cause
	}
	for _, u := range r.Site.UserContexts {
		switch {
		case !resp.Header.HasMember("Vary", u.Header):
		case !r.Header.Has(u.Header):
			return refusedFor(httpcache.RefusedNoContext, httpcache.OnHeader, u.Header)
		case resp.Header.Has("Set-Cookie"): // any cookie may be the one that logs in
			cause := refusedFor(httpcache.RefusedKeyChanged, httpcache.OnHeader, u.Header)
			cause.Detail = httpcache.CookieUnderContext
			return cause
		}
	}
	return refusalByKeyChange(r, resp)
}

func refusedFor(refusal httpcache.Refusal, kind httpcache.TriggerKind, name string) httpcache.Cause {
	return httpcache.Cause{Refusal: refusal, Trigger: httpcache.Trigger{Kind: kind, Name: name}}
}

// refusalByKeyChange refuses a response that gives one of the key's cookies or headers another value,
// as when a visitor switches currency. It was then made for the new value, and the key has the old.
func refusalByKeyChange(r *Request, resp *Response) httpcache.Cause {
	differs := func(name string) bool {
		echoed, ok := resp.Header.Lookup(name)
		return ok && echoed != r.Header.Get(name)
	}
	// A request without a key header gets the default version, which the origin may name in its
	// response. A header that stands for a cookie is different: the origin names it only for
	// visitors who should have that cookie.
	for _, name := range r.Route.Key.Headers {
		if r.Header.Has(name) && differs(name) {
			return refusedFor(httpcache.RefusedKeyChanged, httpcache.OnHeader, name)
		}
	}
	for _, c := range r.Route.CookieHeaders {
		if differs(c.Header) {
			return refusedFor(httpcache.RefusedKeyChanged, httpcache.OnHeader, c.Header)
		}
	}
	if !resp.Header.Has("Set-Cookie") {
		return httpcache.Cause{}
	}
	after := r.Header.WithCookiesSet(slices.Collect(resp.Header.Values("Set-Cookie")), resp.Received)
	for _, name := range r.Route.KeyCookies() {
		was, _ := r.Header.Cookie(name)
		if is, _ := after.Cookie(name); is != was {
			return refusedFor(httpcache.RefusedKeyChanged, httpcache.OnCookie, name)
		}
	}
	return httpcache.Cause{}
}

// variesByEdge reports whether Vary names a header that the edge makes from the visitor's
// cookies. Caches beyond the edge never see it.
func variesByEdge(r *Request, resp *Response) bool {
	return slices.ContainsFunc(r.Site.UserContexts, func(u route.UserContext) bool { return resp.Header.HasMember("Vary", u.Header) }) ||
		slices.ContainsFunc(r.Route.CookieHeaders, func(c route.CookieHeader) bool { return resp.Header.HasMember("Vary", c.Header) })
}
