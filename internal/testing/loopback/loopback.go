// Package loopback gives tests ports that no other test is given after they are closed.
package loopback

import (
	"errors"
	"net"
)

// Listen listens on a port that the kernel chose, and that it will not choose again for a minute. So a server that a
// test has stopped stays unreachable, where another test's server might have answered in its place. A server that asks
// for the port by number can still have it.
func Listen() (net.Listener, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	if err := leaveInTimeWait(l); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// leaveInTimeWait makes one connection and closes the listener's end first, which is the end that TCP remembers.
func leaveInTimeWait(l net.Listener) error {
	client, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		return err
	}
	defer client.Close()
	server, err := l.Accept()
	if err != nil {
		return err
	}
	return server.Close()
}

// FreeAddresses returns n different addresses on which nothing listens.
func FreeAddresses(n int) ([]*net.TCPAddr, error) {
	var addresses []*net.TCPAddr
	for range n {
		l, err := Listen()
		if err != nil {
			return nil, err
		}
		defer l.Close()
		addresses = append(addresses, l.Addr().(*net.TCPAddr))
	}
	return addresses, nil
}
