package httpcache

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// Exchange is a GET and its response, with what the edge knows about both.
type Exchange struct {
	Request, Response httpmsg.Header
	Status            int
	Control           *surrogate.Control
	Sent, Received    time.Time
	// KeyNamesVisitor is true if the key holds a cookie or header, present in this
	// request, that tells this visitor from all others.
	KeyNamesVisitor bool
	Overrides       Overrides
}

// Overrides is what a route says about lifetimes.
type Overrides struct {
	// DefaultTTL applies where the origin states no lifetime, ForcedTTL always.
	DefaultTTL, ForcedTTL time.Duration
	// ForcesAnyStatus applies ForcedTTL to errors and temporary redirects too.
	ForcesAnyStatus bool
	// TTLHeader names a response header that gives the edge a lifetime in seconds.
	TTLHeader string
	// Grace is a stale window for responses that state none. While the origin fails, it is
	// ErrorGrace if that is set.
	Grace, ErrorGrace time.Duration
	// ShareWithCookies lets HTML and JSON with a bare lifetime, and anything with a
	// heuristic one, be stored from and served to requests with cookies.
	ShareWithCookies bool
}

// Judge decides whether a response may be stored, and on what terms. Even with a
// refusal the policy's Born is set.
func Judge(x *Exchange) (Policy, Cause) {
	j := judgement{Exchange: x, general: ParseDirectives(x.Response), targeted: parseTargeted(x.Response)}
	j.findLifetime()
	policy := j.policy()
	cause := Cause{Refusal: cmp.Or(j.refuseStatus(), j.refusePrivate())}
	if cause.Refusal == Storable {
		cause.Refusal = cmp.Or(j.refuseSharing(), j.refuseLifetime(&policy), policy.RefusalOf(j.Request))
		if x.Response.Has("Set-Cookie") {
			cause = Cause{Refusal: RefusedSetCookie, Next: cause.Refusal}
		}
	}
	detailed := cmp.Or(cause.Next, cause.Refusal)
	cause.Detail = j.detailOf(detailed)
	if name := j.headerBehind(detailed); name != "" {
		cause.Trigger = Trigger{Kind: OnHeader, Name: name}
	}
	return policy, cause
}

// headerBehind returns which of several headers has caused a refusal, or "".
func (j *judgement) headerBehind(refusal Refusal) string {
	switch {
	case refusal == RefusedMethod:
		return methodOverride(j.Request)
	case refusal == RefusedNoStore && j.source == fromSurrogate:
		return surrogate.ControlHeader
	case refusal == RefusedNoStore && j.source == fromTargeted, refusal == RefusedPrivate && j.targeted.Private:
		return "CDN-Cache-Control"
	case refusal == RefusedNoStore, refusal == RefusedPrivate:
		return "Cache-Control"
	}
	return ""
}

func (j *judgement) detailOf(refusal Refusal) Detail {
	switch {
	case refusal == RefusedPrivate && j.KeyNamesVisitor:
		return NoEdgeLifetime
	case refusal == RefusedCookies && j.forcedOverNoStore():
		return ForcedOverNoStore
	case refusal == RefusedNoLifetime && !takesRouteTTL(j.Status):
		return StatusTakesNoTTL
	}
	return ""
}

// UnsharedFields lists the fields that only the visitor who caused a fetch may see.
func UnsharedFields(response httpmsg.Header) []string {
	return append(ParseDirectives(response).Unshared, parseTargeted(response).Unshared...)
}

type judgement struct {
	*Exchange
	general, targeted Directives

	source   source
	lifetime time.Duration
	// ruling is the header that set the lifetime, whose other directives go with it.
	ruling Directives
}

func (j *judgement) refuseStatus() Refusal {
	switch {
	case j.Status < 200, j.Status == http.StatusPartialContent, j.Status == http.StatusNotModified,
		// These answer the request's conditions or size, which are not in the key.
		j.Status == http.StatusPreconditionFailed, j.Status == http.StatusRequestedRangeNotSatisfiable,
		j.Status == http.StatusRequestHeaderFieldsTooLarge,
		j.ruling.MustUnderstand && http.StatusText(j.Status) == "":
		return RefusedStatus
	case j.Response.MediaType() == "text/event-stream":
		return RefusedEvents
	case methodOverride(j.Request) != "":
		return RefusedMethod
	}
	return Storable
}

// refusePrivate comes before any lifetime. Only a copy for one visitor may be private.
func (j *judgement) refusePrivate() Refusal {
	ownCopy := j.KeyNamesVisitor && j.source.isForTheEdge()
	if j.targeted.Private || j.general.Private && !ownCopy {
		return RefusedPrivate
	}
	return Storable
}

func (j *judgement) refuseSharing() Refusal {
	switch {
	case j.Response.HasMember("Vary", "*"):
		return RefusedVaryAll
	case j.Request.Has("Authorization") && !j.allowsCredentials():
		return RefusedAuthorized
	}
	return Storable
}

// allowsCredentials is RFC 9111, 3.5.
func (j *judgement) allowsCredentials() bool {
	return j.KeyNamesVisitor || j.declaredShared() || j.general.MustRevalidate || j.targeted.MustRevalidate
}

func (j *judgement) declaredShared() bool {
	return j.general.Public || j.general.SharedMaxAge.Set || j.targeted.Public || j.targeted.SharedMaxAge.Set
}

func (j *judgement) refuseLifetime(p *Policy) Refusal {
	switch {
	case j.ruling.NoStore && !j.ruling.MustUnderstand:
		return RefusedNoStore
	case j.source == noSource:
		return RefusedNoLifetime
	case !HasValidator(j.Response) && p.Age(j.Received) >= p.Lifetime+max(p.WhileRevalidating, p.OnError):
		return RefusedExpired
	}
	return Storable
}

// audience keeps a response from visitors who may be logged in, unless the origin
// has shown that it thought of shared caches.
func (j *judgement) audience() (refusesCookies, refusesCredentials bool) {
	switch {
	case j.source == fromHeuristic:
		return !j.Overrides.ShareWithCookies, true
	case j.KeyNamesVisitor:
		return false, false
	case j.forcedOverNoStore():
		// Many frameworks mark a logged-in page by no-store alone.
		return true, true
	case j.source == fromSurrogate, j.source == fromTargeted, j.declaredShared(),
		j.Control.HasMaxAge, !mayBePersonal(j.Response.MediaType()):
		return false, false
	}
	return !j.Overrides.ShareWithCookies && !j.Response.HasMember("Vary", "Cookie"), !j.allowsCredentials()
}

func (j *judgement) forcedOverNoStore() bool {
	return j.source == fromForcedTTL && (j.general.NoStore || j.targeted.NoStore || j.Control.NoStore)
}

func mayBePersonal(mediaType string) bool {
	switch mediaType {
	case "", "text/html", "application/xhtml+xml", "application/json", "text/json":
		return true
	}
	return strings.HasSuffix(mediaType, "+json")
}

// HasValidator reports whether a response can be revalidated.
func HasValidator(response httpmsg.Header) bool {
	return response.Has("ETag") || response.Has("Last-Modified")
}

// IsSafe reports whether a method leaves the origin's state alone (RFC 9110, 9.2.1).
func IsSafe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions || method == http.MethodTrace
}

// IsServerFailure reports whether a status is an error in the sense of RFC 5861.
func IsServerFailure(status int) bool {
	return status == 500 || status == 502 || status == 503 || status == 504
}
