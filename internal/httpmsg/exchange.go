package httpmsg

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"time"
)

// Request is a visitor's request as a listener has read it. Its strings are views
// (see [View]), and Body is closed, once the handler returns.
type Request struct {
	Method string
	Scheme string
	Host   string
	Target string // raw, in origin form
	Proto  string // such as "HTTP/1.1"
	Header Header // its Host, if any, is to be ignored
	// Body is nil if there is none, and a *bytes.Reader if all of it has come. BodyLength is -1 if it is unknown.
	Body       io.Reader
	BodyLength int64
	// Trailer, unless it is nil, returns the fields that followed Body, once that has been read to its end.
	Trailer func() Header
	Peer    netip.Addr
}

// ErrVisitorLeft is the cause of a handler's context ending, and of its writes failing.
var ErrVisitorLeft = errors.New("the visitor has left")

// IsCancellation reports whether work has ended only because nobody wants it any more.
func IsCancellation(err error) bool {
	return errors.Is(err, context.Canceled) || errors.Is(err, ErrVisitorLeft)
}

// Rejection is the error for a request that the edge turns down by itself. A visitor may see it.
type Rejection struct { //nolint:errname // it is an answer as much as an error
	Status int
	Reason string
}

func (r Rejection) Error() string { return r.Reason }

// Handler answers requests. Its context ends when the visitor has left.
//
// Serve may begin on the goroutine that reads a connection with many requests. The listener moves
// that reading elsewhere as soon as the context is asked for its Done channel, which every wait on
// it and every context made from it does. Before any other slow work, call [WillWait].
type Handler interface {
	Serve(ctx context.Context, req *Request, w Responder)
}

// WillWait lets the other requests of a connection go on beside the one that has this context.
func WillWait(ctx context.Context) { ctx.Done() }

// Responder writes one response. Headers are given in wire format, without those
// that frame the body. A body is left out where the method or the status has none.
type Responder interface {
	// Send writes a whole response, in one write where it can. A length of -1
	// is for the answer to a HEAD whose length is unknown.
	Send(status int, header []byte, length int64, body [][]byte)
	// Stream writes the head with the first bytes of the body, which may be none, and
	// returns a writer that sends at once. The length is -1 if unknown. Unless Finish
	// follows, the connection is cut.
	Stream(status int, header []byte, length int64, first []byte) io.Writer
	// Finish marks the streamed body as whole. The trailer may be empty, and is dropped if the
	// response's framing has no place for it.
	Finish(trailer []byte)
	// Inform sends a 1xx response other than 101 ahead of the final one, if the protocol has them.
	Inform(status int, header []byte)
	// Upgrade sends a 101 response, and runs tunnel on the connection after the
	// handler has returned. It reports false if the protocol has no upgrades.
	Upgrade(header []byte, tunnel func(io.ReadWriteCloser)) bool
	// Sent returns the status and the number of body bytes written so far.
	Sent() (status int, bytes int64)
}

// HasBody reports whether a response with this status can have a body.
func HasBody(status int) bool {
	return status >= 200 && status != 204 && status != 304
}

// SendError answers with a line of plain text that the edge has made up itself.
func SendError(w Responder, status int, reason string, more ...Field) {
	body := []byte(strconv.Itoa(status) + " " + http.StatusText(status) + ": " + reason + "\n")
	header := Header{
		{"Content-Type", "text/plain; charset=utf-8"},
		{"X-Content-Type-Options", "nosniff"},
		{"Cache-Control", "no-store"},
		{"Date", time.Now().UTC().Format(http.TimeFormat)},
	}
	w.Send(status, append(header, more...).AppendLines(nil), int64(len(body)), [][]byte{body})
}

// SmallBody is the size up to which a request's body can go in one write with its head, without
// waiting for the receiver to read.
const SmallBody = 4 << 10
