package origin

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/monitor"
)

// watchedStore is a store of any type, as the monitor sees it.
type watchedStore interface {
	addTo(*monitor.Snapshot)
	browse(pager *monitor.Pager, number int, q monitor.Query)
	countByID(matches *monitor.Matches, ids []string, all bool)
}

func (s *store[V]) mapName() string { return strings.TrimPrefix(s.scope, nameOf("")) }

func (s *store[V]) addTo(snapshot *monitor.Snapshot) {
	stats, name := s.entries.Stats(), "pages and commands"
	if s.scope != "" {
		name = "map " + s.mapName()
	}
	snapshot.Tiers = append(snapshot.Tiers, monitor.Tier{Name: name, Entries: stats.Entries, Bytes: stats.Bytes})
	snapshot.Capacity += s.maxBytes
	snapshot.Evicted += stats.Evictions
	snapshot.Purged += stats.Invalidated
}

func (s *store[V]) browse(pager *monitor.Pager, number int, q monitor.Query) {
	var search fragcache.Search
	if q.ID != "" {
		search.ID = wireID(q.ID)
	}
	exact := pagesAt(monitor.WithScheme(q.URL), false)
	wanted := strings.Replace(monitor.WithScheme(q.URL), "https://", "http://", 1)
	monitor.Browse(pager, number, s.entries, search, func(listed fragcache.Listed[*cell[V]]) (monitor.Entry, bool) {
		e := s.describe(listed.Value())
		e.Size, e.Pinned = listed.Size, listed.Pinned
		_, name, _ := strings.Cut(e.Name, " ")
		_, path, _ := strings.Cut(strings.TrimPrefix(e.URL, "http://"), "/")
		// A page also answers URLs with parameters that its key does not hold.
		if place := listed.Value().place; place != nil && place.path == exact.Name && exact.Where(&cell[any]{place: place}) {
			return e, true
		}
		return e, strings.HasPrefix(name, q.URL) || e.URL != "" && (strings.HasPrefix(e.URL, wanted) || strings.HasPrefix("/"+path, wanted))
	})
}

// maxShownKey keeps a map's key that could be a session's ID from being shown whole.
const maxShownKey = 15

func (s *store[V]) describe(c *cell[V]) monitor.Entry {
	e := monitor.Entry{IDs: c.ids, Tier: string(explain.Hot), FreshUntil: c.expires, Cost: c.effort}
	if c.inactivity == 0 && (c.owner != nil || s.scope != "") {
		e.Stored = s.id.epoch.Add(time.Duration(c.lastUsed.Load()))
		if s.scope == "" && s.cache.adaptiveKeys.find(c.key) != nil && !c.expires.IsZero() {
			e.Learned = c.expires.Sub(e.Stored).Round(time.Second)
		}
	}
	switch {
	case s.scope != "":
		e.Name, e.Key = "map "+s.mapName(), c.key
		if len(c.key) > maxShownKey {
			e.Key = strings.ToValidUTF8(c.key[:6], "") + explain.Masked
		}
		e.Variant = e.Key
	case c.place != nil:
		e.URL = (&url.URL{Scheme: "http", Host: c.place.hosts[0], Path: c.place.path, RawQuery: c.place.params.Encode()}).String()
		if rule := c.place.rule; rule != nil {
			if terms := rule.keyTerms(false); len(terms) > 0 {
				e.Variant, e.PerUser = strings.Join(terms, "="+explain.Masked+" + ")+"="+explain.Masked, true
			}
		}
	case c.owner != nil:
		e.Name = c.owner.label()
	default:
		e.Name = "result from a peer or the disk"
	}
	return e
}

const matchExamples = 5

func (s *store[V]) countByID(matches *monitor.Matches, ids []string, all bool) {
	s.count(matches, ids, all)
}

func (s *store[V]) count(matches *monitor.Matches, ids []string, all bool, ranges ...fragcache.Range[*cell[V]]) {
	for entry := range s.entries.Matching(fragcache.Selector[*cell[V]]{IDs: ids, All: all, Ranges: ranges}) {
		matches.Count++
		if len(matches.Examples) < matchExamples {
			if e := s.describe(entry.Value()); !slices.Contains(matches.Examples, e.URL+e.Name) {
				matches.Examples = append(matches.Examples, e.URL+e.Name)
			}
		}
	}
}
