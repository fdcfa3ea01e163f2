package cluster

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/wire"
)

// A kind is the format of a record's body. A changed format is a new kind, which makes
// the members that do not know it flush.
type kind uint64

const (
	kindHeartbeat kind = 1 + iota
	kindLeave
	kindForAll
	kindForApplications
	kindForEdges
)

// concerns reports whether a record of invalidations is for a tier.
func (k kind) concerns(tier fleet.Tier) bool {
	switch k {
	case kindForApplications:
		return tier == fleet.Application
	case kindForEdges:
		return tier == fleet.Edge
	}
	return tier != noTier
}

// A record is one message of the log. Its head is the same in every version.
type record struct {
	kind   kind
	log    uint64 // the one that its writer was reading
	node   fleet.NodeID
	tier   fleet.Tier
	serial uint64
	// horizon, unless zero, states that every lease from a heartbeat before that sequence, or from an
	// earlier log, has ended.
	horizon uint64

	lease   time.Duration // of a heartbeat
	advert  string        // follows the lease, where the first release ignores it
	entries [][]byte      // of invalidations, each from encodeEntry
}

// maxHeadBytes bounds all of a record but its entries.
const maxHeadBytes = 8 * binary.MaxVarintLen64

func (r *record) encode() []byte {
	var w wire.Writer
	for _, field := range []uint64{uint64(r.kind), r.log, uint64(r.node), uint64(r.tier), r.serial, r.horizon} {
		w.Uint(field)
	}
	if r.kind == kindHeartbeat {
		w.Duration(r.lease)
	}
	if r.advert != "" {
		w.String(r.advert)
	}
	for _, entry := range r.entries {
		w.Bytes(entry)
	}
	return w
}

// decodeRecord returns the head even with an error, if there is one.
func decodeRecord(data []byte) (record, error) {
	in := wire.NewReader(data)
	r := record{
		kind: kind(in.Uint()), log: in.Uint(), node: fleet.NodeID(in.Uint()), tier: fleet.Tier(in.Uint()),
		serial: in.Uint(), horizon: in.Uint(),
	}
	if in.Err() != nil || r.node == 0 {
		return record{}, errors.New("it is not a node's record")
	}
	switch r.kind {
	case kindHeartbeat:
		r.lease = in.Duration()
		if r.lease < 0 || r.lease > maxLease {
			return record{}, fmt.Errorf("it claims a lease of %v", r.lease)
		}
		// What a later version puts here is no reason to flush.
		rest := wire.NewReader(in.Rest())
		if advert := rest.Bytes(); len(advert) <= fleet.MaxAdvertBytes {
			r.advert = string(advert)
		}
	case kindLeave:
	case kindForAll, kindForApplications, kindForEdges:
		for in.More() {
			r.entries = append(r.entries, in.Bytes())
		}
	default:
		return r, fmt.Errorf("its kind %d is from a newer version", r.kind)
	}
	return r, in.Err()
}

// An ack tells a record's writer that a member has applied it. It travels outside the log.
type ack struct {
	node    fleet.NodeID
	tier    fleet.Tier
	serial  uint64
	failure string // why it is not durable
	counts  []int  // for each entry; none if the member flushed instead
}

func (a *ack) encode() []byte {
	var w wire.Writer
	w.Uint(uint64(a.node))
	w.Uint(uint64(a.tier))
	w.Uint(a.serial)
	w.String(a.failure)
	for _, count := range a.counts {
		w.Uint(uint64(count))
	}
	return w
}

func decodeAck(data []byte) (ack, error) {
	in := wire.NewReader(data)
	a := ack{node: fleet.NodeID(in.Uint()), tier: fleet.Tier(in.Uint()), serial: in.Uint(), failure: string(in.Bytes())}
	for in.More() {
		a.counts = append(a.counts, int(in.Uint()))
	}
	return a, in.Err()
}

// A bookmark is how a member saves its place.
type bookmark fleet.Mark

func bookmarkOf(log, sequence uint64, data []byte) bookmark {
	return bookmark{Position: fleet.Position{Log: log, Sequence: sequence}, Hash: xxhash.Sum64(data)}
}

func (b bookmark) encode() []byte {
	var w wire.Writer
	w.Uint(b.Log)
	w.Uint(b.Sequence)
	w.Uint(b.Hash)
	return w
}

// decodeBookmark returns the zero bookmark for anything that is not one.
func decodeBookmark(data []byte) bookmark {
	in := wire.NewReader(data)
	b := bookmark{Position: fleet.Position{Log: in.Uint(), Sequence: in.Uint()}, Hash: in.Uint()}
	if in.Err() != nil || in.More() {
		return bookmark{}
	}
	return b
}
