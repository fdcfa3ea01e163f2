package fragcache

import (
	"bytes"
	"hash/maphash"
	"strings"
	"time"
	"unsafe"

	"github.com/esi-edge/edge/internal/wire"
)

// Packer turns values into bytes and back, which gives a cache a warm tier.
type Packer[V any] interface {
	// CanPack reports whether Pack takes the value.
	CanPack(value V) bool
	// Pack appends the value's bytes. It runs under the cache's lock.
	Pack(dst []byte, value V) []byte
	// Unpack returns the value of the entry with this [Item.Name], and its [Item.Size]. It
	// may keep data, which under [Cache.Borrow] it must not change. After an error the entry
	// is a miss.
	Unpack(name string, data []byte) (value V, size int64, err error)
}

// DefaultHotEntries is the default of [Options.HotEntries].
const DefaultHotEntries = 1 << 14

const (
	// Larger values stay hot: they are few for their bytes, and costly to copy.
	maxPackedBytes = 32 << 10
	maxRecordBytes = 2 * maxPackedBytes
)

// envelope is what a record holds ahead of its value.
type envelope struct {
	stamp         Stamp
	parent        uint64 // its serial, or 0
	selfContained bool
	key, ids      []byte
}

func readEnvelope(record []byte) (_ envelope, value []byte) {
	r := wire.NewReader(record)
	return envelope{Stamp(r.Uint()), r.Uint(), r.Bool(), r.Bytes(), r.Bytes()}, r.Rest()
}

func (c *Cache[V]) appendRecord(dst []byte, e *Entry[V], value V, ids []string, parent *Entry[V]) []byte {
	var parentSerial uint64
	if parent != nil {
		parentSerial = parent.serial
	}
	w := wire.Writer(dst)
	w.Uint(uint64(e.stamp))
	w.Uint(parentSerial)
	w.Bool(e.selfContained)
	w.String(e.key)
	w.Bytes(packIDs(ids))
	return c.packer.Pack(w, value)
}

func packIDs(ids []string) []byte {
	var list wire.Writer
	for _, id := range ids {
		list.String(id)
	}
	return list
}

func unpackIDs(list []byte) (ids []string) {
	for r := wire.NewReader(list); r.More(); {
		ids = append(ids, string(r.Bytes()))
	}
	return ids
}

// parentID is the ID under which a hot entry's warm dependents are listed.
func (w *warmTier[V]) parentID(serial uint64) uint64 { return maphash.Comparable(w.seed, serial) }

