package http1

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/socket"
	"github.com/esi-edge/edge/internal/upstream"
)

// exchange is one request on one connection. It is also the body of its response.
type exchange struct {
	transport *Transport
	conn      *conn
	timeout   time.Duration
	unwatch   func() bool // keeps the end of the context from closing the connection
	upload    *upload     // nil unless a body follows the write of the head

	response upstream.Response
	body     bodyReader
	reusable bool
	// released is true once the connection has been closed or given back.
	released atomic.Bool
	end      error // what every further read returns
}

// exchange takes the connection over. If alone is true, no other request gets it afterwards.
func (t *Transport) exchange(ctx context.Context, c *conn, req *upstream.Request, alone bool) (*upstream.Response, error) {
	x := &exchange{transport: t, conn: c, timeout: req.Timeout, unwatch: context.AfterFunc(ctx, c.close)}
	c.heard, c.patience = false, 0
	err := x.send(req, alone)
	if err == nil {
		err = x.receive(req, alone)
	}
	if err != nil {
		x.release(false)
		return nil, x.explain(err)
	}
	return &x.response, nil
}

func (x *exchange) send(req *upstream.Request, alone bool) (err error) {
	c := x.conn
	c.scratch, err = appendHead(c.scratch[:0], req, x.transport.endpoint.Host, alone)
	if err != nil {
		return err
	}
	if req.HasBodyAtHand() {
		head, length := len(c.scratch), int(req.BodyLength)
		c.scratch = slices.Grow(c.scratch, length)[:head+length]
		if _, err := io.ReadFull(req.Body, c.scratch[head:]); err != nil {
			return err
		}
	}
	socket.LineUp()
	_ = c.wire.SetDeadline(time.Now().Add(x.timeout))
	if _, err := c.wire.Write(c.scratch); err != nil {
		return err
	}
	if req.Body != nil && !req.HasBodyAtHand() {
		x.upload = startUpload(c, req)
	}
	return nil
}

func (x *exchange) receive(req *upstream.Request, alone bool) error {
	c, limit := x.conn, x.transport.endpoint.MaxHeadBytes
	h, err := c.readFinalHead(req.Interim, limit)
	if err != nil {
		return err
	}
	f, err := h.framing(req.Method)
	if err != nil {
		return err
	}
	if x.upload != nil {
		x.upload.noteAnswer()
	}
	x.response = upstream.Response{Status: h.status, Header: h.header, Body: x, Rebinder: x, Length: f.length, FramingInDoubt: f.inDoubt}
	x.response.Arrived = f.kind == byLength && f.length <= int64(c.in.Buffered())
	x.body, x.reusable = newBodyReader(c, f, limit), f.keepsAlive && !alone

	switch {
	case h.upgrades() && x.upload == nil:
		x.unwatch()
		_ = c.wire.SetDeadline(time.Time{})
		x.response.Body = tunnel{c}
	case f.kind == noBody:
		x.end = io.EOF
		x.release(true)
	default:
		c.patience = x.timeout
	}
	return nil
}

func (x *exchange) Read(p []byte) (int, error) {
	switch {
	case x.end != nil:
		return 0, x.end
	case x.released.Load():
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := x.body.read(p)
	if err != nil {
		x.response.Trailer, x.end = x.body.trailer, err
		if !errors.Is(err, io.EOF) {
			x.end = x.explain(err)
		}
		x.release(errors.Is(err, io.EOF))
	}
	return n, x.end
}

func (x *exchange) Rebind(ctx context.Context) {
	inTime := x.unwatch() // which is false after the release, too
	if inTime {
		x.unwatch = context.AfterFunc(ctx, x.conn.close)
	}
}

func (x *exchange) Close() error {
	x.release(false)
	return nil
}

// release gives the connection back if the response is whole and nothing else is in doubt, and
// otherwise closes it. Only the first call counts.
func (x *exchange) release(whole bool) {
	wasReleased := x.released.Swap(true)
	if wasReleased {
		return
	}
	c, stillOpen := x.conn, x.unwatch()
	if !whole || !stillOpen || !x.reusable || c.in.Buffered() > 0 || x.upload != nil && !x.upload.awaitEnd() {
		c.close()
		return
	}
	if cap(c.scratch) > maxScratch {
		c.scratch = make([]byte, 0, readBuffer)
	}
	x.transport.idle.put(c)
}

// explain returns the cause of a failed read or write.
func (x *exchange) explain(err error) error {
	if x.upload != nil {
		err = cmp.Or(x.upload.failure(), err)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) && !errors.Is(err, upstream.ErrRequestBody) {
		return upstream.TimedOut(x.timeout)
	}
	return err
}
