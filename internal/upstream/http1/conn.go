package http1

import (
	"bufio"
	"crypto/tls"
	"net"
	"time"

	"github.com/esi-edge/edge/internal/socket"
)

const (
	// readBuffer takes a head and a small body in one read. Larger reads of a body go around it.
	readBuffer = 8 << 10
	// maxScratch keeps one huge head from being paid for by every later request.
	maxScratch = 16 << 10
)

// conn is a connection to the server. One exchange at a time has it.
type conn struct {
	wire    net.Conn // socket, or TLS on top of it
	socket  socket.Conn
	in      *bufio.Reader // reads from the conn itself
	scratch []byte        // for a head, on its way out or in
	// close may be called by any goroutine. It sends no TLS alert, since that could wait.
	close     func()
	idleSince time.Time

	// heard is true once the server has sent a byte in this exchange.
	heard bool
	// patience bounds each read. While it is zero, the deadline is left as it is.
	patience time.Duration
}

func newConn(dialled net.Conn) *conn {
	c, raw := &conn{wire: dialled}, dialled
	if secure, ok := dialled.(*tls.Conn); ok {
		raw = secure.NetConn()
	}
	var wrapped bool
	c.socket, wrapped = raw.(socket.Conn)
	if !wrapped {
		c.socket = socket.Wrap(raw)
	}
	c.in, c.close = bufio.NewReaderSize(c, readBuffer), func() { raw.Close() }
	return c
}

func (c *conn) Read(p []byte) (int, error) {
	if c.patience > 0 {
		_ = c.wire.SetReadDeadline(time.Now().Add(c.patience))
	}
	n, err := c.wire.Read(p)
	c.heard = c.heard || n > 0
	return n, err
}

// isQuiet reports whether the server has neither closed an idle connection nor sent anything on it.
// Such bytes would be taken for the next visitor's response.
func (c *conn) isQuiet() bool { return socket.IsQuiet(c.wire, c.socket) }

// tunnel is a connection after a 101.
type tunnel struct{ *conn }

func (t tunnel) Read(p []byte) (int, error)  { return t.in.Read(p) }
func (t tunnel) Write(p []byte) (int, error) { return t.wire.Write(p) }
func (t tunnel) Close() error                { return t.wire.Close() }
