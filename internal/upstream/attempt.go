package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
)

// attempt is one request to one server, and then its response's body.
type attempt struct {
	pool   *Pool
	server *server
	caller context.Context
	body   io.ReadCloser
	inner  Rebinder
	closed atomic.Bool
}

// try gives the pool's slot to the response, if there is one. The fate is for an error.
func (p *Pool) try(ctx context.Context, s *server, req *Request) (*Response, fate, error) {
	a := &attempt{pool: p, server: s, caller: ctx}
	s.busy.Add(1)
	resp, connected, err := s.transport.RoundTrip(ctx, req)
	if err == nil && (resp.Status < 100 || resp.Status > 999) { // it could not be sent to a visitor
		resp.Body.Close()
		err = fmt.Errorf("its response has the status %d", resp.Status)
	}
	if err != nil {
		s.busy.Add(-1)
		err = a.classify(err)
		// Healthy servers retire their connections, so only a repeat's refusal counts against one.
		routine := errors.Is(err, ErrRefused) && !req.isRepeat
		if errors.Is(err, ErrFailed) && !routine {
			s.recordFailure(err, connected)
		} else if errors.Is(ctx.Err(), context.DeadlineExceeded) { // an include's comes before the request's own timeout
			s.strike()
		}
		return nil, fateOf(req, connected, err), err
	}
	s.recordSuccess()
	s.noteTry(resp.Status)

	if resp.Status == http.StatusSwitchingProtocols {
		a.release() // the transport has let go of the connection, and a tunnel may last for days
	} else {
		a.body, a.inner, resp.Body, resp.Rebinder = resp.Body, resp.Rebinder, a, a
	}
	return resp, final, nil
}

func (a *attempt) Read(p []byte) (int, error) {
	n, err := a.body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = a.classify(err)
	}
	return n, err
}

func (a *attempt) Rebind(ctx context.Context) {
	if a.caller.Err() == nil {
		a.caller = ctx
		a.inner.Rebind(ctx)
	}
}

func (a *attempt) Close() error {
	wasClosed := a.closed.Swap(true)
	if wasClosed {
		return nil
	}
	defer a.release()
	return a.body.Close()
}

func (a *attempt) release() {
	a.server.busy.Add(-1)
	<-a.pool.slots
}

// classify wraps an error in ErrFailed if the origin is at fault, and not if the caller is.
func (a *attempt) classify(err error) error {
	var timeout interface{ Timeout() bool }
	switch {
	case a.caller.Err() != nil:
		return context.Cause(a.caller)
	case errors.Is(err, ErrRequestBody), errors.Is(err, ErrUnsendable):
		return err
	case errors.As(err, &timeout) && timeout.Timeout():
		err = fmt.Errorf("%w: %w", ErrTimeout, err)
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the response is truncated")
	case errors.Is(err, io.EOF):
		err = errors.New("it closed the connection without an answer")
	}
	return fmt.Errorf("%w: %s: %w", ErrFailed, a.server.name, err)
}

// upload is a request's body. It marks the visitor's failures as such, and ends only at the stated length.
type upload struct {
	body   io.Reader
	length int64 // -1 if unknown
	read   int64
}

var errWrongLength = errors.New("it does not have its stated length")

// Read holds the last bytes back until the body has ended, so that no origin takes a bad one for whole.
func (u *upload) Read(p []byte) (int, error) {
	n, err := u.body.Read(p)
	u.read += int64(n)
	if err == nil && u.read == u.length {
		var extra int
		extra, err = io.ReadFull(u.body, make([]byte, 1))
		u.read += int64(extra)
	}
	if err != io.EOF && errors.Is(err, io.EOF) { // callers would take a wrapped one for the end
		err = io.ErrUnexpectedEOF
	}
	if u.length >= 0 && (u.read > u.length || errors.Is(err, io.EOF) && u.read < u.length) {
		err = errWrongLength
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, fmt.Errorf("%w: %w", ErrRequestBody, err)
	}
	return n, err
}
