package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// Asked is how much of a request goes to the origin. The edge answers the rest itself.
type Asked uint8

// The choices.
const (
	AskedWhole    Asked = iota // a plain GET, or the edge's own revalidation
	AskedPart                  // HEAD or Range, without the visitor's conditions
	AskedVerbatim              // all of it
)

func (l *lookup) toAsk(r *Request) Asked {
	switch {
	case !r.IsRead(), r.Body != nil, r.Kind == Tunnel:
		return AskedVerbatim
	case l.object != nil && (l.object.IsTemplate || r.Method == http.MethodGet):
		return AskedWhole
	case l.object == nil && l.marker != nil && l.marker.Value().(*store.Unshared).Plain:
		return AskedVerbatim
	case r.Method == http.MethodHead || r.Header.Has("Range"):
		return AskedPart
	}
	return AskedWhole
}

// fetch is the fetch phase, which ends in admit unless the origin fails. It lasts as long as ctx.
func (e *Engine) fetch(ctx context.Context, r *Owned, l *lookup, fl flight) (res result) {
	resp, err := e.askRelay(ctx, r, l)
	if resp == nil && err == nil {
		resp, err = e.ask(ctx, r, l.toAsk(&r.Request), l.object)
	}
	defer func() {
		if resp != nil && res.answer.Object == nil { // after a failure or a panic
			resp.body.Close()
		}
	}()
	if err != nil {
		return result{err: err}
	}
	usable, err := resp.completed(&r.Request, l)
	if usable != nil {
		resp = usable
	} else if err == nil {
		resp.body.Close()
		again := *r
		again.Kind = Revalidation // the origin has counted this read already
		resp, err = e.ask(ctx, &again, AskedWhole, nil)
	}

	switch {
	case err != nil:
		return result{err: err}
	case r.Kind == Preload && resp.Status != r.Expected:
		return result{next: lookAgain, err: StatusError(resp.Status)}
	case resp.Status == http.StatusSwitchingProtocols:
		return acceptTunnel(&r.Request, resp)
	case resp.IsTemplate && resp.Status == http.StatusPartialContent:
		return result{err: errPartialTemplate}
	case resp.wantsStale() && e.mayServeStale(r, l, true):
		return result{err: fmt.Errorf("%w, and %w", StatusError(resp.Status), errStaleWanted)}
	case httpcache.IsServerFailure(resp.Status) && e.mayServeStale(r, l, false):
		return result{err: StatusError(resp.Status)}
	}
	return e.admit(r, l, resp, fl)
}

// maxHops is how many edges a request may have passed. More means a loop.
const maxHops = 16

// ask returns the origin's answer to a request, which it repeats if the answer is amended so.
func (e *Engine) ask(ctx context.Context, r *Owned, asked Asked, stale *store.Object) (*Response, error) {
	for attempts := 1; ; attempts++ {
		resp, err := e.askOnce(ctx, r, asked, stale)
		if err != nil || !resp.wantsRetry(&r.Request, attempts) {
			return resp, err
		}
		resp.body.Close()
	}
}

// askOnce sends one request through the fetcher, and reads the head of its response.
func (e *Engine) askOnce(ctx context.Context, r *Owned, asked Asked, stale *store.Object) (resp *Response, _ error) {
	f := &Fetch{Out: e.outgoing(r, asked, stale), Request: &r.Request, Stale: stale}
	if hops(f.Out.Header) > maxHops {
		return nil, errLoop
	}
	defer func() {
		if resp == nil && f.body != nil {
			f.body.Close()
		}
	}()
	f.Sent = e.Now()
	raw, err := e.fetcher(ctx, f)
	if err != nil {
		return nil, err
	}
	if r.Route.IgnoreDate { // NewResponse adds a new one, so browsers do not count the old one as age either
		raw.Header = raw.Header.Without("Date")
	}
	read := NewResponse(&r.Request, raw, f.Sent, f.received)
	read.asked, read.isHead = asked, f.Out.Method == http.MethodHead
	// A 304 for the edge's own copy is amended as part of that.
	if stale == nil || asked != AskedWhole || read.Status != http.StatusNotModified {
		if err := read.amend(&r.Request); err != nil {
			return nil, err
		}
	}
	return read, nil
}

