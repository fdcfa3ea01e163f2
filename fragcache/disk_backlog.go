package fragcache

import (
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

// backlog is what the disk has yet to be told, at most one change for each key.
type backlog[V any] struct {
	changes         map[cold.Key]*diskChange[V]
	order           []cold.Key
	bytes, maxBytes int64
	// overrun is true if changes have been lost, so that nothing on disk can be trusted.
	overrun bool
	// waiting is told of each change, and urgent when there are many.
	waiting, urgent chan struct{}
}

// diskChange is an entry to write, or else a later expiry for a serial, or else a deletion.
// It is replaced, not changed.
type diskChange[V any] struct {
	entry, parent *Entry[V]
	stamp         Stamp // the entry was valid then
	serial        uint64
	expires       time.Time
}

// maxBacklog bounds the keys. An entry that finds half of them taken is not written.
const maxBacklog = 1 << 17

// newBacklog allows for a part of the cache's size, since an entry may be evicted while it waits.
func newBacklog[V any](cacheBytes int64) backlog[V] {
	return backlog[V]{
		changes: map[cold.Key]*diskChange[V]{}, maxBytes: max(cacheBytes/8, 8<<20),
		waiting: make(chan struct{}, 1), urgent: make(chan struct{}, 1),
	}
}

func (ch *diskChange[V]) size() int64 {
	if ch == nil || ch.entry == nil {
		return 0
	}
	return ch.entry.size + ch.entry.content.bytes()
}

func (b *backlog[V]) isFull() bool { return b.bytes >= b.maxBytes || len(b.changes) >= maxBacklog/2 }

func (b *backlog[V]) set(key cold.Key, change *diskChange[V]) {
	earlier := b.changes[key]
	if earlier == nil && len(b.changes) == maxBacklog {
		b.changes, b.order, b.bytes, b.overrun = map[cold.Key]*diskChange[V]{}, nil, 0, true
	}
	if earlier == nil {
		b.order = append(b.order, key)
	}
	b.changes[key], b.bytes = change, b.bytes+change.size()-earlier.size()
	if signal(b.waiting); b.bytes > b.maxBytes/8 || len(b.changes) > maxBacklog/16 {
		signal(b.urgent)
	}
}

// next takes a key out of the order. Its change stays, for readers, until it is done.
func (b *backlog[V]) next() (key cold.Key, change *diskChange[V]) {
	if key, b.order = b.order[0], b.order[1:]; len(b.order) == 0 {
		b.order = nil
	}
	return key, b.changes[key]
}

func (b *backlog[V]) done(key cold.Key, change *diskChange[V]) {
	switch b.changes[key] {
	case nil:
	case change:
		delete(b.changes, key)
		b.bytes -= change.size()
	default:
		b.order = append(b.order, key)
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// The methods below need the cache's mutex, and a disk tier.

// mirrorPut notes that a hot entry has taken its key.
func (c *Cache[V]) mirrorPut(e *Entry[V], parents int) {
	d := c.disk
	isKept := d.packer.Scheme(e.value) != ""
	if !isKept && e.auxiliary {
		return
	}
	change := &diskChange[V]{}
	switch {
	case !isKept || parents > 1 || parents == 1 && e.selfContained:
	case d.isFull():
		c.stats.DiskSkipped++
	default:
		change = c.saving(e, c.fence.exact.latest) // Put has just judged it
	}
	d.overtake(cold.KeyOf(e.key), change)
}

func (c *Cache[V]) saving(e *Entry[V], valid Stamp) *diskChange[V] {
	return &diskChange[V]{entry: e, parent: e.soleParent(), stamp: valid, serial: e.serial, expires: c.timeOf(e.expires.Load())}
}

// mirrorUse gives a hot entry a later place in the disk's order, if it needs one.
func (c *Cache[V]) mirrorUse(e *Entry[V]) {
	d := c.disk
	if e.doomed || e.selfContained || d.isFull() || d.packer.Scheme(e.value) == "" {
		return
	}
	if key := cold.KeyOf(e.key); d.changes[key] == nil && e.parentCount() <= 1 {
		d.set(key, c.saving(e, c.Stamp()))
	}
}

func (c *Cache[V]) mirrorExtend(e *Entry[V], until time.Time) {
	d := c.disk
	if d.packer.Scheme(e.value) == "" {
		return
	}
	key, change := cold.KeyOf(e.key), diskChange[V]{serial: e.serial, expires: until}
	if earlier := d.changes[key]; earlier != nil {
		if earlier.serial != e.serial || earlier.expires.IsZero() || !earlier.expires.Before(until) {
			return
		}
		change = *earlier
		change.expires = until
	}
	d.set(key, &change)
}

// mirrorRemove comes after the removal, so whatever has the key in memory is a successor.
func (c *Cache[V]) mirrorRemove(e *Entry[V]) {
	d := c.disk
	if d.packer.Scheme(e.value) == "" || c.inMemory(e.key, gone) {
		return
	}
	key := cold.KeyOf(e.key)
	if earlier := d.changes[key]; earlier == nil || earlier.serial == e.serial {
		d.overtake(key, &diskChange[V]{})
	}
}

// overtake notes a change that outdates what is being read from the disk.
func (d *diskTier[V]) overtake(key cold.Key, change *diskChange[V]) {
	if read := d.reads[key]; read != nil {
		read.overtaken = true
	}
	d.set(key, change)
}
