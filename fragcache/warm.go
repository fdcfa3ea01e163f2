package fragcache

import (
	"bytes"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/google/btree"
)

// warmTier is a log of packed entries, with indexes that hold no pointer for each entry.
// Records are added at its head and retired from its tail; one that dies in between keeps
// its room until then.
//
// Every change needs the cache's mutex. A change to what a hit reads also takes mu.
type warmTier[V any] struct {
	seed         maphash.Seed
	segmentBytes int
	inUse        atomic.Bool // spares a miss the lock

	mu       sync.RWMutex
	segments []*segment
	tail     ref // the oldest record that has not been retired
	byKey    map[uint64]ref
	contents map[uint64]*shared[V] // by serial, for the records that lack theirs
	orphans  []*shared[V]          // see releaseOrphans

	// IDs are held as hashes. A collision only purges an entry that could have stayed.
	byID   postings
	byName *btree.BTreeG[ref]
	sought []byte // the name that seeker stands for

	entries, bytes int64
}

// ref is a record's place in the log: its segment's number, and its own in that segment.
type ref uint64

const (
	slotBits     = 24
	seeker   ref = 0 // is before every record of its name
)

func (r ref) segment() int { return int(r >> slotBits) }
func (r ref) slot() uint32 { return uint32(r & (1<<slotBits - 1)) }

type segment struct {
	slab
	slots []slot
	// The IDs and the name of a slot start where those of the one before it end.
	ids   []uint64
	names []byte
}

// slot is what is known of a record without reading it.
type slot struct {
	key, serial         uint64
	expires, staleSince int64
	idsEnd, nameEnd     uint32
	position, size      uint32
	lastUse             level
	cost                float32
	lastRead, hits      atomic.Uint32
	slotFlags
}

type slotFlags struct {
	state                      slotState
	auxiliary, lingers, shares bool
}

type slotState uint8

const (
	live     slotState = iota
	shadowed           // the entry is in the hot tier too, and counts there
	dead
)

// notStale is the staleSince of a slot that no soft invalidation has matched.
const notStale = gone

// What the indexes take for a record, and for each of its IDs.
const (
	slotBytes    = 166
	postingBytes = 48
)

// maxSegmentBytes is small because a borrowed entry keeps its whole segment in memory.
const maxSegmentBytes = 256 << 10

func newWarmTier[V any](maxBytes int64) *warmTier[V] {
	w := &warmTier[V]{seed: maphash.MakeSeed(), segmentBytes: int(min(max(maxBytes/128, 2*maxRecordBytes), maxSegmentBytes))}
	w.clear()
	return w
}

// clear frees a log whose records are all dead.
func (w *warmTier[V]) clear() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inUse.Store(false)
	// Numbers go on rising, so a ref from before can never name a later record.
	w.tail = ref(w.tail.segment()+len(w.segments)+1) << slotBits
	w.segments, w.byKey, w.byID, w.entries, w.bytes = nil, map[uint64]ref{}, newPostings(), 0, 0
	w.contents = map[uint64]*shared[V]{}
	w.byName = btree.NewG(64, func(a, b ref) bool {
		if order := bytes.Compare(w.name(a), w.name(b)); order != 0 {
			return order < 0
		}
		return a < b
	})
}

// size counts the first and the last segment whole: their room is taken, used or not.
func (w *warmTier[V]) size() int64 {
	if w == nil || len(w.segments) == 0 {
		return 0
	}
	return w.bytes + 2*int64(w.segmentBytes)
}

func (w *warmTier[V]) hash(s string) uint64 { return maphash.String(w.seed, s) }

func (w *warmTier[V]) segmentOf(r ref) *segment { return w.segments[r.segment()-w.tail.segment()] }

// slot returns nil for a record that has died or been retired.
func (w *warmTier[V]) slot(r ref) *slot {
	if r < w.tail {
		return nil
	}
	if s := &w.segmentOf(r).slots[r.slot()]; s.state != dead {
		return s
	}
	return nil
}

// record returns the slab's own bytes. They never change, also after the record has gone.
func (w *warmTier[V]) record(r ref) []byte {
	g := w.segmentOf(r)
	return g.view(g.slots[r.slot()].position)
}

// contentOf returns the content that a record was packed without, or nil.
func (w *warmTier[V]) contentOf(s *slot) *shared[V] {
	if !s.shares {
		return nil
	}
	return w.contents[s.serial]
}

func (w *warmTier[V]) name(r ref) []byte {
	if r == seeker {
		return w.sought
	}
	_, name := w.segmentOf(r).terms(r.slot())
	return name
}

func (g *segment) terms(slot uint32) (ids []uint64, name []byte) {
	var idsStart, nameStart uint32
	if slot > 0 {
		idsStart, nameStart = g.slots[slot-1].idsEnd, g.slots[slot-1].nameEnd
	}
	return g.ids[idsStart:g.slots[slot].idsEnd], g.names[nameStart:g.slots[slot].nameEnd]
}

