package http3

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
)

// packet is a datagram as the kernel has delivered it.
type packet struct {
	from *net.UDPAddr
	// control says which of the machine's addresses it was sent to, and whether it met congestion.
	control []byte
	data    []byte
}

func (p packet) copyTo(m *ipv4.Message) {
	m.Addr, m.NN, m.N = p.from, copy(m.OOB, p.control), copy(m.Buffers[0], p.data)
}

// marshal gives the address and the control messages a byte for their length each. The processes on
// both sides of an upgrade must agree on this.
func (p packet) marshal() []byte {
	from, _ := p.from.AddrPort().MarshalBinary()
	message := make([]byte, 0, 2+len(from)+len(p.control)+len(p.data))
	message = append(append(message, byte(len(from))), from...)
	message = append(append(message, byte(len(p.control))), p.control...)
	return append(message, p.data...)
}

func unmarshalPacket(message []byte) (_ packet, ok bool) {
	var parts [2][]byte
	for i := range parts {
		if len(message) == 0 || int(message[0]) >= len(message) {
			return packet{}, false
		}
		end := 1 + int(message[0])
		parts[i], message = message[1:end], message[end:]
	}
	var from netip.AddrPort
	err := from.UnmarshalBinary(parts[0])
	return packet{net.UDPAddrFromAddrPort(from), parts[1], message}, err == nil
}

const (
	// linkQueue is how many packets may wait on each side of a link.
	linkQueue      = 2048
	maxLinkMessage = 2*256 + maxPacket
	// A datagram socket has no end to read, so only a write shows that the other process has gone.
	probeInterval = 100 * time.Millisecond
)

// relative is what the other process of an upgrade is to this one.
type relative uint8

const (
	predecessor relative = iota
	successor
)

// link carries packets to and from the other process. A nil link is down.
type link struct {
	leadsTo relative
	pair    *net.UnixConn
	queue   chan []byte
	down    atomic.Bool
	running sync.WaitGroup
}

func startLink(pair *net.UnixConn, to relative, receive func(packet)) *link {
	if pair == nil {
		return nil
	}
	// macOS has room for only a few packets by default.
	_ = pair.SetReadBuffer(linkQueue * maxPacket)
	_ = pair.SetWriteBuffer(linkQueue * maxPacket)
	l := &link{leadsTo: to, pair: pair, queue: make(chan []byte, linkQueue)}
	ended := make(chan struct{})
	l.running.Go(func() { l.write(ended) })
	l.running.Go(func() {
		l.read(receive)
		close(ended)
	})
	return l
}

func (l *link) isUp() bool { return l != nil && !l.down.Load() }

// send never waits, since the other process's pace must not become this one's. QUIC repeats what is lost.
func (l *link) send(p packet) {
	select {
	case l.queue <- p.marshal():
	default:
	}
}

func (l *link) write(ended <-chan struct{}) {
	defer l.close()
	probes := time.NewTicker(probeInterval)
	defer probes.Stop()
	for {
		var message []byte
		select {
		case message = <-l.queue:
		case <-probes.C:
			message = []byte{0}
		case <-ended:
			return
		}
		if _, err := l.pair.Write(message); err != nil && !errors.Is(err, syscall.ENOBUFS) {
			return
		}
	}
}

func (l *link) read(receive func(packet)) {
	defer l.close()
	buffer := make([]byte, maxLinkMessage)
	for {
		n, err := l.pair.Read(buffer)
		if err != nil {
			return
		}
		if p, ok := unmarshalPacket(bytes.Clone(buffer[:n])); ok {
			receive(p)
		}
	}
}

func (l *link) close() {
	l.down.Store(true)
	l.pair.Close()
}

func (l *link) stop() {
	if l != nil {
		l.close()
		l.running.Wait()
	}
}
