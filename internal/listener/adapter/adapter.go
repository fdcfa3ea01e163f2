// Package adapter lets a server that calls an [http.Handler] serve an [httpmsg.Handler]. Tests
// compare edge's HTTP/2 server with net/http's through it.
package adapter

import (
	"cmp"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

type adapter struct {
	handler httpmsg.Handler
	opts    listener.Options
}

// New returns handler as an [http.Handler]. If a response is incomplete, it panics with
// [http.ErrAbortHandler], on which the server resets the stream.
func New(handler httpmsg.Handler, opts listener.Options) http.Handler { return &adapter{handler, opts} }

func (a *adapter) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	req := &httpmsg.Request{
		Method: r.Method, Scheme: "https", Host: r.Host, Target: r.RequestURI, Proto: r.Proto,
		Header: httpmsg.FromHTTP(r.Header), Peer: peer.Addr().Unmap().WithZone(""),
	}
	x := &exchange{w: w, control: http.NewResponseController(w), request: r, timeout: a.opts.ClientTimeout}
	if r.ContentLength != 0 {
		req.Body, req.BodyLength = x, r.ContentLength
		req.Trailer = func() httpmsg.Header { return httpmsg.FromHTTP(r.Trailer) }
	}
	for i := range req.Header { // or routes would see spaces that the origin does not
		req.Header[i].Value = httpmsg.TrimSpace(req.Header[i].Value)
	}
	if problem := cmp.Or(checkRequest(r), req.CheckTarget()); problem != "" {
		httpmsg.SendError(x, http.StatusBadRequest, problem)
		return
	}
	defer x.detach()
	listener.Handle(r.Context(), a.handler, req, x, a.opts.Logger)
	if !x.complete {
		panic(http.ErrAbortHandler)
	}
}

// checkRequest refuses what net/http checks for HTTP/1 only. Otherwise it would treat a
// malformed Content-Length as zero, and use the first of several.
func checkRequest(r *http.Request) (problem string) {
	if !httpguts.ValidHeaderFieldName(r.Method) {
		return "the method is malformed"
	}
	for i, stated := range r.Header["Content-Length"] {
		if length, err := strconv.ParseUint(stated, 10, 63); i > 0 || err != nil || int64(length) != r.ContentLength {
			return "the Content-Length is repeated, malformed or not the body's"
		}
	}
	return ""
}

// exchange is a request's body and its [httpmsg.Responder].
type exchange struct {
	w        http.ResponseWriter
	request  *http.Request
	timeout  time.Duration
	status   int
	sent     int64
	length   int64 // of a streamed body; -1 if unknown
	complete bool

	mu      sync.Mutex // the body is read on another goroutine
	control *http.ResponseController
}

func (x *exchange) Read(p []byte) (int, error) {
	x.setReadDeadline(time.Now().Add(x.timeout))
	defer x.setReadDeadline(time.Time{})
	return x.request.Body.Read(p)
}

func (x *exchange) setReadDeadline(t time.Time) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.control != nil {
		_ = x.control.SetReadDeadline(t)
	}
}

// detach stops later reads of the body from using the response writer, which net/http recycles
// once the handler returns.
func (x *exchange) detach() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.control = nil
}

func (x *exchange) writeHead(status int, header []byte, length int64) {
	fields := x.w.Header()
	httpmsg.ParseLines(nil, string(header)).AddTo(fields)
	if fields["Content-Type"] == nil {
		fields["Content-Type"] = nil // or net/http guesses one
	}
	if length >= 0 && httpmsg.HasBody(status) {
		fields.Set("Content-Length", strconv.FormatInt(length, 10))
	}
	x.w.WriteHeader(status)
}

func (x *exchange) bodiless() bool {
	return x.request.Method == http.MethodHead || !httpmsg.HasBody(x.status)
}

func (x *exchange) write(body ...[]byte) error {
	if x.bodiless() {
		return nil
	}
	for _, piece := range body {
		for batch := range slices.Chunk(piece, listener.SendBatch) {
			if x.sent == 0 || x.sent/listener.SendBatch != (x.sent+int64(len(batch)))/listener.SendBatch {
				_ = x.control.SetWriteDeadline(time.Now().Add(x.timeout))
			}
			if _, err := x.w.Write(batch); err != nil {
				return httpmsg.ErrVisitorLeft
			}
			x.sent += int64(len(batch))
		}
	}
	return nil
}

func (x *exchange) Send(status int, header []byte, length int64, body [][]byte) {
	x.status = status
	x.writeHead(status, header, length)
	x.complete = x.write(body...) == nil
}

func (x *exchange) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	x.status, x.length = status, length
	x.writeHead(status, header, length)
	_, _ = x.Write(first) // the next write fails too
	return x
}

// Write sends part of a streamed body.
func (x *exchange) Write(p []byte) (int, error) {
	_ = x.control.SetWriteDeadline(time.Now().Add(x.timeout))
	if err := x.write(p); err != nil {
		return 0, err
	}
	if err := x.control.Flush(); err != nil {
		return 0, httpmsg.ErrVisitorLeft
	}
	_ = x.control.SetWriteDeadline(time.Time{})
	return len(p), nil
}

func (x *exchange) Finish(trailer []byte) {
	for _, f := range httpmsg.ParseLines(nil, string(trailer)) {
		x.w.Header().Add(http.TrailerPrefix+f.Name, f.Value)
	}
	x.complete = x.bodiless() || x.length < 0 || x.sent == x.length
}

func (x *exchange) Inform(status int, header []byte) {
	x.writeHead(status, header, -1)
	clear(x.w.Header())
}

func (x *exchange) Upgrade([]byte, func(io.ReadWriteCloser)) bool { return false }

func (x *exchange) Sent() (int, int64) { return x.status, x.sent }
