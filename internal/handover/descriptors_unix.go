//go:build unix

package handover

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Signal asks for an upgrade.
const Signal = syscall.SIGUSR2

// newLinkEnds returns this process's end of a link, and the files that are the other's.
func newLinkEnds() (_ *Link, others []*os.File, _ error) {
	var own []*os.File
	// Not every system can make a pair that is closed on exec from the start.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	for _, kind := range []int{unix.SOCK_STREAM, unix.SOCK_DGRAM} {
		pair, err := unix.Socketpair(unix.AF_UNIX, kind, 0)
		if err != nil {
			closeAll(append(own, others...))
			return nil, nil, os.NewSyscallError("socketpair", err)
		}
		unix.CloseOnExec(pair[0])
		unix.CloseOnExec(pair[1])
		own, others = append(own, os.NewFile(uintptr(pair[0]), "link")), append(others, os.NewFile(uintptr(pair[1]), "link"))
	}
	link, err := linkOver(own[0], own[1])
	if err != nil {
		closeAll(others)
		return nil, nil, err
	}
	return link, others, nil
}

// duplicate is a socket's File method, but passing that file to a process would make the socket
// blocking, for this process too.
func duplicate(socket syscall.Conn) (*os.File, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	var copied int
	var copyErr error
	if err := raw.Control(func(fd uintptr) { copied, copyErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); err != nil {
		return nil, err
	}
	if copyErr != nil {
		return nil, os.NewSyscallError("fcntl", copyErr)
	}
	return os.NewFile(uintptr(copied), "socket"), nil
}
