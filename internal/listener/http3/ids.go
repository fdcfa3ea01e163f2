package http3

import (
	"bytes"
	"crypto/rand"

	"github.com/quic-go/quic-go"
)

// A connection ID is a mark that tells it from those that clients make up, the tag of the process
// that issued it, and random bytes. The processes on both sides of an upgrade must agree on this.
const (
	idMark            = "\xe5\x1c\xa7\x01"
	tagLength         = 4
	idLength          = len(idMark) + tagLength + 8
	longHeaderBit     = 0x80
	longHeaderIDStart = 6 // after the flags, the version and the ID's length (RFC 8999, 5.1)
)

// ids issues this process's connection IDs, and recognizes them.
type ids struct{ prefix []byte }

func newIDs() ids { return ids{appendRandom([]byte(idMark), tagLength)} }

func appendRandom(dst []byte, n int) []byte {
	dst = append(dst, make([]byte, n)...)
	_, _ = rand.Read(dst[len(dst)-n:])
	return dst
}

func (i ids) ConnectionIDLen() int { return idLength }

func (i ids) GenerateConnectionID() (quic.ConnectionID, error) {
	return quic.ConnectionIDFromBytes(appendRandom(bytes.Clone(i.prefix), idLength-len(i.prefix))), nil
}

// owner is the process that a packet is for.
type owner uint8

const (
	thisProcess owner = iota
	otherProcess
	newerProcess // no process has answered the client yet
)

// ownerOf needs no memory of the handshakes under way. If both processes have had part of a client's
// hello, both answer, and the client sends the rest again to the one that it hears first.
func (i ids) ownerOf(packet []byte) owner {
	var id []byte
	switch {
	case len(packet) < longHeaderIDStart:
	case packet[0]&longHeaderBit == 0:
		id = packet[1:]
	case int(packet[longHeaderIDStart-1]) == idLength:
		id = packet[longHeaderIDStart:]
	}
	switch {
	case bytes.HasPrefix(id, i.prefix):
		return thisProcess
	case bytes.HasPrefix(id, []byte(idMark)):
		return otherProcess
	}
	return newerProcess
}