// find returns the record under a key's hash. The slot is nil if there is none.
func (w *warmTier[V]) find(key string) (ref, *slot) {
	if w == nil || len(w.segments) == 0 {
		return 0, nil
	}
	r := w.byKey[w.hash(key)]
	return r, w.slot(r)
}

// add gives a key a record. Its slot is shadowed until the caller has filled it in.
func (w *warmTier[V]) add(key, name string, ids []uint64, record []byte) *slot {
	hash := w.hash(key)
	w.kill(w.byKey[hash])
	r := w.append(hash, []byte(name), ids, record)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.byKey[hash] = r
	return w.slot(r)
}

func (w *warmTier[V]) append(key uint64, name []byte, ids []uint64, record []byte) ref {
	g := w.segmentFor(record)
	r := ref(w.tail.segment()+len(w.segments)-1)<<slotBits | ref(len(g.slots))
	size := len(record) + recordFraming + slotBytes + len(name) + len(ids)*postingBytes

	w.mu.Lock()
	g.ids, g.names = append(g.ids, ids...), append(g.names, name...)
	g.slots = append(g.slots, slot{
		key: key, expires: gone, idsEnd: uint32(len(g.ids)), nameEnd: uint32(len(g.names)),
		position: g.put(record), size: uint32(size), slotFlags: slotFlags{state: shadowed},
	})
	w.mu.Unlock()

	for _, id := range ids {
		w.byID.add(id, r)
	}
	if len(name) > 0 {
		w.byName.ReplaceOrInsert(r)
	}
	w.bytes += int64(size)
	return r
}

func (w *warmTier[V]) segmentFor(record []byte) *segment {
	var last *segment
	if n := len(w.segments); n > 0 {
		if last = w.segments[n-1]; last.fits(record) {
			return last
		}
	}
	next := &segment{slab: newSlab(w.segmentBytes)}
	w.mu.Lock()
	defer w.mu.Unlock()
	if last != nil {
		last.slots, last.ids, last.names = slices.Clone(last.slots), slices.Clone(last.ids), slices.Clone(last.names)
		last.slots[len(last.slots)-1].size += uint32(last.free)
		w.bytes += int64(last.free)
	}
	w.segments = append(w.segments, next)
	w.inUse.Store(true)
	return next
}

// setState needs mu.
func (w *warmTier[V]) setState(s *slot, state slotState) {
	switch {
	case s.auxiliary, s.state == state:
	case s.state == live:
		w.entries--
	case state == live:
		w.entries++
	}
	if s.shares && s.state == live && state != live {
		w.orphans = append(w.orphans, w.contents[s.serial])
	}
	if s.shares && s.state != dead && state == dead {
		delete(w.contents, s.serial)
	}
	s.state = state
}

// update changes the slots of those records that have not died.
func (w *warmTier[V]) update(change func(*slot), refs ...ref) {
	for batch := range slices.Chunk(refs, 8*removalBatch) {
		w.mu.Lock()
		for _, r := range batch {
			if s := w.slot(r); s != nil {
				change(s)
			}
		}
		w.mu.Unlock()
	}
}

func (w *warmTier[V]) kill(refs ...ref) { w.update(func(s *slot) { w.setState(s, dead) }, refs...) }

// retire drops the oldest record, and reports whether an entry was lost with it.
func (w *warmTier[V]) retire(now int64) (evicted bool) {
	r, g := w.tail, w.segments[0]
	s := &g.slots[r.slot()]
	evicted = s.state == live && !s.auxiliary && s.expires > now
	ids, name := g.terms(r.slot())
	for _, id := range ids {
		w.byID.removeOldest(id, r)
	}
	if len(name) > 0 {
		w.byName.Delete(r)
	}
	w.bytes -= int64(s.size)

	isLast := int(r.slot()) == len(g.slots)-1
	if isLast && len(w.segments) == 1 {
		w.kill(r)
		w.clear()
		return evicted
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.setState(s, dead); w.byKey[s.key] == r {
		delete(w.byKey, s.key)
	}
	if w.tail++; isLast {
		w.segments[0] = nil
		w.segments, w.tail = w.segments[1:], ref(r.segment()+1)<<slotBits
	}
	return evicted
}

// all lists every record.
func (w *warmTier[V]) all() (found []ref) {
	for i, g := range w.segments {
		for slot := range g.slots {
			found = append(found, ref(w.tail.segment()+i)<<slotBits|ref(slot))
		}
	}
	return found
}

// carrying appends the records that have one of the IDs.
func (w *warmTier[V]) carrying(found []ref, ids []string) []ref {
	for _, id := range ids {
		found = w.byID.appendTo(found, w.hash(id))
	}
	return found
}

// named appends the records whose name is name, or starts with it.
func (w *warmTier[V]) named(found []ref, name string, prefix bool) []ref {
	w.sought = []byte(name)
	w.byName.AscendGreaterOrEqual(seeker, func(r ref) bool {
		own := w.name(r)
		if !bytes.HasPrefix(own, w.sought) || !prefix && len(own) > len(name) {
			return false
		}
		if w.slot(r) != nil {
			found = append(found, r)
		}
		return true
	})
	return found
}
