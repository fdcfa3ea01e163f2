package engine

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/surrogate"
)

// Action is what to do with a response. After all but Store, only the request that was sent gets it.
type Action uint8

// The actions.
const (
	// Store caches the response, and shares it with the requests that wait for it.
	Store Action = iota
	// Pass leaves the cache as it is: the response says nothing of what others would get.
	Pass
	// HitForMiss drops the stored copy, and lets later requests go to the origin side by side.
	HitForMiss
	// Partial drops the stored copy. The response could be stored, but this is only its head or a range.
	Partial
)

// Verdict is the decision on a response.
type Verdict struct {
	Action Action
	// Cause is why the action is not Store.
	Cause httpcache.Cause
	// Description is the response as it is to be held and sent.
	store.Description
	Keying
	// Key is the response's cache key, and Base the start of it that does not depend on Vary.
	Key, Base string
	// Renewable keeps a stored response past its lifetime, since it can be revalidated.
	Renewable bool
	// Transient gives a response to those who wait for it, and leaves it to another node to store.
	Transient bool
	// OwnLines are the header lines that only the visitor who caused the fetch may see.
	OwnLines []byte

	rulesSize int64
	adopted   *store.Head // nil unless another node has made the decision
}

// Conditions is what a decision needs to know of the cache.
type Conditions struct {
	// Rules is the cacheid that is stored for the request's path, if its URL has no entry.
	// NoRule is true if the request matches none of them.
	Rules  *store.Rules
	NoRule bool
	// ObjectBytes is the most that one entry may hold.
	ObjectBytes int64
	// HasRoom reports whether a body of this length can start on its way in.
	HasRoom func(length int64) bool
}

// Decide is the decide phase. It changes nothing, and reads nothing but its arguments.
func Decide(r *Request, resp *Response, c Conditions) *Verdict {
	if resp.Relayed != nil && resp.Relayed.Stored != nil {
		return adopt(r, resp, &c)
	}
	v := &Verdict{Description: store.Description{
		Status: resp.Status, Header: resp.Header, Received: resp.Received, Length: resp.length, IsTemplate: resp.IsTemplate,
		Policy: httpcache.Policy{Born: resp.Received}, Priority: resp.Control.Priority, CompressPassed: !r.Route.Uncompressed,
	}}
	v.KeyHeaders, v.Personal = r.Site.Deciders(r.Route, r.Method, r.Target)
	v.Personal = v.Personal || variesByEdge(r, resp) || r.Route.Pass && r.Route.PassIf.MatchesHeader(r.Header)
	recodable := store.Recodable(resp.Status, resp.Header)
	encoded := coding.Of(resp.Header) != coding.Identity
	if resp.renewed != nil {
		v.Decoded = encoded && resp.renewed.Coding == coding.Identity
	} else {
		v.Decoded = encoded && (resp.IsTemplate || r.isFragment() && recodable)
	}

	if r.MayBeStored() {
		v.Vary = keyedVary(resp, recodable)
		v.Cause = v.judge(r, resp, &c)
	} else {
		v.Cause = v.bypass(r, resp, &c)
	}
	v.Action = actionFor(r, resp, v.Cause.Refusal)
	v.Personal = v.Personal || v.amendedToPersonal(r, resp)
	if v.Action == Store {
		v.Original = resp.toRevalidate()
		v.forEveryone()
		v.Cookies = cookiesBehind(r, resp)
	} else {
		v.forOneVisitor(r, resp)
	}
	return v
}

// bypass is for a request that the cache has no part in.
func (v *Verdict) bypass(r *Request, resp *Response, c *Conditions) httpcache.Cause {
	if r.isFragment() || resp.IsTemplate { // its age counts against its page
		v.Policy, _ = httpcache.Judge(exchangeOf(r, resp))
	}
	// An origin that has stated a key leaves it to the edge to tell other caches.
	if r.IsRead() && resp.Control.CacheID != nil {
		v.place(r, resp.Control.CacheID, c)
		v.Rules = nil
	}
	if r.PassedBy != nil {
		return *r.PassedBy
	}
	cause := httpcache.Cause{Refusal: r.Bypass, Detail: r.Route.PassedBy()}
	if r.For == NoStoreInclude {
		cause.Detail = cmp.Or(cause.Detail, httpcache.IncludeSaysNoStore)
	}
	return cause
}

// judge keys the response and gives it a lifetime. It returns the first reason not to store the
// whole response, of which resp may be only the head or a range.
func (v *Verdict) judge(r *Request, resp *Response, c *Conditions) httpcache.Cause {
	unmatched := v.place(r, resp.Control.CacheID, c)
	if r.Route.StripSetCookie {
		v.Header = v.Header.Without("Set-Cookie")
	}
	exchange := exchangeOf(r, resp)
	exchange.Response, exchange.KeyNamesVisitor = v.Header, v.namesVisitor(r, v.Place.Rule)
	length := resp.length
	if resp.Status == http.StatusPartialContent && resp.asked != AskedWhole {
		exchange.Status, length = http.StatusOK, httpcache.CompleteLength(resp.Header)
	}
	var byHTTP httpcache.Cause
	v.Policy, byHTTP = httpcache.Judge(exchange)

	byAmendment := v.judgeAmendment(r, resp, *exchange)

	switch byRoute := refusalByRoute(r, resp); {
	case resp.Malformed != nil:
		return httpcache.Cause{Refusal: httpcache.RefusedMalformed, Err: resp.Malformed}
	case resp.raw.FramingInDoubt:
		return httpcache.Cause{Refusal: httpcache.RefusedFraming}
	case byHTTP.Refusal != httpcache.Storable && byAmendment.Detail != httpcache.TailoredToVisitor && byAmendment.Detail != httpcache.UnstoredByRule:
		return byHTTP
	case byAmendment.Refusal != httpcache.Storable:
		return byAmendment
	case unmatched != nil:
		return httpcache.Cause{Refusal: httpcache.RefusedNoRule, CacheID: unmatched}
	case byRoute.Refusal != httpcache.Storable:
		return byRoute
	case length > c.ObjectBytes:
		return httpcache.Cause{Refusal: httpcache.RefusedTooLarge, Limit: c.ObjectBytes}
	case resp.renewed == nil && !c.HasRoom(length):
		return httpcache.Cause{Refusal: httpcache.RefusedBusy}
	case r.Directives.NoStore:
		return httpcache.Cause{Refusal: httpcache.RefusedByRequest}
	}
	return httpcache.Cause{}
}

