package event

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/surrogate"
)

// Request is a page or an include, as its route has rewritten it.
type Request struct {
	Method              string
	Host, Scope, Target string
	Header              httpmsg.Header
	Route               *route.Route
	// Bypass is why the cache has no part in the request, if it has none.
	Bypass httpcache.Refusal
}

// Probed comes before each read of the cache, which may move the entry to another tier.
type Probed struct {
	Key string
	Now time.Time
}

// Found is a stored response that suits a request, fresh or not.
type Found struct {
	Entry     *store.Entry
	Remaining time.Duration
}

// Fetched is the end of the wait for an origin's response head.
type Fetched struct {
	Took time.Duration
	Err  error
}

// Decided is the verdict on an origin's response, before anything is done about it.
type Decided struct {
	Request
	Forward httpcache.Forward
	// HadCopy is true if the cache held a response for the request, and could not use it.
	HadCopy bool
	// Withheld is the policy of a stored response that does not admit the request, or nil.
	Withheld *httpcache.Policy
	Cause    httpcache.Cause
	Response *store.Description
	Control  *surrogate.Control
	// Key is the response's cache key, and Vary the request headers that it ends with.
	Key       string
	Vary, IDs []string
}

// Stored is a response that has entered the cache.
type Stored struct {
	Entry *store.Entry
	// Stamp is from before its fetch.
	Stamp fragcache.Stamp
}

// Answered is what a page or an include has got from the cache or the origin.
type Answered struct {
	Request
	// Object is nil if Err is set, and Entry unless the response is stored.
	Object  *store.Object
	Entry   *store.Entry
	Outcome httpcache.Outcome
	// Fill is nil unless the response is, or was, on its way into the cache.
	Fill Fill
	// Hidden is the failure that a stale copy has stood in for.
	Err, Hidden error
	Began       time.Time
}

// Fill is a response on its way into the cache.
type Fill interface {
	// Pending returns the entry to be, without its body.
	Pending() *store.Item
	// Result reports false until the response has been stored or refused. The object is nil if
	// the body was not kept whole.
	Result() (_ *store.Object, _ *store.Entry, _ httpcache.Refusal, known bool)
}

// VariableRead is a template's use of something that differs among visitors.
type VariableRead struct {
	Template *store.Object
	// Header is empty for the visitor's address.
	Header string
}

// Served is the end of a visitor's request.
type Served struct {
	In *httpmsg.Request
	// Scope starts its cache keys. Route is nil if it was turned down before it had one.
	Scope  string
	Route  *route.Route
	Client netip.Addr
	Began  time.Time
	Took   time.Duration

	// Status is 0 if the visitor left before a response went out.
	Status int
	Bytes  int64
	Result httpcache.Result
	Err    error
	// Own is set if the edge answered the request itself. Result then means nothing.
	Own OwnAnswer
	// Rules has the label of each rule that has acted on the page or on one of its includes.
	Rules []string

	// Page has no parts unless a template was evaluated. Their ages were taken at AssembledAt.
	Page                  *assemble.Page
	AssembledAt           time.Time
	Includes, IncludeHits int
	// Saved is what the origin would have spent on the parts that were in memory.
	Saved time.Duration

	// Forwarded is the visitor's header as origins get it, and MadeID the request ID that the
	// edge has made up for them, if any.
	Forwarded httpmsg.Header
	MadeID    string
}

// RequestID returns the ID that an origin may have seen, or "".
func (s *Served) RequestID() string {
	return cmp.Or(s.Forwarded.Get(forwarded.RequestIDHeader), s.MadeID)
}

// OwnAnswer is why the edge has answered a request without the cache or an origin.
type OwnAnswer string

// The reasons, as the access log names them.
const (
	NoOwnAnswer     OwnAnswer = ""
	PurgeAnswer     OwnAnswer = "purge"
	RedirectAnswer  OwnAnswer = "redirect"
	RuleAnswer      OwnAnswer = "rule"
	ChallengeAnswer OwnAnswer = "challenge"
)
