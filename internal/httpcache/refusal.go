package httpcache

import "github.com/esi-edge/edge/surrogate"

// Refusal is the reason why a response is not stored. Its value is the detail in
// Cache-Status and the label in metrics.
type Refusal string

// The reasons. The empty one means that the response may be stored.
const (
	Storable          Refusal = ""
	RefusedStatus     Refusal = "status"
	RefusedNoStore    Refusal = "no-store"
	RefusedPrivate    Refusal = "private"
	RefusedSetCookie  Refusal = "set-cookie"
	RefusedAuthorized Refusal = "authorization"
	RefusedCookies    Refusal = "request-has-cookies"
	RefusedVaryAll    Refusal = "vary-star"
	RefusedNoLifetime Refusal = "no-lifetime"
	RefusedExpired    Refusal = "expired"
	RefusedEvents     Refusal = "event-stream"
	RefusedByRequest  Refusal = "request-no-store"
	RefusedByRoute    Refusal = "route"
	RefusedByRule     Refusal = "rule"
	RefusedMethod     Refusal = "method"
	RefusedBody       Refusal = "request-has-body"
	RefusedMalformed  Refusal = "malformed-header"
	RefusedFraming    Refusal = "ambiguous-length"
	RefusedNoRule     Refusal = "no-cacheid-rule"
	RefusedTooLarge   Refusal = "too-large"
	RefusedBusy       Refusal = "busy"
	RefusedKeyChanged Refusal = "key-changed"
	RefusedNoContext  Refusal = "no-user-context"
	RefusedNoLease    Refusal = "no-lease"
	RefusedPurged     Refusal = "purged"
)

// Cause is why a response is not stored, as precisely as whoever decided knows it.
type Cause struct {
	Refusal Refusal
	// Detail tells apart the rules that lead to one refusal. It may be empty.
	Detail Detail
	// Trigger is the cookie, header or the like that set the rule off, if one did.
	Trigger Trigger
	// Next is the refusal that would follow if the response set no cookie. Detail and Trigger are
	// then about that refusal.
	Next Refusal
	// Err is what is wrong with a malformed header.
	Err error
	// CacheID has the rules that the request does not match.
	CacheID surrogate.CacheID
	// Limit is the size that a response exceeds.
	Limit int64
}

// Trigger names the part of a request or a response that a rule has acted on. It holds no value.
type Trigger struct {
	Kind TriggerKind
	// Name is empty for a cookie that is all value, and for what the route has removed since.
	Name string
	// Entry is the item of a setting's list that matched, such as "SESS*", without any value.
	Entry string
}

// TriggerKind is a part of a message, as people call it.
type TriggerKind string

// The kinds.
const (
	OnCookie    TriggerKind = "cookie"
	OnHeader    TriggerKind = "header"
	OnParameter TriggerKind = "query parameter"
	OnStatus    TriggerKind = "status"
	OnPath      TriggerKind = "path"
	OnRule      TriggerKind = "rule"
)

// Detail names the rule behind a refusal.
type Detail string

// The details of refusals by the caching rules.
const (
	// NoEdgeLifetime: a private response has a key for its visitor, and no lifetime meant for the edge.
	NoEdgeLifetime Detail = "no lifetime for the edge"
	// ForcedOverNoStore: force_ttl has overridden no-store, which it may only for anonymous requests.
	ForcedOverNoStore Detail = "force_ttl over no-store"
	// StatusTakesNoTTL: a route's ttl does not apply to this status.
	StatusTakesNoTTL Detail = "status takes no ttl"
	// CookieUnderContext: the response varies by a user context, and sets a cookie that may change it.
	CookieUnderContext Detail = "cookie under a user context"
	// IncludeSaysNoStore: the request is for an esi:include with no-store.
	IncludeSaysNoStore Detail = "esi:include no-store"
)

// The details of [RefusedByRoute]. Most are the name of a setting.
const (
	ByPass             Detail = "pass"
	ByPassCookies      Detail = "pass_cookies"
	ByPassHeaders      Detail = "pass_headers"
	ByPassQuery        Detail = "pass_query"
	ByUnstoredStatuses Detail = "unstored_statuses"
	ByUnstoredHeaders  Detail = "unstored_headers"
	ByPreset           Detail = "preset"
	ByAmbiguousPath    Detail = "ambiguous path"
	ByLookalike        Detail = "lookalike"
)

// The details of [RefusedByRule].
const (
	PassedByRule   Detail = "a rule passes"
	UnstoredByRule Detail = "a rule stores nothing"
	// AmbiguousToRule: the request has a name that a rule reads twice, or in another spelling.
	AmbiguousToRule Detail = "ambiguous to a rule"
	// TailoredToVisitor: a rule has changed the response for something that the visitor has sent.
	TailoredToVisitor Detail = "tailored to the visitor"
	// WouldShare: a rule has changed the header by which the origin limits who gets the response.
	WouldShare Detail = "would share"
	// QueryOutsideKey: a rule has written the query into a response whose cacheid may leave it out.
	QueryOutsideKey Detail = "query outside the key"
	// HidesFailure: a rule has made a success of the origin's failure.
	HidesFailure Detail = "hides a failure"
)

// RefusalByRule names the rule, by its label.
func RefusalByRule(rule string, why Detail) Cause {
	return Cause{Refusal: RefusedByRule, Detail: why, Trigger: Trigger{Kind: OnRule, Name: rule}}
}
