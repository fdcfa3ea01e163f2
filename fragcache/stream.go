package fragcache

import (
	"context"
	"errors"
	"io"
	"sync"
)

// The ways in which a [Stream] that has outgrown its limit fails.
var (
	ErrOverflow  = errors.New("fragcache: the stream outgrew its limit")
	ErrAbandoned = errors.New("fragcache: nobody is reading the stream")
)

var errTooLong = errors.New("fragcache: the stream is longer than its stated length")

// Stream carries bytes from one writer to many readers, each at its own pace.
//
// Up to its limit it keeps everything, and the writer never waits. Past the limit it
// keeps a window of that size: the writer follows the fastest reader, and one who
// falls out of the window gets [ErrOverflow].
type Stream struct {
	limit, length int64

	mu        sync.Mutex
	changed   sync.Cond
	ring      ring
	written   int64
	closed    bool
	err       error
	readers   map[*streamReader]struct{}
	onRelease func()
}

// NewStream returns a stream that keeps limit bytes. If the length is known (not
// negative), readers get the last byte only after Close, so that none of them can
// take a body for whole before the writer has said that it is.
func NewStream(limit, length int64) *Stream {
	s := &Stream{
		limit:   limit,
		length:  length,
		ring:    newRing(max(limit, 1), length),
		readers: map[*streamReader]struct{}{},
	}
	s.changed.L = &s.mu
	return s
}

// Write appends p. Past the limit it fails with [ErrAbandoned] if no reader is left.
// It also fails past the stated length, and after Close.
func (s *Stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.length >= 0 && s.written+int64(len(p)) > s.length {
		return 0, errTooLong
	}
	lead := max(s.ring.size/16, 1)
	for done := 0; done < len(p); {
		chunk := p[done : done+int(min(int64(len(p)-done), lead))]
		for !s.closed && s.written+int64(len(chunk)) > s.limit {
			fastest, ok := s.fastest()
			if !ok {
				return done, ErrAbandoned
			}
			if s.written-fastest < lead {
				break
			}
			s.changed.Wait()
		}
		if s.closed {
			return done, io.ErrClosedPipe
		}
		if err := s.ring.write(chunk, s.written); err != nil {
			return done, err
		}
		s.written += int64(len(chunk))
		done += len(chunk)
		s.changed.Broadcast()
	}
	return len(p), nil
}

// fastest leaves out readers who have fallen out of the window: they will never catch up.
func (s *Stream) fastest() (offset int64, ok bool) {
	for r := range s.readers {
		offset = max(offset, r.offset)
	}
	return offset, len(s.readers) > 0 && s.written-offset <= s.ring.size
}

// Bytes returns all that was written, or [ErrOverflow], or [io.ErrUnexpectedEOF] if that
// is less than the stated length. Call it after the last Write and before Close.
func (s *Stream) Bytes() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return nil, s.err
	case s.startIsGone():
		return nil, ErrOverflow
	case s.written < s.length:
		return nil, io.ErrUnexpectedEOF
	}
	return s.ring.consolidate(s.written)
}

// Close ends the stream. Readers get the rest and io.EOF or, if err is not nil, err.
// Ending short of the stated length is an error too. Only the first call counts.
func (s *Stream) Close(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	if err == nil && s.written < s.length {
		err = io.ErrUnexpectedEOF
	}
	s.closed, s.err = true, err
	s.releaseIfUnused()
	s.changed.Broadcast()
}

// Shrink lowers the limit to what has been written, or to what is held without a temporary
// file if that is more. Only the writer may call it.
func (s *Stream) Shrink() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if limit := max(s.written, ringMemory); limit < s.limit {
		s.limit, s.ring.size = limit, limit
	}
}

// SpoolError returns why the stream holds in memory what belongs in a temporary file, or nil.
// The stream works all the same. [Stream.Shrink] keeps it from taking more.
func (s *Stream) SpoolError() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ring.fault
}

// OnRelease sets a function that is called once, when the stream is closed and its last reader
// has left. That is when its temporary file goes. The function must not call the stream.
func (s *Stream) OnRelease(tell func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.onRelease = tell
}

// Idle reports whether the stream has no reader.
func (s *Stream) Idle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.readers) == 0
}

// NewReader returns a reader from the first byte on, or [ErrOverflow] if that byte
// is gone. Its reads end when ctx does. It must be closed.
func (s *Stream) NewReader(ctx context.Context) (io.ReadCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.startIsGone() {
		return nil, ErrOverflow
	}
	r := &streamReader{stream: s}
	r.unwatch = context.AfterFunc(ctx, func() { r.leave(context.Cause(ctx)) })
	s.readers[r] = struct{}{}
	return r, nil
}

// startIsGone reports whether the window has moved on, or the spool has been released.
func (s *Stream) startIsGone() bool {
	return s.written > s.limit || s.closed && len(s.readers) == 0 && s.ring.file != nil
}

func (s *Stream) releaseIfUnused() {
	if s.closed && len(s.readers) == 0 {
		s.ring.closeFile()
		if s.onRelease != nil {
			s.onRelease()
			s.onRelease = nil
		}
	}
}

type streamReader struct {
	stream  *Stream
	unwatch func() bool
	offset  int64
	err     error
}

func (r *streamReader) Read(p []byte) (int, error) {
	s := r.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		visible := s.written
		if !s.closed && s.length >= 0 {
			visible = min(visible, s.length-1)
		}
		switch {
		case r.err != nil:
			return 0, r.err
		case s.err != nil:
			return 0, s.err
		case s.closed && r.offset == visible:
			return 0, io.EOF
		case s.written-r.offset > s.ring.size:
			return 0, ErrOverflow
		case r.offset < visible:
			p = p[:min(int64(len(p)), visible-r.offset)]
			if err := s.ring.read(p, r.offset); err != nil {
				return 0, err
			}
			r.offset += int64(len(p))
			s.changed.Broadcast()
			return len(p), nil
		}
		s.changed.Wait()
	}
}

func (r *streamReader) Close() error {
	r.unwatch()
	r.leave(io.ErrClosedPipe)
	return nil
}

func (r *streamReader) leave(cause error) {
	s := r.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	r.err = cause
	delete(s.readers, r)
	s.releaseIfUnused()
	s.changed.Broadcast()
}
