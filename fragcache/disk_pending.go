package fragcache

import (
	"errors"
	"slices"

	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/wire"
)

// pendingSearch is a search that an invalidation has left to the sweep. It is replaced, not changed.
type pendingSearch[V any] struct {
	diskSearch[V]
	diskEffect
	number uint64
	// terms is all but the numbers and the time, as it is stored. An invalidation that is sent
	// again has the same.
	terms string
}

// pendingBytes is what a pending search takes beside its texts and its conditions.
const pendingBytes = 256

func (p *pendingSearch[V]) size() int {
	size := pendingBytes + 2*len(p.terms)
	if p.within != nil {
		size += rangeBytes + p.within.Size
	}
	return size
}

// termsOf and pack are part of the disk's format.
func termsOf[V any](s diskSearch[V], e diskEffect) string {
	var w wire.Writer
	w.Uint(uint64(s.list.By))
	w.String(s.list.Text)
	w.Bool(e.soft)
	w.Duration(e.linger)
	if r := s.within; r != nil {
		w.String(r.Name)
		w.Flags(r.Prefix, r.WithoutIDs)
		w.String(r.Recipe)
	}
	return string(w)
}

func (p *pendingSearch[V]) pack() cold.Pending {
	var w wire.Writer
	w.Uint(p.lastSerial)
	w.Time(p.at)
	return cold.Pending{Number: p.number, Content: append(w, p.terms...)}
}

var errUnknownSearch = errors.New("fragcache: a pending invalidation is of an unknown kind")

// unpackPending returns a search without the conditions of its recipe, which so selects no less.
func unpackPending[V any](stored cold.Pending) (*pendingSearch[V], error) {
	p, r := &pendingSearch[V]{number: stored.Number}, wire.NewReader(stored.Content)
	p.lastSerial, p.at = r.Uint(), r.Time()
	by := r.Uint()
	p.list = cold.List{By: cold.Index(by), Text: string(r.Bytes())}
	p.soft, p.linger = r.Bool(), r.Duration()
	if r.More() {
		p.within = &Range[V]{Name: string(r.Bytes())}
		r.Flags(&p.within.Prefix, &p.within.WithoutIDs)
		p.within.Recipe = string(r.Bytes())
	}
	if r.More() || by > uint64(cold.Prefix) {
		return nil, errUnknownSearch
	}
	p.terms = termsOf(p.diskSearch, p.diskEffect)
	return p, r.Err()
}

// revived returns the search with the conditions of its recipe, or after an error as it is.
func (p *pendingSearch[V]) revived(revive func(string) (Range[V], error)) (*pendingSearch[V], error) {
	if p.within == nil || p.within.Recipe == "" {
		return p, nil
	}
	made, err := revive(p.within.Recipe)
	if err != nil {
		return p, err
	}
	whole, within := *p, *p.within
	within.Where, within.WhereID, within.Size = made.Where, made.WhereID, made.Size
	whole.within = &within
	return &whole, nil
}

// pendingSet is the pending searches at one moment. Take it before reading a record: a search
// leaves the set as soon as the sweep has been past its records.
type pendingSet[V any] struct {
	all      []*pendingSearch[V] // in order of number
	byList   map[cold.List][]*pendingSearch[V]
	lists    []cold.List // the keys of byList, in the order of their first searches
	prefixes []cold.List // those that a record cannot be looked up for
}

func newPendingSet[V any](all []*pendingSearch[V]) *pendingSet[V] {
	set := &pendingSet[V]{all: all, byList: map[cold.List][]*pendingSearch[V]{}}
	for _, p := range all {
		if set.byList[p.list] == nil {
			set.lists = append(set.lists, p.list)
		}
		set.byList[p.list] = append(set.byList[p.list], p)
	}
	set.prefixes = slices.DeleteFunc(slices.Clone(set.lists), func(l cold.List) bool { return l.By != cold.Prefix })
	return set
}

// effectsOn returns what is pending for a record: one hard effect, or all the soft ones.
func (set *pendingSet[V]) effectsOn(r *candidate[V]) (effects []*diskEffect) {
	if len(set.all) == 0 {
		return nil
	}
	lists := append(make([]cold.List, 0, 16), cold.List{}, cold.List{By: cold.Name, Text: r.Name})
	for _, id := range r.IDs {
		lists = append(lists, cold.List{By: cold.ID, Text: id})
	}
	for _, list := range set.prefixes {
		if list.Has(r.Record) {
			lists = append(lists, list)
		}
	}
	for _, list := range lists {
		for _, p := range set.byList[list] {
			switch {
			case r.Serial > p.lastSerial || !p.selects(r):
			case p.soft:
				effects = append(effects, &p.diskEffect)
			default:
				return []*diskEffect{&p.diskEffect}
			}
		}
	}
	return effects
}

// spares reports whether the sweep will leave a record, and makes it as stale as that will.
func (set *pendingSet[V]) spares(r *candidate[V]) bool {
	for _, effect := range set.effectsOn(r) {
		if !effect.soft {
			return false
		}
		effect.markStale(r.Record)
	}
	return true
}
