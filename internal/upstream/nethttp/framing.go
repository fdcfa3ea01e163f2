package nethttp

import (
	"bytes"
	"net"
	"sync/atomic"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// watchedConn is an HTTP/1 connection, above any TLS. It reads each response's head before net/http
// does, which drops Content-Length without a word if there is a Transfer-Encoding too. One of the two
// is wrong, so what follows the body might be taken for the next visitor's response (RFC 9112, 6.3).
type watchedConn struct {
	net.Conn
	head atomic.Pointer[headWatch] // nil outside a head
	held []byte                    // for the next read
}

// expectHead is called before a request is written.
func (c *watchedConn) expectHead(w *headWatch) { c.head.Store(w) }

// Read adds Connection: close to a head whose framing is in doubt. Closing the connection from here
// would be too late for a response without a body, after which net/http reuses it at once.
func (c *watchedConn) Read(p []byte) (int, error) {
	if len(c.held) > 0 {
		n := copy(p, c.held)
		c.held = c.held[n:]
		return n, nil
	}
	n, err := c.Conn.Read(p)
	w := c.head.Load()
	if w == nil {
		return n, err
	}
	end, found := w.scan(p[:n])
	if !found {
		return n, err
	}
	c.head.CompareAndSwap(w, nil)
	if !w.inDoubt.Load() {
		return n, err
	}
	c.held = bytes.Join([][]byte{p[:end], p[end:n]}, []byte("Connection: close\r\n"))
	return c.Read(p) // an error comes again, once these bytes have been read
}

// headWatch follows a response's head, and those of any interim responses before it.
type headWatch struct {
	inDoubt atomic.Bool

	start  [len("Transfer-Encoding:")]byte // of the current line
	length int                             // of what start holds
	state  headState
}

// headState is what the lines of one head have said so far.
type headState struct {
	hasStatus, interim, switching, old bool
	hasLength, hasEncoding             bool
}

// scan returns where the empty line starts that ends the final head.
func (w *headWatch) scan(p []byte) (end int, found bool) {
	for at := 0; at < len(p); {
		s := &w.state
		if w.length == 0 && s.hasStatus && !s.interim && (p[at] == '\r' || p[at] == '\n') {
			// HTTP/1.0 has no Transfer-Encoding, so net/http would take the chunks' sizes for content.
			w.inDoubt.Store(!s.switching && s.hasEncoding && (s.hasLength || s.old))
			return at, true
		}
		line, _, ended := bytes.Cut(p[at:], []byte("\n"))
		w.length += copy(w.start[w.length:], line)
		at += len(line) + 1
		if ended {
			s.read(w.start[:w.length])
			w.length = 0
		}
	}
	return 0, false
}

// read takes the start of a line.
func (s *headState) read(line []byte) {
	name, _, _ := bytes.Cut(line, []byte(":"))
	switch field := (httpmsg.Field{Name: httpmsg.View(name)}); {
	case !s.hasStatus:
		version, status, _ := bytes.Cut(line, []byte(" "))
		status = bytes.TrimLeft(status, " ")
		s.hasStatus, s.old, s.switching = true, string(version) == "HTTP/1.0", bytes.HasPrefix(status, []byte("101"))
		s.interim = bytes.HasPrefix(status, []byte("1")) && !s.switching
	case len(line) == 0 || string(line) == "\r":
		*s = headState{}
	case field.Is("Content-Length"):
		s.hasLength = true
	case field.Is("Transfer-Encoding"):
		s.hasEncoding = true
	}
}