// pack makes sure that the warm tier has a hot entry, and reports whether it does.
func (c *Cache[V]) pack(e *Entry[V]) bool {
	w, item := c.warm, e.Item()
	// An invalidation that is under way may have looked in the warm tier already.
	verdict := c.fence.judge(c.Stamp(), item)
	if verdict == Void {
		return false
	}
	e.stale.Store(c.stalenessAfter(verdict, e.stale.Load()))
	_, s := w.find(e.key)
	if s == nil || s.serial != e.serial {
		if s = c.addRecord(e, item.IDs); s == nil {
			return false
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	s.expires, s.cost = e.expires.Load(), float32(e.cost.Load())
	s.hits.Store(e.hits.Load())
	s.lastUse.follow(&e.lastUse.evicted)
	c.setStaleness(s, e.stale.Load())
	if w.setState(s, live); s.shares {
		c.addHolder(e.content)
	}
	return true
}

// addRecord returns nil if the record would be too long.
func (c *Cache[V]) addRecord(e *Entry[V], ids []string) *slot {
	w, value, parent := c.warm, e.value, e.soleParent()
	// Content that others have too stays hot, and the record points to it.
	shares := e.content != nil && (e.content.holders > 1 || e.size+e.content.Size > maxPackedBytes || c.keeps(e.content))
	if shares {
		var none V
		value = c.sharer.With(value, none)
	}
	if c.scratch = c.appendRecord(c.scratch[:0], e, value, ids, parent); len(c.scratch)+recordFraming >= maxRecordBytes {
		c.scratch = nil
		return nil
	}
	hashes := make([]uint64, len(ids), len(ids)+1)
	for i, id := range ids {
		hashes[i] = w.hash(id)
	}
	if parent != nil {
		hashes, c.warmParents[parent.serial] = append(hashes, w.parentID(parent.serial)), parent
	}
	s := w.add(e.key, e.name, hashes, c.scratch)
	w.mu.Lock()
	defer w.mu.Unlock()
	if s.serial, s.auxiliary, s.shares = e.serial, e.auxiliary, shares; shares {
		w.contents[e.serial] = e.content
	}
	return s
}

// canMove reports whether a new hot entry may move to the warm tier.
func (e *Entry[V]) canMove(parents int) bool {
	if s := e.content; s != nil && s.holders == 1 && e.size+s.Size > maxPackedBytes {
		return false
	}
	// What is self-contained moves with the first of its parents, and not before.
	return e.packable && (parents == 0 || parents == 1 && !e.selfContained)
}

// soleParent returns the parent that a packed entry must not outlive, if it has one.
func (e *Entry[V]) soleParent() *Entry[V] {
	if n := len(e.links); n > 0 && !e.selfContained {
		return e.links[n-1].group.parent
	}
	return nil
}

// warmCopy is a record, and its slot as it was when the record was read.
type warmCopy[V any] struct {
	record    []byte
	content   *shared[V]
	cost      float32
	name      string
	serial    uint64
	stale     *staleness
	auxiliary bool
	borrowed  bool // the record and the name are the tier's own bytes
}

// viewOf needs the warm tier's read lock.
func (c *Cache[V]) viewOf(r ref, s *slot) warmCopy[V] {
	return warmCopy[V]{c.warm.record(r), c.warm.contentOf(s), s.cost, view(c.warm.name(r)), s.serial, c.stalenessOf(s), s.auxiliary, true}
}

// view is for bytes that never change.
func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// copyOut is viewOf for an entry that may be kept, and so must not hold its segment in memory.
func (c *Cache[V]) copyOut(r ref, s *slot) warmCopy[V] {
	from := c.viewOf(r, s)
	from.detach()
	return from
}

func (from *warmCopy[V]) detach() {
	from.record, from.name, from.borrowed = bytes.Clone(from.record), strings.Clone(from.name), false
}

func (c *Cache[V]) stalenessOf(s *slot) *staleness {
	if s.staleSince == notStale {
		return nil
	}
	return &staleness{c.epoch.Add(time.Duration(s.staleSince)), s.lingers}
}

// setStaleness needs the warm tier's lock.
func (c *Cache[V]) setStaleness(s *slot, stale *staleness) {
	if s.staleSince = notStale; stale != nil {
		s.staleSince, s.lingers = c.tick(stale.since), stale.lingers
	}
}

// unpack returns an entry that is in no index, or nil.
func (c *Cache[V]) unpack(from *warmCopy[V]) (e *Entry[V], parent uint64) {
	env, data := readEnvelope(from.record)
	value, size, err := c.packer.Unpack(from.name, data)
	if err != nil {
		return nil, 0
	}
	if from.content != nil {
		value = c.sharer.With(value, from.content.Value)
	}
	e = &Entry[V]{
		value: value, auxiliary: from.auxiliary, selfContained: env.selfContained, packable: true, removed: true, warm: true,
		borrowed: from.borrowed, key: view(env.key), name: from.name, packedIDs: env.ids, stamp: env.stamp, serial: from.serial, content: from.content,
		size: size + int64(len(from.record)-len(data)),
	}
	e.cost.Store(int64(from.cost))
	e.expires.Store(gone)
	e.stale.Store(from.stale)
	return e, env.parent
}

func (c *Cache[V]) getWarm(key string, now int64, borrows bool) *Entry[V] {
	w := c.warm
	w.mu.RLock()
	r, s := w.find(key)
	if s == nil || s.expires <= now {
		w.mu.RUnlock()
		return nil
	}
	from, movesUp := c.viewOf(r, s), c.noteRead(s)
	countHit(&s.hits)
	s.lastUse.follow(&c.inflation.evicted)
	w.mu.RUnlock()

	if movesUp || !borrows {
		from.detach()
	}
	e, parent := c.unpack(&from)
	if e == nil || e.key != key {
		return nil
	}
	// A hit does not wait to move.
	if movesUp && c.mu.TryLock() {
		defer c.mu.Unlock()
		if c.promote(e, r, parent) {
			c.makeRoom(e, now)
		}
	}
	return e
}

// noteRead reports whether a record is in enough demand to move up. That pushes another entry
// down, at the cost of many warm hits. Among evenly read entries two reads often fall close
// together by chance, so it takes three.
func (c *Cache[V]) noteRead(s *slot) (movesUp bool) {
	// Reads are numbered in twos. The lowest bit says that one came soon after the one before it.
	read, previous := c.warmReads.Add(2), s.lastRead.Load()
	soon := previous != 0 && (read-previous&^1)/2 <= uint32(1+c.hotEntries/4)
	if soon {
		read |= 1
	}
	s.lastRead.Store(read)
	return soon && previous&1 == 1
}

// promote puts an entry that was just unpacked into the hot tier. Its record stays, so
// that moving down again costs nothing.
func (c *Cache[V]) promote(e *Entry[V], r ref, parent uint64) (promoted bool) {
	w, item := c.warm, e.Item()
	s := w.slot(r)
	if s == nil || s.state != live || c.fence.judge(c.Stamp(), item) != Valid {
		return false
	}
	if parent != 0 {
		item.Parents = []*Entry[V]{c.warmParents[parent]}
	}
	e.stale.Store(c.stalenessOf(s))
	e.removed, e.warm, e.size = false, false, e.size+item.overhead()
	e.expires.Store(s.expires)
	e.touch(&c.inflation)
	e.hits.Store(s.hits.Load())
	c.insert(e, item.IDs, item.Parents)
	w.update(func(s *slot) { w.setState(s, shadowed) }, r)
	return true
}

// hotEntry returns the entry under a key, moved up if it was warm, or nil. The caller makes room.
func (c *Cache[V]) hotEntry(key string) *Entry[V] {
	if e, _ := c.entries.Load(key); e != nil {
		return e
	}
	r, s := c.warm.find(key)
	if s == nil {
		return nil
	}
	from := c.copyOut(r, s)
	if e, parent := c.unpack(&from); e != nil && e.key == key && c.promote(e, r, parent) {
		return e
	}
	return nil
}

// warmStamp returns the stamp of the entry that the warm tier has under a key, or 0.
func (c *Cache[V]) warmStamp(key string) Stamp {
	r, s := c.warm.find(key)
	if s == nil {
		return 0
	}
	env, _ := readEnvelope(c.warm.record(r))
	return env.stamp
}

// killCopy removes the record of an entry, if it has one.
func (c *Cache[V]) killCopy(e *Entry[V]) {
	if r, s := c.warm.find(e.key); s != nil && s.serial == e.serial {
		c.warm.kill(r)
	}
}

func (c *Cache[V]) killWarmDependents(e *Entry[V]) {
	if c.warmParents[e.serial] == e {
		delete(c.warmParents, e.serial)
		id := c.warm.parentID(e.serial)
		c.warm.kill(c.warm.byID.appendTo(nil, id)...)
		c.warm.byID.drop(id)
	}
}
