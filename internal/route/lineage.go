package route

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/wire"
)

// A route whose settings change normally gets a new fingerprint, and so an empty cache. Two changes
// need not cost that, and then the route keeps its predecessor's fingerprint:
//
//   - drop_query gains names. Entries whose URLs have them can no longer be asked for, and the rest are
//     as right as they were. It may not lose names, or those entries would come back, having missed purges.
//   - pass_cookies changes. Each entry notes the cookies of its fetch, and is judged by [Route.Keeps].

// Lineage is what a later configuration must know of a fingerprint to take it over. The disk keeps it.
type Lineage struct {
	Fingerprint string
	// rest is a digest of the settings other than these two. It is empty if they are not known, as in
	// a store of the first release. Then the fingerprint itself is a digest of all the settings.
	rest                   string
	dropQuery, passCookies []string
	// firstCookies is the cookiesDigest under which entries without a note of their cookies were stored.
	firstCookies string
}

func digestOf(text string) string {
	sum := sha256.Sum256([]byte(text))
	return string(sum[:FingerprintBytes])
}

// ownLineage is that of a route without a predecessor.
func ownLineage(r *Route) Lineage {
	rest := *r
	rest.Query.Drop, rest.PassIf.Cookies = nil, nil
	return Lineage{
		Fingerprint: fingerprintOf(r), rest: fingerprintOf(&rest), dropQuery: r.Query.Drop,
		passCookies:  each(r.PassIf.Cookies, func(c Condition) string { return pair(c.Name, c.Value) }),
		firstCookies: digestOf(conditionsText(r.PassIf.Cookies)),
	}
}

// Lineages lists those of a table's fingerprints.
func (t *Table) Lineages() (all []Lineage) {
	for _, r := range t.byPrint {
		all = append(all, r.lineage)
	}
	slices.SortFunc(all, func(a, b Lineage) int { return strings.Compare(a.Fingerprint, b.Fingerprint) })
	return all
}

// maxCompared bounds the search for predecessors. Past it, changed routes start with an empty cache.
const maxCompared = 1 << 18

// inherit gives each route a lineage. Routes with equal settings share one, and no others do.
func inherit(routes []*Route, earlier []Lineage) {
	var heirs []*heir
	bySettings := map[string]*heir{}
	for _, r := range routes {
		settings := fingerprintOf(r)
		if bySettings[settings] == nil {
			bySettings[settings] = &heir{Lineage: ownLineage(r)}
			heirs = append(heirs, bySettings[settings])
		}
		bySettings[settings].routes = append(bySettings[settings].routes, r)
	}
	existed, taken := map[string]bool{}, map[string]bool{}
	for _, l := range earlier {
		existed[l.Fingerprint] = true
	}
	for _, c := range claims(heirs, earlier) {
		if !c.heir.settled && !taken[c.fingerprint] {
			c.heir.Fingerprint, c.heir.firstCookies, c.heir.settled = c.fingerprint, c.firstCookies, true
			taken[c.fingerprint] = true
		}
	}
	for _, h := range heirs {
		// Its own fingerprint may have stood for other settings meanwhile, or have gone to another route.
		for !h.settled && existed[h.Fingerprint] {
			h.Fingerprint = digestOf(h.Fingerprint)
		}
		for _, r := range h.routes {
			r.lineage = h.Lineage
		}
	}
}

// heir is the routes that have one set of settings.
type heir struct {
	Lineage
	routes  []*Route
	settled bool
}

// claim says that an heir could take over a fingerprint, whose lists differ from its own by so many names.
type claim struct {
	heir                      *heir
	fingerprint, firstCookies string
	distance                  int
}

// claims lists every possible inheritance, the closest first.
func claims(heirs []*heir, earlier []Lineage) (all []claim) {
	settingsOf := func(l *Lineage) string { return l.rest + texts(l.dropQuery) + texts(l.passCookies) }
	// A fingerprint and the text of some settings never look alike, so one map serves for both.
	open := map[string]*Lineage{}
	for i := range earlier {
		if l := &earlier[i]; l.rest == "" {
			open[l.Fingerprint] = l
		} else {
			open[settingsOf(l)] = l
		}
	}
	var changed []*heir
	for _, h := range heirs {
		l := cmp.Or(open[settingsOf(&h.Lineage)], open[h.Fingerprint])
		if l == nil {
			changed = append(changed, h)
			continue
		}
		all = append(all, claim{h, l.Fingerprint, cmp.Or(l.firstCookies, h.firstCookies), 0})
	}
	budget := maxCompared
	for _, h := range changed {
		for i := 0; i < len(earlier) && budget > 0; i++ {
			budget--
			l := &earlier[i]
			if l.rest == h.rest && len(missing(l.dropQuery, h.dropQuery)) == 0 {
				distance := len(missing(h.dropQuery, l.dropQuery)) + len(missing(h.passCookies, l.passCookies)) + len(missing(l.passCookies, h.passCookies))
				all = append(all, claim{h, l.Fingerprint, l.firstCookies, distance})
			}
		}
		if budget > 0 && slices.ContainsFunc(earlier, func(l Lineage) bool { return l.rest == "" }) {
			budget -= len(h.dropQuery) * len(h.dropQuery)
			all = append(all, h.claimsByGuessing(open)...)
		}
	}
	slices.SortStableFunc(all, func(a, b claim) int { return a.distance - b.distance })
	return all
}

// claimsByGuessing is for fingerprints whose settings are not known. It tries drop_query without each
// run of its names, which finds the routes of a preset that has gained some.
func (h *heir) claimsByGuessing(open map[string]*Lineage) (found []claim) {
	guess := *h.routes[0]
	for from := range h.dropQuery {
		for to := from + 1; to <= len(h.dropQuery); to++ {
			guess.Query.Drop = slices.Concat(h.dropQuery[:from], h.dropQuery[to:])
			if l := open[fingerprintOf(&guess)]; l != nil {
				found = append(found, claim{h, l.Fingerprint, h.firstCookies, to - from})
			}
		}
	}
	return found
}

// missing returns the names that the other list lacks.
func missing(names, other []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(other, name) })
}

// lineageMark starts the text of a lineage, which is longer than any fingerprint. It is part of the disk's format.
const lineageMark = "lineage 1"

// Text is how the disk keeps a lineage, beside its fingerprint.
func (l *Lineage) Text() string {
	w := wire.Writer(lineageMark)
	for _, digest := range []string{l.Fingerprint, l.rest, l.firstCookies} {
		w.String(digest)
	}
	w.Strings(l.dropQuery)
	w.Strings(l.passCookies)
	return string(w)
}

// ParseLineages reads a mixed list of fingerprints and texts of lineages, and skips anything else.
func ParseLineages(stored []string) (all []Lineage) {
	described := map[string]bool{}
	for _, text := range stored {
		fields, ok := strings.CutPrefix(text, lineageMark)
		if !ok {
			continue
		}
		r := wire.NewReader([]byte(fields))
		l := Lineage{Fingerprint: string(r.Bytes()), rest: string(r.Bytes()), firstCookies: string(r.Bytes())}
		l.dropQuery, l.passCookies = r.Strings(), r.Strings()
		if r.Err() == nil && len(l.Fingerprint) == FingerprintBytes {
			all, described[l.Fingerprint] = append(all, l), true
		}
	}
	for _, text := range stored {
		if len(text) == FingerprintBytes && !described[text] {
			all = append(all, Lineage{Fingerprint: text})
		}
	}
	return all
}
