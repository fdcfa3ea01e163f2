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

// socket is the UDP socket as quic-go sees it. During an upgrade two processes read it, and the kernel
// gives a packet to either. Each passes on what is the other's, and both write to the socket directly.
type socket struct {
	*net.UDPConn
	batches *ipv4.PacketConn
	ids     ids

	link    atomic.Pointer[link]
	passed  chan packet // what the link has brought
	stopped atomic.Bool
}

func newSocket(udp *net.UDPConn) *socket {
	return &socket{UDPConn: udp, batches: ipv4.NewPacketConn(udp), ids: newIDs(), passed: make(chan packet, linkQueue)}
}

// SetReadDeadline is how quic-go stops reading, which it does once. A deadline is this process's own.
func (s *socket) SetReadDeadline(t time.Time) error {
	s.stopped.Store(true)
	return s.UDPConn.SetReadDeadline(t)
}

// ReadBatch returns the packets for this process, wherever they were read. The link interrupts it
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

// keepOwn passes on the other process's packets, and closes the gaps. It copies, since quic-go
// knows each buffer by its place.
func (s *socket) keepOwn(batch []ipv4.Message) (kept int) {
	l := s.link.Load()
	if !l.isUp() {
		return len(batch)
	}
	for i := range batch {
		m := &batch[i]
		from, _ := m.Addr.(*net.UDPAddr)
		p := packet{from, m.OOB[:m.NN], m.Buffers[0][:m.N]}
		if owner := s.ids.ownerOf(p.data); owner == otherProcess || owner == newerProcess && l.leadsTo == successor {
			l.send(p)
		} else {
			p.copyTo(&batch[kept])
			kept++
		}
	}
	return kept
}

// receive takes a packet that the link has brought.
func (s *socket) receive(p packet) {
	select {
	case s.passed <- p:
		_ = s.UDPConn.SetReadDeadline(time.Unix(1, 0))
	default: // as the kernel would drop it
	}
}

// setLink ends the link that there was. The pair may be nil.
func (s *socket) setLink(pair *net.UnixConn, to relative) {
	s.link.Swap(startLink(pair, to, s.receive)).stop()
}

func (s *socket) unlink() { s.link.Swap(nil).stop() }

func (s *socket) hasSuccessor() bool {
	l := s.link.Load()
	return l.isUp() && l.leadsTo == successor
}
