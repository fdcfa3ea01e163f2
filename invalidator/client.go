package invalidator

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/purgeapi"
)

const (
	gatewayPath     = purgeapi.Path
	pushPath        = "/v1/push"
	defaultTimeout  = 10 * time.Second
	defaultAttempts = 3
	firstBackoff    = 100 * time.Millisecond
	maxBackoff      = 5 * time.Second
	maxAnswerBytes  = 64 << 10
)

// ClientOptions configures a [Client]. The zero value suits a gateway without a token.
type ClientOptions struct {
	// Token is the admin listener's token, if it has one.
	Token string
	// Timeout limits each attempt. Zero means 10 seconds.
	Timeout time.Duration
	// Attempts is how often a message is sent at most. Zero means 3; 1 turns
	// retries off.
	Attempts int
}

// A Client is an [Invalidator] that sends its messages to a [Gateway]. It also
// pushes responses to the [PushGateway] beside it. It is safe for concurrent use
// and keeps its connections, so make one and share it.
//
// The token goes to the given address and nowhere else: a Client follows no
// redirect and ignores HTTP_PROXY.
type Client struct {
	base      string
	attempts  int
	transport *transport
}

// NewClient returns a client of the admin listener at adminURL, which is an http
// or https URL or just "host:port". It does not connect yet.
func NewClient(adminURL string, opts ClientOptions) (*Client, error) {
	base, err := purgeapi.BaseURL(adminURL)
	if err != nil {
		return nil, err
	}
	switch {
	case opts.Timeout < 0:
		return nil, fmt.Errorf("negative timeout %v", opts.Timeout)
	case opts.Attempts < 0:
		return nil, fmt.Errorf("negative number of attempts %d", opts.Attempts)
	case strings.ContainsFunc(opts.Token, isControl):
		return nil, errors.New("the token has a line break or another control character")
	}
	t, err := newTransport(base, opts.Token, cmp.Or(opts.Timeout, defaultTimeout))
	if err != nil {
		return nil, err
	}
	return &Client{base: base, attempts: cmp.Or(opts.Attempts, defaultAttempts), transport: t}, nil
}

// Invalidate sends m.
//
// After a network error, a timeout, a 5xx or a 429 it pauses and tries again,
// until the attempts are spent or ctx ends. The result leaves out whatever an
// attempt whose answer was lost had already removed.
func (c *Client) Invalidate(ctx context.Context, m Message) (Result, error) {
	if err := m.Validate(); err != nil {
		return Result{}, fmt.Errorf("invalid message: %w", err)
	}
	body, err := encodeMessage(m)
	if err != nil {
		return Result{}, fmt.Errorf("invalid message: %w", err)
	}
	a, err := c.do(ctx, call{
		method: http.MethodPost, path: gatewayPath, body: body,
		confirmedBy: func(a answer) bool { return a.Invalidated != nil },
	})
	if err != nil {
		return Result{}, err
	}
	return Result{*a.Invalidated, a.Nodes}, nil
}

// A call is one request to the admin listener. Each is safe to repeat.
type call struct {
	method, path string
	body         []byte
	// confirmedBy tells the gateway's answer from another server's 200.
	confirmedBy func(answer) bool
	// extraBytes is how much longer than usual its answer may be.
	extraBytes int64
}

func (c *Client) do(ctx context.Context, call call) (answer, error) {
	a, err := c.sendWithRetries(ctx, call)
	if err != nil {
		return answer{}, fmt.Errorf("%s %s%s: %w", call.method, c.base, call.path, err)
	}
	return a, nil
}

func (c *Client) sendWithRetries(ctx context.Context, call call) (answer, error) {
	backoff := firstBackoff
	for attempt := 1; ; attempt++ {
		a, err := c.send(ctx, call)
		if _, transient := errors.AsType[transientError](err); !transient {
			return a, err
		}
		if attempt == c.attempts {
			if attempt > 1 {
				err = fmt.Errorf("%w (tried %d times)", err, attempt)
			}
			return answer{}, err
		}
		// The jitter keeps an application's many processes from returning in step.
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-ctx.Done():
			return answer{}, fmt.Errorf("%w while waiting to retry after: %w", ctx.Err(), err)
		}
		backoff = min(2*backoff, maxBackoff)
	}
}

// A transientError is a failure that another attempt may not meet.
type transientError struct{ error }

func (e transientError) Unwrap() error { return e.error }

func (c *Client) send(ctx context.Context, call call) (answer, error) {
	status, reply, err := c.transport.roundTrip(ctx, &call)
	switch {
	case err == nil:
		return call.interpret(status, reply)
	case ctx.Err() != nil:
		return answer{}, ctx.Err()
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("no answer within %v: %w", c.transport.timeout, context.DeadlineExceeded)
	}
	return answer{}, transientError{err}
}

// interpret turns a reply into an answer or an error. Only the gateway's own answer
// is a success: a 200 from some other server has purged nothing.
func (c call) interpret(status int, reply []byte) (answer, error) {
	var a answer
	if json.Unmarshal(reply, &a) != nil {
		a = answer{}
	}
	cause := a.Error
	switch {
	case status == http.StatusOK && c.confirmedBy(a):
		return a, nil
	case status == http.StatusConflict && a.Error == errUnknownFence.Error():
		return answer{}, errUnknownFence
	case status == http.StatusUnauthorized:
		cause = "the token is missing or wrong: it must be the edge's EDGE_ADMIN_TOKEN or --admin-token-file"
	case status/100 == 3:
		cause = "redirects are not followed: give the admin listener's own address"
	case cause == "":
		cause = "unexpected response: is this the address of the admin listener?"
	}
	err := fmt.Errorf("%d %s: %s", status, http.StatusText(status), cause)
	if status >= 500 || status == http.StatusTooManyRequests {
		return answer{}, transientError{err}
	}
	return answer{}, err
}
