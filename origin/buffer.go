package origin

import "sync"

// buffer is memory that requests use in turn, for a key or a body on its way.
type buffer struct{ bytes []byte }

// maxBufferBytes is the largest buffer that is used again.
const maxBufferBytes = 256 << 10

var buffers = sync.Pool{New: func() any { return &buffer{make([]byte, 0, 4<<10)} }}

func newBuffer() *buffer { return buffers.Get().(*buffer) }

// release ends the use of the buffer and of every slice of it. It does nothing for nil.
func (b *buffer) release() {
	if b != nil && cap(b.bytes) <= maxBufferBytes {
		b.bytes = b.bytes[:0]
		buffers.Put(b)
	}
}
