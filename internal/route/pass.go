package route

import (
	"slices"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// PassIf selects the requests of a route that are passed after all. One condition is enough.
type PassIf struct {
	Cookies, Headers, Params []Condition
	Paths                    Globs
}

func (p *PassIf) readsHeader() bool { return len(p.Cookies)+len(p.Headers) > 0 }

// MatchesHeader reports whether a request is passed for who sends it.
func (p *PassIf) MatchesHeader(header httpmsg.Header) bool {
	return anyCookie(p.Cookies, header) || anyHeader(p.Headers, header)
}

// passing is a route's twins for the requests that it passes. Each condition has its own, so that
// a request's route tells which one it has met, even after the route has rewritten the request.
type passing struct {
	byCookie, byHeader, byQuery []*Route
	byPath, uncached            *Route
}

func (r *Route) newPassing() *passing {
	each := func(why httpcache.Detail, conditions []Condition) (twins []*Route) {
		for i := range conditions {
			twin := r.twin(why)
			twin.passedOn = conditions[i : i+1]
			twins = append(twins, twin)
		}
		return twins
	}
	return &passing{
		byCookie: each(httpcache.ByPassCookies, r.PassIf.Cookies), byHeader: each(httpcache.ByPassHeaders, r.PassIf.Headers),
		byQuery: each(httpcache.ByPassQuery, r.PassIf.Params), byPath: r.twin(httpcache.ByPreset), uncached: r.twin(""),
	}
}

// orPassing returns the twin for the first condition that a request meets, or else the route.
func (r *Route) orPassing(arena *httpmsg.Arena, path, query string, header httpmsg.Header) *Route {
	if r.twins == nil {
		return r
	}
	p := &r.PassIf
	if at, _ := findCookie(p.Cookies, header); at >= 0 {
		return r.twins.byCookie[at]
	}
	if at, _ := findHeader(p.Headers, header); at >= 0 {
		return r.twins.byHeader[at]
	}
	if at, _ := findParam(arena, p.Params, query); at >= 0 {
		return r.twins.byQuery[at]
	}
	if len(p.Paths) > 0 && p.Paths.matchAnyReading(arena, path) {
		return r.twins.byPath
	}
	return r
}

// findParam is [findCookie] for a query.
func findParam(arena *httpmsg.Arena, conditions []Condition, query string) (at int, name string) {
	if len(conditions) == 0 {
		return -1, ""
	}
	decoded := func(s string) string {
		return arena.String(func(dst []byte) []byte { return httpmsg.AppendDecodedParam(dst, s) })
	}
	for param := range httpmsg.Params(query) {
		name := decoded(param.Name)
		for i, c := range conditions {
			if matchGlob(c.Name, name, exactCase) && matchGlob(c.Value, decoded(param.Value), exactCase) {
				return i, name
			}
		}
	}
	return -1, ""
}

func (g Globs) matchAnyReading(arena *httpmsg.Arena, path string) bool {
	if hasOneReading(path) {
		return g.Match(path)
	}
	all := readings(arena, path)
	return g.Match(literalPath(arena, path)) || slices.ContainsFunc(all[:], g.Match)
}

// Uncached returns the route as it is for a request that the cache has no part in.
func (r *Route) Uncached() *Route {
	if r.twins == nil {
		return r
	}
	return r.twins.uncached
}

// PassedBy returns the setting that makes the route pass its requests. It is empty for the route
// that Uncached has made, since there the request itself is the reason.
func (r *Route) PassedBy() httpcache.Detail { return r.passedBy }

// PassedFor names what in a request has met the condition that led it to this route, if one did.
func (r *Route) PassedFor(target string, header httpmsg.Header) (t httpcache.Trigger) {
	path, query := httpmsg.SplitTarget(target)
	switch r.passedBy {
	case httpcache.ByPassCookies:
		t.Kind, t.Entry = httpcache.OnCookie, r.passedOn[0].Name
		_, t.Name = findCookie(r.passedOn, header)
	case httpcache.ByPassHeaders:
		t.Kind, t.Entry = httpcache.OnHeader, r.passedOn[0].Name
		_, t.Name = findHeader(r.passedOn, header)
	case httpcache.ByPassQuery:
		t.Kind, t.Entry = httpcache.OnParameter, r.passedOn[0].Name
		_, t.Name = findParam(new(httpmsg.Arena), r.passedOn, query)
	case httpcache.ByPreset:
		if at := slices.IndexFunc(r.PassIf.Paths, func(glob string) bool { return Globs{glob}.matchAnyReading(new(httpmsg.Arena), path) }); at >= 0 {
			t = httpcache.Trigger{Kind: httpcache.OnPath, Name: path, Entry: r.PassIf.Paths[at]}
		}
	default:
	}
	return t
}

// twin returns a copy that passes. It keeps ignored cookies, which only a cache has cause to drop.
func (r *Route) twin(why httpcache.Detail) *Route {
	twin := *r
	twin.Pass, twin.passedBy, twin.IgnoredCookies, twin.twins = true, why, nil, nil
	return &twin
}

func (r *Route) isOrIsTwinOf(other *Route) bool {
	t := other.twins
	return r == other || t != nil && (r == t.byPath || r == t.uncached ||
		slices.Contains(t.byCookie, r) || slices.Contains(t.byHeader, r) || slices.Contains(t.byQuery, r))
}
