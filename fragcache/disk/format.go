package disk

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"maps"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/wire"
)

// This file is format 1, which the package comment in doc.go describes.

// The first byte of a database key says what it holds.
const (
	markSpace      = 'M'
	pendingSpace   = 'P'
	stateSpace     = 'S'
	termsSpace     = 'T'
	dependentSpace = 'd'
	headSpace      = 'h'
	idSpace        = 'i'
	nameSpace      = 'n'
	valueSpace     = 'v'
)

// slot is where a record's head is: the first half of its key. Each index key ends in one.
type slot [16]byte

func slotOf(key cold.Key) slot { return slot(key[:len(slot{})]) }

func slotAtEnd(key []byte) slot { return slot(key[len(key)-len(slot{}):]) }

func headKey(at slot) []byte { return append([]byte{headSpace}, at[:]...) }

func idPrefix(id string) []byte {
	sum := sha256.Sum256([]byte(id))
	return append([]byte{idSpace}, sum[:12]...)
}

func namePrefix(name string) []byte { return append([]byte{nameSpace}, name...) }

// listPrefix is what the index keys of a list start with.
func listPrefix(list cold.List) []byte {
	switch list.By {
	case cold.ID:
		return idPrefix(list.Text)
	case cold.Name:
		return append(namePrefix(list.Text), 0)
	case cold.Prefix:
		return namePrefix(list.Text)
	default:
		return []byte{headSpace}
	}
}

func pendingKey(number uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{pendingSpace}, number)
}

func dependentPrefix(serial uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{dependentSpace}, serial)
}

// A value is its summary, as part 0, and its body in parts of this size.
const partBytes = 256 << 10

func valueKey(position uint64, part int) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64([]byte{valueSpace}, position), uint32(part))
}

// numberIn returns the position in a value's key, or the number in a pending invalidation's.
func numberIn(key []byte) uint64 { return binary.BigEndian.Uint64(key[1:]) }

// after returns the first key that is past all with a prefix.
func after(prefix []byte) []byte {
	end := slices.Clone(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return end
}

var (
	errDamaged = errors.New("a record is damaged")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

const checksumBytes = 4

// checksum covers the key too, so that a value in the wrong place is damaged.
func checksum(key, content []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, content)
}

func checksummed(key, content []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(content), checksum(key, content))
}

func verified(key, stored []byte) (content []byte, _ error) {
	end := len(stored) - checksumBytes
	if end < 0 || binary.BigEndian.Uint32(stored[end:]) != checksum(key, stored[:end]) {
		return nil, errDamaged
	}
	return stored[:end], nil
}

// head is a record as it is stored.
type head struct {
	cold.Record
	size     int64 // of all its keys and values
	isParent bool
}

func (h *head) indexKeys() [][]byte {
	keys := make([][]byte, 0, len(h.IDs)+2)
	for _, id := range h.IDs {
		keys = append(keys, idPrefix(id))
	}
	if h.Name != "" {
		keys = append(keys, append(namePrefix(h.Name), 0))
	}
	if h.ParentSerial != 0 {
		keys = append(keys, dependentPrefix(h.ParentSerial))
	}
	at := slotOf(h.Key)
	for i := range keys {
		keys[i] = append(keys[i], at[:]...)
	}
	return keys
}

func (h *head) encode() []byte {
	w := append(make(wire.Writer, 0, 256), h.Key[:]...)
	w.Uint(h.Serial)
	w.Uint(h.Position)
	w.Int(h.size)
	w.Int(h.BodyBytes)
	w.Flags(h.Auxiliary, h.Lingers, h.isParent, h.Pin, h.ViaBytes > 0)
	if h.ViaBytes > 0 {
		w.Int(int64(h.ViaBytes))
	}
	w.Time(h.Expires)
	w.Time(h.StaleSince)
	w.Duration(h.Cost)
	w.String(h.Scheme)
	w.String(h.Name)
	w.Uint(h.ParentSerial)
	w.String(h.ParentID)
	for _, id := range h.IDs {
		w.String(id)
	}
	return w
}

func decodeHead(content []byte) (*head, error) {
	h, r := &head{}, wire.NewReader(content)
	copy(h.Key[:], r.Fixed(len(h.Key)))
	h.Serial, h.Position, h.size, h.BodyBytes = r.Uint(), r.Uint(), r.Int(), r.Int()
	var hasVia bool
	if r.Flags(&h.Auxiliary, &h.Lingers, &h.isParent, &h.Pin, &hasVia); hasVia {
		h.ViaBytes = int(r.Int())
	}
	h.Expires, h.StaleSince, h.Cost = r.Time(), r.Time(), r.Duration()
	h.Scheme, h.Name, h.ParentSerial, h.ParentID = string(r.Bytes()), string(r.Bytes()), r.Uint(), string(r.Bytes())
	for r.More() {
		h.IDs = append(h.IDs, string(r.Bytes()))
	}
	if r.Err() != nil || h.BodyBytes < 0 || h.BodyBytes > h.size || h.ViaBytes < 0 {
		return nil, errDamaged
	}
	return h, nil
}

// state is written with every change.
type state struct {
	run, changes uint64
	// Records have positions from tail up to next, in the order of their writing.
	tail, next     uint64
	entries, bytes int64

	// These two are not part of it on disk.
	terms       *terms
	lastRemoval uint64 // the last change that took something away
}

func (s *state) encode() []byte {
	var w wire.Writer
	for _, n := range [...]uint64{s.run, s.changes, s.tail, s.next, uint64(s.entries), uint64(s.bytes)} {
		w.Uint(n)
	}
	return w
}

func (s *state) decode(content []byte) error {
	r := wire.NewReader(content)
	s.run, s.changes, s.tail, s.next, s.entries, s.bytes = r.Uint(), r.Uint(), r.Uint(), r.Uint(), int64(r.Uint()), int64(r.Uint())
	return r.Err()
}

// terms is what holds for many records at once. It is replaced, not changed.
type terms struct {
	// schemes has the first position at which a record of each scheme counts.
	schemes map[string]uint64
	// staleness is in order of position, and so of time.
	staleness []staleBefore
	// unswept is true while any invalidation is pending.
	unswept bool
}

// unsweptMark ends the terms while they are unswept. It is half a varint, so a version that would
// overlook pending invalidations cannot read the terms either, and discards the store.
const unsweptMark = 0x80

type staleBefore struct {
	position uint64
	since    time.Time
}

func (t *terms) encode() []byte {
	var w wire.Writer
	w.Uint(uint64(len(t.schemes)))
	for _, scheme := range slices.Sorted(maps.Keys(t.schemes)) {
		w.String(scheme)
		w.Uint(t.schemes[scheme])
	}
	for _, stale := range t.staleness {
		w.Uint(stale.position)
		w.Time(stale.since)
	}
	if t.unswept {
		w = append(w, unsweptMark)
	}
	return w
}

func (t *terms) decode(content []byte) error {
	content, t.unswept = bytes.CutSuffix(content, []byte{unsweptMark})
	r := wire.NewReader(content)
	t.schemes = map[string]uint64{}
	for n := r.Uint(); n > 0 && r.Err() == nil; n-- {
		scheme := string(r.Bytes())
		t.schemes[scheme] = r.Uint()
	}
	for r.More() {
		t.staleness = append(t.staleness, staleBefore{r.Uint(), r.Time()})
	}
	return r.Err()
}
