//go:build unix

package http3

import (
	"errors"
	"net"
	"syscall"
)

// smallerBuffer returns the size of the socket's buffer for receiving or for sending.
func smallerBuffer(udp *net.UDPConn) (size int, _ error) {
	raw, err := udp.SyscallConn()
	if err != nil {
		return 0, err
	}
	var receiving, sending int
	var receivingErr, sendingErr error
	err = raw.Control(func(fd uintptr) {
		receiving, receivingErr = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF)
		sending, sendingErr = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_SNDBUF)
	})
	return min(receiving, sending), errors.Join(err, receivingErr, sendingErr)
}
