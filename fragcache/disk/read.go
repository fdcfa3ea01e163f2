package disk

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/esi-edge/edge/internal/cold"
)

// records is a store as its cache sees it.
type records struct{ *Store }

func (s records) FirstSerial() uint64 { return firstSerial(s.run) }

func firstSerial(run uint64) uint64 { return run << 40 }

func (s records) Capacity() int64 { return capacity(s.opts.MaxBytes) }

func (s records) Sync() error { return s.sync() }

func (s records) Flush() { s.use((*database).flush) }

// peek is use for a lookup, to which a record that cannot be read is only a miss.
func (s records) peek(work func(*database) error) (ok bool) {
	s.use(func(d *database) error {
		err := work(d)
		if errors.Is(err, errHangs) {
			return err
		}
		if ok = err == nil; !ok {
			d.noteUnreadable(err)
		}
		return nil
	})
	return ok
}

// head returns nil if a slot is empty.
func (d *database) head(at slot) (*head, error) {
	content, err := d.get(headKey(at))
	if content == nil {
		return nil, err
	}
	return decodeHead(content)
}

// current is head with the terms applied.
func (d *database) current(at slot) (*head, error) {
	view := d.view.Load()
	h, err := d.head(at)
	if h == nil || !view.terms.applyTo(&h.Record) {
		return nil, err
	}
	h.Old = h.Position < view.tail+(view.next-view.tail)/2 && view.bytes > capacity(d.maxBytes)/2
	return h, nil
}

func (s records) Find(key cold.Key) (found *cold.Record) {
	s.peek(func(d *database) error {
		h, err := d.current(slotOf(key))
		if h != nil && h.Key == key {
			found = &h.Record
		}
		return err
	})
	return found
}

func (s records) Summary(r *cold.Record) (summary []byte, ok bool) {
	ok = s.peek(func(d *database) (err error) {
		summary, err = d.summary(r)
		return err
	})
	return summary, ok
}

func (d *database) summary(r *cold.Record) ([]byte, error) {
	content, err := d.get(valueKey(r.Position, 0))
	if len(content) < len(slot{}) || slotAtEnd(content) != slotOf(r.Key) {
		return nil, cmp.Or(err, errDamaged)
	}
	return content[:len(content)-len(slot{})], nil
}

func (s records) Body(r *cold.Record) (body []byte, ok bool) {
	ok = s.peek(func(d *database) (err error) {
		body, err = d.body(r)
		return err
	})
	return body, ok
}

func (d *database) body(r *cold.Record) (body []byte, _ error) {
	if r.BodyBytes > partBytes {
		body = make([]byte, 0, min(r.BodyBytes, d.maxBytes))
	}
	for part := 1; int64(len(body)) < r.BodyBytes; part++ {
		content, err := d.get(valueKey(r.Position, part))
		if int64(len(content)) != min(r.BodyBytes-int64(len(body)), partBytes) {
			return nil, cmp.Or(err, errDamaged)
		}
		if body == nil {
			return content, nil
		}
		body = append(body, content...)
	}
	return body, nil
}

// pageKeys is how many keys are read at a time. Nothing is held between pages.
const pageKeys = 256

func (s records) Listed(ctx context.Context, list cold.List) iter.Seq[*cold.Record] {
	return func(yield func(*cold.Record) bool) {
		prefix := listPrefix(list)
		yieldInTime := func(r *cold.Record) bool { return ctx.Err() == nil && yield(r) }
		for from, to := prefix, after(prefix); ctx.Err() == nil; {
			keys := s.indexKeys(from, to, pageKeys)
			if !s.yieldEach(keys, list, yieldInTime) || len(keys) < pageKeys {
				return
			}
			from = slices.Concat(keys[pageKeys-1], []byte{0})
		}
	}
}

func (s records) Few(list cold.List, most int) (_ iter.Seq[*cold.Record], areFew bool) {
	prefix := listPrefix(list)
	keys := s.indexKeys(prefix, after(prefix), most+1)
	if len(keys) > most {
		return nil, false
	}
	return func(yield func(*cold.Record) bool) { s.yieldEach(keys, list, yield) }, true
}

func (s records) indexKeys(from, to []byte, limit int) (keys [][]byte) {
	s.use(func(d *database) (err error) {
		d.settled()
		keys, err = d.keys(from, to, limit)
		return err
	})
	return keys
}

// yieldEach fails the store if it cannot read a record, since an invalidation must not pass over it.
func (s records) yieldEach(keys [][]byte, list cold.List, yield func(*cold.Record) bool) (wantsMore bool) {
	for _, key := range keys {
		var h *head
		s.use(func(d *database) (err error) {
			h, err = d.current(slotAtEnd(key))
			return err
		})
		if h != nil && list.Has(&h.Record) && !yield(&h.Record) {
			return false
		}
	}
	return true
}

func (s records) Mark() (mark []byte) {
	s.use(func(d *database) (err error) {
		mark, err = d.get([]byte{markSpace})
		return err
	})
	return mark
}
