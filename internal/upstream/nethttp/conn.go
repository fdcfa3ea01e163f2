package nethttp

import (
	"net"
	"sync"
	"time"
)

// answerGrace is how long a failed write waits for the origin's answer to be read.
const answerGrace = time.Second

// conn is a connection to an origin. An origin that refuses an upload answers and closes, and
// net/http drops that answer if it learns of the failed write first.
type conn struct {
	net.Conn
	closed     chan struct{}
	markClosed func()
}

func newConn(dialled net.Conn) *conn {
	c := &conn{Conn: dialled, closed: make(chan struct{})}
	c.markClosed = sync.OnceFunc(func() { close(c.closed) })
	return c
}

// Write holds back an error until the reading side is done, and has closed.
func (c *conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if err != nil {
		select {
		case <-c.closed:
		case <-time.After(answerGrace):
		}
	}
	return n, err
}

func (c *conn) Close() error {
	c.markClosed()
	return c.Conn.Close()
}
