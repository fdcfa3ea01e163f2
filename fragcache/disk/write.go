package disk

import (
	"bytes"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/esi-edge/edge/internal/cold"
)

// keyOverhead is about what the database adds to each key.
const keyOverhead = 16

func (s records) Put(r *cold.Record, summary, body []byte, confirm func(*cold.Record) bool) (stored bool) {
	s.use(func(d *database) (err error) {
		stored, err = d.put(&head{Record: *r}, summary, body, confirm)
		return err
	})
	return stored
}

func (d *database) put(h *head, summary, body []byte, confirm func(*cold.Record) bool) (stored bool, _ error) {
	at, index := slotOf(h.Key), h.indexKeys()
	h.BodyBytes, h.size = int64(len(body)), int64(len(h.encode())+len(summary)+len(body)+8*keyOverhead)
	for _, key := range index {
		h.size += int64(len(key) + keyOverhead)
	}
	if fits, err := d.makeRoom(h.size); err != nil {
		return false, err
	} else if !fits {
		return false, d.delete(at, 0)
	}
	// Only this goroutine takes positions, so most of a large body can be written while
	// invalidations go on. It counts once its head is written.
	h.Position = d.view.Load().next
	staged, err := d.stage(h.Position, body)
	if err != nil {
		return false, err
	}
	err = d.replace(at, func(old *head) bool { return old.Serial != h.Serial }, func(b *batch, old *head) error {
		if b.state.next++; old != nil {
			b.remove(old)
			h.isParent = old.isParent && old.Serial == h.Serial
		}
		adopted, err := d.adopt(b, h)
		_, isKnown := b.state.terms.schemes[h.Scheme]
		if stored = adopted && isKnown && confirm(&h.Record); stored {
			b.add(h, index, summary, body, staged)
		} else if staged > 0 {
			b.deleteRange(valueKey(h.Position, 0), valueKey(h.Position+1, 0))
		}
		return err
	})
	return stored, err
}

// stage writes all parts of a body but the last, and returns how many those are.
func (d *database) stage(position uint64, body []byte) (parts int, err error) {
	for ; len(body) > partBytes && err == nil; body = body[partBytes:] {
		parts++
		key := valueKey(position, parts)
		err = d.kv.Set(key, checksummed(key, body[:partBytes]), pebble.NoSync)
		d.awaitCalm(partBytes)
	}
	return parts, err
}

// adopt reports whether a record has the parent that it needs, if any.
func (d *database) adopt(b *batch, h *head) (bool, error) {
	if h.ParentSerial == 0 {
		return true, nil
	}
	parent, err := d.head(slotOf(cold.KeyOf(h.ParentID)))
	if parent == nil || parent.Serial != h.ParentSerial {
		return false, err
	}
	if !parent.isParent {
		parent.isParent = true
		b.setHead(parent)
	}
	return true, nil
}

func (b *batch) setHead(h *head) { b.set(headKey(slotOf(h.Key)), h.encode()) }

func (b *batch) add(h *head, index [][]byte, summary, body []byte, staged int) {
	at := slotOf(h.Key)
	b.setHead(h)
	b.set(valueKey(h.Position, 0), slices.Concat(summary, at[:]))
	for part := range slices.Chunk(body[staged*partBytes:], partBytes) {
		staged++
		b.set(valueKey(h.Position, staged), part)
	}
	for _, key := range index {
		_ = b.Set(key, nil, nil)
	}
	b.count(h, 1)
}

func (b *batch) remove(h *head) {
	for _, key := range append(h.indexKeys(), headKey(slotOf(h.Key)), valueKey(h.Position, 0)) {
		_ = b.Delete(key, nil)
	}
	// The sizes tell pebble where a compaction frees the most.
	for part, rest := 1, h.BodyBytes; rest > 0; part, rest = part+1, rest-partBytes {
		_ = b.DeleteSized(valueKey(h.Position, part), uint32(min(rest, partBytes))+checksumBytes, nil)
	}
	b.count(h, -1)
	b.tookAway()
}

func (b *batch) count(h *head, sign int64) {
	if b.state.bytes += sign * h.size; !h.Auxiliary {
		b.state.entries += sign
	}
}

// replace makes a change to a slot, whose head may be nil. If the change ends that record,
// its dependents go first, one at a time so that nothing else waits long.
func (d *database) replace(at slot, ends func(*head) bool, build func(*batch, *head) error) error {
	for {
		var dependents [][]byte
		err := d.change(func(b *batch) error {
			old, err := d.head(at)
			if old != nil && old.isParent && ends(old) {
				dependents, err = d.dependents(old, pageKeys)
			}
			if err != nil || len(dependents) > 0 {
				return err
			}
			return build(b, old)
		})
		if err != nil || len(dependents) == 0 {
			return err
		}
		for _, key := range dependents {
			if err := d.delete(slotAtEnd(key), 0); err != nil {
				return err
			}
		}
	}
}

func (d *database) dependents(parent *head, limit int) ([][]byte, error) {
	prefix := dependentPrefix(parent.Serial)
	return d.keys(prefix, after(prefix), limit)
}

func (s records) Delete(key cold.Key, serial uint64) {
	s.use(func(d *database) error { return d.delete(slotOf(key), serial) })
}

func (d *database) delete(at slot, serial uint64) error {
	isMeant := func(h *head) bool { return serial == 0 || h.Serial == serial }
	return d.replace(at, isMeant, func(b *batch, h *head) error {
		if h != nil && isMeant(h) {
			b.remove(h)
		}
		return nil
	})
}

func (s records) Update(key cold.Key, serial uint64, change func(*cold.Record)) {
	s.edit(func(d *database, b *batch) error {
		h, err := d.current(slotOf(key))
		if h == nil || h.Serial != serial {
			return err
		}
		before := h.encode()
		if change(&h.Record); !bytes.Equal(h.encode(), before) {
			b.setHead(h)
			b.tookAway()
		}
		return nil
	})
}

func (s records) Clear() (count int) {
	s.edit(func(_ *database, b *batch) error {
		if count = int(b.state.entries); b.state.bytes > 0 {
			// A body that is being staged is at the next position.
			b.deleteRange([]byte{dependentSpace}, valueKey(b.state.next, 0))
			b.state.entries, b.state.bytes, b.state.tail = 0, 0, b.state.next
			b.tookAway()
		}
		return nil
	})
	return count
}

func (s records) SetMark(mark []byte) {
	s.use(func(d *database) error { return d.setMark(mark) })
}

func (d *database) setMark(mark []byte) error {
	return d.change(func(b *batch) error {
		b.set([]byte{markSpace}, mark)
		return nil
	})
}

func (s records) edit(build func(*database, *batch) error) {
	s.use(func(d *database) error { return d.change(func(b *batch) error { return build(d, b) }) })
}
