package engine

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// An Amender may change an origin's response before it is judged. It returns nil to leave it alone.
// Whatever it does, the origin's own header still decides who may share the response.
type Amender func(*Request, *Response) (*Amendment, error)

// Amendment is those changes. Its names are for explanations.
type Amendment struct {
	By []string
	// Header is nil unless it has been edited, by EditedBy.
	Header   httpmsg.Header
	EditedBy string
	// Body, if set, replaces the origin's, and Status then does too.
	Body       io.ReadCloser
	Length     int64
	Status     int
	IsTemplate bool
	IDs        []string
	Lifetime   httpcache.Overrides
	// Unstored, unless it is empty, keeps the response out of the cache.
	Unstored httpcache.Cause

	// Retry is how often a request that can be repeated is, while its responses say so.
	Retry int
	// UseStale has the response treated as if the origin could not be reached.
	UseStale bool

	original httpmsg.Header
	replaced *upstream.Response // without its body
}

var errStaleWanted = errors.New("a rule prefers the stale copy")

// amend is the last step of reading a response.
func (resp *Response) amend(r *Request) error {
	if r.Settings.Amend == nil {
		return nil
	}
	a, err := r.Settings.Amend(r, resp)
	if a == nil {
		return err
	}
	resp.amendment, resp.IsTemplate = a, a.IsTemplate && httpmsg.HasBody(resp.Status)
	resp.IDs = slices.Compact(slices.Sorted(slices.Values(slices.Concat(resp.IDs, a.IDs))))
	if a.Header != nil {
		a.original, resp.Header = resp.Header, a.Header
	}
	if a.Body != nil {
		resp.body.Close()
		a.replaced = resp.raw
		resp.raw = &upstream.Response{Status: a.Status, Header: a.Header, Body: a.Body, Length: a.Length}
		resp.Status, resp.body, resp.length, resp.renewed = a.Status, a.Body, a.Length, nil
		resp.asked, resp.isHead = AskedWhole, false
	}
	return nil
}

// wantsRetry reports whether to repeat a request that has been sent so many times.
func (resp *Response) wantsRetry(r *Request, attempts int) bool {
	return resp.amendment != nil && attempts <= resp.amendment.Retry && httpcache.IsSafe(r.Method) && r.Body == nil
}

func (resp *Response) wantsStale() bool { return resp.amendment != nil && resp.amendment.UseStale }

// amendedBy names those who have changed the response.
func (resp *Response) amendedBy() []string {
	if resp.amendment == nil {
		return nil
	}
	return resp.amendment.By
}

// unamended returns the origin's header, or nil if that is the response's.
func (resp *Response) unamended() httpmsg.Header {
	if resp.amendment == nil {
		return nil
	}
	return resp.amendment.original
}

// toRevalidate is the header that a 304 brings up to date, which is then amended again.
func (resp *Response) toRevalidate() httpmsg.Header {
	original := resp.unamended()
	if original == nil || resp.amendment.Body != nil {
		return nil
	}
	return original.Without(append(httpcache.UnsharedFields(original), "Set-Cookie", forwarded.RequestIDHeader)...)
}

// bringsBack reports whether a renewed response would show a field of the origin's that a rule had removed. That
// rule may have gone by a field that is not stored, such as Set-Cookie, and so not have acted again.
func (resp *Response) bringsBack(r *Request, stored, update httpmsg.Header) bool {
	return r.Settings.Amend != nil && slices.ContainsFunc(resp.Header, func(f httpmsg.Field) bool {
		return slices.Contains(stored, f) && !update.Has(f.Name) && resp.renewed.Withholds(&f)
	})
}

// LifetimeWith returns the TTL that the response would get with another header.
func (resp *Response) LifetimeWith(r *Request, header httpmsg.Header) time.Duration {
	exchange := exchangeOf(r, resp)
	exchange.Response = header
	policy, _ := httpcache.Judge(exchange)
	return policy.Lifetime
}

// judgeAmendment holds the amended response to what the origin has said of sharing it.
func (v *Verdict) judgeAmendment(r *Request, resp *Response, amended httpcache.Exchange) httpcache.Cause {
	a := resp.amendment
	if a == nil {
		return httpcache.Cause{}
	}
	if a.original == nil || a.Unstored.Refusal != httpcache.Storable {
		return a.Unstored
	}
	refuse := func(why httpcache.Detail) httpcache.Cause { return httpcache.RefusalByRule(a.EditedBy, why) }
	if a.hidesVary(r, resp) || slices.ContainsFunc(httpcache.UnsharedFields(a.original), func(name string) bool {
		return resp.Header.Has(name) && !slices.Contains(httpcache.UnsharedFields(resp.Header), name)
	}) {
		return refuse(httpcache.WouldShare)
	}
	own := amended
	own.Response = a.original.Without("Set-Cookie")
	policy, cause := httpcache.Judge(&own)
	// A lifetime may be given where the origin has none, on the terms of a route's force_ttl.
	if slices.Contains([]httpcache.Refusal{httpcache.RefusedNoLifetime, httpcache.RefusedExpired, httpcache.RefusedNoStore}, cause.Refusal) {
		own.Overrides.ForcedTTL, own.Overrides.ForcesAnyStatus = 365*24*time.Hour, true
		policy, cause = httpcache.Judge(&own)
	}
	unamended := *resp
	unamended.Header = a.original
	if cause.Refusal != httpcache.Storable || refusalByRoute(r, &unamended).Refusal != httpcache.Storable {
		return refuse(httpcache.WouldShare)
	}
	v.Policy.NarrowAudience(&policy)
	return httpcache.Cause{}
}

// hidesVary reports whether the response was made for a header of this request, which may name the visitor,
// and no longer says so.
func (a *Amendment) hidesVary(r *Request, resp *Response) bool {
	for name := range a.original.Members("Vary") {
		tells := name == "*" || r.Header.HasLookalike(name) && !forwarded.IsAnonymous(&httpmsg.Field{Name: name})
		if tells && !resp.Header.HasMember("Vary", name) {
			return true
		}
	}
	return false
}

// amendedToPersonal reports whether caches beyond the edge must be told that an edited response is private.
func (v *Verdict) amendedToPersonal(r *Request, resp *Response) bool {
	original := resp.unamended()
	if resp.amendment != nil && resp.amendment.Unstored.Detail == httpcache.TailoredToVisitor {
		return true
	}
	if original == nil {
		return false
	}
	was := httpcache.ParseDirectives(original)
	mayBeOwn := r.HasCredentials() && !was.Public && !was.SharedMaxAge.Set || original.Has("Set-Cookie") && resp.Header.Has("Set-Cookie")
	return httpcache.DownstreamOf(original, resp.Received).Private || resp.amendment.hidesVary(r, resp) ||
		v.Action != Store && mayBeOwn && resp.Status != http.StatusSwitchingProtocols
}
