package store

import (
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/surrogate"
)

// Place is what purges by URL know of an entry.
type Place struct {
	Host  string
	Name  string
	Route *route.Route
	Rule  *surrogate.Rule // nil if the entry is keyed by its URL
}

// PlaceOf returns a record's place, or nil if purges by URL do not concern it.
func PlaceOf(r Record) *Place {
	switch r := r.(type) {
	case *Object:
		return &r.Place
	case *Variants:
		return &r.Place
	case *InlineSource:
		return &r.Place
	}
	return nil
}

// IsRightUnder reports whether a record may be used under some routes. One without a place always may.
func IsRightUnder(routes *route.Table, r Record) bool {
	place := PlaceOf(r)
	if place == nil {
		return true
	}
	current := routes.ByFingerprint(place.Route.Fingerprint())
	o, isObject := r.(*Object)
	return current != nil && (!isObject || current.Keeps(o.Cookies) && current.Reaches(place.Name))
}

// IsOnHost reports whether the place is on a URL's host. The empty host stands for all.
func (place *Place) IsOnHost(host string) bool {
	return host == "" || httpmsg.SameHost(host, place.Host)
}

// NameUnder returns the name that a target has under a route's rewriting of queries and a rule.
func NameUnder(query *route.Query, rule *surrogate.Rule, target string) string {
	return cachekey.Name(rule, query.Apply(new(httpmsg.Arena), target))
}

// RulesName is the name of a path's [Rules] on every host. No URL starts so.
func RulesName(canonicalPath string) string { return "\x00" + canonicalPath }

// ByPlace selects the records that have a place, if it is accepted.
func ByPlace(accept func(*Place) bool) func(Record) bool {
	return func(r Record) bool {
		place := PlaceOf(r)
		return place != nil && accept(place)
	}
}

// PathRanges selects among the entries of one path, whatever their queries. The size is that of
// the memory which where holds.
func PathRanges(canonicalPath string, where func(Record) bool, size int) []Range {
	return []Range{
		{Name: canonicalPath, Where: where, Size: size},
		{Name: canonicalPath + "?", Prefix: true, Where: where},
	}
}
