package http3

import (
	"errors"
	"io"
	"os"
	"sync"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// body is a request's body. Any goroutine may read it, even after the handler has returned.
type body struct {
	stream *stream

	mu sync.Mutex
	// expected is -1 unless the request states its length.
	expected, received int64
	trailer            httpmsg.Header
	err                error
}

var (
	errBodyTimeout = errors.New("the visitor has stopped sending the body (client_timeout)")
	errMalformed   = errors.New("the body does not have its stated length, or its trailer is malformed")
)

func (b *body) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err == nil {
		b.stream.startReadTimeout()
		n, err = b.read(p)
		b.err = b.explain(err)
	}
	return n, b.err
}

func (b *body) read(p []byte) (int, error) {
	if err := b.advance(); err != nil {
		return 0, err
	}
	n, err := b.stream.frames.Read(p)
	b.received += int64(n)
	if err != nil || b.received != b.expected {
		return n, err
	}
	// An origin takes the last byte for the end, so that is held back unless the end follows.
	err = b.advance()
	if !errors.Is(err, io.EOF) {
		return 0, err
	}
	return n, err
}

// advance goes on until there is data to read, and returns [io.EOF] at the end of a whole body.
func (b *body) advance() error {
	frames := &b.stream.frames
	for frames.left == 0 {
		frame, err := frames.next()
		switch {
		case errors.Is(err, io.EOF) && b.received < b.expected:
			return errMalformed
		case err != nil:
			return err
		case b.trailer != nil, frame != dataFrame && frame != headersFrame:
			return errUnexpectedFrame
		case frame == headersFrame:
			if err := b.takeTrailer(); err != nil {
				return err
			}
		case b.expected >= 0 && frames.left > uint64(b.expected-b.received):
			return errMalformed
		}
	}
	return nil
}

func (b *body) takeTrailer() error {
	section, err := b.stream.readSection()
	if err == nil && !section.IsTrailer() {
		return errMalformed
	}
	b.trailer = section.Header
	return err
}

// explain tells the client of its fault, and returns the error for the reader.
func (b *body) explain(err error) error {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return errBodyTimeout
	case errors.Is(err, errMalformed):
		b.stream.quic.CancelWrite(messageError)
	default:
		b.stream.conn.fail(err)
	}
	return err
}

func (b *body) readTrailer() httpmsg.Header {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.trailer
}
