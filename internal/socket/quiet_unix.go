//go:build unix

package socket

import (
	"errors"
	"net"
	"syscall"
)

// CanLook is true where it can be seen whether a socket is quiet.
const CanLook = true

func isQuiet(c net.Conn) (quiet bool) {
	socket, ok := c.(syscall.Conn)
	if !ok {
		return true
	}
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
			quiet = errors.Is(err, syscall.EAGAIN)
		})
	}
	return quiet
}
