package fragcache

import (
	"bytes"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/wire"
)

// A Search selects the entries whose names start with Prefix, or those that carry ID, or with
// neither all. The zero After is the beginning.
type Search struct {
	Prefix, ID string
	// Whole selects only the names that are Prefix itself.
	Whole bool
	After Cursor
}

// A Cursor is a place in a search. Any value is safe to pass, so its bytes may come from a client.
type Cursor struct {
	warm   bool
	name   string
	number uint64
}

// MarshalBinary returns bytes that hold an entry's name, and never its key. It does not fail.
func (c Cursor) MarshalBinary() ([]byte, error) {
	var w wire.Writer
	w.Bool(c.warm)
	w.String(c.name)
	w.Uint(c.number)
	return w, nil
}

// UnmarshalBinary undoes [Cursor.MarshalBinary].
func (c *Cursor) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data)
	*c = Cursor{r.Bool(), string(r.Bytes()), r.Uint()}
	return r.Err()
}

// Listed is an entry that a search has found, with what only the cache knows of it.
type Listed[V any] struct {
	*Entry[V]
	Size int64
	// Expires is zero if it never does.
	Expires      time.Time
	Warm, Pinned bool
	// Cursor goes on after this entry.
	Cursor Cursor
}

// browseBatch is how many entries are looked at before fills get a turn.
const browseBatch = 256

// Browse calls visit for each entry in memory that a search selects, the hot ones first, until
// it returns false. It counts as no use, and takes time only for the entries that it comes
// across. One that is stored, removed or moved meanwhile may be missed or met twice.
func (c *Cache[V]) Browse(s Search, visit func(Listed[V]) bool) {
	for more := true; more; {
		var batch []Listed[V]
		if !s.After.warm {
			if batch, more = c.browseHot(&s); !more {
				s.After, more = Cursor{warm: true}, c.warm != nil
			}
		} else {
			batch, more = c.browseWarm(&s)
		}
		for _, listed := range batch {
			if !visit(listed) {
				return
			}
		}
	}
}

func (c *Cache[V]) browseHot(s *Search) (batch []Listed[V], more bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, seen := c.tick(c.now()), 0
	take := func(e *Entry[V], next Cursor) bool {
		if expires := e.expires.Load(); !e.auxiliary && expires > now {
			batch = append(batch, Listed[V]{e, e.size + e.contentSize(), c.timeOf(expires), false, e.pins > 0, next})
		}
		s.After = next
		seen++
		return seen < browseBatch
	}
	switch at := s.After.number; {
	case s.Prefix != "":
		from := &Entry[V]{name: max(s.Prefix, s.After.name), serial: at}
		c.index.byName.AscendGreaterOrEqual(from, func(e *Entry[V]) bool {
			return nameMatches(e.name, s.Prefix, !s.Whole) && take(e, Cursor{name: e.name, number: e.serial + 1})
		})
	case s.ID != "":
		for g := c.index.byID[s.ID]; g != nil && at < uint64(len(g.members)) && take(g.members[at].entry, Cursor{number: at + 1}); {
			at++
		}
	default:
		for at < uint64(len(c.index.all)) && take(c.index.all[at], Cursor{number: at + 1}) {
			at++
		}
	}
	return batch, seen == browseBatch
}

func (e *Entry[V]) contentSize() int64 {
	if e.content == nil {
		return 0
	}
	return e.content.Size
}

func (c *Cache[V]) browseWarm(s *Search) (batch []Listed[V], more bool) {
	c.mu.Lock()
	places := c.warm.after(s)
	c.mu.Unlock()
	now := c.tick(c.now())
	for _, place := range places {
		var expires int64
		e, _ := c.readWarm(ref(place.number), func(s *slot) bool {
			expires = s.expires
			return !s.auxiliary && s.expires > now && s.state == live
		})
		if s.After = place; e != nil {
			batch = append(batch, Listed[V]{e, e.size + e.contentSize(), c.timeOf(expires), true, false, place})
		}
	}
	return batch, len(places) == browseBatch
}

// after returns the next batch of a search's records, dead ones too.
func (w *warmTier[V]) after(s *Search) (places []Cursor) {
	last := ref(s.After.number)
	take := func(r ref) bool {
		places = append(places, Cursor{true, string(w.name(r)), uint64(r)})
		return len(places) < browseBatch
	}
	switch {
	case s.Prefix != "":
		// Records retire in order, so if the last has, none of its name before it is left.
		from := seeker
		if w.sought = []byte(max(s.Prefix, s.After.name)); w.holds(last) && bytes.Equal(w.name(last), w.sought) {
			from = last
		}
		w.byName.AscendGreaterOrEqual(from, func(r ref) bool {
			if r == from {
				return true
			}
			rest, matches := bytes.CutPrefix(w.name(r), []byte(s.Prefix))
			return matches && (!s.Whole || len(rest) == 0) && take(r)
		})
	case s.ID != "":
		list := w.byID.several[w.hash(s.ID)]
		if sole, ok := w.byID.sole[w.hash(s.ID)]; ok {
			list = []ref{sole}
		}
		for i, _ := slices.BinarySearch(list, max(last+1, w.tail)); i < len(list) && take(list[i]); {
			i++
		}
	default:
		for r := max(last+1, w.tail); r.segment()-w.tail.segment() < len(w.segments); r++ {
			if !w.holds(r) {
				r |= 1<<slotBits - 1 // on to the next segment
			} else if !take(r) {
				break
			}
		}
	}
	return places
}

// holds reports whether any number at all is a record's that has not been retired.
func (w *warmTier[V]) holds(r ref) bool {
	return r >= w.tail && r.segment()-w.tail.segment() < len(w.segments) && int(r.slot()) < len(w.segmentOf(r).slots)
}
