package explain

import "github.com/esi-edge/edge/internal/httpcache"

// Reason is why a request had its outcome: one of the constants below, or an
// [httpcache.Refusal] for a response that was not stored. There are few, so one may be a label.
type Reason string

// The reasons beside the refusals.
const (
	Fresh   Reason = "fresh"
	Inlined Reason = "inline"

	Refreshing Reason = "stale-while-revalidate"
	Rescued    Reason = "stale-if-error"

	Absent      Reason = "uri-miss"
	NewVariant  Reason = "vary-miss"
	NotAdmitted Reason = "not-admitted"
	Outdated    Reason = "stale"
	Revalidated Reason = "revalidated"
	Refreshed   Reason = "refresh"

	PeerHit  Reason = "peer-hit"
	PeerMiss Reason = "peer-miss"

	// Answered is for a request that a rule has answered, without the cache or an origin.
	Answered    Reason = "answered"
	ServerError Reason = "server-error"
	Failure     Reason = "failed"
	Abandoned   Reason = "abandoned"
)

// NotStored begins the words for each refusal.
const NotStored = "not stored: "

// Words is a reason for people.
type Words struct {
	Why string `json:"why"`
	// Remedy is what would change the outcome. A hit has none.
	Remedy string `json:"remedy,omitempty"`
}

// ReasonOf finds the reason in an outcome. It allocates nothing.
func ReasonOf(o *httpcache.Outcome) Reason {
	switch {
	case o.HidesFailure():
		return Rescued
	case o.Stale:
		return Refreshing
	case o.Refusal != httpcache.Storable && o.ForwardStatus >= 500: // to store it would be no cure
		return ServerError
	case o.Refusal != httpcache.Storable:
		return Reason(o.Refusal)
	case o.Relayed != nil && o.Relayed.Hit:
		return PeerHit
	case o.Relayed != nil:
		return PeerMiss
	}
	switch o.Forward {
	case httpcache.NotForwarded:
		return Fresh
	case httpcache.ForwardVary:
		return NewVariant
	case httpcache.ForwardMiss:
		return NotAdmitted
	case httpcache.ForwardRequest:
		return Refreshed
	case httpcache.ForwardStale:
		if o.ForwardStatus == 304 {
			return Revalidated
		}
		return Outdated
	default:
		return Absent
	}
}

// Words says what a reason means in general. One that it does not know is its own words.
func (r Reason) Words() Words {
	if words, ok := outcomeWords[r]; ok {
		return words
	}
	if words, ok := refusalWords[httpcache.Refusal(r)]; ok {
		return Words{NotStored + words.Why, words.Remedy}
	}
	return Words{Why: string(r)}
}

var outcomeWords = map[Reason]Words{
	Fresh:    {Why: "a fresh copy is stored"},
	Answered: {Why: "a rule has answered it"},
	Inlined:  {Why: "an enclosing template defines it with esi:inline"},
	PeerHit: {
		"this node had no fresh copy, and the node that owns the URL had one",
		"none is needed; a node keeps a copy of its own of what it is asked for often",
	},
	PeerMiss: {
		"neither this node nor the one that owns the URL had a fresh copy, so the owner fetched it",
		"ask again for a hit at the owner; if that fails too, run edge explain there",
	},
	Reason(httpcache.RefusedNoLease): {
		"this node is out of touch with its cluster and may have missed a purge, so the origin had to send or confirm it",
		"restore its connection to the broker, or set cluster_prefer: availability",
	},
	Refreshing: {
		"the stored copy is stale, and is served while a new one is fetched",
		"raise its TTL, or set keep_fresh on this route to fetch it before it expires",
	},
	Rescued: {
		"the origin failed, so a stale copy was served",
		"check that the origin is healthy, and look in the edge's log",
	},
	Absent: {
		"no copy was stored: this is its first request, or the last copy was purged, expired or evicted",
		"ask again for a hit; if URLs differ only in tracking parameters, list those in drop_query",
	},
	NewVariant: {
		"the URL is stored, but not for this request's values of the headers in Vary",
		"ask again for a hit; the fewer headers Vary names, the more visitors share a copy",
	},
	NotAdmitted: {
		"the request has cookies or Authorization, and the stored copy was only for anonymous requests",
		"send Cache-Control: public if it is the same for everyone, or set share_with_cookies on this route",
	},
	Outdated: {
		"the stored copy was stale, so the request waited for a new one",
		"to serve the stale copy while it is refreshed, set grace on this route, or send Surrogate-Control: max-age=N+M",
	},
	Revalidated: {
		"the stored copy was stale, and the request waited for the origin to confirm it",
		"raise its TTL; or, to serve the stale copy meanwhile, set grace on this route or send Surrogate-Control: max-age=N+M",
	},
	Refreshed: {
		"the request's Cache-Control asked for a newer copy, and its sender is allowed to force a refresh",
		"leave no-cache, max-age and min-fresh out of the request's Cache-Control",
	},
	ServerError: {
		"the origin answered with a server error (5xx)",
		"look for the cause in the origin's log",
	},
	Failure: {
		"the request failed",
		"check that the origin is healthy, and look in the edge's log",
	},
	Abandoned: {Why: "the page was finished, or no longer needed this part, before its response arrived"},
}

