package listener

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/socket"
)

// Conn is a visitor's connection. Its protocol starts timeouts with [Conn.Enter] and
// [Conn.ReadBody], and the server closes the connection when one expires.
type Conn struct {
	net.Conn // wire, or tls on top of it
	wire     wire
	socket   net.Conn    // as it was accepted
	direct   socket.Conn // the socket, for reads and writes
	tls      *tls.Conn
	server   *Server
	peer     netip.Addr
	secure   bool // by this TLS, or by a load balancer's
	ctx      context.Context
	cancel   context.CancelCauseFunc

	keeper          Keeper // set before the phase is Delegated
	phase           atomic.Int32
	since           atomic.Int64 // when the phase began
	readBy, writeBy atomic.Int64 // deadlines; zero unless a read or write waits for the visitor

	vector [][]byte
}

func newConn(s *Server, accepted net.Conn) *Conn {
	direct := socket.Wrap(accepted)
	c := &Conn{socket: accepted, direct: direct, server: s}
	c.wire = wire{Conn: direct, owner: c}
	c.Conn = &c.wire
	if address, ok := accepted.RemoteAddr().(*net.TCPAddr); ok {
		c.peer = address.AddrPort().Addr().Unmap().WithZone("")
	}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	c.Enter(Fresh)
	return c
}

func (c *Conn) handshake(config *tls.Config) error {
	c.tls = tls.Server(&c.wire, config)
	c.Conn, c.secure = c.tls, true
	return c.tls.Handshake()
}

// Scheme returns "http" or "https".
func (c *Conn) Scheme() string {
	if c.secure {
		return "https"
	}
	return "http"
}

// Peer returns the visitor's address.
func (c *Conn) Peer() netip.Addr { return c.peer }

// Context ends when the visitor has left, or the connection is cut.
func (c *Conn) Context() context.Context { return c.ctx }

// Draining reports whether the server is shutting down, and so wants no further request.
func (c *Conn) Draining() bool { return c.server.draining.Load() }

// Phase returns what the connection is doing.
func (c *Conn) Phase() Phase { return Phase(c.phase.Load()) }

// Enter starts a phase, and its timeout if it has one.
func (c *Conn) Enter(p Phase) {
	var readBy int64
	switch p {
	case Fresh, Reading:
		readBy = c.deadline(c.server.opts.ClientTimeout)
	case Idle:
		readBy = c.deadline(c.server.opts.IdleTimeout)
	case Handling, Tunnelled, Delegated:
	}
	c.since.Store(c.server.clock.Load())
	c.readBy.Store(readBy)
	c.phase.Store(int32(p))
}

// Delegate leaves the connection's timeouts, and its end at a shutdown, to its protocol.
func (c *Conn) Delegate(k Keeper) {
	c.keeper = k
	c.Enter(Delegated)
}

// Clock returns the time of the last sweep, counted from the server's start.
func (c *Conn) Clock() time.Duration { return time.Duration(c.server.clock.Load()) }

// BeforeRead has f called whenever all that has arrived has been read, so that the next read may wait.
func (c *Conn) BeforeRead(f func()) { c.wire.beforeRead = f }

// Recover must be deferred by each goroutine of the connection, so that a panic costs only that.
func (c *Conn) Recover() {
	if problem := recover(); problem != nil {
		c.server.opts.Logger.Error("panic on a connection", "panic", problem, "stack", string(debug.Stack()))
		c.Cut()
	}
}

func (c *Conn) deadline(timeout time.Duration) int64 { return c.server.clock.Load() + int64(timeout) }

// ReadBody reads from body, which is fed by the connection, within the ClientTimeout.
func (c *Conn) ReadBody(body io.Reader, p []byte) (int, error) {
	c.readBy.Store(c.deadline(c.server.opts.ClientTimeout))
	n, err := body.Read(p)
	c.readBy.Store(0)
	return n, err
}

// StopReading makes a read in progress fail, and all later ones.
func (c *Conn) StopReading() { _ = c.socket.SetReadDeadline(c.server.started) }

// SendBatch is how many bytes a visitor must receive within one ClientTimeout.
const SendBatch = 256 << 10

// Send writes head and body, in one system call if they are not large. If that fails it cuts the
// connection. Only one goroutine may send at a time.
func (c *Conn) Send(head []byte, body ...[]byte) error {
	c.vector = append(c.vector[:0], head)
	room := SendBatch
	for _, piece := range body {
		for len(piece) > room {
			c.vector = append(c.vector, piece[:room])
			if err := c.flush(); err != nil {
				return err
			}
			piece, room = piece[room:], SendBatch
		}
		c.vector, room = append(c.vector, piece), room-len(piece)
	}
	return c.flush()
}

func (c *Conn) flush() (err error) {
	c.writeBy.Store(c.deadline(c.server.opts.ClientTimeout))
	if c.tls == nil {
		err = c.direct.WriteAll(c.vector)
	} else {
		err = c.writeRecords(c.vector)
	}
	c.writeBy.Store(0)
	clear(c.vector)
	c.vector = c.vector[:0]
	if err != nil {
		c.Cut()
		return httpmsg.ErrVisitorLeft
	}
	return nil
}

// farewellSize is more than the frames that close a connection. They alone are not waited for,
// or each idle visitor who has dropped off the network would hold up a shutdown.
const farewellSize = 1 << 10

// AwaitDelivery waits, within the ClientTimeout, until the visitor has what was sent. The kernel
// goes on sending after a close, but drops the rest as soon as the visitor sends anything.
func (c *Conn) AwaitDelivery() {
	c.writeBy.Store(c.deadline(c.server.opts.ClientTimeout))
	for c.ask(func(fd uintptr) bool { return backlog(fd) > farewellSize && !hungUp(fd) }) {
		time.Sleep(sweepInterval)
	}
	c.writeBy.Store(0)
}

const lingerTime = time.Second

// Linger stops sending, and gives the visitor a moment to do the same. Closing with unread bytes
// resets the connection, which can destroy the response before it has been read.
func (c *Conn) Linger() {
	outer := c.socket
	if c.tls != nil {
		outer = c.tls
	}
	half, ok := outer.(interface{ CloseWrite() error })
	if !ok {
		return
	}
	if err := half.CloseWrite(); err != nil {
		return
	}
	c.Enter(Handling)
	_ = c.socket.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.Copy(io.Discard, c.socket)
}

// Close ends the connection gracefully: over TLS it sends the closing alert first.
func (c *Conn) Close() error {
	err := c.Conn.Close()
	c.Cut()
	return err
}

// Cut ends the connection at once. Any goroutine may call it.
func (c *Conn) Cut() {
	c.socket.Close()
	c.cancel(httpmsg.ErrVisitorLeft)
	c.server.forget(c)
}

// Reset ends the connection so that even a client that reads until the close sees an error.
func (c *Conn) Reset() {
	if tcp, ok := c.socket.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	c.Cut()
}

// ask puts a question about the socket to the kernel. The answer is no once the connection is cut.
func (c *Conn) ask(question func(fd uintptr) bool) (yes bool) {
	if socket, ok := c.socket.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { yes = question(fd) })
		}
	}
	return yes
}
