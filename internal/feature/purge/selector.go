package purge

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/surrogate"
)

// selector translates a message into the cache's terms.
func (s *Service) selector(m *invalidator.Message) (store.Selector, error) {
	selector := store.Selector{All: m.All, IDs: m.IDs, Soft: m.Soft, Linger: time.Duration(m.RemovalTTL) * time.Second}
	for _, raw := range m.URLs {
		url, err := purgeapi.ParseURL(raw)
		if err != nil {
			return selector, err
		}
		selector.Ranges = append(selector.Ranges, s.urlRange(url))
	}
	for _, raw := range m.Prefixes {
		url, err := purgeapi.ParseURL(raw)
		if err != nil {
			return selector, err
		}
		selector.Ranges = append(selector.Ranges, s.prefixRanges(url)...)
	}
	for i := range m.Patterns {
		ranges, err := s.patternRanges(&m.Patterns[i])
		if err != nil {
			return selector, err
		}
		selector.Ranges = append(selector.Ranges, ranges...)
	}
	return selector, nil
}

// urlRange selects the entries that a request for a URL could be answered from.
//
// Each entry is judged by its own route and rule, since a fill in flight may bring rules
// that are not known yet. Stored entries are found by name instead of being visited.
func (s *Service) urlRange(url httpmsg.URL) store.Range {
	path, _ := httpmsg.SplitTarget(url.Target)
	path = httpmsg.Canonical(path)
	return store.Range{
		Name: path, Prefix: true, Size: len(url.Host) + len(url.Target), Recipe: recipeOf(urlRecipe, url.Host, url.Target),
		Where: store.ByPlace(func(place *store.Place) bool {
			ownPath, _ := httpmsg.SplitTarget(place.Name)
			return ownPath == path && place.IsOnHost(url.Host) && place.Name == store.NameUnder(s.queryOf(place), place.Rule, url.Target)
		}),
		Narrow: func() []string { return s.possibleNames(path, url.Target) },
	}
}

// NamesOf lists, in order, the names under which the answer to a target may be stored.
func (s *Service) NamesOf(target string) []string {
	path, _ := httpmsg.SplitTarget(target)
	return slices.Sorted(slices.Values(s.possibleNames(httpmsg.Canonical(path), target)))
}

// queryOf returns how requests for an entry are rewritten today, which a reload may have changed.
func (s *Service) queryOf(place *store.Place) *route.Query {
	return &cmp.Or(s.engine.Settings().Routes.ByFingerprint(place.Route.Fingerprint()), place.Route).Query
}

// possibleNames lists the names that any route and any known rule give to a target.
func (s *Service) possibleNames(canonicalPath, target string) []string {
	rules := []*surrogate.Rule{nil}
	seen := map[store.Digest]bool{}
	for _, entry := range s.engine.Cache.Named(store.RulesName(canonicalPath)) {
		if known := entry.Value().(*store.Rules); !seen[known.Digest] {
			seen[known.Digest] = true
			for i := range known.ID {
				rules = append(rules, &known.ID[i])
			}
		}
	}
	names := map[string]bool{}
	for _, query := range s.engine.Settings().Routes.Queries() {
		for _, rule := range rules {
			names[store.NameUnder(query, rule, target)] = true
		}
	}
	return slices.Collect(maps.Keys(names))
}

// prefixRanges selects the entries that some URL with a prefix could be answered from.
func (s *Service) prefixRanges(url httpmsg.URL) []store.Range {
	prefix, size := httpmsg.Canonical(url.Target), len(url.Host)+len(url.Target)
	path, query, hasQuery := strings.Cut(prefix, "?")
	recipe := recipeOf(prefixRecipe, url.Host, url.Target)
	if !hasQuery {
		where := store.ByPlace(func(place *store.Place) bool { return place.IsOnHost(url.Host) })
		return []store.Range{{Name: prefix, Prefix: true, Where: where, Size: size, Recipe: recipe}}
	}
	ranges := store.PathRanges(path, store.ByPlace(func(place *store.Place) bool {
		if place.Rule == nil && !s.queryOf(place).Rewrites() {
			return place.IsOnHost(url.Host) && strings.HasPrefix(place.Name, prefix)
		}
		return place.IsOnHost(url.Host) && agreesWithQuery(place, s.queryOf(place), query)
	}), size)
	for i := range ranges {
		ranges[i].Recipe = recipe
	}
	return ranges
}

// agreesWithQuery reports whether an entry has each parameter of the start of a query
// that its key holds. The last value may be incomplete.
func agreesWithQuery(place *store.Place, filter *route.Query, start string) bool {
	_, own := httpmsg.SplitTarget(place.Name)
	own = "&" + own + "&"
	for more := true; more; {
		var param string
		param, start, more = strings.Cut(start, "&")
		name, _, hasValue := strings.Cut(param, "=")
		if more {
			param += "&"
		}
		keyed := (hasValue || more) && filter.Passes(name) && cachekey.KeysParam(place.Rule, name)
		if keyed && !strings.Contains(own, "&"+param) {
			return false
		}
	}
	return true
}
