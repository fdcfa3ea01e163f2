// Package socket reads and writes TCP and unix sockets at the least cost.
//
// Package net tells the scheduler of each system call, in case it blocks. Under load the
// runtime's monitor then wakes every 20 µs to hand the processor to another thread, which
// takes a fifth of a hit's time. A call on a non-blocking socket cannot block, so on Linux
// this package does not tell. Waiting, deadlines and closing are still package net's.
package socket

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"time"
)

// Conn is a connection that can also gather slices into one write.
type Conn interface {
	net.Conn
	// WriteAll writes every slice, and may change the list.
	WriteAll(slices [][]byte) error
	// IsQuiet reports, without waiting, whether the peer has neither closed nor sent anything unread.
	IsQuiet() bool
}

// IsQuiet is [Conn.IsQuiet] for wire, which is either c or TLS on top of it. It may change the read deadline.
func IsQuiet(wire net.Conn, c Conn) bool {
	if secure, ok := wire.(*tls.Conn); ok {
		// Past its deadline, a read returns only what TLS has taken from the socket already.
		_ = secure.SetReadDeadline(time.Unix(1, 0))
		if _, err := secure.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		}
	}
	return c.IsQuiet()
}

// plain leaves everything to package net.
type plain struct {
	net.Conn
	pending net.Buffers
}

func (c *plain) WriteAll(slices [][]byte) error {
	c.pending = slices
	_, err := c.pending.WriteTo(c.Conn)
	return err
}

func (c *plain) IsQuiet() bool { return isQuiet(c.Conn) }