func exchangeOf(r *Request, resp *Response) *httpcache.Exchange {
	x := &httpcache.Exchange{
		Request: r.Header, Response: resp.Header, Status: resp.Status, Control: &resp.Control,
		Sent: resp.Sent, Received: resp.Received, Overrides: r.Route.Lifetime,
	}
	if resp.amendment != nil {
		x.Overrides = resp.amendment.Lifetime
	}
	return x
}

func actionFor(r *Request, resp *Response, refusal httpcache.Refusal) Action {
	switch {
	case refusal == httpcache.Storable && resp.isWhole():
		return Store
	case !r.IsRead(), r.Body != nil, resp.Status >= 500, refusal == httpcache.RefusedByRequest:
		return Pass
	case refusal != httpcache.Storable && refusesThisRequest(resp.Status):
		return Pass
	case r.Kind == Preload && resp.Header.Has("Set-Cookie"): // it had no session, and visitors may have one
		return Pass
	case refusal == httpcache.Storable:
		return Partial
	}
	return HitForMiss
}

// refusesThisRequest reports whether a status is about one request, or about the origin's load at that
// moment, and says nothing of the resource. A 401, 403 or 404 does say something.
func refusesThisRequest(status int) bool {
	switch status {
	case http.StatusBadRequest, http.StatusRequestTimeout, http.StatusLengthRequired, http.StatusRequestEntityTooLarge,
		http.StatusExpectationFailed, http.StatusMisdirectedRequest, http.StatusTooEarly, http.StatusTooManyRequests,
		http.StatusRequestHeaderFieldsTooLarge:
		return true
	}
	return false
}

func cookiesBehind(r *Request, resp *Response) route.CookieNote {
	if resp.renewed != nil {
		return r.Route.NoteCookies(r.Header, &resp.renewed.Cookies)
	}
	return r.Route.NoteCookies(r.Header, nil)
}

// forEveryone takes the fields out of the header that must not be stored.
func (v *Verdict) forEveryone() {
	unshared := append(httpcache.UnsharedFields(v.Header), forwarded.RequestIDHeader) // origins echo it
	for _, f := range v.Header {
		if f.IsAny(unshared...) {
			v.OwnLines = httpmsg.AppendLine(v.OwnLines, f.Name, f.Value)
		}
	}
	if v.OwnLines != nil {
		v.Header = v.Header.Without(unshared...)
	}
	v.Shared = true
	v.Renewable = httpcache.HasValidator(v.Header)
}

func (v *Verdict) forOneVisitor(r *Request, resp *Response) {
	switch {
	case v.Cause.Refusal != httpcache.Storable:
	case resp.isHead:
		v.Cause.Refusal = httpcache.RefusedMethod
	default:
		v.Cause.Refusal = httpcache.RefusedStatus
	}
	directives := httpcache.ParseDirectives(resp.Header)
	v.Alone = resp.Header.Has("Set-Cookie") || r.HasCredentials() && !directives.Public && !directives.SharedMaxAge.Set
	v.Header = resp.Header
}

// keyedVary is the response's Vary as the key needs it. Accept-Encoding counts only
// where the edge cannot make one coding from another.
func keyedVary(resp *Response, recodable bool) []string {
	const acceptEncoding = "Accept-Encoding"
	vary := cachekey.VaryNames(resp.Header)
	switch {
	case recodable, resp.IsTemplate:
		return slices.DeleteFunc(vary, func(name string) bool { return name == acceptEncoding })
	case coding.Of(resp.Header) != coding.Identity && !slices.Contains(vary, acceptEncoding):
		return append(vary, acceptEncoding)
	}
	return vary
}

// place keys the request by the response's own cacheid. If the request matches no rule of that,
// or of the path's if the response has none, it returns those rules.
func (v *Verdict) place(r *Request, id surrogate.CacheID, c *Conditions) (unmatched surrogate.CacheID) {
	if id != nil {
		v.Rules, v.rulesSize = store.NewRules(id)
		if c.Rules != nil && c.Rules.Digest == v.Rules.Digest {
			v.Rules = c.Rules // one copy for all the path's entries
		}
		id = v.Rules.ID
	}
	var rule int
	v.Base, v.Key, rule = v.Keys(r)
	_, query := httpmsg.SplitTarget(r.Target)
	headers, personal := cachekey.Influence(id, rule, query)
	v.KeyHeaders = slices.Concat(v.KeyHeaders, headers, r.Route.Key.HeaderNames())
	v.Personal = v.Personal || personal || r.Route.Key.IsPersonal() || v.variesByCredentials(r)
	switch {
	case id != nil && rule == cachekey.NoRule:
		return id
	case id == nil && c.NoRule:
		return c.Rules.ID
	}
	v.Place = store.Place{Host: r.Host, Route: r.Route}
	if id != nil {
		v.Place.Rule = &id[rule]
	}
	v.Place.Name = cachekey.Name(v.Place.Rule, r.Target)
	return nil
}
