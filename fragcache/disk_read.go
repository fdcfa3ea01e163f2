package fragcache

import (
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

const (
	maxDiskReads = 32
	// diskPatience is how long a Load waits for other reads before it is a miss.
	diskPatience = time.Second
)

// diskRead is the one read of a key that is under way.
type diskRead struct {
	done      chan struct{}
	overtaken bool // by a Put or a Remove
}

// Load is Get for a caller that can wait: it also looks in the disk tier, and moves what it
// finds there into memory.
func (c *Cache[V]) Load(key string, now time.Time) *Entry[V] {
	if e := c.Get(key, now); e != nil || c.disk == nil {
		return e
	}
	d, onDisk := c.disk, cold.KeyOf(key)
	c.mu.Lock()
	read, change, stamp := d.reads[onDisk], d.changes[onDisk], c.diskStamp()
	if read != nil || d.overrun || c.inMemory(key, c.tick(now)) {
		c.mu.Unlock()
		if read != nil {
			select {
			case <-read.done:
			case <-time.After(diskPatience):
			}
		}
		return c.Get(key, now)
	}
	read = &diskRead{done: make(chan struct{})}
	d.reads[onDisk] = read
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		delete(d.reads, onDisk)
		c.mu.Unlock()
		close(read.done)
	}()

	var found *stored[V]
	switch {
	case change == nil || change.entry == nil && change.serial != 0:
		found = c.read(onDisk, stamp, now)
	case change.entry != nil:
		found = change.unwritten()
	}
	if found == nil || hasExpired(found.Record, now) {
		return nil
	}
	if e := c.restore(strings.Clone(key), found, read, now); e != nil {
		return e
	}
	return c.Get(key, now)
}

func (c *Cache[V]) inMemory(key string, now int64) bool {
	if e, _ := c.entries.Load(key); e != nil {
		return e.expires.Load() > now
	}
	_, s := c.warm.find(key)
	return s != nil && s.expires > now
}

// stored is an entry on its way back into memory.
type stored[V any] struct {
	*cold.Record
	value V
	size  int64
	stamp Stamp // it was valid then
}

func (c *Cache[V]) read(key cold.Key, stamp Stamp, now time.Time) *stored[V] {
	d := c.disk
	select {
	case d.readers <- struct{}{}:
		defer func() { <-d.readers }()
	case <-time.After(diskPatience):
		return nil
	}
	pending := d.pending.Load()
	r := d.records.Find(key)
	if r == nil || !pending.spares(d.candidate(r)) || hasExpired(r, now) || r.BodyBytes > c.maxBytes/2 {
		return nil
	}
	summary, hasSummary := d.records.Summary(r)
	body, hasBody := d.records.Body(r)
	if !hasSummary || !hasBody {
		return nil
	}
	value, size, err := d.packer.Unpack(r.Name, summary, body)
	if err != nil {
		return nil
	}
	return &stored[V]{r, value, size, stamp}
}

// unwritten returns an entry that has left memory before it has reached the disk.
func (ch *diskChange[V]) unwritten() *stored[V] {
	e, item := ch.entry, ch.entry.Item()
	r := &cold.Record{Serial: e.serial, Name: e.name, IDs: item.IDs, Expires: ch.expires, Auxiliary: e.auxiliary, Cost: item.Cost, Pin: item.Pin}
	r.ViaBytes = e.viaBytes()
	if stale := e.stale.Load(); stale != nil {
		r.StaleSince, r.Lingers = stale.since, stale.lingers
	}
	if ch.parent != nil {
		r.ParentID, r.ParentSerial = ch.parent.key, ch.parent.serial
		item.Parents = []*Entry[V]{ch.parent}
	}
	return &stored[V]{r, e.value, ch.size() - item.overhead(), ch.stamp}
}

// restore makes a hot entry of a stored one, unless something has outdated it.
func (c *Cache[V]) restore(key string, from *stored[V], read *diskRead, now time.Time) *Entry[V] {
	item := &Item[V]{
		Key: key, Value: from.value, IDs: from.IDs, Name: from.Name, Expires: from.Expires,
		Size: from.size, Cost: from.Cost, Pin: from.Pin, Auxiliary: from.Auxiliary, Via: key[:min(from.ViaBytes, len(key))],
	}
	if from.ParentSerial != 0 {
		parent := c.Load(from.ParentID, now)
		if parent == nil || parent.serial != from.ParentSerial {
			return nil
		}
		item.Parents = []*Entry[V]{parent}
	}
	// With the earliest stamp, any fill may replace it.
	e := c.newEntry(0, item)
	var stale *staleness
	if !from.StaleSince.IsZero() {
		stale = &staleness{from.StaleSince, from.Lingers}
	}

	c.mu.Lock()
	defer c.unlock()
	verdict := c.fence.judge(from.stamp, item)
	if verdict == Void || read.overtaken || c.disk.overrun || len(item.Parents) > 0 && (item.Parents[0].removed || item.Parents[0].doomed) {
		return nil
	}
	if old, _ := c.entries.Load(key); old != nil {
		c.remove(old, Expired)
	}
	if r, s := c.warm.find(key); s != nil {
		c.warm.kill(r)
	}
	e.serial = from.Serial
	e.stale.Store(c.stalenessAfter(verdict, stale))
	c.insert(e, item.IDs, item.Parents)
	if c.settle(e, item, c.tick(now)); e.removed {
		return nil
	}
	if from.Old {
		c.mirrorUse(e)
	}
	if !e.auxiliary {
		c.stats.DiskHits++
	}
	return e
}
