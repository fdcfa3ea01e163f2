package nethttp

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// readAhead is small, so that little more of a body is taken than the origin's window lets through.
// The pool has to keep all of that for another try.
const readAhead = 16 << 10

// upload is a request's body as net/http gets it. net/http ends a stream only once its read of the
// body has returned, and a visitor may send no more until they have an answer. So a pipe stands
// between the two, whose reads a close interrupts.
type upload struct {
	*io.PipeReader
	trailer func() httpmsg.Header
	sent    http.Header // the trailer, as net/http sends it
}

func (x *exchange) startUpload(req *upstream.Request, trailer http.Header) *upload {
	r, w := io.Pipe()
	go func(body io.Reader) { w.CloseWithError(x.pump(w, body)) }(req.Body)
	// While net/http waits in a read, it does not notice the end of the context.
	context.AfterFunc(x.ctx, func() { w.CloseWithError(context.Cause(x.ctx)) })
	return &upload{r, req.Trailer, trailer}
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.PipeReader.Read(p)
	if errors.Is(err, io.EOF) && u.trailer != nil {
		u.trailer().AddTo(u.sent)
		u.trailer = nil
	}
	return n, err
}

// pump stops the watchdog while it waits for the visitor.
func (x *exchange) pump(to io.Writer, body io.Reader) error {
	buffer := make([]byte, readAhead)
	for {
		x.unlessAnswered(func() { x.watchdog.Stop() })
		n, err := body.Read(buffer)
		x.unlessAnswered(func() { x.watchdog.Reset(x.timeout) })
		if err != nil && !errors.Is(err, io.EOF) {
			x.cancel(err)
			return err
		}
		if n > 0 {
			if _, err := to.Write(buffer[:n]); err != nil {
				return err
			}
		}
		if err != nil {
			return err
		}
	}
}

func (x *exchange) unlessAnswered(do func()) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.answered {
		do()
	}
}
