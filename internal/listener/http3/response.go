package http3

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/quic-go/qpack"
	"github.com/quic-go/quic-go"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/fields"
)

// response is what a stream sends.
type response struct {
	status       int
	sent, length int64 // the length is -1 if it is unknown
	// heldHead is that of an empty streamed body. gRPC takes a head for a call's status if the
	// stream ends with it, so only Finish can send it.
	heldHead []byte
	complete bool
	err      error
}

// gatherSize is how much is gathered for one write, each of which waits for the connection's goroutine.
const gatherSize = 32 << 10

// output is the memory for one call's frames.
type output struct {
	gathered, lines []byte
	section         bytes.Buffer
	encoder         *qpack.Encoder
}

var outputs = sync.Pool{New: func() any {
	o := new(output)
	o.encoder = qpack.NewEncoder(&o.section)
	return o
}}

func newOutput() *output { return outputs.Get().(*output) }

func (o *output) release() {
	if cap(o.lines) <= gatherSize {
		o.gathered = o.gathered[:0]
		outputs.Put(o)
	}
}

// noStatus is a trailer's.
const noStatus = 0

func (o *output) addHeaders(status int, lines []byte, length int64) {
	if status != noStatus {
		o.encode(":status", strconv.Itoa(status))
	}
	o.lines = append(o.lines[:0], lines...)
	for name, value := range fields.OfResponse(o.lines) {
		o.encode(name, value)
	}
	if httpmsg.HasBody(status) && length >= 0 {
		o.encode("content-length", strconv.FormatInt(length, 10))
	}
	if o.section.Len() > 0 {
		o.gathered = append(appendFrameHead(o.gathered, headersFrame, o.section.Len()), o.section.Bytes()...)
	}
	o.section.Reset()
	_ = o.encoder.Close()
}

func (o *output) encode(name, value string) {
	_ = o.encoder.WriteField(qpack.HeaderField{Name: name, Value: value})
}

func (s *stream) bodiless() bool {
	return s.request.Method == http.MethodHead || !httpmsg.HasBody(s.status)
}

func (s *stream) begin(status int, length int64) {
	s.status, s.length = status, length
	s.answering.Store(true)
}

func (s *stream) Send(status int, header []byte, length int64, body [][]byte) {
	s.begin(status, length)
	o := newOutput()
	defer o.release()
	s.startWriteTimeout()
	o.addHeaders(status, header, length)
	s.addData(o, body...)
	s.end(o.gathered)
}

func (s *stream) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	s.begin(status, length)
	if length == 0 {
		s.heldHead = append([]byte{}, header...)
		return s
	}
	o := newOutput()
	defer o.release()
	o.addHeaders(status, header, length)
	_ = s.writePart(o, first) // the next write fails too
	return s
}

// Write sends part of a streamed body.
func (s *stream) Write(p []byte) (int, error) {
	o := newOutput()
	defer o.release()
	if err := s.writePart(o, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *stream) writePart(o *output, p []byte) error {
	if !s.bodiless() && s.length >= 0 && s.sent+int64(len(p)) > s.length {
		s.err = http.ErrContentLength
	}
	s.startWriteTimeout()
	s.addData(o, p)
	s.flush(o.gathered)
	return s.err
}

func (s *stream) Finish(trailer []byte) {
	if !s.bodiless() && s.length >= 0 && s.sent != s.length {
		return
	}
	o := newOutput()
	defer o.release()
	if s.heldHead != nil {
		o.addHeaders(s.status, s.heldHead, s.length)
	}
	if !s.bodiless() {
		o.addHeaders(noStatus, trailer, -1)
	}
	s.startWriteTimeout()
	s.end(o.gathered)
}

func (s *stream) Inform(status int, header []byte) {
	o := newOutput()
	defer o.release()
	o.addHeaders(status, header, -1)
	s.startWriteTimeout()
	s.flush(o.gathered)
}

func (s *stream) Upgrade([]byte, func(io.ReadWriteCloser)) bool { return false }

func (s *stream) Sent() (int, int64) { return s.status, s.sent }

func (s *stream) startWriteTimeout() {
	_ = s.quic.SetWriteDeadline(time.Now().Add(s.opts.ClientTimeout))
}

// addData makes one frame of the pieces. It writes all but the last of its bytes, which stay gathered.
func (s *stream) addData(o *output, pieces ...[]byte) {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	if size == 0 || s.bodiless() {
		return
	}
	o.gathered = appendFrameHead(o.gathered, dataFrame, size)
	for _, piece := range pieces {
		for part := range slices.Chunk(piece, gatherSize) {
			if len(o.gathered)+len(part) > gatherSize+maxPacket {
				s.write(o.gathered)
				o.gathered = o.gathered[:0]
			}
			if s.err != nil {
				return
			}
			o.gathered = append(o.gathered, part...)
			s.sent += int64(len(part))
			// As over TCP, the visitor must take a batch within each timeout, so a trickle gains nothing.
			if s.sent%listener.SendBatch < int64(len(part)) {
				s.startWriteTimeout()
			}
		}
	}
}

// write leaves up to a packet's worth with quic-go, even if the client has no room for it. So that
// the timeout covers those bytes too, flush or end must follow.
func (s *stream) write(p []byte) {
	if s.err == nil {
		_, err := s.quic.Write(p)
		s.check(err)
	}
}

// flush returns when all that has been written is on its way.
func (s *stream) flush(p []byte) {
	if s.err == nil {
		_, err := s.quic.WriteWithLimit(p, func(allowed int) int { return allowed })
		s.check(err)
	}
}

// end writes the last bytes of a whole response. If the client has room for them it does not wait,
// which lets the stream's end go in the same packet.
func (s *stream) end(p []byte) {
	if last := len(p) - 1; last >= maxPacket {
		s.write(p[:last])
		p = p[last:]
	}
	if s.err != nil {
		return
	}
	err := s.quic.TryWriteAll(p)
	if errors.Is(err, quic.ErrWouldBlock) {
		s.flush(p)
	} else {
		s.check(err)
	}
	s.complete = s.err == nil && s.quic.Close() == nil
}

func (s *stream) check(err error) {
	if err != nil {
		s.err = httpmsg.ErrVisitorLeft
		s.quic.CancelWrite(requestCancelled)
	}
}
