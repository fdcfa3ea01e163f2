package disk

import (
	"maps"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

// applyTo reports whether a record counts, and makes it stale if it is.
func (t *terms) applyTo(r *cold.Record) bool {
	if first, known := t.schemes[r.Scheme]; !known || r.Position < first {
		return false
	}
	if i := slices.IndexFunc(t.staleness, func(s staleBefore) bool { return r.Position < s.position }); i >= 0 {
		if since := t.staleness[i].since; r.StaleSince.IsZero() || since.Before(r.StaleSince) {
			r.StaleSince = since
		}
		r.Lingers = false
	}
	return true
}

func (b *batch) setTerms(t *terms) {
	b.state.terms = t
	b.set([]byte{termsSpace}, t.encode())
	b.tookAway()
}

func (s records) SetSchemes(schemes []string) {
	s.mu.Lock()
	s.schemes = slices.Clone(schemes)
	s.mu.Unlock()
	s.use(func(d *database) error { return d.setSchemes(schemes) })
}

func (s records) Schemes() (names []string) {
	s.use(func(d *database) error {
		names = slices.Sorted(maps.Keys(d.view.Load().terms.schemes))
		return nil
	})
	return names
}

// setSchemes starts a scheme afresh when it comes back: while it was away, invalidations
// that depend on it could not find its records.
func (d *database) setSchemes(names []string) error {
	return d.change(func(b *batch) error {
		was, schemes := b.state.terms, map[string]uint64{}
		for _, name := range names {
			first, known := was.schemes[name]
			if !known {
				first = b.state.next
			}
			schemes[name] = first
		}
		if !maps.Equal(schemes, was.schemes) {
			b.setTerms(&terms{schemes, was.staleness, was.unswept})
		}
		return nil
	})
}

const maxStaleness = 32

func (s records) StaleAll(since time.Time) (count int) {
	s.edit(func(_ *database, b *batch) error {
		was := b.state.terms
		staleness := append(slices.Clone(was.staleness), staleBefore{b.state.next, since})
		if len(staleness) > maxStaleness {
			// Being stale for longer only ends a record's use sooner.
			staleness[1].since, staleness = staleness[0].since, staleness[1:]
		}
		b.setTerms(&terms{was.schemes, staleness, was.unswept})
		count = int(b.state.entries)
		return nil
	})
	return count
}
