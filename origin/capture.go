package origin

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/jsonstring"
	"github.com/esi-edge/edge/surrogate"
)

// capture is the writer that a handler gets. It holds the response until it must stream.
type capture struct {
	exchange *exchange
	request  *http.Request
	document *document
	out      http.ResponseWriter // nil for an include, which is always held
	depth    int
	// beforeSending runs before the visitor can see the response, and again at the end of
	// one that streams. onStream runs when it turns out that it will not be stored.
	beforeSending, onStream func()

	header http.Header
	status int
	held   []byte
	// room is where held begins. If lends is set, the page is not stored, and its body stays there.
	room      *buffer
	lends     bool
	streaming bool
	// binary is true if the response can hold no include.
	binary bool
	// shared is true if the header that was sent lets a shared cache store the response.
	shared bool
	// position is where the JSON that has been streamed leaves its reader.
	position jsonstring.Position
	// retracted is true if the handler began a success, and then answered with an error.
	retracted bool
	err       error
}

var (
	errTooLarge     = errors.New("the page is larger than 64 MiB")
	errRetracted    = errors.New("the handler answered with an error after its response had begun")
	errSharedStream = errors.New("an include comes after headers that let caches share the response were sent: set Cache-Control: no-store before flushing")
)

const maxPageBytes = 64 << 20

func (x *exchange) newCapture(ctx context.Context, r *http.Request, d *document, out http.ResponseWriter, depth int) *capture {
	r = r.WithContext(context.WithValue(ctx, handlingKey{x.cache}, r.URL.Path))
	room := newBuffer()
	return &capture{exchange: x, request: r, document: d, out: out, depth: depth, header: http.Header{}, room: room, held: room.bytes}
}

func (w *capture) run() *page {
	defer w.giveUpRoom()
	w.serve()
	if w.streaming {
		if w.retracted {
			w.abort(errRetracted)
		}
		w.sendHeld(len(w.held))
		copyTrailers(w.out.Header(), w.header)
		return &page{streamed: true}
	}
	if w.err != nil {
		w.status = http.StatusInsufficientStorage
	}
	text := slices.Clip(w.held)
	if !w.lends {
		text = bytes.Clone(text)
	}
	p := &page{status: w.status, header: w.header, segments: w.exchange.cache.split(text)}
	w.describe(p.segments)
	p.fields = slices.Clip(httpmsg.FromHTTP(p.header)) // so that appending copies it
	return p
}

// giveUpRoom leaves the writer no way into memory that is about to be another response's.
func (w *capture) giveUpRoom() {
	w.room.bytes, w.held = w.held, nil
	if w.lends {
		w.exchange.lent = w.room
	} else {
		w.room.release()
	}
}

// serve finishes after a panic too, since the handler may have written before it.
func (w *capture) serve() {
	defer func() {
		if w.request.MultipartForm != nil {
			_ = w.request.MultipartForm.RemoveAll() // the server does so only for its own copy of the request
		}
		w.status = cmp.Or(w.status, http.StatusOK)
		if w.beforeSending != nil {
			w.beforeSending()
		}
	}()
	w.exchange.next.ServeHTTP(w, w.request)
}

// describe corrects the header for a body that will not be sent as the handler wrote it.
func (w *capture) describe(segments []segment) {
	if _, stated := w.header["Content-Type"]; !stated && len(w.held) > 0 {
		contentType := "text/html; charset=utf-8"
		if len(segments[0].text) > 0 {
			contentType = http.DetectContentType(segments[0].text)
		}
		w.header.Set("Content-Type", contentType)
	}
	if len(segments) > 1 {
		for _, name := range []string{"Content-Length", "ETag", "Last-Modified", "Accept-Ranges"} {
			w.header.Del(name)
		}
	}
}

func (w *capture) Header() http.Header { return w.header }

func (w *capture) WriteHeader(status int) {
	switch {
	case status >= http.StatusBadRequest && w.status/100 == 2:
		w.retract(status)
	case status >= http.StatusOK || status == http.StatusSwitchingProtocols:
		w.status = cmp.Or(w.status, status)
	case w.out != nil && !w.streaming:
		before := w.out.Header().Clone()
		copyHeader(w.out.Header(), w.header)
		w.out.WriteHeader(status)
		clear(w.out.Header())
		copyHeader(w.out.Header(), before)
	}
}

// retract handles an error status that follows a success, as when http.Error is called after a
// template has failed halfway. net/http ignores the second status, so half a page and the error's text
// would be stored as a 200.
func (w *capture) retract(status int) {
	w.retracted = true
	if w.streaming {
		w.err = errRetracted
		return
	}
	w.status, w.held = status, w.held[:0]
	w.header.Del("Content-Length")
	NoStore(w.request.Context())
}

// abort cuts the connection: once the head has gone out, nothing else shows a failure.
func (w *capture) abort(err error) {
	w.exchange.cache.opts.OnError(w.request.Context(), fmt.Errorf("%s %s: %w", w.request.Method, w.request.URL.Path, err))
	panic(http.ErrAbortHandler)
}

