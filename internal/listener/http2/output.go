package http2

import (
	"encoding/binary"
	"slices"
	"sync"

	"golang.org/x/net/http2"
)

// batchSize is how much data is gathered for one write. More would only delay a new response.
const batchSize = 128 << 10

// buffer holds frames that are ready to go. An empty one holds no memory.
type buffer struct{ bytes *[]byte }

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (b *buffer) Write(p []byte) (int, error) {
	b.add(p)
	return len(p), nil
}

func (b *buffer) add(p []byte) {
	if b.bytes == nil {
		b.bytes = buffers.Get().(*[]byte)
	}
	*b.bytes = append(*b.bytes, p...)
}

func (b *buffer) len() int {
	if b.bytes == nil {
		return 0
	}
	return len(*b.bytes)
}

func (b *buffer) release() {
	if cap(*b.bytes) <= maxUnsent {
		*b.bytes = (*b.bytes)[:0]
		buffers.Put(b.bytes)
	}
}

// enqueue gives a stream a turn, if it has data and its own window has room.
func (c *conn) enqueue(s *stream) {
	if !s.queued && !s.closed && s.unsent > 0 && s.window > 0 {
		s.queued, c.queue = true, append(c.queue, s)
	}
}

// fill copies data to the output, a frame from each stream in turn. It follows whatever may let more
// data go, so the output is empty only if nothing can be sent.
func (c *conn) fill() {
	for len(c.queue) > 0 && c.window > 0 && c.out.len() < batchSize {
		s := c.queue[0]
		s.queued, c.queue = false, slices.Delete(c.queue, 0, 1)
		if s.window > 0 { // SETTINGS can shrink it
			s.writeFrame(min(s.unsent, s.window, c.window, maxFrame))
		}
		c.enqueue(s)
	}
}

// writeFrame does the framer's work, since that would need the bytes in one slice, and copy them twice.
func (s *stream) writeFrame(size int) {
	c := s.conn
	s.unsent, s.sent = s.unsent-size, s.sent+int64(size)
	s.window, c.window = s.window-size, c.window-size
	s.stall.progress(size)
	c.stall.progress(size)
	c.credit.earn(creditPerFrame)

	header := [9]byte{byte(size >> 16), byte(size >> 8), byte(size), byte(http2.FrameData)}
	last := s.unsent == 0 && s.endsWithData
	if last {
		header[4] = byte(http2.FlagDataEndStream)
	}
	binary.BigEndian.PutUint32(header[5:], s.id)
	c.out.add(header[:])
	for size > 0 {
		piece := s.pending[0][s.offset:]
		if len(piece) > size {
			piece, s.offset = piece[:size], s.offset+size
		} else {
			s.pending, s.offset = s.pending[1:], 0
		}
		c.out.add(piece)
		size -= len(piece)
	}

	if last {
		s.complete()
	} else if s.unsent == 0 {
		s.changed.Broadcast()
	}
}

// flush writes the output, unless another goroutine is writing. It makes one write at most, and
// leaves what has gathered meanwhile to a new goroutine, so that no caller is held by others' data.
func (c *conn) flush() {
	if c.writing || c.out.len() == 0 {
		return
	}
	c.writing = true
	c.writeBatch()
	c.writing = false
	c.flushInBackground()
}

func (c *conn) flushInBackground() {
	if !c.writing && c.out.len() > 0 {
		c.writing = true
		go c.drain()
	}
}

func (c *conn) drain() {
	defer c.socket.Recover()
	c.mu.Lock()
	defer c.mu.Unlock()
	defer func() { c.writing = false }()
	for c.out.len() > 0 {
		c.writeBatch()
	}
}

func (c *conn) writeBatch() {
	defer c.written.Broadcast()
	batch := c.out
	c.out = buffer{}
	if err := c.sendUnlocked(*batch.bytes); err != nil {
		c.closeStreams()
	}
	batch.release()
	c.fill()
}

func (c *conn) sendUnlocked(frames []byte) error {
	c.mu.Unlock()
	defer c.mu.Lock()
	return c.socket.Send(frames)
}

// awaitRoom holds up whoever would add to the output of a client that does not read it.
func (c *conn) awaitRoom() {
	for c.out.len() >= maxUnsent {
		c.flushInBackground()
		c.written.Wait()
	}
}
