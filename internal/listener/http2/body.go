package http2

import (
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// inflow is a window that this side has given.
type inflow struct {
	left int
	owed int // read or dropped, and not yet given again
}

// minUpdate is how much must be owed before a WINDOW_UPDATE is worth its frame, unless the client has less than that left.
const minUpdate = 32 << 10

func (c *conn) giveBack(id uint32, flow *inflow, n int) {
	flow.owed += n
	if flow.owed >= min(minUpdate, flow.left+1) && c.state != ended {
		_ = c.framer.WriteWindowUpdate(id, uint32(flow.owed))
		flow.left, flow.owed = flow.left+flow.owed, 0
	}
}

// body is a request's body. Any goroutine may read it, even after the handler has returned.
type body struct {
	stream *stream
	inflow inflow
	// expected is -1 unless the request states its length.
	expected, received int64
	chunks             [][]byte
	trailer            httpmsg.Header
	err                error // what follows the chunks, once that is known
	awaited            bool
	silence            time.Duration // how long it has been awaited
}

// minChunk keeps a flood of tiny frames from costing more than their bytes.
const minChunk = 1 << 10

var errBodyTimeout = errors.New("the visitor has stopped sending the body (client_timeout)")

func (c *conn) onData(f *http2.DataFrame) error {
	size, data, s := int(f.Length), f.Data(), c.streams[f.StreamID]
	if c.isIdle(f.StreamID) {
		return errIdleStream
	}
	if size > c.inflow.left {
		return violation{http2.ErrCodeFlowControl, "more data than the connection's window"}
	}
	c.inflow.left -= size
	if len(data) == 0 && (s == nil || !f.StreamEnded()) {
		c.credit.spend(frameCost)
	}
	switch {
	case s == nil && slices.Contains(c.reset, f.StreamID): // it was on its way
	case s == nil, s.requestEnded:
		c.refuse(f.StreamID, http2.ErrCodeStreamClosed)
	case size > s.body.inflow.left:
		c.refuse(s.id, http2.ErrCodeFlowControl)
	case !s.body.fits(len(data), f.StreamEnded()):
		c.refuse(s.id, http2.ErrCodeProtocol)
	default:
		s.body.inflow.left -= size
		s.body.add(data, f.StreamEnded())
		s.body.release(size - len(data)) // the padding
		return nil
	}
	c.giveBack(0, &c.inflow, size)
	return nil
}

func (s *stream) onTrailer(h *head) {
	c := s.conn
	switch {
	case s.requestEnded:
		c.refuse(s.id, http2.ErrCodeStreamClosed)
	case !h.endsStream, !h.IsTrailer(), !s.body.fits(0, true):
		c.refuse(s.id, http2.ErrCodeProtocol)
	default:
		s.body.trailer = slices.Clone(h.Header)
		s.body.add(nil, true)
	}
}

// fits reports whether n more bytes agree with the Content-Length.
func (b *body) fits(n int, last bool) bool {
	total := b.received + int64(n)
	return b.expected < 0 || total == b.expected || total < b.expected && !last
}

func (b *body) add(data []byte, last bool) {
	if n := len(b.chunks); n > 0 && len(data) <= cap(b.chunks[n-1])-len(b.chunks[n-1]) {
		b.chunks[n-1] = append(b.chunks[n-1], data...)
	} else if len(data) > 0 {
		b.chunks = append(b.chunks, append(make([]byte, 0, max(len(data), minChunk)), data...))
	}
	if len(data) > 0 {
		b.received, b.silence = b.received+int64(len(data)), 0
	}
	if last {
		b.stream.requestEnded = true
		b.end(io.EOF)
	}
	b.stream.changed.Broadcast()
}

func (b *body) end(err error) {
	if b.err == nil {
		b.err = err
	}
	b.stream.changed.Broadcast()
}

// release lets the client send n more bytes.
func (b *body) release(n int) {
	s, c := b.stream, b.stream.conn
	c.giveBack(0, &c.inflow, n)
	if !s.requestEnded && !s.closed {
		c.giveBack(s.id, &b.inflow, n)
	}
}

// discard drops what nobody has read, so that the rest cannot pass for the whole.
func (b *body) discard() {
	for _, chunk := range b.chunks {
		b.release(len(chunk))
		b.err = net.ErrClosed
	}
	b.chunks = nil
	b.end(net.ErrClosed)
}

func (b *body) Read(p []byte) (n int, err error) {
	s, c := b.stream, b.stream.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(b.chunks) == 0 && b.err == nil {
		s.detach()
		b.awaited = true
		s.changed.Wait()
		b.awaited = false
	}
	for len(b.chunks) > 0 && n < len(p) {
		copied := copy(p[n:], b.chunks[0])
		n, b.chunks[0] = n+copied, b.chunks[0][copied:]
		if len(b.chunks[0]) == 0 {
			b.chunks[0], b.chunks = nil, b.chunks[1:]
		}
	}
	b.release(n)
	c.flushInBackground()
	if len(b.chunks) == 0 {
		err = b.err
	}
	return n, err
}

func (b *body) readTrailer() httpmsg.Header {
	b.stream.conn.mu.Lock()
	defer b.stream.conn.mu.Unlock()
	return b.trailer
}