func (w *capture) Write(p []byte) (int, error) {
	w.status = cmp.Or(w.status, http.StatusOK)
	switch {
	case w.out == nil && len(w.held)+len(p) > maxPageBytes:
		w.err = errTooLarge
	case w.out == nil, w.streaming:
	case len(w.held)+len(p) > w.exchange.cache.opts.MaxBodyBytes, w.document.policy == nil && len(w.held) == 0 && w.isBinary():
		w.stream()
	}
	switch {
	case w.err != nil:
		return 0, w.err
	case w.binary:
		return w.out.Write(p)
	}
	w.held = append(w.held, p...)
	if w.streaming {
		w.sendHeld(unfinishedMark(w.held))
	}
	return len(p), w.err
}

func (w *capture) mediaType() string {
	return httpmsg.Header{{Name: "Content-Type", Value: w.header.Get("Content-Type")}}.MediaType()
}

func (w *capture) isBinary() bool {
	mediaType := w.mediaType()
	return mediaType != "" && !coding.Compressible(mediaType)
}

func (w *capture) letGo() {
	w.streaming = true
	for _, hook := range []func(){w.onStream, w.beforeSending} {
		if hook != nil {
			hook()
		}
	}
}

// stream sends the head and what is held. Includes may follow, and any of them may be one
// visitor's own, so no cache may keep a page that could have some.
func (w *capture) stream() {
	w.status = cmp.Or(w.status, http.StatusOK)
	w.letGo()
	segments := w.exchange.cache.split(w.held)
	w.describe(segments)
	w.binary = w.isBinary() && len(segments) == 1
	mayInclude := len(segments) > 1 || w.header.Get("Content-Length") == "" && (w.mediaType() == "text/html" || w.mediaType() == "")
	soFar := scopeOf(w.request.Context()).collected()
	if mayInclude || soFar.noStoreDownstream {
		w.header.Set("Cache-Control", "private, no-store")
	}
	// More IDs may follow the head, so the edge cannot be given them all.
	if w.exchange.edge && (mayInclude || w.document.policy != nil || soFar.noStore || len(soFar.ids)+len(soFar.checks)+len(soFar.readLabels) > 0) {
		w.header.Set(surrogate.ControlHeader, "no-store")
	}
	directives := httpcache.ParseDirectives(httpmsg.FromHTTP(w.header))
	w.shared = !directives.NoStore && !directives.Private && !directives.NoCache
	copyHeader(w.out.Header(), w.header)
	w.out.WriteHeader(w.status)
	if w.binary {
		w.sendHeld(len(w.held))
	} else {
		w.sendHeld(unfinishedMark(w.held))
	}
}

// sendHeld writes the first n bytes that are held, with their includes rendered in place.
func (w *capture) sendHeld(n int) {
	if n == 0 || w.err != nil {
		return
	}
	x := w.exchange
	d := &document{page: &page{header: w.header, segments: x.cache.split(w.held[:n])}, call: Call{Request: w.document.call.Request}}
	body := newBody(x, d, inPlace)
	body.position = w.position
	err := errSharedStream
	if len(d.segments) == 1 || !w.shared {
		err = body.add(d, w.depth)
	}
	if err != nil {
		w.abort(err)
	}
	w.position = d.positionAfter(body.position, d.segments[len(d.segments)-1].text)
	for _, piece := range body.pieces {
		if w.err == nil {
			_, w.err = w.out.Write(piece)
		}
	}
	w.held = w.held[:copy(w.held, w.held[n:])]
}

// Flush implements [http.Flusher].
func (w *capture) Flush() { _ = w.FlushError() }

// FlushError is for [http.ResponseController].
func (w *capture) FlushError() error {
	if w.out == nil {
		return nil
	}
	if !w.streaming {
		w.stream()
	}
	// A lone first letter of a mark is far more likely the end of some text.
	if len(w.held) == 1 {
		w.sendHeld(1)
	}
	return cmp.Or(w.err, http.NewResponseController(w.out).Flush())
}

// Hijack implements [http.Hijacker].
func (w *capture) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if w.out == nil {
		return nil, nil, http.ErrNotSupported
	}
	if !w.streaming && w.status != 0 {
		w.stream() // some WebSocket libraries leave the 101 to the server
	}
	conn, buffered, err := http.NewResponseController(w.out).Hijack()
	if err == nil && !w.streaming {
		w.letGo()
	}
	return conn, buffered, err
}

// Unwrap lets [http.ResponseController] set deadlines.
func (w *capture) Unwrap() http.ResponseWriter { return w.out }

// copyHeader keeps the cookies and Vary that outer middleware has set.
func copyHeader(to, from http.Header) {
	for name, values := range from {
		if !addsUp(name) {
			to[name] = nil
		}
		to[name] = append(to[name], values...)
	}
}

func addsUp(name string) bool { return name == "Set-Cookie" || name == "Vary" }

// copyTrailers passes on the fields that a handler has set after its body.
func copyTrailers(to, from http.Header) {
	for name, values := range from {
		if to[name] == nil {
			to[name] = values
		}
	}
}
