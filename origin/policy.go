package origin

import (
	"net/http"
	"time"
)

// Policy says how some pages, or one command, are cached, and what they invalidate. The same
// policies serve [Cache.Handler] and [Cache.Transport].
type Policy struct {
	// Names are paths, or a command's name. A path starts with "/" and must match the request's
	// whole path. One that ends in "/*" matches every path below it, and the rest of the path is
	// the [PathInfo].
	//
	// A path is not a pattern of [http.ServeMux]: for "GET /product/{id}", write "/product/*".
	Names []string
	// Rules are tried in order, and the first whose components all match makes the cache key. A
	// request or call that matches none is not cached.
	Rules []Rule
	// DependsOn makes the dependency IDs of what is cached. Invalidating any of them removes it.
	DependsOn []ID
	// Invalidates makes the IDs that a request or a call invalidates. One that has such IDs is
	// never answered from the cache.
	//
	// A command invalidates them if it returns no error. A page does when its handler has returned
	// or panicked, before the response goes out, unless the handler's first status was 400 or more.
	// A handler that flushes invalidates them just before the first flush, and again when it ends.
	Invalidates []ID
	// Identity makes the IDs of the thing that a request is about. Cached responses depend on them,
	// and a write invalidates them. For example:
	//
	//	Names:    []string{"/accounts/*"},
	//	Identity: []origin.ID{origin.IDOf("account", origin.Segment(0))},
	//
	// Then POST /accounts/7/deposits invalidates /accounts/7 and /accounts/7/balance, and leaves
	// account 8 cached.
	//
	// Every method is a write except GET, HEAD, OPTIONS and TRACE. POST is not a write if one of
	// the policy's rules caches POSTs. Identity works in [Cache.Handler] and in [Cache.Transport],
	// but not for commands.
	Identity []ID
	// Mode says how the data changes. MinTTL is the shortest lifetime that the mode [Adaptive]
	// gives, and the one that a new key starts with. The default is five seconds.
	Mode   Mode
	MinTTL time.Duration
	// Sharing says whether cached values are given to the other processes of the cluster.
	Sharing Sharing
}

