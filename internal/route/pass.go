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

// passing is a route's twins for the requests that it passes, one for each reason.
type passing struct{ byCookie, byHeader, byQuery, byPath, uncached *Route }

// orPassing returns the twin for the first condition that a request meets, or else the route.
func (r *Route) orPassing(arena *httpmsg.Arena, path, query string, header httpmsg.Header) *Route {
	switch p := &r.PassIf; {
	case r.twins == nil:
		return r
	case anyCookie(p.Cookies, header):
		return r.twins.byCookie
	case anyHeader(p.Headers, header):
		return r.twins.byHeader
	case len(p.Params) > 0 && p.matchesQuery(arena, query):
		return r.twins.byQuery
	case len(p.Paths) > 0 && p.Paths.matchAnyReading(arena, path):
		return r.twins.byPath
	}
	return r
}

func (p *PassIf) matchesQuery(arena *httpmsg.Arena, query string) bool {
	decoded := func(s string) string {
		return arena.String(func(dst []byte) []byte { return httpmsg.AppendDecodedParam(dst, s) })
	}
	for param := range httpmsg.Params(query) {
		name := decoded(param.Name)
		for _, c := range p.Params {
			if matchGlob(c.Name, name, exactCase) && matchGlob(c.Value, decoded(param.Value), exactCase) {
				return true
			}
		}
	}
	return false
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

// twin returns a copy that passes. It keeps ignored cookies, which only a cache has cause to drop.
func (r *Route) twin(why httpcache.Detail) *Route {
	twin := *r
	twin.Pass, twin.passedBy, twin.IgnoredCookies, twin.twins = true, why, nil, nil
	return &twin
}

func (r *Route) isOrIsTwinOf(other *Route) bool {
	t := other.twins
	return r == other || t != nil && (r == t.byCookie || r == t.byHeader || r == t.byQuery || r == t.byPath || r == t.uncached)
}
