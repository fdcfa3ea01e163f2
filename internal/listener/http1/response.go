package http1

import (
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

// exchange is a connection's current request, and its [httpmsg.Responder].
type exchange struct {
	conn    *conn
	ctx     *fasthttp.RequestCtx
	request httpmsg.Request
	body    *requestBody
	head    []byte
	response
}

// response is the state that starts afresh with each request.
type response struct {
	status   int
	sent     int64
	length   int64 // -1 if unknown
	closes   bool
	bodiless bool
	chunked  bool
	complete bool
	upgraded bool
}

func (x *exchange) begin(ctx *fasthttp.RequestCtx) {
	x.ctx, x.body = ctx, nil
	x.response = response{closes: ctx.Request.Header.ConnectionClose()}
}

// end readies the connection for the next request, or cuts it if the response is incomplete.
func (x *exchange) end() {
	c := x.conn
	if x.body != nil {
		reusable := x.body.detach()
		if !reusable {
			x.closes, c.lingers = true, true
		}
		c.trailer.on = false
	}
	if cap(x.head) > 16<<10 {
		x.head = nil
	}
	switch {
	case x.upgraded:
		c.Enter(listener.Tunnelled)
		return
	case x.complete:
	case x.length < 0 && !x.chunked:
		c.Reset()
	default:
		c.Cut()
	}
	if x.closes || c.Context().Err() != nil {
		x.ctx.SetConnectionClose()
	} else {
		c.Enter(listener.Idle)
	}
}

func (x *exchange) isHTTP11() bool { return x.ctx.Request.Header.IsHTTP11() }

func (x *exchange) beginHead(status int, header []byte) {
	x.head = strconv.AppendInt(append(x.head[:0], "HTTP/1.1 "...), int64(status), 10)
	x.head = append(append(append(x.head, ' '), http.StatusText(status)...), "\r\n"...)
	x.head = append(x.head, header...)
}

func (x *exchange) buildHead(status int, header []byte, length int64) {
	x.status, x.length = status, length
	x.bodiless = !httpmsg.HasBody(status) || x.ctx.IsHead()
	x.beginHead(status, header)
	switch {
	case length >= 0 && httpmsg.HasBody(status):
		x.head = append(strconv.AppendInt(append(x.head, "Content-Length: "...), length, 10), "\r\n"...)
	case x.bodiless:
	case x.isHTTP11():
		x.chunked, x.head = true, append(x.head, "Transfer-Encoding: chunked\r\n"...)
	default:
		x.closes = true
	}
	x.closes = x.closes || x.conn.Draining() || x.body != nil && !x.body.endedCleanly()
	switch {
	case x.closes:
		x.head = append(x.head, "Connection: close\r\n"...)
	case !x.isHTTP11():
		x.head = append(x.head, "Connection: keep-alive\r\n"...)
	}
	x.head = append(x.head, "\r\n"...)
}

// maxCopied is the largest body that costs less to copy than to hand to the kernel as a list of slices.
const maxCopied = 32 << 10

func (x *exchange) Send(status int, header []byte, length int64, body [][]byte) {
	x.buildHead(status, header, length)
	if x.bodiless {
		body, length = nil, 0
	}
	if length <= maxCopied {
		x.complete = x.sendJoined(body) == nil
	} else {
		x.complete = x.conn.Send(x.head, body...) == nil
	}
	if x.complete {
		x.sent = length
	}
}

// joinBuffer has room for an ordinary head too.
type joinBuffer [maxCopied + 4<<10]byte

// joined is shared among connections, which keeps it in the processor's cache.
var joined = sync.Pool{New: func() any { return new(joinBuffer) }}

func (x *exchange) sendJoined(body [][]byte) error {
	buffer := joined.Get().(*joinBuffer)
	defer joined.Put(buffer)
	whole := buffer[:0]
	whole = append(whole, x.head...)
	for _, piece := range body {
		whole = append(whole, piece...)
	}
	return x.conn.Send(whole)
}

func (x *exchange) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	x.buildHead(status, header, length)
	_ = x.write(first) // the next write fails too
	return x
}

// Write sends part of a streamed body.
func (x *exchange) Write(p []byte) (int, error) {
	x.head = x.head[:0]
	if err := x.write(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// write sends what is in head, and p as part of the body.
func (x *exchange) write(p []byte) error {
	switch {
	case x.bodiless, len(p) == 0:
		return x.conn.Send(x.head)
	case x.length >= 0 && x.sent+int64(len(p)) > x.length:
		return http.ErrContentLength
	}
	x.sent += int64(len(p))
	if !x.chunked {
		return x.conn.Send(x.head, p)
	}
	x.head = append(strconv.AppendInt(x.head, int64(len(p)), 16), "\r\n"...)
	return x.conn.Send(x.head, p, x.head[len(x.head)-2:])
}

func (x *exchange) Finish(trailer []byte) {
	if x.chunked {
		x.complete = x.conn.Send([]byte("0\r\n"), trailer, []byte("\r\n")) == nil
	} else {
		x.complete = x.bodiless || x.length < 0 || x.sent == x.length
	}
}

func (x *exchange) Inform(status int, header []byte) {
	if x.isHTTP11() {
		x.beginHead(status, header)
		_ = x.conn.Send(append(x.head, "\r\n"...))
	}
}

func (x *exchange) Upgrade(header []byte, tunnel func(io.ReadWriteCloser)) bool {
	if !x.isHTTP11() || x.closes || x.body != nil {
		return false
	}
	x.status, x.upgraded = http.StatusSwitchingProtocols, true
	x.beginHead(x.status, header)
	_ = x.conn.Send(append(x.head, "\r\n"...))
	x.ctx.HijackSetNoResponse(true)
	x.ctx.Hijack(func(buffered net.Conn) { tunnel(&upgraded{buffered, x.conn}) })
	return true
}

func (x *exchange) Sent() (int, int64) { return x.status, x.sent }

// upgraded reads through fasthttp, which may hold bytes that followed the request.
type upgraded struct {
	io.Reader
	conn *conn
}

func (u *upgraded) Write(p []byte) (int, error) {
	if err := u.conn.Send(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (u *upgraded) Close() error {
	u.conn.Cut()
	return nil
}
