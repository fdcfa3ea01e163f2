package upstream

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"

	"github.com/esi-edge/edge/internal/httpcache"
)

// fate is what became of a try that failed.
type fate uint8

const (
	final   fate = iota // the request must not be repeated
	unsent              // there was no connection
	refused             // the server has said that it did not act on it
	lost                // it has had no answer, and is harmless
)

func fateOf(req *Request, connected bool, err error) fate {
	switch {
	case !errors.Is(err, ErrFailed):
		return final
	case !connected:
		return unsent
	case errors.Is(err, ErrRefused):
		return refused
	case httpcache.IsSafe(req.Method) && req.Body == nil && !errors.Is(err, ErrTimeout):
		return lost
	}
	return final
}

const (
	// maxRefusals is how many tries a request has while servers refuse it.
	maxRefusals = 3
	// maxLosses keeps a request that kills a worker from killing one on every server. A server that
	// cannot be reached does not count, since trying it harms nobody.
	maxLosses = 2
)

// unsentError is the failure of a request that no server has acted on.
type unsentError struct{ error }

func (e unsentError) Unwrap() error { return e.error }

// WasUnsent reports whether a request has failed before it could cost an origin anything.
func WasUnsent(err error) bool {
	_, is := errors.AsType[unsentError](err)
	return is
}

// send tries servers until one answers, or the request may not be repeated.
func (p *Pool) send(ctx context.Context, req *Request) (_ *Response, err error) {
	var count [lost + 1]int // of the tries, by fate
	defer func() {
		if err != nil && count[lost]+count[final] == 0 {
			err = unsentError{err}
		}
	}()
	var body *replay
	if req.Body != nil {
		req = new(*req)
		_, inMemory := req.Body.(*bytes.Reader)
		req.atHand = inMemory && req.BodyLength > 0 && req.BodyLength <= httpmsg.SmallBody
		req.Body = &upload{body: req.Body, length: req.BodyLength}
		if p.mayRefuse {
			body = &replay{source: req.Body}
		}
	}
	s, failure := p.next(ctx, nil, req.Timeout)
	if s == nil {
		return nil, cmp.Or(failure, p.unresolved())
	}
	var spent []*server
	var giveUp time.Time
	for {
		if body != nil {
			req.Body = body.fromStart()
		}
		resp, became, err := p.try(ctx, s, req)
		if err == nil {
			return resp, nil
		}
		// That nothing listens on a name's other IP version is no news, and would hide the cause.
		if failure == nil || became != unsent || !s.spare.Load() {
			failure = err
		}
		if giveUp.IsZero() { // a name may have many addresses that each take connect_timeout to fail
			giveUp = time.Now().Add(req.Timeout)
		}
		count[became]++
		// A server that is only retiring a connection refuses once, and is as good as any other.
		if became != refused || count[refused] > 1 && p.hasUntried(append(spent, s)) {
			spent = append(spent, s)
		}
		switch {
		case became == final, count[refused] == maxRefusals, count[lost] == maxLosses, became == unsent && time.Now().After(giveUp):
			return nil, failure
		case body != nil && !body.isWhole():
			return nil, fmt.Errorf("%w, and %w", err, errBodyGone)
		}
		s, err = p.next(ctx, spent, req.Timeout)
		if s == nil {
			return nil, cmp.Or(err, failure)
		}
		req = new(*req) // a transport may still be reading for the last try
		req.isRepeat = req.isRepeat || became != unsent
	}
}
