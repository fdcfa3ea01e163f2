package webservice

import (
	"crypto/sha256"
	"encoding/binary"
	"sync/atomic"
)

// Envelopes remembers what recent messages were parsed to, since a call that a cache can answer is
// usually repeated byte for byte, and parsing XML costs more than all the rest of a hit. It holds at
// most 4 MiB. The zero value is ready to use.
type Envelopes struct {
	slots [4096]atomic.Pointer[remembered]
}

type remembered struct {
	digest   [sha256.Size]byte
	envelope *Envelope
}

const maxRememberedBytes = 1 << 10

// Parse is [ParseEnvelope]. Callers share the result.
func (es *Envelopes) Parse(body []byte) (*Envelope, error) {
	digest := sha256.Sum256(body)
	slot := &es.slots[int(binary.BigEndian.Uint16(digest[:]))%len(es.slots)]
	if known := slot.Load(); known != nil && known.digest == digest {
		return known.envelope, nil
	}
	e, err := ParseEnvelope(body)
	if err == nil && e.size() <= maxRememberedBytes {
		slot.Store(&remembered{digest, e})
	}
	return e, err
}

func (e *Envelope) size() int {
	size := 192 + 2*len(e.Operation) + 64*cap(e.parameters)
	for _, p := range e.parameters {
		size += len(p.name) + cap(p.text) + cap(p.exact)
	}
	return size
}
