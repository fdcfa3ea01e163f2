// Package handover passes a running edge's work to a new process: its sockets, and the messages
// by which the two agree on who holds what. It also takes sockets from systemd, and reports to it.
package handover

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
)

// Socket is a bound socket. Either Stream or Packets is set.
type Socket struct {
	// Name is the key of its address in the configuration, if that is known.
	Name    string
	Stream  *net.TCPListener
	Packets *net.UDPConn
}

// Addr returns where it is bound.
func (s Socket) Addr() net.Addr {
	if s.Stream != nil {
		return s.Stream.Addr()
	}
	return s.Packets.LocalAddr()
}

type descriptor interface {
	io.Closer
	syscall.Conn
}

func (s Socket) conn() descriptor {
	if s.Stream != nil {
		return s.Stream
	}
	return s.Packets
}

// serves reports whether the socket is what binding an address would give. Port 0 leaves the choice
// to the kernel, so there the name tells the sockets apart.
func (s Socket) serves(name, network string, wanted netip.AddrPort) bool {
	bound, _ := netip.ParseAddrPort(s.Addr().String())
	samePort := bound.Port() == wanted.Port() || wanted.Port() == 0 && s.Name == name
	everywhere := !wanted.Addr().IsValid() || wanted.Addr().IsUnspecified()
	sameHost := bound.Addr() == wanted.Addr().Unmap() || everywhere && bound.Addr().IsUnspecified()
	return s.Addr().Network() == network && samePort && sameHost
}

// Sockets binds addresses, unless it has been given a socket that is bound already.
type Sockets struct{ given, inUse []Socket }

// NewSockets takes ownership of the given ones.
func NewSockets(given []Socket) *Sockets { return &Sockets{given: slices.Clone(given)} }

// Listen returns the TCP socket for an address.
func (s *Sockets) Listen(name, address string) (*net.TCPListener, error) {
	wanted, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	socket, found := s.take(name, "tcp", wanted.AddrPort())
	if !found {
		if socket.Stream, err = net.ListenTCP("tcp", wanted); err != nil {
			return nil, err
		}
	}
	s.use(name, socket)
	return socket.Stream, nil
}

// ListenBeside returns the UDP socket with the address of a TCP one. If that fails, it closes the TCP one.
func (s *Sockets) ListenBeside(name string, stream *net.TCPListener) (_ *net.UDPConn, err error) {
	wanted := stream.Addr().(*net.TCPAddr).AddrPort()
	socket, found := s.take(name, "udp", wanted)
	if !found {
		if socket.Packets, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(wanted)); err != nil {
			s.inUse = slices.DeleteFunc(s.inUse, func(other Socket) bool { return other.Stream == stream })
			stream.Close()
			return nil, err
		}
	}
	s.use(name, socket)
	return socket.Packets, nil
}

func (s *Sockets) take(name, network string, wanted netip.AddrPort) (_ Socket, found bool) {
	i := slices.IndexFunc(s.given, func(given Socket) bool { return given.serves(name, network, wanted) })
	if i < 0 {
		return Socket{}, false
	}
	socket := s.given[i]
	s.given = slices.Delete(s.given, i, i+1)
	return socket, true
}

func (s *Sockets) use(name string, socket Socket) {
	socket.Name = name
	s.inUse = append(s.inUse, socket)
}

// CloseUnused closes and returns the given sockets that no address has asked for.
func (s *Sockets) CloseUnused() []Socket {
	unused := s.given
	s.given = nil
	for _, socket := range unused {
		socket.conn().Close()
	}
	return unused
}

// Close closes them all.
func (s *Sockets) Close() {
	s.CloseUnused()
	for _, socket := range s.inUse {
		socket.conn().Close()
	}
	s.inUse = nil
}
