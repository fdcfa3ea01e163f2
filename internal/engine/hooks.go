package engine

import (
	"context"
	"io"
	"time"

	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// hooks is all that features can attach to, one hook for each phase. They attach before the
// first request, and none runs on a hit.
type hooks struct {
	onForcedRefresh []func(context.Context, *Request)
	chooseRelay     func(r *Request, key string, k Keying) Relay
	fetcher         Fetcher
	onVerdict       []func(*Request, *Response, *Verdict)
	onStore         []func(*Fill, *store.Object, error)
}

// OnForcedRefresh attaches to the lookup of a request that has the right to skip the stored copy,
// and asks to.
func (h *hooks) OnForcedRefresh(hook func(context.Context, *Request)) {
	h.onForcedRefresh = append(h.onForcedRefresh, hook)
}

// ChooseRelay attaches to a fetch whose response may be shared, before it begins. The hook gets the request's key, and
// what the cache has learned of its URL's keying. It returns nil to have the origin asked.
func (h *hooks) ChooseRelay(hook func(r *Request, key string, k Keying) Relay) { h.chooseRelay = hook }

// Fetcher sends a request to an origin.
type Fetcher func(context.Context, *Fetch) (*upstream.Response, error)

// Fetch is one request on its way to an origin. A wrapper may replace the header of Out.
type Fetch struct {
	Out upstream.Request
	// Request is what the fetch is made for.
	Request *Request
	// Stale is the stored response that the fetch is to replace, or nil.
	Stale *store.Object
	Sent  time.Time

	received time.Time
	body     io.Closer // of the response, so that a panic cannot keep the origin's connection
}

// WrapFetcher attaches to the fetch phase. The last wrapper is the first to get a request.
func (h *hooks) WrapFetcher(wrap func(next Fetcher) Fetcher) { h.fetcher = wrap(h.fetcher) }

// OnVerdict attaches to the decision to store a response. The hook may shorten the verdict's
// Policy, and set its Reads, Renewable and Transient. It is not called for a response that has been refused,
// so no feature can share what is private.
func (h *hooks) OnVerdict(hook func(*Request, *Response, *Verdict)) {
	h.onVerdict = append(h.onVerdict, hook)
}

// OnStore attaches to the store phase. The hook gets a response with its whole body, and the
// cache's error if that has not taken it.
func (h *hooks) OnStore(hook func(*Fill, *store.Object, error)) { h.onStore = append(h.onStore, hook) }
