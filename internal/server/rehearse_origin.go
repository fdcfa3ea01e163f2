package server

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// scriptedOrigin stands in for every origin during one test.
type scriptedOrigin struct {
	script *config.TestOrigin
	// asked is the last request for the page itself, or nil.
	asked atomic.Pointer[upstream.Request]
}

type scriptedResponse struct {
	status int
	header httpmsg.Header
	body   string
}

type responseKey struct{}

// answer chooses each fetch's response, and leaves it to [scriptedTransport] to give it. So the features
// that have wrapped the fetch phase before, and the engine's own end of it, still run.
func (o *scriptedOrigin) answer(next engine.Fetcher) engine.Fetcher {
	return func(ctx context.Context, f *engine.Fetch) (*upstream.Response, error) {
		// A part can be shared and outlasts any page, so that what a test sees of its page is the page's own.
		response := scriptedResponse{http.StatusOK, httpmsg.Header{{Name: "Cache-Control", Value: "public, max-age=31536000"}}, ""}
		switch r := f.Request; r.For {
		case engine.Page, engine.Tunnel:
			response = scriptedResponse{int(cmp.Or(o.script.Status, http.StatusOK)), headerOf(o.script.Headers), o.script.Body}
			defer func() {
				o.asked.Store(&upstream.Request{Target: strings.Clone(f.Out.Target), Header: f.Out.Header.Clone()})
			}()
		case engine.UserContext:
			for _, wanted := range r.Site.UserContexts {
				response.header = response.header.With(wanted.Header, "test")
			}
		default:
			response.header, response.body = response.header.With("Content-Type", "text/plain"), "["+f.Out.Target+"]"
		}
		return next(context.WithValue(ctx, responseKey{}, response), f)
	}
}

// scriptedTransport answers with the response in a request's context.
type scriptedTransport struct{}

func (scriptedTransport) RoundTrip(ctx context.Context, req *upstream.Request) (_ *upstream.Response, connected bool, _ error) {
	response, _ := ctx.Value(responseKey{}).(scriptedResponse) // a report of reads is no fetch, and has none
	status := cmp.Or(response.status, http.StatusNoContent)
	if !httpmsg.HasBody(status) {
		response.body = ""
	}
	length := int64(len(response.body))
	if req.Method == http.MethodHead {
		response.body = ""
	}
	return &upstream.Response{
		Status: status, Header: response.header, Body: io.NopCloser(strings.NewReader(response.body)), Length: length,
		Arrived: req.Method != http.MethodHead, Rebinder: scriptedTransport{},
	}, true, nil
}

func (scriptedTransport) MayRefuse() bool        { return false }
func (scriptedTransport) CloseIdle()             {}
func (scriptedTransport) Rebind(context.Context) {}
