package monitor

import (
	"encoding/base64"
	"fmt"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/wire"
)

// maxLooks bounds the entries that one page examines, in case the Source rejects most of them.
const maxLooks = 100_000

// A Pager fills one page of entries from the searches of one or more stores.
type Pager struct {
	Page  EntryPage
	limit int
	looks int
	// store and after are where the page begins, and then where it has come to.
	store uint64
	after fragcache.Cursor
}

// NewPager returns a pager for the page that q asks for.
func NewPager(q Query) (*Pager, error) {
	p := &Pager{limit: q.Limit}
	if q.After == "" {
		return p, nil
	}
	data, err := base64.RawURLEncoding.DecodeString(q.After)
	r := wire.NewReader(data)
	p.store = r.Uint()
	if err != nil || r.Err() != nil || p.after.UnmarshalBinary(r.Rest()) != nil {
		return nil, fmt.Errorf("%w: after must be the next value of an earlier page", ErrBadQuery)
	}
	return p, nil
}

// Browse adds to the page what describe accepts of a search. Stores are numbered from 0, and
// come in that order.
func Browse[V any](p *Pager, store int, cache *fragcache.Cache[V], search fragcache.Search, describe func(fragcache.Listed[V]) (Entry, bool)) {
	if p.Page.Next != "" || uint64(store) < p.store {
		return
	}
	if uint64(store) > p.store {
		p.store, p.after = uint64(store), fragcache.Cursor{}
	}
	search.After = p.after
	cache.Browse(search, func(listed fragcache.Listed[V]) bool {
		entry, wanted := describe(listed)
		p.looks++
		if wanted && len(p.Page.Entries) == p.limit || p.looks > maxLooks {
			p.Page.Next = p.next()
			return false
		}
		p.after = listed.Cursor
		if wanted {
			shown := min(len(entry.IDs), idsShown)
			entry.IDs, entry.MoreIDs = entry.IDs[:shown], len(entry.IDs)-shown
			p.Page.Entries = append(p.Page.Entries, entry)
		}
		return true
	})
}

// idsShown bounds a page, since one entry may have tens of thousands.
const idsShown = 200

func (p *Pager) next() string {
	var w wire.Writer
	w.Uint(p.store)
	place, _ := p.after.MarshalBinary() // It does not fail.
	return base64.RawURLEncoding.EncodeToString(append(w, place...))
}
