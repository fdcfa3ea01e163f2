// Package surrogate reads and writes the headers that pass between an origin and
// the edge in front of it.
//
// The edge announces itself in Surrogate-Capability ([Capabilities]). The origin
// answers in Surrogate-Control ([Control]): how long to keep a response, whether it
// is an ESI template, what its key is made of ([CacheID]) and what it depends on.
// Dependency IDs may also come in the tag headers of other caches ([Tags]).
//
// Two further exchanges save the origin requests. It can confirm expired responses on requests that it
// gets anyway ([Validation]), and be told of the reads that it did not see ([ReadReport]).
package surrogate

// The names of the two headers.
const (
	CapabilityHeader = "Surrogate-Capability"
	ControlHeader    = "Surrogate-Control"
)

// Device is the token by which the edge names itself, and by which a directive is
// aimed at it.
const Device = "edge"

// The capability tokens.
const (
	Surrogate10 = "Surrogate/1.0"
	ESI10       = "ESI/1.0"
	ESIInline10 = "ESI-Inline/1.0"
	// ESI10Plus is ESI with the cacheid and depid directives.
	ESI10Plus = "ESI/1.0+"
	// Piggyback10 is piggybacked validation. See [Validation].
	Piggyback10 = "Piggyback/1.0"
)
