package http1

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// readRequest fills in the request, or says what is wrong with it. It goes by the raw
// header, since fasthttp's view of it merges, reorders and drops fields.
func (x *exchange) readRequest() (problem string) {
	parsed := &x.ctx.Request.Header
	header, problem := parseFields(x.request.Header[:0], httpmsg.View(parsed.RawHeaders()))
	x.request = httpmsg.Request{
		Method: httpmsg.View(parsed.Method()),
		Scheme: x.conn.Scheme(),
		Target: httpmsg.View(parsed.RequestURI()),
		Proto:  httpmsg.View(parsed.Protocol()),
		Header: header,
		Peer:   x.conn.Peer(),
	}
	req := &x.request
	req.Host = req.Header.Get("Host")
	if problem != "" {
		return problem
	}
	if !strings.HasPrefix(req.Proto, "HTTP/1.") {
		return "this listener speaks HTTP/1.0, HTTP/1.1 and HTTP/2"
	}
	if hasBody(parsed) {
		length := parsed.ContentLength()
		x.body = &requestBody{conn: x.conn, parsed: parsed, stream: x.ctx.RequestBodyStream(), left: int64(length)}
		req.Body, req.BodyLength = x.body, int64(length)
		if length == chunkedLength {
			x.conn.watchTrailer()
			req.Trailer = x.body.readTrailer
		} else if x.conn.hasWhole(parsed) {
			content := make([]byte, length)
			if _, err := io.ReadFull(x.body, content); err != nil {
				return "the request's body is incomplete"
			}
			req.Body = bytes.NewReader(content)
		}
	}
	return req.CheckTarget()
}

// requestBody may be read by a goroutine of the origin's transport, even after the handler has
// returned. By then fasthttp has recycled its stream, so detach takes the stream away.
type requestBody struct {
	conn *conn

	mu     sync.Mutex
	stream io.Reader               // nil once the handler has returned
	parsed *fasthttp.RequestHeader // recycled with the stream
	left   int64                   // negative if unknown
	done   atomic.Bool
}

func (b *requestBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.done.Load() {
		return 0, io.EOF
	}
	if b.stream == nil {
		return 0, net.ErrClosed
	}
	n, err := b.conn.ReadBody(b.stream, p)
	if b.left > 0 {
		b.left -= int64(n)
		if b.left > 0 && errors.Is(err, io.EOF) {
			return n, io.ErrUnexpectedEOF
		}
	}
	b.done.Store(errors.Is(err, io.EOF))
	return n, err
}

func (b *requestBody) readTrailer() httpmsg.Header {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stream == nil || !b.done.Load() {
		return nil
	}
	return httpmsg.ParseLines(nil, string(b.parsed.TrailerHeader()))
}

// endedCleanly reports whether the body has been read, and it is certain where the next request starts.
func (b *requestBody) endedCleanly() bool { return b.done.Load() && !b.conn.trailer.sawBareLF }

// detach interrupts a read in progress, and reports whether the connection can go on.
func (b *requestBody) detach() (reusable bool) {
	reusable = b.endedCleanly()
	if !reusable {
		b.conn.StopReading()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stream = nil
	return reusable
}
