package handover

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/coreos/go-systemd/v22/activation"
)

// A new process finds the link at descriptors 3 and 4, and then one socket for each name in this variable.
const (
	socketsVariable = "EDGE_HANDOVER_SOCKETS"
	firstDescriptor = 3
)

// Inheritance is what a process was given by whatever started it.
type Inheritance struct {
	Sockets []Socket
	// Predecessor is the edge that this process replaces, or nil.
	Predecessor *Link
}

// Inherit takes the sockets of an older edge, or else those of systemd, if there are any.
func Inherit() (i Inheritance, err error) {
	names := strings.Fields(os.Getenv(socketsVariable))
	if len(names) == 0 {
		for _, file := range activation.Files(true) {
			socket, err := socketOf(file)
			if err != nil {
				return i, fmt.Errorf("systemd passed %s, which is not a TCP or UDP socket to listen on: use ports, and Accept=no", file.Name())
			}
			i.Sockets = append(i.Sockets, socket)
		}
		return i, nil
	}
	os.Unsetenv(socketsVariable)
	if i.Predecessor, err = linkOver(os.NewFile(firstDescriptor, "link"), os.NewFile(firstDescriptor+1, "packets")); err != nil {
		return i, fmt.Errorf("%s is set, but no edge has started this process: %w", socketsVariable, err)
	}
	for n, name := range names {
		socket, err := socketOf(os.NewFile(uintptr(firstDescriptor+2+n), name))
		if err != nil {
			return i, fmt.Errorf("the socket for %s: %w", name, err)
		}
		socket.Name = name
		i.Sockets = append(i.Sockets, socket)
	}
	return i, nil
}

// socketOf closes the file.
func socketOf(file *os.File) (Socket, error) {
	defer file.Close()
	stream, streamErr := net.FileListener(file)
	if tcp, ok := stream.(*net.TCPListener); ok {
		return Socket{Stream: tcp}, nil
	}
	packets, _ := net.FilePacketConn(file)
	if udp, ok := packets.(*net.UDPConn); ok {
		return Socket{Packets: udp}, nil
	}
	return Socket{}, cmp.Or(streamErr, error(net.UnknownNetworkError("unix")))
}

// linkOver closes the files.
func linkOver(messages, packets *os.File) (*Link, error) {
	defer messages.Close()
	defer packets.Close()
	conn, err := unixConnOf(messages)
	if err != nil {
		return nil, err
	}
	relay, err := unixConnOf(packets)
	if err != nil {
		conn.Close()
		return nil, err
	}
	return newLink(conn, relay), nil
}

func unixConnOf(file *os.File) (*net.UnixConn, error) {
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	unix, ok := conn.(*net.UnixConn)
	if !ok {
		conn.Close()
		return nil, net.UnknownNetworkError(conn.LocalAddr().Network())
	}
	return unix, nil
}
