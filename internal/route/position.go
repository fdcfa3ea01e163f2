package route

import "slices"

// Position names a route to another node, whose table has the same [Table.Outline].
type Position struct{ Site, Route int }

// Outline is the same for two tables only if they have the same routes in the same order, as far as those
// decide what is stored under a key. Unlike [Table.Digest], it does not depend on earlier configurations.
func (t *Table) Outline() string {
	return digestOf(list(t.sites, func(s *Site) string {
		foreign := list(s.Foreign, func(f Foreign) string { return pair(f.Scheme, f.Host) })
		return tuple(texts(s.Hosts), foreign, list(s.all(), func(r *Route) string {
			return tuple(matchText(&r.Match), fingerprintOf(r), flags(r.Pass))
		}))
	}))
}

// PositionOf reports false for a route that stands in for another, as one that passes does.
func (t *Table) PositionOf(s *Site, r *Route) (_ Position, ok bool) {
	at := Position{slices.Index(t.sites, s), slices.Index(s.all(), r)}
	return at, at.Site >= 0 && at.Route >= 0
}

// At returns nil if there is no such route.
func (t *Table) At(p Position) (*Site, *Route) {
	if p.Site < 0 || p.Site >= len(t.sites) {
		return nil, nil
	}
	site := t.sites[p.Site]
	if all := site.all(); p.Route >= 0 && p.Route < len(all) {
		return site, all[p.Route]
	}
	return nil, nil
}
