package engine

import (
	"cmp"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/upstream"
)

// Kind is who makes a request, and what for.
type Kind uint8

// The kinds.
const (
	Page           Kind = iota // a visitor's own request
	Tunnel                     // a visitor's request for a WebSocket
	Include                    // an esi:include
	NoStoreInclude             // an esi:include that says no-store
	UserContext                // asks the origin which class of users a visitor is in
	Push                       // describes a response that the origin has sent unasked
	Revalidation               // repeats a visitor's request in the background, to replace a stale copy
	Preload                    // asks in nobody's name, before a visitor does
)

// Sender is what a page and all its includes have in common.
type Sender struct {
	Settings *Settings
	// Events is the engine's stream, or a branch of it.
	Events *event.Stream
	Site   *route.Site
	// Host is as the visitor has named it, and Scope starts the cache keys.
	Host, Scope string
	Client      netip.Addr
	Directives  httpcache.RequestDirectives
	Accept      coding.Accept
	// Unleased is true if the node could not prove, when the visitor's request began, that it
	// had applied all of its cluster's purges.
	Unleased bool
	// ViaPeer is true if another node of the cluster has made the request, which then goes to no third.
	ViaPeer bool
}

// Message is what a request asks for.
type Message struct {
	Method, Target string
	Header         httpmsg.Header
	// Body is nil if there is none. BodyLength is -1 if it is unknown.
	Body       io.Reader
	BodyLength int64
}

// Request is a message that has been routed. Its strings may be views of a listener's buffer or
// of an arena, so whatever outlives those takes an [Owned] copy.
type Request struct {
	Sender
	Message
	// For is the kind of the request that a Revalidation or a Preload stands in for, and
	// otherwise the same as Kind.
	Kind, For Kind
	Route     *route.Route
	// Unedited is a write's header as it was before the route's edits. Reads have none.
	Unedited httpmsg.Header
	// Bypass is why no stored copy may answer the request, if none may.
	Bypass httpcache.Refusal
	// PassedBy says more of a Bypass that the route has not caused.
	PassedBy *httpcache.Cause
	// Variant is what rules add to the key.
	Variant string
	// Unrewritten is the target as it was asked for, if a rule has changed it.
	Unrewritten string
	// ID is the request ID to send if the header has none. If it is empty, each fetch makes its own.
	ID string
}

// Init is the route phase. Every request is made by it, or is a copy that repeats one as another
// Kind. It takes the route via, or if that is nil the one that the site has for the message, and
// applies that route's rewrites. It works in place, since copying a request would cost each include
// a tenth of its time.
func (r *Request) Init(arena *httpmsg.Arena, kind Kind, from *Sender, m *Message, via *route.Route) {
	if via == nil {
		via = from.Site.Route(arena, m.Method, m.Target, m.Header)
	}
	if kind == Tunnel || kind == NoStoreInclude || m.Body != nil {
		via = via.Uncached()
	}
	r.Sender = *from
	r.Message = *m
	r.Target, r.Header = via.Query.Apply(arena, m.Target), via.RequestHeader(arena, m.Header)
	r.Kind, r.For, r.Route, r.Bypass, r.ID = kind, kind, via, httpcache.Storable, ""
	r.Unedited, r.PassedBy, r.Variant, r.Unrewritten = nil, nil, "", ""
	switch {
	case !r.IsRead():
		r.Bypass, r.Unedited = httpcache.RefusedMethod, m.Header
	case kind == Tunnel:
		r.Bypass = httpcache.RefusedMethod
	case m.Body != nil:
		r.Bypass = httpcache.RefusedBody
	case via.Pass:
		r.Bypass = httpcache.RefusedByRoute
	case kind == NoStoreInclude:
		r.Bypass = httpcache.RefusedByRequest
	case from.Unleased:
		r.Bypass = httpcache.RefusedNoLease
	}
}

