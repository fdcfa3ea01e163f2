package engine

import (
	"slices"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/route"
)

// refusalByRoute applies the route's own reasons not to store a response.
func refusalByRoute(r *Request, resp *Response) httpcache.Cause {
	if setting := r.Site.Refuses(r.Route, r.Method, r.Target, r.Header, resp.Status, resp.Header); setting != "" {
		return httpcache.Cause{Refusal: httpcache.RefusedByRoute, Detail: setting}
	}
	for _, u := range r.Site.UserContexts {
		switch {
		case !resp.Header.HasMember("Vary", u.Header):
		case !r.Header.Has(u.Header):
			return httpcache.Cause{Refusal: httpcache.RefusedNoContext}
		case resp.Header.Has("Set-Cookie"): // any cookie may be the one that logs in
			return httpcache.Cause{Refusal: httpcache.RefusedKeyChanged}
		}
	}
	if changesKey(r, resp) {
		return httpcache.Cause{Refusal: httpcache.RefusedKeyChanged}
	}
	return httpcache.Cause{}
}

// changesKey reports whether a response gives one of the key's cookies or headers another value,
// as when a visitor switches currency. It was then made for the new value, and the key has the old.
func changesKey(r *Request, resp *Response) bool {
	differs := func(name string) bool {
		echoed, ok := resp.Header.Lookup(name)
		return ok && echoed != r.Header.Get(name)
	}
	// A request without a key header gets the default version, which the origin may name in its
	// response. A header that stands for a cookie is different: the origin names it only for
	// visitors who should have that cookie.
	if slices.ContainsFunc(r.Route.Key.Headers, func(name string) bool { return r.Header.Has(name) && differs(name) }) ||
		slices.ContainsFunc(r.Route.CookieHeaders, func(c route.CookieHeader) bool { return differs(c.Header) }) {
		return true
	}
	if !resp.Header.Has("Set-Cookie") {
		return false
	}
	after := r.Header.WithCookiesSet(slices.Collect(resp.Header.Values("Set-Cookie")), resp.Received)
	return slices.ContainsFunc(r.Route.KeyCookies(), func(name string) bool {
		was, _ := r.Header.Cookie(name)
		is, _ := after.Cookie(name)
		return is != was
	})
}

// variesByEdge reports whether Vary names a header that the edge makes from the visitor's
// cookies. Caches beyond the edge never see it.
func variesByEdge(r *Request, resp *Response) bool {
	return slices.ContainsFunc(r.Site.UserContexts, func(u route.UserContext) bool { return resp.Header.HasMember("Vary", u.Header) }) ||
		slices.ContainsFunc(r.Route.CookieHeaders, func(c route.CookieHeader) bool { return resp.Header.HasMember("Vary", c.Header) })
}
