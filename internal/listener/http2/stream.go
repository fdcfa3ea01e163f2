package http2

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

// stream is one request. It is also that request's context and its [httpmsg.Responder].
type stream struct {
	conn      *conn
	id        uint32
	request   httpmsg.Request
	rejection httpmsg.Rejection // the answer, if the request is not for the handler
	body      *body             // nil if the head has ended the request
	response

	requestEnded bool
	closed       bool // no more frames are sent or taken
	cause        error
	changed      sync.Cond
	// ctx is made when it is first needed, since a hit has no use for one.
	ctx    context.Context
	cancel context.CancelCauseFunc
	swept  bool // a sweep has found it on the reader's goroutine
}

// open makes a stream of the head that has been read, for the reader to run.
func (c *conn) open(id uint32) *stream {
	s := &stream{conn: c, id: id, requestEnded: c.head.endsStream}
	s.window, s.changed.L = c.initialWindow, &c.mu
	if !s.requestEnded {
		s.body = &body{stream: s, inflow: inflow{left: streamWindow}, expected: -1}
	}
	s.readRequest(&c.head)
	c.head.Header = nil // they are the request's until it ends
	c.streams[id], c.inline = s, s
	c.handlers++
	return s
}

// run answers the request, and reports whether this goroutine is still the reader afterwards.
func (s *stream) run() (stillReader bool) {
	if s.rejection.Status != 0 {
		httpmsg.SendError(s, s.rejection.Status, s.rejection.Reason)
		return s.finish()
	}
	if s.request.Body != nil && s.request.Header.HasMember("Expect", "100-continue") {
		s.Inform(http.StatusContinue, nil) // the edge may need the body before it has asked the origin
	}
	listener.Handle(s, s.conn.handler, &s.request, s, s.conn.opts.Logger)
	return s.finish()
}

// detach makes another goroutine the reader, if this stream's handler has that one.
func (s *stream) detach() {
	if c := s.conn; c.inline == s {
		c.inline = nil
		go c.read()
	}
}

func (s *stream) finish() (stillReader bool) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.closed {
		c.sendReset(s.id, http2.ErrCodeInternal) // so that a part never looks whole
		s.close()
	}
	s.end(context.Canceled)
	c.handlers, c.idleSince = c.handlers-1, c.swept
	stillReader = c.inline == s
	if stillReader {
		clear(s.request.Header)
		c.inline, c.head.Header = nil, s.request.Header
	}
	if !stillReader || c.out.len() >= batchSize/4 { // which leaves room for the next hit
		c.flush()
	}
	c.endIfDrained()
	return stillReader
}

// complete closes a stream whose last frame is in the output.
func (s *stream) complete() {
	c := s.conn
	switch {
	case s.rejection.Status == http.StatusBadRequest: // RFC 9113, 8.1.1 asks for a reset after the answer
		c.sendReset(s.id, http2.ErrCodeProtocol)
		c.credit.spend(resetCost)
	case !s.requestEnded:
		c.sendReset(s.id, http2.ErrCodeNo)
	}
	s.close()
}

func (s *stream) close() {
	c := s.conn
	s.closed = true
	delete(c.streams, s.id)
	if s.queued {
		c.queue = slices.DeleteFunc(c.queue, func(other *stream) bool { return other == s })
	}
	if s.body != nil && !s.requestEnded {
		s.body.discard()
	}
	s.changed.Broadcast()
}

// abort closes a stream before its response is whole.
func (s *stream) abort() {
	s.close()
	s.end(httpmsg.ErrVisitorLeft)
}

// end ends the stream's context, and the reading of its body.
func (s *stream) end(cause error) {
	if s.cause == nil {
		s.cause = cause
	}
	if s.cancel != nil {
		s.cancel(cause)
	}
	if s.body != nil {
		s.body.discard()
	}
}

// Done takes the question as notice that the handler is going to wait: see [httpmsg.Handler].
func (s *stream) Done() <-chan struct{} {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.detach()
	return s.context().Done()
}

func (s *stream) Err() error {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if s.cause != nil {
		return context.Canceled
	}
	return nil
}

// Value is how package context finds the cause, and attaches children without a goroutine.
func (s *stream) Value(key any) any {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.context().Value(key)
}

func (s *stream) Deadline() (time.Time, bool) { return time.Time{}, false }

func (s *stream) context() context.Context {
	if s.ctx == nil {
		s.ctx, s.cancel = context.WithCancelCause(context.Background())
		if s.cause != nil {
			s.cancel(s.cause)
		}
	}
	return s.ctx
}
