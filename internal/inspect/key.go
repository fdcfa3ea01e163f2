package inspect

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/store"
)

// describeKey reads the key of a [store.Object] back for people, with its secrets masked.
func describeKey(key string, place *store.Place) *explain.Key {
	r := keyReader{rest: key, route: place.Route}
	r.skip(1 + len(place.Route.Fingerprint()))
	scope := keyReader{rest: r.part()}
	r.described.URL = scope.part() + "://" + scope.part() + r.part()
	r.readScope(&scope)
	if rule := place.Rule; rule != nil {
		r.skip(store.RulesDigestInKey + 2) // and the rule's index
		var params []string
		for _, term := range rule.Params {
			for _, raw := range r.list() {
				if term.IgnoreValue {
					raw = term.Name
				}
				params = append(params, raw)
			}
		}
		if len(params) > 0 {
			r.described.URL += "?" + strings.Join(params, "&")
		}
		for _, term := range rule.Cookies {
			r.readCookie(term.Name)
		}
		for _, term := range rule.Headers {
			values := r.list()
			if term.IgnoreValue && len(values) > 0 {
				values[0] = explain.Masked
			}
			r.addHeader(term.Name, values)
		}
	}
	added := &place.Route.Key
	for _, name := range slices.Concat(added.Cookies, added.VisitorCookies) {
		r.readCookie(name)
	}
	for _, name := range added.HeaderNames() {
		r.readHeader(name)
	}
	if place.Route.Rules != "" {
		r.readVariant()
	}
	for r.rest != "" { // Vary
		r.readHeader(r.part())
	}
	if r.lost || scope.lost { // what it took for a URL or a name may be a cookie
		return &explain.Key{URL: "//" + place.Host + place.Name}
	}
	return &r.described
}

// keyReader undoes package cachekey.
type keyReader struct {
	rest      string
	route     *route.Route
	described explain.Key
	lost      bool // the key is not laid out as expected
}

func (r *keyReader) skip(n int) { r.rest = r.rest[min(n, len(r.rest)):] }

// next returns false at the end of a list.
func (r *keyReader) next() (part string, ok bool) {
	length, n := binary.Uvarint([]byte(r.rest[:min(len(r.rest), binary.MaxVarintLen32)]))
	if n <= 0 || length > uint64(len(r.rest)-n)+1 {
		r.rest, r.lost = "", true
		return "", false
	}
	r.skip(n)
	if length == 0 {
		return "", false
	}
	part, r.rest = r.rest[:length-1], r.rest[length-1:]
	return part, true
}

func (r *keyReader) part() string {
	part, _ := r.next()
	return part
}

func (r *keyReader) list() (parts []string) {
	for part, ok := r.next(); ok; part, ok = r.next() {
		parts = append(parts, part)
	}
	return parts
}

// readScope takes what a trusted proxy has forwarded.
func (r *keyReader) readScope(scope *keyReader) {
	for scope.rest != "" {
		name, value := scope.part(), scope.part()
		if name == "X-Forwarded-Host" {
			value += " port " + scope.part()
		}
		r.described.Terms = append(r.described.Terms, explain.Term{Kind: explain.Header, Name: name, Value: value})
	}
}

func (r *keyReader) readVariant() {
	for _, part := range rules.VariantParts(r.part()) {
		term := explain.Term{Kind: explain.Rule, Name: part.Name, Value: clipped(part.Value)}
		if part.Secret && part.Value != "" {
			term.Value = explain.Masked
		}
		r.described.Terms = append(r.described.Terms, term)
	}
}

func (r *keyReader) readCookie(name string) {
	r.described.Terms = append(r.described.Terms, explain.CookieTerm(name, len(r.list()) > 0))
}

// readHeader takes a list in which each value is followed by its field's spelling.
func (r *keyReader) readHeader(name string) {
	var values []string
	for pair := range slices.Chunk(r.list(), 2) {
		values = append(values, pair[0])
	}
	r.addHeader(name, values)
}

func (r *keyReader) addHeader(name string, values []string) {
	term := explain.HeaderTerm(name, strings.Join(values, ", "))
	named := func(other string) bool { return strings.EqualFold(name, other) }
	if term.Value != "" && (slices.ContainsFunc(r.route.Key.VisitorHeaders, named) ||
		slices.ContainsFunc(r.route.CookieHeaders, func(c route.CookieHeader) bool { return named(c.Header) })) {
		term.Value = explain.Masked
	}
	r.described.Terms = append(r.described.Terms, term)
}
