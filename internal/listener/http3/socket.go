package http3

import (
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
)

// maxPacket is the largest packet that quic-go sends or takes.
const maxPacket = 1452

// socket is the UDP socket as quic-go sees it. During an upgrade several processes read it, and the
// kernel gives a packet to any of them. They form a chain from the oldest to the newest, along which
// each passes on what is not its own. All of them write to the socket directly.
type socket struct {
	*net.UDPConn
	batches *ipv4.PacketConn
	ids     ids

	predecessor, successor atomic.Pointer[link]
	passed                 chan packet // from the links
	stopped                atomic.Bool
}

func newSocket(udp *net.UDPConn) *socket {
	return &socket{UDPConn: udp, batches: ipv4.NewPacketConn(udp), ids: newIDs(), passed: make(chan packet, linkQueue)}
}

// SetReadDeadline is how quic-go stops reading, which it does once. A deadline is this process's own.
func (s *socket) SetReadDeadline(t time.Time) error {
	s.stopped.Store(true)
	return s.UDPConn.SetReadDeadline(t)
}

// ReadBatch returns the packets for this process, wherever they were read. A link interrupts it
// with a deadline.
func (s *socket) ReadBatch(batch []ipv4.Message, flags int) (int, error) {
	for !s.stopped.Load() {
		if n := s.takePassed(batch); n > 0 {
			return n, nil
		}
		n, err := s.batches.ReadBatch(batch, flags)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			_ = s.UDPConn.SetReadDeadline(time.Time{})
			continue
		}
		if err != nil {
			return 0, err
		}
		n = s.keepOwn(batch[:n])
		if n > 0 {
			return n, nil
		}
	}
	return 0, os.ErrDeadlineExceeded
}

func (s *socket) takePassed(batch []ipv4.Message) (n int) {
	for ; n < len(batch) && len(s.passed) > 0; n++ {
		(<-s.passed).copyTo(&batch[n])
	}
	return n
}

// keepOwn passes on the packets of other processes, and closes the gaps. It copies, since quic-go
// knows each buffer by its place.
func (s *socket) keepOwn(batch []ipv4.Message) (kept int) {
	if !s.predecessor.Load().isUp() && !s.successor.Load().isUp() {
		return len(batch)
	}
	for i := range batch {
		m := &batch[i]
		from, _ := m.Addr.(*net.UDPAddr)
		p := packet{from, m.OOB[:m.NN], m.Buffers[0][:m.N]}
		if own := s.route(p, nil); own {
			p.copyTo(&batch[kept])
			kept++
		}
	}
	return kept
}

// route reports whether a packet is for this process, and otherwise sends it on, but never back.
func (s *socket) route(p packet, source *link) (own bool) {
	older, newer := s.predecessor.Load(), s.successor.Load()
	switch s.ids.ownerOf(p.data) {
	case thisProcess:
		return true
	case newestProcess:
		if !newer.isUp() {
			return true
		}
	case otherProcess:
		if older != source {
			older.send(p)
		}
	}
	if newer != source {
		newer.send(p)
	}
	return false
}

// receive takes a packet that a link has brought.
func (s *socket) receive(p packet, source *link) {
	if own := s.route(p, source); !own {
		return
	}
	select {
	case s.passed <- p:
		_ = s.UDPConn.SetReadDeadline(time.Unix(1, 0))
	default: // as the kernel would drop it
	}
}

func (s *socket) setLink(place *atomic.Pointer[link], pair *net.UnixConn) {
	place.Swap(startLink(pair, s.receive)).stop()
}

func (s *socket) unlink() {
	s.setLink(&s.predecessor, nil)
	s.setLink(&s.successor, nil)
}

// isBetweenOthers reports whether the chain would break without this process.
func (s *socket) isBetweenOthers() bool {
	return s.predecessor.Load().isUp() && s.successor.Load().isUp()
}
