package disk

import (
	"cmp"
	"time"
)

// capacity is how much of a folder's size the records may take, uncompressed.
func capacity(maxBytes int64) int64 { return maxBytes / 10 * 7 }

// makeRoom retires the oldest records until one of this size fits.
func (d *database) makeRoom(size int64) (fits bool, _ error) {
	if size > capacity(d.maxBytes)/4 {
		return false, nil
	}
	if err := d.shrinkTo(capacity(d.maxBytes) - size); err != nil {
		return false, err
	}
	// The last eighth is for a compaction that starts now: it writes before it deletes.
	if d.awaitCalm(size)+size <= d.maxBytes/8*7 {
		return true, nil
	}
	// What has been deleted still takes room, and pebble is in no hurry to free it.
	if err := d.shrinkTo(d.view.Load().bytes / 8 * 7); err != nil {
		return false, err
	}
	return true, d.kv.Compact(d.alive, []byte{dependentSpace}, valueKey(d.view.Load().tail, 0), false)
}

// awaitCalm lets pebble catch up, now and then, before size more bytes are written. If it has
// looked, it returns the size of the files.
func (d *database) awaitCalm(size int64) (used int64) {
	if d.unchecked += size; d.unchecked < d.memTableBytes()/2 {
		return 0
	}
	d.unchecked = 0
	for began := time.Now(); d.failure() == nil; time.Sleep(5 * time.Millisecond) {
		if d.damaged.Load() && time.Since(began) > 10*time.Second {
			d.fail(errDamaged) // it is in the way of compactions
		}
		if m := d.kv.Metrics(); m.MemTable.Size <= 3*uint64(d.memTableBytes())+2*partBytes && m.Levels[0].Sublevels <= 8 {
			return int64(m.DiskSpaceUsage())
		}
	}
	return 0
}

func (d *database) shrinkTo(bytes int64) error {
	for d.view.Load().bytes > bytes && d.failure() == nil {
		if err := d.change(d.retireOldest); err != nil {
			return err
		}
	}
	return nil
}

func (d *database) retireOldest(b *batch) error {
	keys, err := d.keys(valueKey(b.state.tail, 0), valueKey(b.state.next, 0), 1)
	if err != nil || b.state.bytes == 0 {
		return err
	}
	if len(keys) == 0 {
		return errDamaged
	}
	content, err := d.get(keys[0])
	if len(content) < len(slot{}) {
		return cmp.Or(err, errDamaged)
	}
	h, err := d.head(slotAtEnd(content))
	if h == nil || h.Position != numberIn(keys[0]) {
		return cmp.Or(err, errDamaged)
	}
	b.remove(h)
	b.state.tail = h.Position + 1
	return d.keepParent(b, h)
}

// keepParent writes a record again as the newest while it has dependents. They are all
// younger, and must not be without it.
func (d *database) keepParent(b *batch, h *head) error {
	if !h.isParent {
		return nil
	}
	dependents, err := d.dependents(h, 1)
	if len(dependents) == 0 {
		return err
	}
	summary, err := d.summary(&h.Record)
	body, bodyErr := d.body(&h.Record)
	if !b.state.terms.applyTo(&h.Record) {
		h.Scheme = "" // which never counts
	}
	h.Position = b.state.next
	b.state.next++
	b.add(h, h.indexKeys(), summary, body, 0)
	return cmp.Or(err, bodyErr)
}
