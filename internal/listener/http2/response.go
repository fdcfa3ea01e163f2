package http2

import (
	"bytes"
	"io"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener/fields"
)

// response is what a stream sends.
type response struct {
	status       int
	sent, length int64 // the length is -1 if it is unknown
	// heldHead is that of an empty streamed body. Only Finish knows whether it ends the stream, and
	// gRPC takes a head that does for a call's status.
	heldHead []byte

	// The handler waits while its pending bytes, from offset on, are copied to the output.
	pending        [][]byte
	offset, unsent int
	endsWithData   bool
	window         int
	queued         bool
	stall          stall
}

func (s *stream) bodiless() bool {
	return s.request.Method == http.MethodHead || !httpmsg.HasBody(s.status)
}

func (s *stream) Send(status int, header []byte, length int64, body [][]byte) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.status, s.length = status, length
	empty := s.bodiless() || length == 0
	s.writeHeaders(status, header, empty)
	if !empty {
		s.writeData(body, true)
	}
	s.flush()
}

func (s *stream) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.detach()
	s.status, s.length = status, length
	if length == 0 {
		s.heldHead = append([]byte{}, header...)
		return s
	}
	s.writeHeaders(status, header, s.bodiless())
	_ = s.writePart(first) // the next write fails too
	return s
}

// Write sends part of a streamed body.
func (s *stream) Write(p []byte) (int, error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if err := s.writePart(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *stream) writePart(p []byte) error {
	switch {
	case s.bodiless():
		p = nil
	case s.length >= 0 && s.sent+int64(len(p)) > s.length:
		return http.ErrContentLength
	}
	s.writeData([][]byte{p}, false)
	if s.sent != s.length { // otherwise Finish is about to, and a small response takes one write
		s.flush()
	}
	if s.cause != nil {
		return httpmsg.ErrVisitorLeft
	}
	return nil
}

func (s *stream) Finish(trailer []byte) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if s.heldHead != nil {
		s.writeHeaders(s.status, s.heldHead, len(trailer) == 0 || s.bodiless())
	}
	switch {
	case s.closed, s.length >= 0 && s.sent != s.length:
	case len(trailer) > 0:
		s.writeHeaders(noStatus, trailer, true)
	default:
		_ = s.conn.framer.WriteData(s.id, true, nil)
		s.complete()
	}
	s.flush()
}

func (s *stream) Inform(status int, header []byte) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.writeHeaders(status, header, false)
	s.flush()
}

func (s *stream) Upgrade([]byte, func(io.ReadWriteCloser)) bool { return false }

func (s *stream) Sent() (int, int64) { return s.status, s.sent }

// flush leaves the output to the reader if this is the reader, which may have more to add.
func (s *stream) flush() {
	if s.conn.inline != s {
		s.conn.flush()
	}
}

// writeData returns when all of body is in the output, or the stream has closed.
func (s *stream) writeData(body [][]byte, last bool) {
	c := s.conn
	s.pending, s.offset, s.unsent, s.endsWithData = body, 0, 0, last
	for _, piece := range body {
		s.unsent += len(piece)
	}
	c.enqueue(s)
	c.fill()
	for s.unsent > 0 && !s.closed {
		s.detach()
		c.flushInBackground()
		s.changed.Wait()
	}
	s.pending, s.unsent = nil, 0
}

// noStatus is a trailer's.
const noStatus = 0

func (s *stream) writeHeaders(status int, lines []byte, endsStream bool) {
	c := s.conn
	c.awaitRoom()
	if s.closed {
		return
	}
	c.block.Reset()
	if status != noStatus {
		c.encode(":status", strconv.Itoa(status))
	}
	c.encodeLines(lines)
	if httpmsg.HasBody(status) && s.length >= 0 {
		c.encode("content-length", strconv.FormatInt(s.length, 10))
	}
	fragment := c.block.Next(maxFrame)
	_ = c.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: s.id, BlockFragment: fragment, EndStream: endsStream, EndHeaders: c.block.Len() == 0})
	for c.block.Len() > 0 {
		fragment = c.block.Next(maxFrame)
		_ = c.framer.WriteContinuation(s.id, c.block.Len() == 0, fragment)
	}
	if c.block.Cap() > maxFrame {
		c.block = bytes.Buffer{}
	}
	c.credit.earn(creditPerFrame)
	if endsStream {
		s.complete()
	}
}

// maxSharedHead is the largest head whose fields share one copy. The encoder's table keeps the
// whole of that alive for as long as it holds one of them.
const maxSharedHead = 1 << 10

func (c *conn) encodeLines(lines []byte) {
	for name, value := range fields.OfResponse(bytes.Clone(lines)) {
		if len(lines) > maxSharedHead {
			name, value = strings.Clone(name), strings.Clone(value)
		}
		c.encode(name, value)
	}
}

func (c *conn) encode(name, value string) {
	_ = c.encoder.WriteField(hpack.HeaderField{Name: name, Value: value})
}
