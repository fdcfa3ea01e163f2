package route

import "slices"

// UserContext says how to ask the origin which class of users a visitor belongs to.
type UserContext struct {
	Path, Accept string
	// Header carries the class: in the answer, and then in the visitor's requests.
	Header string
}

// ContextLookup returns the route for asking. It shows the origin the visitor just as r
// does, or a page would be made for one class and stored for another. An answer is kept
// for one visitor, even if the origin forgets to say so.
func (r *Route) ContextLookup() *Route { return r.contextLookup }

func (r *Route) newContextLookup() *Route {
	lookup := &Route{
		Name: "user context", Origin: r.Origin, OriginTimeout: r.OriginTimeout, IgnoreDate: r.IgnoreDate, Key: r.Key,
		Cookies: r.Cookies, IgnoredCookies: r.IgnoredCookies, CookieHeaders: r.CookieHeaders, Request: r.Request, Rules: r.Rules,
	}
	lookup.Key.VisitorHeaders = slices.Concat(r.Key.VisitorHeaders, []string{"Cookie", "Authorization"})
	lookup.Request.Remove = slices.Concat(r.Request.Remove, []string{"X-Original-URL", "X-Rewrite-URL"})
	if accept := r.UserContext.Accept; accept != "" {
		lookup.Request.Set = r.Request.Set.With("Accept", accept)
	}
	lookup.Lifetime.ShareWithCookies = true
	return lookup
}
