package coding

import (
	"bytes"
	"hash/crc32"
	"io"
	"runtime"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"
	brotli "github.com/molecule-man/go-brrr"

	"github.com/esi-edge/edge/internal/wire"
)

// The levels at which more time stops buying fewer bytes.
const (
	gzipLevel   = 6
	brotliLevel = 5
	// A larger window would multiply an encoder's memory, for few bytes saved.
	encoderWindowBits = 20
	// zstdWindow is the most that an HTTP client must support (RFC 9659).
	zstdWindow = 8 << 20
)

// quickGzip is the size up to which gzip does not queue. A visitor's own parts are compressed for
// each request, and must not wait behind a large file.
const quickGzip = 32 << 10

// Codec encodes and decodes, reusing the large state that both need. The zero value
// is ready to use.
type Codec struct {
	encoders    [Unknown]sync.Pool
	hasty       sync.Pool // of gzip encoders at their lowest level
	gzipReaders sync.Pool

	prepare sync.Once
	turns   chan struct{}
}

// Encoded is compressed bytes. For Gzip they are deflate blocks that only a [Joiner]
// makes into a stream; for the others they are a whole stream.
type Encoded struct {
	Bytes []byte
	crc   uint32
	shift uint32 // see crcShift
	size  uint32 // of the original, modulo 2³² as gzip wants it
}

// Pack writes the form for [Encoded.Unpack].
func (e *Encoded) Pack(w *wire.Writer) {
	w.Uint(uint64(e.crc))
	w.Uint(uint64(e.shift))
	w.Uint(uint64(e.size))
	w.Bytes(e.Bytes)
}

// Unpack reads what [Encoded.Pack] wrote, and keeps the record's memory.
func (e *Encoded) Unpack(r *wire.Reader) {
	e.crc, e.shift, e.size, e.Bytes = uint32(r.Uint()), uint32(r.Uint()), uint32(r.Uint()), r.Bytes()
}

type encoder interface {
	io.WriteCloser
	Flush() error
	Reset(io.Writer)
}

// Encode compresses the concatenation of pieces.
func (c *Codec) Encode(coding Coding, pieces [][]byte) (*Encoded, error) {
	return c.encode(coding, nil, pieces, false)
}

// maxHasty is the size up to which the lowest level of gzip, in about half the time, loses at most 150 bytes or so.
const maxHasty = 4 << 10

// EncodeOnce is Encode for a result that is sent once, and not remembered.
func (c *Codec) EncodeOnce(coding Coding, pieces [][]byte) (*Encoded, error) {
	return c.encode(coding, nil, pieces, true)
}

// encode lets Gzip refer to the window, which is what comes just before the pieces in their stream.
func (c *Codec) encode(coding Coding, window []byte, pieces [][]byte, once bool) (*Encoded, error) {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	if coding != Gzip || size > quickGzip {
		// Each encoder at work takes megabytes, and more of them than processors gain nothing.
		c.prepare.Do(func() { c.turns = make(chan struct{}, runtime.GOMAXPROCS(0)) })
		c.turns <- struct{}{}
		defer func() { <-c.turns }()
	}
	pool, level := &c.encoders[coding], gzipLevel
	if once && coding == Gzip && size <= maxHasty {
		pool, level = &c.hasty, flate.BestSpeed
	}
	w, err := takeEncoder(pool, coding, level)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	var result Encoded
	if deflater, ok := w.(*flate.Writer); ok {
		deflater.ResetDict(&out, window) // Reset would keep the last body's window
	} else {
		w.Reset(&out)
	}
	for _, piece := range pieces {
		if _, err := w.Write(piece); err != nil {
			return nil, err
		}
		result.crc = crc32.Update(result.crc, crc32.IEEETable, piece)
	}
	finish := w.Close
	if coding == Gzip {
		finish = w.Flush // ends on a byte boundary, and not in a final block
	}
	if err := finish(); err != nil {
		return nil, err
	}
	result.Bytes, result.size, result.shift = bytes.Clone(out.Bytes()), uint32(size), crcShift(size)
	out = bytes.Buffer{} // the pooled encoder still points at it
	pool.Put(w)
	return &result, nil
}

// takeEncoder makes one if the pool has none. The level is for gzip.
func takeEncoder(pool *sync.Pool, coding Coding, level int) (encoder, error) {
	if w, ok := pool.Get().(encoder); ok {
		return w, nil
	}
	switch coding {
	case Brotli:
		return brotli.NewWriterOptions(io.Discard, brotliLevel, brotli.WriterOptions{LGWin: encoderWindowBits})
	case Zstd:
		return zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<encoderWindowBits), zstd.WithZeroFrames(true))
	default:
		return flate.NewWriter(nil, level)
	}
}