// A Rerouter does the work of [Request.InitAsVisitor] where there are rules.
type Rerouter func(r *Request, arena *httpmsg.Arena, kind Kind, from *Sender, m *Message) bool

// InitAsVisitor is Init for a request that the edge makes up, which must be changed and keyed as a visitor's
// would be. It reports false, and leaves r unusable, if that would not get as far as a route.
func (r *Request) InitAsVisitor(arena *httpmsg.Arena, kind Kind, from *Sender, m *Message) (routed bool) {
	if reroute := from.Settings.Reroute; reroute != nil {
		return reroute(r, arena, kind, from, m)
	}
	r.Init(arena, kind, from, m, nil)
	return true
}

// AskedTarget is the target with which to make the request again.
func (r *Request) AskedTarget() string { return cmp.Or(r.Unrewritten, r.Target) }

// Owned is a request that shares no memory with a visitor's connection. Everything off the hit
// path takes one.
type Owned struct {
	Request
	// Budget, if set, bounds the memory of a body that is read whole and is not stored.
	Budget Budget
	// Visitor is nil unless this is a visitor's own request.
	Visitor Visitor
	// Trailer, if set, returns the fields that follow the body.
	Trailer func() httpmsg.Header

	// Expected is the status that a Preload must bring. For that or a Revalidation, a stored copy
	// will do only if it stays fresh for longer than Margin.
	Expected int
	Margin   time.Duration
}

// Visitor is who waits for a page.
type Visitor interface {
	// Informer takes the interim responses to the visitor's request, if that is sent.
	upstream.Informer
	// Linger asks that the request lead a shared fetch on its own goroutine, which then stays until
	// the response's head is in, even if its context ends.
	Linger() (agreed bool)
}

// Budget is memory that several requests share.
type Budget interface {
	// Take counts bytes, and fails if the total is past the limit.
	Take(bytes int64) error
	Return(bytes int64)
}

// Own copies a request. That is also when a fragment loses the page's conditions, range and body
// headers, so that a hit need not pay for removing them. What its route sets, it keeps.
func (r *Request) Own() *Owned {
	own := &Owned{Request: *r}
	// What is stored may hold on to these two, and must not keep the header in memory with them.
	own.Host = strings.Clone(r.Host)
	own.Target = strings.Clone(r.Target)
	own.Header = r.Header.CloneWith(&own.Method, &own.Scope, &own.Variant, &own.Unrewritten)
	if r.Unedited != nil {
		own.Unedited = r.Unedited.Clone()
	}
	if r.isFragment() {
		own.Header = slices.DeleteFunc(own.Header, func(f httpmsg.Field) bool {
			return httpcache.IsPageOnly(f.Name) && !r.Route.Request.Set.Has(f.Name)
		})
	}
	return own
}

// IsRead reports whether the method is GET or HEAD.
func (r *Request) IsRead() bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// MayBeStored reports whether the response may enter the cache, and be shared. Without a lease it still may,
// although no stored copy answers the request.
func (r *Request) MayBeStored() bool {
	return r.Bypass == httpcache.Storable || r.Bypass == httpcache.RefusedNoLease
}

// HasCredentials reports whether the request may be a logged-in visitor's.
func (r *Request) HasCredentials() bool {
	return r.Header.Has("Cookie") || r.Header.Has("Authorization")
}

// InBackground reports whether no visitor waits for the response.
func (r *Request) InBackground() bool { return r.Kind == Revalidation || r.Kind == Preload }

// isFragment reports whether the edge itself reads the response, and so needs it whole and decoded.
func (r *Request) isFragment() bool {
	return r.For == Include || r.For == NoStoreInclude || r.For == UserContext
}

// URL is for the log.
func (r *Request) URL() string { return r.Host + r.Target }

// Describe returns the request as events show it.
func (r *Request) Describe() event.Request {
	return event.Request{Method: r.Method, Host: r.Host, Scope: r.Scope, Target: r.Target, Header: r.Header, Route: r.Route, Bypass: r.Bypass}
}
