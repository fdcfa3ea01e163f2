// Package explain describes how a page was answered, part by part and in plain words. The
// proxy fills in a [Report]; the admin API, the monitor and the command show it.
//
// URLs, IDs, keys and errors in a report come from strangers. It holds no body, and cookies'
// values are masked.
package explain

import "time"

// Report is one request for a page, as the cache dealt with it.
type Report struct {
	URL string `json:"url"`
	// RequestID is what the origin was sent as X-Request-Id.
	RequestID string `json:"request_id,omitempty"`
	// Status, CacheControl, Vary and Size are what a visitor gets.
	Status       int    `json:"status"`
	CacheControl string `json:"cache_control,omitempty"`
	Vary         string `json:"vary,omitempty"`
	Size         int64  `json:"size"`
	Duration     Millis `json:"duration_ms"`
	// Limits says why CacheControl is no more generous. Only an assembled page has any.
	Limits []Limit `json:"limits,omitempty"`
	// Rules has the name, or else the line, of each rule that has acted on the page or on a part.
	Rules []string `json:"rules,omitempty"`
	// Notes are what else to know before reading the tree.
	Notes []string `json:"notes,omitempty"`
	Page  *Part    `json:"page"`
}

// Part is the page itself, or one include.
type Part struct {
	URL     string  `json:"url"`
	Role    Role    `json:"role"`
	Outcome Outcome `json:"outcome"`
	Reason  Reason  `json:"reason"`
	Words
	// Status is the response's, or 0 if there was none.
	Status int `json:"status,omitempty"`
	// Error is why the part failed. Recovery is what the page did about that, or about a
	// failure that took this part with it.
	Error    string `json:"error,omitempty"`
	Recovery string `json:"recovery,omitempty"`
	// Route is its route's name, or its line in the configuration, unless it is the site's default.
	Route string `json:"route,omitempty"`

	Key *Key     `json:"key,omitempty"`
	IDs []string `json:"ids,omitempty"`
	// MoreIDs counts those that the report had no room for.
	MoreIDs int `json:"more_ids,omitempty"`
	// TTL is the seconds of freshness that are left: below zero if it is stale, and nil if it
	// is not stored.
	TTL *int64 `json:"ttl_seconds,omitempty"`
	// Size is that of its own body, without its includes.
	Size int64 `json:"size"`
	// Tier is where the copy that was served had been.
	Tier Tier `json:"tier,omitempty"`
	// Peer is the address of the node that it has just come from, if any.
	Peer string `json:"peer,omitempty"`
	// Start counts from the start of the request. Duration leaves out the part's includes.
	Start    Millis `json:"start_ms"`
	Duration Millis `json:"duration_ms"`

	Template bool `json:"template,omitempty"`
	// Private is true if it is for this visitor, or this class of visitors, only.
	Private bool `json:"private,omitempty"`
	// Collapsed is true if it waited for another request's fetch.
	Collapsed bool `json:"collapsed,omitempty"`
	// CacheControl and SurrogateControl are as the origin sent them.
	CacheControl     string `json:"cache_control,omitempty"`
	SurrogateControl string `json:"surrogate_control,omitempty"`
	// Limiting is true if one of the report's Limits names or counts this part.
	Limiting bool `json:"limiting,omitempty"`

	Branches []Branch `json:"branches,omitempty"`
	Parts    []*Part  `json:"parts,omitempty"`
}

// Role is why a part was asked for.
type Role string

// The roles.
const (
	RolePage    Role = "page"
	RoleInclude Role = "include"
	RoleAlt     Role = "alt"          // in place of the include before it
	RoleExcept  Role = "except"       // in an esi:except, in place of the attempt before it
	RoleContext Role = "user-context" // the lookup of the visitor's class
)

// Outcome is what the cache did, in one word.
type Outcome string

// The outcomes.
const (
	Hit    Outcome = "hit"
	Stale  Outcome = "stale"
	Miss   Outcome = "miss" // fetched and stored
	Pass   Outcome = "pass" // fetched and not stored
	Failed Outcome = "error"
)

// Tier is where an entry is kept.
type Tier string

// The tiers.
const (
	Hot  Tier = "hot"
	Warm Tier = "warm"
	Disk Tier = "disk"
)

// Branch is the way that one esi:choose went.
type Branch struct {
	// Line is that of the esi:choose in its template.
	Line  int   `json:"line"`
	Taken Taken `json:"taken"`
	// When counts from 1, and Test is its expression as written. Both are set only for [TookWhen].
	When int    `json:"when,omitempty"`
	Test string `json:"test,omitempty"`
}

// Taken is the kind of branch that an esi:choose took.
type Taken string

// The kinds.
const (
	TookWhen      Taken = "when"
	TookOtherwise Taken = "otherwise"
	TookNone      Taken = "none"
)

// Limit is one directive of an assembled page's Cache-Control, and the part that causes it.
type Limit struct {
	Directive string `json:"directive"`
	URL       string `json:"url"`
	Why       string `json:"why"`
	// Others counts the other parts that would cause it too.
	Others int `json:"others,omitempty"`
}

// Millis is a time in milliseconds.
type Millis float64

// MillisOf converts a duration, to the microsecond.
func MillisOf(d time.Duration) Millis { return Millis(d.Microseconds()) / 1000 }

// Walk calls visit for p and for every part below it, parents first.
func (p *Part) Walk(visit func(*Part)) {
	visit(p)
	for _, part := range p.Parts {
		part.Walk(visit)
	}
}
