//go:build amd64 || arm64

package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// Wrap takes over the reads and writes of c.
func Wrap(c net.Conn) Conn {
	if socket, ok := c.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			d := &direct{Conn: c, raw: raw}
			d.in.step, d.in.look, d.out.step = d.in.receive, d.in.peek, d.out.send
			return d
		}
	}
	return &plain{Conn: c}
}

// direct makes the system calls itself. Its steps are bound once: a closure for each call
// would be an allocation.
type direct struct {
	net.Conn
	raw syscall.RawConn
	in  input
	out output
}

type input struct {
	mu     sync.Mutex
	step   func(fd uintptr) (done bool)
	look   func(fd uintptr)
	buffer []byte
	count  int
	errno  syscall.Errno
}

// maxCall bounds one call's bytes, since the garbage collector must wait for it.
const maxCall = 256 << 10

func (c *direct) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	in := &c.in
	in.mu.Lock()
	defer in.mu.Unlock()
	in.buffer = p[:min(len(p), maxCall)]
	err := c.raw.Read(in.step)
	in.buffer = nil
	switch {
	case err != nil || in.errno != 0:
		return 0, c.failure("read", err, in.errno)
	case in.count == 0:
		return 0, io.EOF
	}
	return in.count, nil
}

func (in *input) receive(fd uintptr) (done bool) {
	for {
		n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&in.buffer[0])), uintptr(len(in.buffer)), 0, 0, 0)
		in.count, in.errno = int(n), errno
		if errno != syscall.EINTR {
			return errno != syscall.EAGAIN
		}
	}
}

func (c *direct) IsQuiet() bool {
	c.in.mu.Lock()
	defer c.in.mu.Unlock()
	err := c.raw.Control(c.in.look)
	return err == nil && c.in.errno == syscall.EAGAIN
}

func (in *input) peek(fd uintptr) {
	var first byte
	_, _, in.errno = syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&first)), 1, syscall.MSG_PEEK, 0, 0)
}

type output struct {
	mu      sync.Mutex
	step    func(fd uintptr) (done bool)
	pending [][]byte
	single  [1][]byte
	vector  []syscall.Iovec
	count   int
	errno   syscall.Errno
}

// maxVector is the kernel's limit on the slices of one call.
const maxVector = 1024

func (c *direct) Write(p []byte) (int, error) {
	out := &c.out
	out.mu.Lock()
	defer out.mu.Unlock()
	out.single[0] = p
	err := c.write(out.single[:])
	out.single[0] = nil
	return out.count, err
}

func (c *direct) WriteAll(slices [][]byte) error {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	return c.write(slices)
}

func (c *direct) write(slices [][]byte) error {
	out := &c.out
	out.pending, out.count, out.errno = slices, 0, 0
	err := c.raw.Write(out.step)
	out.pending = nil
	if err != nil || out.errno != 0 {
		return c.failure("write", err, out.errno)
	}
	return nil
}

func (out *output) send(fd uintptr) (done bool) {
	for out.gather() {
		n, errno := sendVector(fd, out.vector)
		clear(out.vector)
		switch errno {
		case 0:
			out.advance(int(n))
		case syscall.EINTR:
		case syscall.EAGAIN:
			return false
		default:
			out.errno = errno
			return true
		}
	}
	return true
}

func sendVector(fd uintptr, vector []syscall.Iovec) (n uintptr, errno syscall.Errno) {
	if len(vector) == 1 { // which spares the kernel reading a list
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(vector[0].Base)), uintptr(vector[0].Len), syscall.MSG_NOSIGNAL, 0, 0)
		return n, errno
	}
	message := syscall.Msghdr{Iov: &vector[0], Iovlen: uint64(len(vector))}
	n, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), syscall.MSG_NOSIGNAL)
	return n, errno
}

// gather fills the vector for the next call, and reports whether anything is left to send.
func (out *output) gather() bool {
	out.vector = out.vector[:0]
	room := maxCall
	for _, slice := range out.pending {
		if room == 0 || len(out.vector) == maxVector {
			break
		}
		if n := min(len(slice), room); n > 0 {
			out.vector, room = append(out.vector, syscall.Iovec{Base: &slice[0], Len: uint64(n)}), room-n
		}
	}
	return len(out.vector) > 0
}

func (out *output) advance(n int) {
	out.count += n
	for len(out.pending) > 0 && n >= len(out.pending[0]) {
		n, out.pending = n-len(out.pending[0]), out.pending[1:]
	}
	if n > 0 {
		out.pending[0] = out.pending[0][n:]
	}
}

// failure returns the error that package net would have.
func (c *direct) failure(op string, err error, errno syscall.Errno) error {
	if wrapped, ok := errors.AsType[*net.OpError](err); ok {
		err = wrapped.Err
	} else if err == nil {
		err = os.NewSyscallError(op, errno)
	}
	return &net.OpError{Op: op, Net: c.LocalAddr().Network(), Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}
