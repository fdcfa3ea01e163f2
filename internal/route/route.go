// Package route decides which site, origin and settings a request belongs to, and
// applies a route's changes to it. Nothing here allocates on a hit.
package route

import (
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/httpcache"
)

// Route is the settings for some requests of a site.
type Route struct {
	Name  string
	Match Match
	// Internal hides the route from visitors. Includes still reach it.
	Internal bool
	// Pass sends every request to the origin, and stores nothing.
	Pass     bool
	PassIf   PassIf
	Unstored Unstored
	// Guards are those of the routes that this one takes requests from.
	Guards []Guard

	Origin        *Origin
	OriginTimeout time.Duration
	Lifetime      httpcache.Overrides
	ESI           ESI
	Pin           Pinning
	// IgnoreDate dates each response from the origin at its arrival.
	IgnoreDate bool
	// Piggyback lets its requests ask about its expired responses, and those of its like.
	Piggyback bool
	// Adaptive bounds the lifetimes that the route learns. If it is zero, it learns none.
	Adaptive adapt.Bounds
	// KeepFresh has its hot shared responses fetched again before a visitor misses them.
	KeepFresh bool
	// IgnoresWrites keeps its responses when a visitor writes to their URLs, and has its own writes purge no URL.
	IgnoresWrites bool
	// Uncompressed keeps the edge from compressing its responses.
	Uncompressed bool

	Query          Query
	Key            Key
	Cookies        Filter // of the request
	IgnoredCookies Globs  // stripped too, unless the request is passed
	CookieHeaders  []CookieHeader
	UserContext    *UserContext // nil if there is none
	StripSetCookie bool         // from responses that can then be stored
	Request        HeaderEdits
	Response       HeaderEdits

	// Rules is a digest of those that decide what is stored under a key, or empty if none does.
	Rules string

	fingerprint   string
	lineage       Lineage
	cookiesDigest string // of PassIf.Cookies
	passedBy      httpcache.Detail
	passedOn      []Condition // the one condition that a twin stands for
	twins         *passing    // nil unless passing a request changes anything
	contextLookup *Route
}

// Origin is where a route's requests go.
type Origin struct {
	// Name is part of the fingerprint. It is empty for a site's own origin, so two origins may share it.
	Name string
	// Index is its place among the origins of the configuration.
	Index int
}

// ESI is how a route treats templates.
type ESI struct {
	// Types are the media types that are templates without saying so.
	Types Globs
	// Holes leaves a failed include empty instead of failing the page.
	Holes bool
	// Stream sends a page's finished prefix while its other parts are on their way.
	Stream bool
	// EarlyHints sends a cached template's preload links ahead of its page.
	EarlyHints bool
	// InheritQuery adds the page's parameters to its includes.
	InheritQuery bool
	// Prefetch fetches a template's last shared includes beside it.
	Prefetch bool
}

// Key is what a route adds to the cache key. The visitor's cookies and headers tell
// one visitor from all others; the rest only choose among shared versions.
type Key struct {
	Cookies, Headers               []string
	VisitorCookies, VisitorHeaders []string
}

// seal works out what follows from a route's settings and its lineage. They must not change afterwards.
func (r *Route) seal() {
	r.fingerprint, r.cookiesDigest = r.lineage.Fingerprint, digestOf(conditionsText(r.PassIf.Cookies))
	if r.Pass {
		r.IgnoredCookies, r.passedBy = nil, httpcache.ByPass
	} else if len(r.IgnoredCookies)+len(r.PassIf.Params)+len(r.PassIf.Paths) > 0 || r.PassIf.readsHeader() {
		r.twins = r.newPassing()
	}
}

// IsPersonal reports whether the key holds a cookie or names the visitor.
func (k *Key) IsPersonal() bool {
	return len(k.Cookies)+len(k.VisitorCookies)+len(k.VisitorHeaders) > 0
}

// IsEmpty reports whether the key holds nothing of the request's header.
func (k *Key) IsEmpty() bool { return !k.IsPersonal() && len(k.Headers) == 0 }

// EditsRequest reports whether the route can change a request's header.
func (r *Route) EditsRequest() bool {
	return r.filtersCookies() || len(r.CookieHeaders) > 0 || !r.Request.IsEmpty()
}

func (r *Route) filtersCookies() bool { return !r.Cookies.IsEmpty() || len(r.IgnoredCookies) > 0 }

// HeaderNames returns the headers in the key.
func (k *Key) HeaderNames() []string { return slices.Concat(k.Headers, k.VisitorHeaders) }