// Rule says which requests or calls are cached, under what key, and for how long.
//
// A page's key holds the values of the rule's components, and also the request's method, scheme,
// host and path. It holds no query parameter, cookie or other header unless a component names it,
// except X-Forwarded-Proto, -Host, -Port and -Prefix. The key must hold all that the handler reads.
//
// Different values never make the same key: every part carries its length, and Go values are
// encoded by their contents, not by their String method.
//
// A request or call is not cached if a component's value cannot be read reliably. That is so for a
// malformed query or cookie, a body larger than [Options.MaxBodyBytes], a JSON member that appears
// twice, and a field that a command's argument does not have.
type Rule struct {
	// Key lists the inputs that the result depends on. The rule matches if every component does.
	Key []Component
	// Generator, if set, returns more text for the key, or reports that the rule does not match.
	Generator func(*Call) (key string, matches bool)
	// Metadata, if set, can change the [Terms] with which one call's result is stored.
	Metadata func(*Call, *Terms)

	// TTL is how long a result is kept. Inactivity is how long it is kept without being read, and
	// applies only in this process. Zero means no limit. A result in its last second is made anew
	// for an edge, which counts in whole seconds.
	TTL, Inactivity time.Duration
	// EdgeTTL is the longest that an edge keeps a page without asking again, in whole seconds. It
	// needs Edge. Use it for an edge that invalidations may not reach: this cache still keeps the
	// page until its TTL or an invalidation.
	//
	// An edge whose route has "piggyback: true" asks about such pages on requests that it sends
	// anyway. The cache answers from memory, and runs no handler or verifier for that. A page
	// counts as unchanged while its status, header, body and IDs are. Each process answers for the
	// pages that it has served, whose keys take up to an eighth of [Options.MaxBytes] in extra
	// memory.
	EdgeTTL time.Duration
	// Priority, from 1 to 16, multiplies a result's cost, here and at the edge. A full cache evicts
	// cheap results first: see [AddCost].
	Priority int
	// Pin keeps a result from being evicted, here and at the edge. It still expires, and can be
	// invalidated. Pinned results take up to a quarter of [Options.MaxBytes], and further ones are
	// stored unpinned.
	Pin bool
	// Revalidate makes [Cache.Transport] keep an expired response to a GET for another day, and ask
	// the service with its ETag or Last-Modified whether it has changed. The caller gets a whole
	// response either way, and never an expired one that the service has not confirmed. The
	// service's max-age, Expires and no-cache then shorten the TTL. In a transport, the mode
	// [Adaptive] implies Revalidate.
	//
	// In [Cache.Handler], Revalidate gives the page an ETag so that clients can ask in this way.
	// Unless [Options.IgnoreEdge] is set, it also gives a token to clients that use Piggyback.
	Revalidate bool
	// Piggyback is like Revalidate, but saves most of the extra requests. The service gives each
	// response a token. From the last fifth of the response's lifetime, the token is added to the
	// next call to the same service, whoever makes it, and the service answers whether the response
	// has changed. The file docs/reference/protocol.md describes the headers.
	//
	// The service therefore runs no access check for such a renewal. After 16 renewals, a response
	// needs a request of its own. A call carries up to 2 KiB of tokens, and the tokens that wait
	// for a call take up to 8 MiB.
	Piggyback bool

	// Post lets the rule match POST as well as GET and HEAD. A key with a component from the body,
	// such as [FromJSON] or [FromSOAPOperation], implies it. Use it to cache a web service.
	//
	// A SOAP Fault, or JSON with an "error" or "errors" member, is not stored, whatever its status.
	// A hit repeats the stored answer byte for byte, so if the answer echoes an ID from the
	// request, put that ID in the key. What was read from recent SOAP requests takes up to 4 MiB in
	// extra memory, so that a repeated one is not parsed again.
	Post bool
	// Edge lets the edge cache the response too. A hit at the edge runs none of your code, and so
	// no access check. If not everyone may see the page, set Edge only if the key holds the cookie
	// or header that grants access.
	//
	// The response gets a Surrogate-Control header with the key's rule (cacheid), the dependency
	// IDs, the cost, Priority, Pin and a lifetime. The lifetime is what remains of the TTL, or a
	// day if there is none, and at most EdgeTTL. If the handler states a lifetime in a
	// Surrogate-Control of its own, that is left alone.
	//
	// The edge can apply only some keys: see [Component]. For a rule with any other key, or with a
	// Generator, the edge is told no-store. The same holds for a later rule that might match the
	// same requests, since the edge could not tell which of the two applies.
	Edge bool
	// AlternateURL is a path that the edge requests instead of this fragment's own, with the same
	// query. The handler of that path should include the fragment.
	AlternateURL string
	// Consume stores a page's fragments inside the page, which then inherits their IDs and
	// lifetimes. Without it, each fragment is looked up whenever the page is served. A fragment is
	// consumed only if it is the same for all visitors who share the page:
	//
	//   - A fragment with rules is consumed if they read only its URL and values that the page's
	//     key holds.
	//   - A fragment without rules is consumed only if there is no edge, and the request has no
	//     cookie or credential outside the page's key. Give it a policy if it reads anything else
	//     about the visitor.
	//
	// A fragment is never consumed if its path is in ConsumeExcept, its rule has DoNotConsume, or
	// it states a different Cache-Control than the page.
	Consume       bool
	ConsumeExcept []string
	// DoNotConsume keeps a fragment from being stored inside a page that has Consume.
	DoNotConsume bool
	// DoNotCache makes the rule an exception: what matches it is not cached, and later rules are
	// not tried.
	DoNotCache bool
	// MemoryOnly keeps the result off [Options.Disk].
	MemoryOnly bool
}

// Terms are the settings with which one result is stored. IDs are its dependency IDs, and the other
// fields mean what they do in a [Rule].
type Terms struct {
	TTL, Inactivity time.Duration // zero means no limit
	Priority        int
	IDs             []string
	Pin             bool
}

// ID is a pattern for dependency IDs such as "product:42". An ID is Base, then the value of each
// component in Parts, with colons between. The pattern makes no ID unless every component matches.
//
// A repeated parameter makes one ID for each of its values, up to 1,000. With more, a page is not
// stored. A write then skips the remaining IDs, and [Options.OnError] is told.
type ID struct {
	Base  string
	Parts []Component
	// Generator, if set, supplies a last part. Each string that it returns makes one ID.
	Generator func(*Call) []string
}

// IDOf returns a pattern for dependency IDs. For /product?id=42, IDOf("product", Param("id")) makes
// "product:42".
func IDOf(base string, parts ...Component) ID { return ID{Base: base, Parts: parts} }

// Call is the request, or the call of a command, that a policy is being applied to. Generator and
// Metadata functions receive it.
type Call struct {
	// Request is nil for a command. Do not read its body: use [Call.Body].
	Request *http.Request
	// Argument is the argument of a command.
	Argument any

	callState
}
