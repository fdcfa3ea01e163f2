package http1

import (
	"errors"
	"io"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// upload sends a request's body, while the exchange's own goroutine waits for the answer.
type upload struct {
	conn    *conn
	timeout time.Duration
	// ending is true from just before the last write. The origin can answer before that has returned.
	ending atomic.Bool
	done   chan struct{}
	whole  bool // set before done is closed

	mu       sync.Mutex
	answered bool
	cause    error // why it has closed the connection
}

const (
	pieceSize = 32 << 10
	// sizeRoom is for the line that starts a chunk.
	sizeRoom = len("8000\r\n")
	// lastWriteGrace is how long a response that has ended waits for the last write to return.
	lastWriteGrace = 50 * time.Millisecond
)

type uploadBuffer [sizeRoom + pieceSize + len("\r\n")]byte

var uploadBuffers = sync.Pool{New: func() any { return new(uploadBuffer) }}

func startUpload(c *conn, req *upstream.Request) *upload {
	u := &upload{conn: c, timeout: req.Timeout, done: make(chan struct{})}
	// Until the body is out, it is the writes that show whether the origin is alive.
	_ = c.wire.SetReadDeadline(time.Time{})
	go u.run(req.Body, req.BodyLength < 0, req.Trailer)
	return u
}

func (u *upload) run(body io.Reader, chunked bool, trailer func() httpmsg.Header) {
	defer close(u.done)
	err := u.send(body, chunked, trailer)
	u.whole = err == nil

	u.mu.Lock()
	defer u.mu.Unlock()
	_, byOrigin := errors.AsType[writeError](err)
	switch {
	case err != nil && !byOrigin, errors.Is(err, os.ErrDeadlineExceeded) && !u.answered:
		u.cause = err
		u.conn.close()
	case !u.answered: // an origin that refuses a body answers and closes, so a failed write is not the end
		_ = u.conn.wire.SetReadDeadline(time.Now().Add(u.timeout))
	}
}

func (u *upload) send(body io.Reader, chunked bool, trailer func() httpmsg.Header) error {
	buffer := uploadBuffers.Get().(*uploadBuffer)
	defer uploadBuffers.Put(buffer)
	for ended := false; !ended; {
		n, err := body.Read(buffer[sizeRoom : sizeRoom+pieceSize])
		ended = err == io.EOF
		if err != nil && !ended {
			return err
		}
		piece := buffer[sizeRoom : sizeRoom+n]
		if chunked && n > 0 {
			piece = buffer.frame(n)
		}
		if err := u.write(piece, ended && !chunked); err != nil {
			return err
		}
	}
	if !chunked {
		return nil
	}
	var fields httpmsg.Header
	if trailer != nil {
		fields = trailer()
	}
	last, err := appendLastChunk(buffer[:0], fields)
	if err != nil {
		return err
	}
	return u.write(last, true)
}

// frame makes a chunk of the n bytes that have been read into the buffer.
func (b *uploadBuffer) frame(n int) []byte {
	line := append(strconv.AppendInt(make([]byte, 0, sizeRoom), int64(n), 16), "\r\n"...)
	chunk := b[sizeRoom-len(line) : sizeRoom+n]
	copy(chunk, line)
	return append(chunk, "\r\n"...)
}

// writeError is a failure of the connection, and not of the body.
type writeError struct{ error }

func (e writeError) Unwrap() error { return e.error }

func (u *upload) write(p []byte, last bool) error {
	u.ending.Store(last)
	if len(p) == 0 {
		return nil
	}
	u.mu.Lock()
	var deadline time.Time
	if !u.answered { // after that, the reads of the response show whether the origin is alive
		deadline = time.Now().Add(u.timeout)
	}
	_ = u.conn.wire.SetWriteDeadline(deadline)
	u.mu.Unlock()
	if _, err := u.conn.wire.Write(p); err != nil {
		return writeError{err}
	}
	return nil
}

// noteAnswer leaves the deadlines to the reader of the response.
func (u *upload) noteAnswer() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.answered = true
	_ = u.conn.wire.SetWriteDeadline(time.Time{})
}

// failure returns why the upload has closed the connection, or nil.
func (u *upload) failure() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.cause
}

// awaitEnd reports whether the whole body has been sent, and the upload has let go of the connection.
func (u *upload) awaitEnd() bool {
	if !u.ending.Load() {
		return false
	}
	select {
	case <-u.done:
		return u.whole
	case <-time.After(lastWriteGrace):
		return false
	}
}
