package http3

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/quic-go/qpack"
	"github.com/quic-go/quic-go"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/fields"
)

// stream is one request, and its [httpmsg.Responder].
type stream struct {
	conn    *conn
	opts    *Options
	quic    *quic.Stream
	frames  frameReader
	request httpmsg.Request
	response

	// Once the response has begun the two sides are in conversation, and either may be silent.
	answering atomic.Bool
}

func newStream(c *conn, request *quic.Stream) *stream {
	s := &stream{conn: c, opts: &c.server.opts, quic: request}
	s.frames.stream = (*patientReader)(s)
	return s
}

// patientReader reads a stream whose deadline does not count once the response has begun.
type patientReader stream

func (r *patientReader) Read(p []byte) (int, error) {
	n, err := r.quic.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) && r.answering.Load() {
		return n, r.quic.SetReadDeadline(time.Time{})
	}
	return n, err
}

func (s *stream) startReadTimeout() { _ = s.quic.SetReadDeadline(time.Now().Add(s.opts.ClientTimeout)) }

func (s *stream) run() {
	s.startReadTimeout()
	err := s.readRequest()
	switch rejection, rejected := errors.AsType[httpmsg.Rejection](err); {
	case rejected:
		httpmsg.SendError(s, rejection.Status, rejection.Reason)
	case err != nil:
		s.conn.fail(err)
		s.quic.CancelWrite(requestIncomplete)
	default:
		s.handle()
	}
	if !s.complete {
		s.quic.CancelWrite(internalError) // so that a part never looks whole
	}
	s.quic.CancelRead(noError)
}

func (s *stream) handle() {
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	// The stream's context also ends with its response, when the handler may not have finished.
	defer context.AfterFunc(s.quic.Context(), func() {
		if !errors.Is(context.Cause(s.quic.Context()), quic.ErrStreamClosed) {
			cancel(httpmsg.ErrVisitorLeft)
		}
	})()
	switch {
	case s.conn.hasShakenHands():
	case s.mayStartEarly():
		ctx = earlyContext{ctx, s.conn}
	case !s.conn.awaitHandshake(ctx):
		return
	}
	if s.request.Body != nil && s.expectsContinue() {
		s.Inform(http.StatusContinue, nil) // the edge may need the body before it has asked the origin
	}
	listener.Handle(ctx, s.opts.Handler, &s.request, s, s.opts.Logger)
}

func (s *stream) expectsContinue() bool { return s.request.Header.HasMember("Expect", "100-continue") }

// readRequest returns an [httpmsg.Rejection] for a request that gets an answer all the same.
func (s *stream) readRequest() error {
	frame, err := s.frames.next()
	if err != nil {
		return err
	}
	if frame != headersFrame {
		return errUnexpectedFrame
	}
	head, err := s.readSection()
	if err != nil {
		return err
	}
	req := &s.request
	req.Scheme, req.Proto, req.Peer = "https", "HTTP/3.0", s.conn.peer()
	length, rejection := head.ReadRequest(req, s.frames.ended)
	if rejection.Status != 0 {
		return rejection
	}
	if s.frames.ended || length == 0 {
		return nil
	}
	b := &body{stream: s, expected: length}
	// The stream's end may come apart from the head, so only what follows shows whether there is a body.
	// But a POST may be a conversation in which the origin speaks first.
	if length < 0 && req.Method != http.MethodPost && !s.expectsContinue() {
		if err := b.advance(); err != nil {
			return ignoreEOF(err)
		}
	}
	req.Body, req.BodyLength, req.Trailer = b, length, b.readTrailer
	return nil
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// usualFields is room for what a browser sends.
const usualFields = 16

// readSection decodes the current frame, which is a head or a trailer.
func (s *stream) readSection() (fields.Section, error) {
	section := fields.Section{MaxBytes: s.opts.MaxHeadBytes, Header: make(httpmsg.Header, 0, usualFields)}
	if s.frames.left > 2*uint64(section.MaxBytes) { // Huffman's code can make a value longer
		return section, section.TooLarge()
	}
	encoded, err := s.frames.payload()
	if err != nil {
		return section, err
	}
	for decode := qpack.NewDecoder().Decode(encoded); !section.IsTooLarge(); {
		field, err := decode()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return section, violation{decompressionFailed, err.Error()}
		}
		section.Add(field.Name, field.Value)
	}
	return section, nil
}
