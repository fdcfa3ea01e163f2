package nethttp

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// exchange is one request on its stream. It is also the body of its response.
type exchange struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	unwatch func() bool // keeps the end of the caller's context from ending ctx
	timeout time.Duration
	// watchdog runs only while the edge waits for the origin.
	watchdog *time.Timer

	mu       sync.Mutex
	answered bool // once set, reads of the request's body no longer touch the watchdog

	answer   *http.Response
	response upstream.Response
}

// exchange closes the connection afterwards if alone is true.
func (t *transport) exchange(ctx context.Context, conn *http.ClientConn, req *upstream.Request, alone bool) (*upstream.Response, error) {
	x := &exchange{timeout: req.Timeout}
	x.ctx, x.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	x.watch(ctx)
	x.watchdog = time.AfterFunc(x.timeout, func() { x.cancel(upstream.TimedOut(x.timeout)) })
	if alone {
		context.AfterFunc(x.ctx, func() { conn.Close() })
	}
	out := t.newRequest(x.ctx, req)
	if req.Body != nil {
		out.Body, out.ContentLength = x.startUpload(req, out.Trailer), req.BodyLength
	}
	answer, err := conn.RoundTrip(out) //nolint:bodyclose // Close does
	x.mu.Lock()
	x.answered = true
	x.watchdog.Stop()
	x.mu.Unlock()

	if err != nil && strings.Contains(err.Error(), "request header list larger") {
		// net/http has not sent a head that exceeds the origin's limit. That is one visitor's
		// fault, and must neither count against the server nor fail those who wait for the same fetch.
		answer, err = &http.Response{StatusCode: http.StatusRequestHeaderFieldsTooLarge, Body: http.NoBody}, nil
	}
	if err != nil {
		err = x.explain(err)
		x.end()
		return nil, err
	}
	header := httpmsg.FromHTTP(answer.Header)
	if len(answer.Trailer) > 0 { // net/http has taken the announcement out
		header = append(header, httpmsg.Field{Name: "Trailer", Value: strings.Join(slices.Sorted(maps.Keys(answer.Trailer)), ", ")})
	}
	x.answer, x.response = answer, upstream.Response{Status: answer.StatusCode, Header: header, Body: x, Rebinder: x, Length: answer.ContentLength}
	return &x.response, nil
}

func (x *exchange) Read(p []byte) (int, error) {
	x.watchdog.Reset(x.timeout)
	n, err := x.answer.Body.Read(p)
	x.watchdog.Stop()
	if errors.Is(err, io.EOF) && len(x.answer.Trailer) > 0 {
		x.response.Trailer = httpmsg.FromHTTP(x.answer.Trailer)
	} else if err != nil && !errors.Is(err, io.EOF) {
		err = x.explain(err)
	}
	return n, err
}

func (x *exchange) watch(ctx context.Context) {
	x.unwatch = context.AfterFunc(ctx, func() { x.cancel(context.Cause(ctx)) })
}

func (x *exchange) Rebind(ctx context.Context) {
	x.unwatch()
	x.watch(ctx)
}

func (x *exchange) end() {
	x.unwatch()
	x.cancel(nil)
}

func (x *exchange) Close() error {
	defer x.end()
	return x.answer.Body.Close()
}

// explain goes by an error's text where net/http has no type for it.
func (x *exchange) explain(err error) error {
	if x.ctx.Err() != nil {
		return context.Cause(x.ctx)
	}
	var reset http2.StreamError
	switch text := err.Error(); {
	case errors.As(err, &reset) && reset.Code == http2.ErrCodeRefusedStream,
		strings.Contains(text, "graceful shutdown GOAWAY"), strings.Contains(text, "client conn not usable"):
		return upstream.ErrRefused
	case strings.Contains(text, "header list larger"), errors.Is(reset.Cause, upstream.ErrHeadTooLarge):
		return upstream.ErrHeadTooLarge
	case strings.Contains(text, "http: invalid "), strings.Contains(text, "invalid request :path"):
		return upstream.ErrUnsendable
	}
	return err
}
