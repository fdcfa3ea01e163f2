package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"
)

// attempt is one request to one server. Its watchdog runs only while the edge waits
// for the origin, so a slow visitor never counts against it.
type attempt struct {
	server   *server
	caller   context.Context
	ctx      context.Context
	cancel   context.CancelCauseFunc
	timeout  time.Duration
	watchdog *time.Timer

	mu       sync.Mutex
	answered bool // once set, reads of the request body no longer touch the watchdog
}

// roundTrip calls release when the response is done with. The fate is for an error.
func (s *server) roundTrip(ctx context.Context, req *Request, release func()) (*Response, fate, error) {
	a := s.begin(ctx, req.Timeout)
	resp, connected, err := a.send(req)
	if err != nil {
		err = a.classify(err)
		a.end()
		// Healthy servers retire their connections, so only a repeat's refusal counts against one.
		routine := errors.Is(err, ErrRefused) && !req.isRepeat
		if errors.Is(err, ErrFailed) && !routine {
			s.recordFailure(err, connected)
		}
		return nil, fateOf(req, connected, err), err
	}
	s.recordSuccess()
	s.noteTry(resp.Status)

	done := sync.OnceFunc(func() {
		a.end()
		release()
	})
	if resp.Status == http.StatusSwitchingProtocols {
		done() // the transport has let go of the connection, and a tunnel may last for days
	} else {
		resp.Body = &download{attempt: a, body: resp.Body, done: done}
	}
	return resp, final, nil
}

func (s *server) begin(ctx context.Context, timeout time.Duration) *attempt {
	a := &attempt{server: s, caller: ctx, timeout: timeout}
	a.ctx, a.cancel = context.WithCancelCause(ctx)
	a.watchdog = time.AfterFunc(timeout, func() {
		a.cancel(fmt.Errorf("%w after %v (origin_timeout)", ErrTimeout, timeout))
	})
	s.busy.Add(1)
	return a
}

func (a *attempt) send(req *Request) (resp *Response, connected bool, err error) {
	if req.Body != nil {
		watched := *req
		watched.Body = &upload{a, req.Body}
		req = &watched
	}
	resp, connected, err = a.server.Transport.RoundTrip(a.ctx, req)
	a.mu.Lock()
	a.answered = true
	a.watchdog.Stop()
	a.mu.Unlock()
	if err == nil && (resp.Status < 100 || resp.Status > 999) { // it could not be sent to a visitor
		resp.Body.Close()
		return nil, true, fmt.Errorf("its response has the status %d", resp.Status)
	}
	return resp, connected, err
}

func (a *attempt) end() {
	a.watchdog.Stop()
	a.cancel(context.Canceled)
	a.server.busy.Add(-1)
}

// classify wraps an error in ErrFailed if the origin is at fault, and not if the caller is.
func (a *attempt) classify(err error) error {
	if a.caller.Err() != nil {
		return context.Cause(a.caller)
	}
	cause := context.Cause(a.ctx)
	if errors.Is(cause, ErrRequestBody) {
		return cause
	}
	if cause != nil {
		err = cause
	}
	var timeout interface{ Timeout() bool }
	switch {
	case errors.As(err, &timeout) && timeout.Timeout():
		err = fmt.Errorf("%w: %w", ErrTimeout, err)
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the response is truncated")
	case errors.Is(err, io.EOF):
		err = errors.New("it closed the connection without an answer")
	}
	return fmt.Errorf("%w: %s: %w", ErrFailed, a.server.Name, err)
}

// upload is a request's body. It stops the watchdog while the edge waits for the visitor.
type upload struct {
	attempt *attempt
	body    io.Reader
}

func (u *upload) Read(p []byte) (int, error) {
	a := u.attempt
	a.unlessAnswered(func() { a.watchdog.Stop() })
	n, err := u.body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		a.cancel(fmt.Errorf("%w: %w", ErrRequestBody, err))
	}
	a.unlessAnswered(func() { a.watchdog.Reset(a.timeout) })
	return n, err
}

func (a *attempt) unlessAnswered(do func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.answered {
		do()
	}
}

// download is a response's body. It runs the watchdog during each read.
type download struct {
	*attempt
	body io.ReadCloser
	done func()
}

func (d *download) Read(p []byte) (int, error) {
	d.watchdog.Reset(d.timeout)
	n, err := d.body.Read(p)
	d.watchdog.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.classify(err)
	}
	return n, err
}

func (d *download) Close() error {
	defer d.done()
	return d.body.Close()
}
