package origin

import (
	"net/http"
	"time"
)

// Policy says how some pages, or one command, are cached, and what they invalidate.
type Policy struct {
	// Names are paths, or a command's name. A path starts with "/" and is matched whole,
	// unless it ends in "/*": then it takes all below it, and the rest is the [PathInfo].
	Names []string
	// Rules are tried in order, and the first that matches makes the key. What matches
	// none is not cached.
	Rules []Rule
	// DependsOn makes the dependency IDs of what is cached.
	DependsOn []ID
	// Invalidates makes the IDs that are invalidated once a request has been answered with
	// a status below 400, or a command has returned no error.
	Invalidates []ID
	// Identity makes the IDs of the thing that a request is about. What is cached depends on them, and
	// a write invalidates them. Every request is a write except GET, HEAD, OPTIONS and TRACE, and
	// except POST if one of the rules caches POSTs.
	Identity []ID
	// Mode says how the data changes. MinTTL is the shortest lifetime that [Adaptive] gives, and the
	// one that it starts with. The default is five seconds.
	Mode   Mode
	MinTTL time.Duration
	// Sharing gives what is cached to the other processes of the cluster.
	Sharing Sharing
}

// Rule is one way to key a page or a command's result. A page's key also holds its method,
// scheme, host and path, and nothing else of its query.
type Rule struct {
	// Key lists what the result depends on. The rule matches if every component does.
	Key []Component
	// Generator, if set, adds to the key, or says that the rule does not match.
	Generator func(*Call) (key string, matches bool)
	// Metadata, if set, can change the [Terms] with which one call's result is stored.
	Metadata func(*Call, *Terms)

	// TTL is how long a result is kept, and Inactivity how long without being used. Zero
	// means no limit.
	TTL, Inactivity time.Duration
	// EdgeTTL, in whole seconds, is the longest that an edge keeps a page without asking again. It is
	// for an edge that invalidations may not reach. An edge with piggyback turned on asks on requests
	// that it sends anyway.
	EdgeTTL time.Duration
	// Priority, from 1 to 16, multiplies a result's cost. A full cache evicts cheap results first.
	Priority int
	// Pin keeps a result from being evicted, here and at the edge, while pinned results take
	// less than their share of the cache. It still expires, and can be invalidated.
	Pin bool
	// Revalidate makes [Cache.Transport] send a conditional GET for an expired response instead of
	// fetching it again, and never use a response for longer than its service allows. The mode
	// [Adaptive] implies it. In [Cache.Handler] it gives the page an ETag and a token, so that such a
	// client can ask.
	Revalidate bool
	// Piggyback is like Revalidate, but adds the question to calls that go to the same service anyway.
	// The service answers it without running any access check.
	Piggyback bool

	// Post lets the rule match POST as well as GET and HEAD. A key with a component from
	// the body implies it.
	Post bool
	// Edge lets the edge cache the response too, if a cacheid can express this rule's key exactly. A
	// hit at the edge runs none of the application's middleware, and so no access check.
	Edge bool
	// AlternateURL is a path that the edge asks for, with the same query, instead of this
	// fragment's. Its handler is expected to include the fragment.
	AlternateURL string
	// Consume stores a page's includes inside it, except those of the paths in
	// ConsumeExcept and those that may differ among the visitors who share the page.
	Consume       bool
	ConsumeExcept []string
	// DoNotConsume keeps a fragment out of any page that consumes.
	DoNotConsume bool
	// DoNotCache makes the rule a way to say that what matches it is never stored.
	DoNotCache bool
	// MemoryOnly keeps the result off [Options.Disk].
	MemoryOnly bool
}

// Terms says how one result is stored.
type Terms struct {
	TTL, Inactivity time.Duration // zero means no limit
	Priority        int
	IDs             []string
	Pin             bool
}

// ID is a pattern for dependency IDs: Base, then the value of each component, with colons
// between. It makes none unless every component matches, and one for each value of a
// repeated parameter.
type ID struct {
	Base  string
	Parts []Component
	// Generator, if set, makes one ID for each of its results, as a last part.
	Generator func(*Call) []string
}

// IDOf returns the pattern for IDs such as "product:42".
func IDOf(base string, parts ...Component) ID { return ID{Base: base, Parts: parts} }

// Call is what a policy is applied to.
type Call struct {
	// Request is nil for a command. Its body must not be read: use Body.
	Request *http.Request
	// Argument is a command's.
	Argument any

	callState
}