var refusalWords = map[httpcache.Refusal]Words{
	httpcache.RefusedStatus: {
		"the response has a status that answers only this one request, such as 206, 304, 412, 416 or 431",
		"ask without Range and If-* headers; for a 431, send smaller headers",
	},
	httpcache.RefusedNoStore: {
		"the response says no-store",
		"if it may be cached, send Surrogate-Control: max-age=N, or set force_ttl on this route",
	},
	httpcache.RefusedPrivate: {
		"the response says private",
		"to keep a copy for each visitor, send Surrogate-Control: max-age=N and name the session cookie in its cacheid " +
			"or in visitor_cookies on this route; if it is the same for everyone, remove private",
	},
	httpcache.RefusedSetCookie: {
		"the response sets a cookie",
		"have the origin set the cookie on another URL, or, if no session depends on that, set strip_set_cookie: true on this route",
	},
	httpcache.RefusedAuthorized: {
		"the request has Authorization, and the response does not say that it may be shared",
		"send Cache-Control: public if it is the same for everyone, or Vary: Authorization to keep a copy for each user",
	},
	httpcache.RefusedCookies: {
		"the request has cookies, and the response does not say that it is the same for everyone",
		"if it is the same for everyone, send Cache-Control: public or set share_with_cookies on this route; " +
			"list cookies that the origin never reads in ignore_cookies",
	},
	httpcache.RefusedVaryAll: {
		"the response says Vary: *",
		"name in Vary the headers that it depends on",
	},
	httpcache.RefusedNoLifetime: {
		"the response has no TTL",
		"send Surrogate-Control: max-age=N or Cache-Control: s-maxage=N, or set ttl on this route",
	},
	httpcache.RefusedExpired: {
		"the response is already stale when it arrives, and has no ETag or Last-Modified to revalidate it with",
		"send a max-age above zero without no-cache, or set force_ttl on this route; if it already has one, check the origin's clock and its Age header, or set ignore_date: true if it repeats an old Date",
	},
	httpcache.RefusedEvents: {
		"it is a stream of server-sent events",
		"none is needed: events are passed on as they come",
	},
	httpcache.RefusedByRequest: {
		"the request, or the include, says no-store",
		"remove no-store from the esi:include, or from the request's Cache-Control",
	},
	httpcache.RefusedByRule: {
		"a rule bypasses the cache for this request, forbids storing this response, or has made it unsafe to share",
		"explain the URL to see which rule it is",
	},
	httpcache.RefusedByRoute: {
		"its route bypasses the cache for this request, or forbids storing this response",
		"explain the URL to see which setting applies: pass, pass_cookies, pass_headers, pass_query, unstored_statuses or unstored_headers",
	},
	httpcache.RefusedMethod: {
		"only the response to a GET is stored",
		"none is needed for a write; a HEAD is a hit once a GET has stored the response",
	},
	httpcache.RefusedBody: {
		"the request has a body, which cannot be part of a cache key",
		"send the GET without a body",
	},
	httpcache.RefusedMalformed: {
		"its Surrogate-Control or Cache-Groups header is malformed",
		"correct that header at the origin",
	},
	httpcache.RefusedFraming: {
		"the response has Transfer-Encoding together with Content-Length or with HTTP/1.0, so it is not certain where its body ends",
		"make the origin send either Content-Length or, over HTTP/1.1, Transfer-Encoding",
	},
	httpcache.RefusedNoRule: {
		"the request matches no rule of the cacheid for its path",
		"add a rule for such requests, or mark a name as optional with brackets, as in [page]",
	},
	httpcache.RefusedTooLarge: {
		"the response is larger than the limit for one entry",
		"raise limits.object, and keep cache_size at least four times that",
	},
	httpcache.RefusedBusy: {
		"the response is large, and other large responses in flight have used up the buffer space (limits.spool)",
		"ask again; if that keeps happening, raise limits.spool and cache_size, and see that TMPDIR is writable",
	},
	httpcache.RefusedKeyChanged: {
		"the response changes a cookie or header that is part of its cache key",
		"none is needed at a login; otherwise have the origin set that cookie or header only when its value changes",
	},
	httpcache.RefusedNoContext: {
		"the response varies by a user context, and the origin gave none for this request",
		"have the origin answer user_context.path with the header that user_context.header names",
	},
	httpcache.RefusedPurged: {
		"a purge matched it while it was being fetched",
		"ask again; if that keeps happening, give it more specific dependency IDs",
	},
}