// fetchFromOrigin is the innermost [Fetcher].
func (e *Engine) fetchFromOrigin(ctx context.Context, f *Fetch) (*upstream.Response, error) {
	r := f.Request
	raw, err := r.Settings.Origins[r.Route.Origin.Index].Do(ctx, &f.Out)
	if err == nil {
		f.body = raw.Body
	}
	f.received = e.Now()
	r.Events.Fetched.Publish(event.Fetched{Took: f.received.Sub(f.Sent), Err: err})
	return raw, err
}

func (e *Engine) outgoing(r *Owned, asked Asked, stale *store.Object) upstream.Request {
	out := upstream.Request{
		Method: r.Method, Target: r.Target, Body: r.Body, BodyLength: r.BodyLength, Trailer: r.Trailer,
		Interim: r.Visitor, Timeout: r.Route.OriginTimeout,
	}
	switch asked {
	case AskedWhole:
		out.Method, out.Header = http.MethodGet, httpcache.ForWhole(r.Header)
		if stale != nil && !r.Directives.Refresh {
			out.Header = httpcache.Revalidating(out.Header, stale.Original())
		}
	case AskedPart:
		out.Header = httpcache.WithoutConditions(r.Header)
	case AskedVerbatim:
		out.Header = httpcache.Unmarked(e.withOriginTags(&r.Request))
	}
	if sent, ok := out.Header.Lookup("Accept-Encoding"); ok {
		if wanted := r.Accept.Header(); sent != wanted || sent != out.Header.Joined("Accept-Encoding") {
			out.Header = out.Header.With("Accept-Encoding", wanted)
		}
	}
	if r.For == Tunnel {
		out.Header = withUpgrade(out.Header)
	}
	if r.InBackground() { // so that the origin counts no read
		out.Header = out.Header.With(surrogate.ReportHeader, surrogate.ReportOfRefresh)
	}
	// The ID is added last, so that it is in no key.
	id := httpmsg.Field{Name: forwarded.RequestIDHeader, Value: r.ID}
	if !out.Header.Has(id.Name) && !id.IsAny(r.Route.Request.Remove...) {
		if id.Value == "" {
			id.Value = forwarded.NewRequestID()
		}
		out.Header = append(out.Header, id) // an Owned has room for it
	}
	return out
}

// withOriginTags undoes the edge's weakening of an entity tag in If-Match. Only a stored response
// can tell the edge's weak tags from the origin's.
func (e *Engine) withOriginTags(r *Request) httpmsg.Header {
	if !r.Header.Has("If-Match") {
		return r.Header
	}
	var l lookup
	e.search(&l, r, new([]byte), e.Now(), withDisk)
	if l.object == nil {
		return r.Header
	}
	return httpcache.WithStrongTag(r.Header, l.object.Original().Get("ETag"))
}

func hops(header httpmsg.Header) (count int) {
	for hop := range header.Members("Via") {
		if strings.HasSuffix(hop, " "+surrogate.Device) {
			count++
		}
	}
	return count
}

func withUpgrade(header httpmsg.Header) httpmsg.Header {
	return header.With("Connection", "Upgrade").With("Upgrade", "websocket")
}

func acceptTunnel(r *Request, resp *Response) result {
	_, twoWay := resp.body.(io.ReadWriteCloser)
	if !twoWay || r.Kind != Tunnel || resp.Malformed != nil {
		return result{err: fmt.Errorf("the origin answered 101: %w", cmp.Or(resp.Malformed, errors.New("no upgrade was asked for")))}
	}
	return result{answer: Answer{
		Object:  &store.Object{Head: store.NewHead(&store.Description{Status: resp.Status, Header: withUpgrade(resp.Header)})},
		Outcome: httpcache.Outcome{Forward: httpcache.ForwardBypass, Refusal: httpcache.RefusedMethod},
		Stream:  resp.body,
	}}
}
