package fragcache

import (
	"context"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

// writeDelay spares the disk the entries that are invalidated at once, and shares each sync
// among many.
const writeDelay = 200 * time.Millisecond

func (c *Cache[V]) writeBehind(ctx context.Context) {
	d := c.disk
	defer close(d.stopped)
	var turnover int64
	for ctx.Err() == nil {
		barrier := d.awaitChanges(ctx)
		turnover += c.writeBacklog()
		if barrier != nil {
			close(barrier)
		}
		// The disk makes room in the order of writing, and never hears of hits in memory.
		if turnover > d.records.Capacity()/4 {
			turnover = 0
			c.mirrorHot()
		}
	}
	c.writeBacklog()
}

// awaitChanges returns when it is time to write, with the barrier that has asked for that, if any.
func (d *diskTier[V]) awaitChanges(ctx context.Context) (barrier chan struct{}) {
	select {
	case <-d.waiting:
	case barrier = <-d.barriers:
		return barrier
	case <-ctx.Done():
	}
	select {
	case <-time.After(writeDelay):
	case <-d.urgent:
	case barrier = <-d.barriers:
	case <-ctx.Done():
	}
	return barrier
}

// writeBacklog writes the changes that are waiting when it begins.
func (c *Cache[V]) writeBacklog() (bytes int64) {
	d := c.disk
	c.mu.Lock()
	for n := len(d.order); n > 0 && len(d.order) > 0; n-- {
		if d.overrun {
			c.mu.Unlock()
			d.records.Clear()
			c.mu.Lock()
			d.overrun = false
		}
		key, change := d.next()
		c.mu.Unlock()
		written := c.write(key, change)
		c.mu.Lock()
		if d.done(key, change); written {
			bytes += change.size()
			c.stats.DiskWrites++
		}
	}
	c.mu.Unlock()
	d.records.Flush()
	return bytes
}

func (c *Cache[V]) write(key cold.Key, change *diskChange[V]) (written bool) {
	records := c.disk.records
	switch {
	case change == nil: // an overrun has lost it
	case change.entry != nil:
		return c.save(key, change)
	case change.serial == 0:
		records.Delete(key, 0)
	default:
		records.Update(key, change.serial, func(r *cold.Record) {
			if !r.Lingers && !r.Expires.IsZero() && r.Expires.Before(change.expires) {
				r.Expires = change.expires
			}
		})
	}
	return false
}

func (c *Cache[V]) save(key cold.Key, change *diskChange[V]) (written bool) {
	d, e := c.disk, change.entry
	if r := d.records.Find(key); r != nil && r.Serial == e.serial && !r.Old {
		c.write(key, &diskChange[V]{serial: e.serial, expires: change.expires})
		return false
	}
	item := e.Item()
	r := &cold.Record{
		Key: key, Serial: e.serial, Name: e.name, Scheme: d.packer.Scheme(e.value), IDs: item.IDs,
		Expires: change.expires, Auxiliary: e.auxiliary, Cost: item.Cost, Pin: item.Pin, ViaBytes: e.viaBytes(),
	}
	// The disk asks at a moment when an invalidation either is in the fence, or has yet to
	// look at the disk.
	isValid := func(r *cold.Record) bool {
		verdict := c.Judge(change.stamp, item)
		if stale := c.stalenessAfter(verdict, e.stale.Load()); stale != nil {
			r.StaleSince, r.Lingers = stale.since, stale.lingers
		}
		return verdict != Void && !hasExpired(r, c.now())
	}
	if isValid(r) {
		if summary, body, err := d.packer.Pack(e.value); err == nil {
			if parent := change.parent; parent != nil {
				r.ParentID, r.ParentSerial = parent.key, parent.serial
				c.saveParent(parent)
			}
			return d.records.Put(r, summary, body, isValid)
		}
	}
	d.records.Delete(key, 0)
	return false
}

func (c *Cache[V]) saveParent(parent *Entry[V]) {
	key := cold.KeyOf(parent.key)
	if r := c.disk.records.Find(key); r != nil && r.Serial == parent.serial {
		return
	}
	var change *diskChange[V]
	c.mu.Lock()
	if hot := c.hotTwin(parent); hot != nil && hot.parentCount() <= 1 {
		change = c.saving(hot, c.Stamp())
	}
	c.mu.Unlock()
	if change != nil {
		c.save(key, change)
	}
}

// stalenessAfter returns the staleness of an entry in transit, which soft invalidations cannot mark.
func (c *Cache[V]) stalenessAfter(verdict Verdict, had *staleness) *staleness {
	switch {
	case verdict != Stale:
		return had
	case had == nil:
		return &staleness{since: c.now()}
	}
	return &staleness{since: had.since}
}

// mirrorHot keeps the entries that are in use on the disk.
func (c *Cache[V]) mirrorHot() {
	const inUse = 3 // a Put counts as one hit
	var found []*Entry[V]
	c.entries.Range(func(_ string, e *Entry[V]) bool {
		if e.hits.Load() >= inUse {
			found = append(found, e)
		}
		return len(found) < maxBacklog/4
	})
	c.inBatches(found, c.mirrorUse)
}
