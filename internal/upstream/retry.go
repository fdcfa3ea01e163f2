package upstream

import (
	"context"
	"errors"
	"fmt"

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

// maxRefusals is how many tries a request has while servers refuse it.
const maxRefusals = 3

// send tries servers until one answers, or the request may not be repeated.
func (p *Pool) send(ctx context.Context, given *Request, release func()) (*Response, error) {
	var body *replay
	if given.Body != nil && p.mayRefuse {
		body = &replay{source: given.Body}
	}
	var spent []*server
	var refusals int
	req := *given
	for {
		if body != nil {
			req.Body = body.fromStart()
		}
		s := p.choose(spent)
		resp, became, err := s.roundTrip(ctx, &req, release)
		if err == nil {
			return resp, nil
		}
		if became == refused {
			refusals++
		}
		// A server that is only retiring a connection refuses once, and is as good as any other.
		if became != refused || refusals > 1 && len(spent)+1 < len(p.servers) {
			spent = append(spent, s)
		}
		switch {
		case became == final, refusals == maxRefusals, len(spent) == len(p.servers):
			return nil, err
		case body != nil && !body.isWhole():
			return nil, fmt.Errorf("%w, and %w", err, errBodyGone)
		}
		req.isRepeat = req.isRepeat || became != unsent
	}
}
