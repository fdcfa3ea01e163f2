package engine

import (
	"context"
	"slices"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// A Relay is another cache, which makes a shared fetch in the origin's place. Its response is as the
// origin sent it, and is amended, judged and fenced here like any other.
type Relay interface {
	// Fetch returns neither a response nor an error if the origin is to be asked after all. A response
	// is always whole, whatever is asked. Stale is the stored one that the fetch is to replace, or nil.
	Fetch(ctx context.Context, r *Owned, asked Asked, stale *store.Object) (*Relayed, error)
}

// Relayed is a response on its way from one cache to another.
type Relayed struct {
	// Response has no tag headers: IDs stands for them.
	*upstream.Response
	IDs []string
	// Terms is nil unless the first cache has stored the response. Stale is true if it has served it stale.
	Terms *httpcache.Policy
	Stale bool
	// Cookies is the note of those that the origin saw, if the response is stored.
	Cookies route.CookieNote
	// Outcome is for the second cache to report. Unless that says Kept, the response goes only to those
	// who wait for it.
	Outcome httpcache.Relayed
}

// Relay returns the answer's head for another cache, without the body. It returns nil if the origin's
// response cannot be told from it.
func (a *Answer) Relay() *Relayed {
	o, resp := a.Object, a.fetched
	if o.MadeUp || resp != nil && (resp.Malformed != nil || resp.raw.FramingInDoubt) {
		return nil
	}
	relayed := &Relayed{IDs: a.ids, Cookies: o.Cookies, Stale: a.Outcome.Stale}
	relayed.Outcome.Hit = a.Outcome.Forward == httpcache.NotForwarded || a.Outcome.Rescued
	if a.Entry != nil {
		relayed.IDs = a.Entry.Item().IDs
	}
	header := httpmsg.ParseLines(o.Original(), string(a.OwnLines))
	if o.Shared {
		relayed.Terms = new(o.Policy)
	} else if resp.unamended() != nil {
		header = resp.unamended()
	}
	if coding.Of(header) != o.Coding { // the body has been decoded
		header = header.Without("Content-Encoding")
		if tag, ok := header.Lookup("ETag"); ok {
			header = header.With("ETag", httpcache.Weaken(tag))
		}
	}
	relayed.Response = &upstream.Response{Status: o.Status, Header: header}
	return relayed
}

// relayFor gives the hook a copy, or the request of every hit would have to be on the heap.
func (e *Engine) relayFor(r *Request, l *lookup) Relay {
	if e.chooseRelay == nil {
		return nil
	}
	return e.chooseRelay(new(*r), l.key, Keying{l.rules, l.vary})
}

// askRelay returns neither a response nor an error if there is no relay, or it has none to give.
func (e *Engine) askRelay(ctx context.Context, r *Owned, l *lookup) (*Response, error) {
	if l.relay == nil {
		return nil, nil
	}
	sent := e.Now()
	relayed, err := l.relay.Fetch(ctx, r, l.toAsk(&r.Request), l.object)
	if relayed == nil {
		return nil, err
	}
	resp := NewResponse(&r.Request, relayed.Response, sent, e.Now())
	resp.Relayed, resp.IDs = relayed, slices.Compact(slices.Sorted(slices.Values(slices.Concat(resp.IDs, relayed.IDs))))
	if err := resp.amend(&r.Request); err != nil {
		resp.body.Close()
		return nil, err
	}
	return resp, nil
}

// outcome starts the report of a request that has got this response.
func (resp *Response) outcome() httpcache.Outcome {
	o := httpcache.Outcome{ForwardStatus: resp.originStatus()}
	if resp.Relayed != nil {
		o.Relayed, o.Stale = &resp.Relayed.Outcome, resp.Relayed.Stale
	}
	return o
}
