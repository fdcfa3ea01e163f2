package route

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Filter selects cookies or parameters by name. If Keep is set, all others go too.
type Filter struct{ Drop, Keep Globs }

// Passes reports whether a name survives the filter.
func (f *Filter) Passes(name string) bool {
	return !f.Drop.Match(name) && (len(f.Keep) == 0 || f.Keep.Match(name))
}

// IsEmpty reports whether every name survives.
func (f *Filter) IsEmpty() bool { return len(f.Drop)+len(f.Keep) == 0 }

// ApplyToCookies returns a request's header with the cookies that survive in one field, or none.
func (f *Filter) ApplyToCookies(arena *httpmsg.Arena, header httpmsg.Header) httpmsg.Header {
	if f.IsEmpty() || !header.Has("Cookie") {
		return header
	}
	kept := keptCookies(arena, header, f.Passes)
	return arena.Header(func(dst httpmsg.Header) httpmsg.Header {
		for i := range header {
			if !header[i].Is("Cookie") {
				dst = append(dst, header[i])
			}
		}
		if kept != "" {
			dst = append(dst, httpmsg.Field{Name: "Cookie", Value: kept})
		}
		return dst
	})
}

// Query is how a route rewrites queries, for the key and for the origin alike.
type Query struct {
	Filter
	// Sort orders parameters by name. Those of one name keep their order.
	Sort bool
}

// Passes reports whether a parameter survives, by its decoded name: browsers send
// ids[] as ids%5B%5D.
func (q *Query) Passes(name string) bool {
	if strings.IndexByte(name, '%') < 0 {
		return q.Filter.Passes(name)
	}
	var room [128]byte
	return q.Filter.Passes(httpmsg.View(decodeInPlace(append(room[:0], name...))))
}

// Rewrites reports whether Apply can change anything.
func (q *Query) Rewrites() bool { return q.Sort || !q.IsEmpty() }

func (q *Query) equal(other *Query) bool {
	return q.Sort == other.Sort && slices.Equal(q.Drop, other.Drop) && slices.Equal(q.Keep, other.Keep)
}

// Apply returns the rewritten target.
func (q *Query) Apply(arena *httpmsg.Arena, target string) string {
	if !q.Rewrites() {
		return target
	}
	path, query := httpmsg.SplitTarget(target)
	params := arena.Header(func(kept httpmsg.Header) httpmsg.Header {
		for param := range httpmsg.Params(query) {
			if q.Passes(param.Name) {
				kept = append(kept, httpmsg.Field{Name: param.Name, Value: param.Raw})
			}
		}
		return kept
	})
	if q.Sort {
		slices.SortStableFunc(params, func(a, b httpmsg.Field) int { return strings.Compare(a.Name, b.Name) })
	}
	return arena.String(func(dst []byte) []byte {
		dst = append(dst, path...)
		separator := byte('?')
		for _, param := range params {
			dst, separator = append(append(dst, separator), param.Value...), '&'
		}
		return dst
	})
}

// HeaderEdits changes a message's header.
type HeaderEdits struct {
	Set    httpmsg.Header
	Remove []string
}

// IsEmpty reports whether there is nothing to change.
func (e *HeaderEdits) IsEmpty() bool { return len(e.Set)+len(e.Remove) == 0 }

func (e *HeaderEdits) touches(f *httpmsg.Field) bool {
	return f.IsAny(e.Remove...) || e.Set.Has(f.Name)
}

// Names reports whether a recipient might take a field for one that is set or removed.
func (e *HeaderEdits) Names(f *httpmsg.Field) bool {
	return f.ReadsAsAny(e.Remove...) || e.Set.HasLookalike(f.Name)
}

// DecidesRequestField reports whether the route, and not the visitor, has the last word on a field.
func (r *Route) DecidesRequestField(f *httpmsg.Field) bool {
	for _, c := range r.CookieHeaders {
		if f.ReadsAsAny(c.Header) {
			return true
		}
	}
	return r.Request.Names(f)
}

// RequestHeader returns the header that the key and the origin see.
func (r *Route) RequestHeader(arena *httpmsg.Arena, header httpmsg.Header) httpmsg.Header {
	if !r.EditsRequest() {
		return header
	}
	filtersCookies := r.filtersCookies()
	var cookies httpmsg.Field
	if filtersCookies {
		cookies = httpmsg.Field{Name: "Cookie", Value: keptCookies(arena, header, r.keepsCookie)}
	}
	return arena.Header(func(dst httpmsg.Header) httpmsg.Header {
		for i := range header {
			if f := &header[i]; !r.Request.touches(f) && (!filtersCookies || !f.Is("Cookie")) {
				dst = append(dst, *f)
			}
		}
		if cookies.Value != "" && !r.Request.touches(&cookies) {
			dst = append(dst, cookies)
		}
		for _, c := range r.CookieHeaders {
			// A client without cookies, or with newer knowledge, sends the header itself.
			sent := header.Has(c.Header) && !slices.Contains(r.Request.Remove, c.Header)
			if value, ok := header.Cookie(c.Cookie); ok && !sent && !r.Request.Set.Has(c.Header) {
				dst = append(dst, httpmsg.Field{Name: c.Header, Value: value})
			}
		}
		return append(dst, r.Request.Set...)
	})
}

func keptCookies(arena *httpmsg.Arena, header httpmsg.Header, keeps func(name string) bool) string {
	return arena.String(func(dst []byte) []byte {
		separator := ""
		for cookie := range header.Cookies() {
			if keeps(cookie.Name) {
				dst, separator = append(append(dst, separator...), cookie.Raw...), "; "
			}
		}
		return dst
	})
}

// keepsCookie spares the cookies of the key from IgnoredCookies.
func (r *Route) keepsCookie(name string) bool {
	return r.Cookies.Passes(name) && (!r.IgnoredCookies.Match(name) || r.KeysCookie(name))
}

// KeysCookie reports whether the route puts a cookie into the key, or into a header.
func (r *Route) KeysCookie(name string) bool {
	return slices.Contains(r.Key.Cookies, name) || slices.Contains(r.Key.VisitorCookies, name) ||
		slices.ContainsFunc(r.CookieHeaders, func(c CookieHeader) bool { return c.Cookie == name })
}

// AppendResponseLines appends a response's header, in wire format, with the route's
// edits. A route cannot make shareable a response that is private or no-store.
func (r *Route) AppendResponseLines(dst []byte, arena *httpmsg.Arena, lines []byte) []byte {
	header := arena.Header(func(h httpmsg.Header) httpmsg.Header { return httpmsg.ParseLines(h, httpmsg.View(lines)) })
	was, wanted := httpcache.ParseDirectives(header), httpcache.ParseDirectives(r.Response.Set)
	loosens := !wanted.NoStore && (was.NoStore || was.Private && !wanted.Private)
	for i := range header {
		if f := &header[i]; !r.Response.touches(f) || loosens && f.Is("Cache-Control") {
			dst = httpmsg.AppendLine(dst, f.Name, f.Value)
		}
	}
	for i := range r.Response.Set {
		if f := &r.Response.Set[i]; !loosens || !f.IsAny("Cache-Control", "CDN-Cache-Control") {
			dst = httpmsg.AppendLine(dst, f.Name, f.Value)
		}
	}
	return dst
}
