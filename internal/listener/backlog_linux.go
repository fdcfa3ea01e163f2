package listener

import "golang.org/x/sys/unix"

// backlog returns how many of the bytes written to a socket its peer has yet to acknowledge.
func backlog(fd uintptr) int {
	n, _ := unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
	return n
}
