package http1

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

var errChunk = errors.New("a chunk of its response is malformed")

// maxChunkLine bounds the line that starts a chunk, with its extensions.
const maxChunkLine = 1024

// bodyReader reads a response's body, and not one byte more. It returns [io.EOF] together with the
// last bytes where it can, so that a small response takes one read and frees its connection at once.
type bodyReader struct {
	conn *conn
	kind bodyKind
	left int64 // of the body, or of the chunk
	// next is the line that follows once nothing is left of a chunk.
	next        chunkLine
	trailerRoom int64
	trailer     httpmsg.Header
}

type chunkLine uint8

const (
	sizeLine chunkLine = iota
	endOfData
	trailerLine
)

func newBodyReader(c *conn, f framing, maxTrailer int64) bodyReader {
	return bodyReader{conn: c, kind: f.kind, left: max(f.length, 0), trailerRoom: maxTrailer}
}

// read must not be called again after an error.
func (b *bodyReader) read(p []byte) (int, error) {
	switch b.kind {
	case byLength:
		n, err := b.readData(p)
		if b.left == 0 {
			err = io.EOF
		}
		return n, err
	case byChunks:
		return b.readChunks(p)
	case byClose:
		return b.conn.in.Read(p)
	default:
		return 0, io.EOF
	}
}

func (b *bodyReader) readData(p []byte) (int, error) {
	n, err := b.conn.in.Read(p[:min(int64(len(p)), b.left)])
	b.left -= int64(n)
	return n, unexpected(err)
}

// readChunks waits only while it has nothing to return.
func (b *bodyReader) readChunks(p []byte) (n int, err error) {
	for in := b.conn.in; err == nil; {
		arrived, _ := in.Peek(in.Buffered())
		switch {
		case b.left > 0 && (n == len(p) || n > 0 && len(arrived) == 0), b.left == 0 && n > 0 && bytes.IndexByte(arrived, '\n') < 0:
			return n, nil
		case b.left > 0:
			var more int
			more, err = b.readData(p[n:])
			n += more
		case b.next == trailerLine:
			err = b.readTrailerLine()
		default:
			err = b.readChunkLine()
		}
	}
	return n, err
}

// readChunkLine takes no bare LF: servers differ on where a chunk starts after one.
func (b *bodyReader) readChunkLine() error {
	c, room := b.conn, int64(maxChunkLine)
	c.scratch = c.scratch[:0]
	raw, err := c.readLine(&room)
	if err != nil && !errors.Is(err, upstream.ErrHeadTooLarge) {
		return unexpected(err)
	}
	line, ended := strings.CutSuffix(httpmsg.View(raw), "\r\n")
	if !ended || strings.Contains(line, "\r") || b.next == endOfData && line != "" {
		return errChunk
	}
	if b.next == endOfData {
		b.next = sizeLine
		return nil
	}
	digits, _, _ := strings.Cut(strings.TrimRight(line, " \t"), ";")
	size, ok := parseNumber(digits, 16)
	switch {
	case !ok || len(digits) > 16:
		return errChunk
	case size == 0:
		b.next, c.scratch = trailerLine, c.scratch[:0]
	default:
		b.next, b.left = endOfData, size
	}
	return nil
}

// readTrailerLine gathers the lines in the scratch buffer, and returns [io.EOF] after the last.
func (b *bodyReader) readTrailerLine() error {
	line, err := b.conn.readLine(&b.trailerRoom)
	switch {
	case err != nil:
		return unexpected(err)
	case !bytes.HasSuffix(line, []byte("\r\n")):
		return errChunk
	case len(line) > len("\r\n"):
		return nil
	case len(b.conn.scratch) > len(line):
		b.trailer, err = parseFields(b.conn.scratch)
		if err != nil {
			return err
		}
	}
	return io.EOF
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
