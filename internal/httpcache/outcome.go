package httpcache

import (
	"strconv"
	"time"
)

// Forward is why a request went to the origin, in the words of RFC 9211.
type Forward string

// The reasons. The empty one means that it did not.
const (
	NotForwarded   Forward = ""
	ForwardBypass  Forward = "bypass"
	ForwardMethod  Forward = "method"
	ForwardURIMiss Forward = "uri-miss"
	ForwardVary    Forward = "vary-miss"
	ForwardMiss    Forward = "miss"
	ForwardRequest Forward = "request"
	ForwardStale   Forward = "stale"
)

// Outcome is what the cache did for one request. It feeds Cache-Status, metrics and logs.
type Outcome struct {
	Forward       Forward
	ForwardStatus int // 0 if the origin gave no answer
	Refusal       Refusal
	// Collapsed is true if the request shared another's fetch.
	Collapsed bool
	// Stale is true if a stale copy was served, and Rescued if that hid a failure.
	Stale, Rescued bool
	Remaining      time.Duration
	// Relayed is nil unless the response has just come from another node of the cluster.
	Relayed *Relayed
}

// Relayed is what has become of a request at the node that owns its key.
type Relayed struct {
	// Peer is that node's address. Hit is true if it had a copy, and Rescued if that has hidden a failure.
	Peer         string
	Hit, Rescued bool
	// Kept is true if this node stores the response too.
	Kept bool
}

// Result is an outcome in one word.
type Result uint8

// The results. Error is for an answer that the edge made up itself.
const (
	Hit Result = iota
	StaleHit
	Miss
	Pass
	Error
	ResultCount
)

func (r Result) String() string { return [...]string{"hit", "stale", "miss", "pass", "error"}[r] }

// Result sums the outcome up.
func (o *Outcome) Result() Result {
	switch {
	case o.Stale:
		return StaleHit
	case o.Forward == NotForwarded:
		return Hit
	case o.Refusal == Storable:
		return Miss
	}
	return Pass
}

// HidesFailure reports whether a stale copy has stood in for the origin, here or at another node.
func (o *Outcome) HidesFailure() bool { return o.Rescued || o.Relayed != nil && o.Relayed.Rescued }

// TTL is the remaining seconds, rounded so that they and Age add up to the lifetime, and
// negative for a stale copy.
func (o *Outcome) TTL() int64 {
	ttl := int64(o.Remaining / time.Second)
	if o.Remaining%time.Second > 0 {
		ttl++
	}
	if o.Stale {
		return min(ttl, -1)
	}
	return ttl
}

// Append appends the edge's member of a Cache-Status header.
func (o *Outcome) Append(dst []byte) []byte {
	if o.Forward == NotForwarded {
		dst = append(dst, "edge; hit"...)
	} else {
		dst = append(append(dst, "edge; fwd="...), o.Forward...)
	}
	if o.ForwardStatus != 0 {
		dst = strconv.AppendInt(append(dst, "; fwd-status="...), int64(o.ForwardStatus), 10)
	}
	if o.Result() == Miss && (o.Relayed == nil || o.Relayed.Kept) {
		dst = append(dst, "; stored"...)
	}
	if o.Collapsed {
		dst = append(dst, "; collapsed"...)
	}
	if o.Relayed != nil {
		dst = strconv.AppendQuoteToASCII(append(dst, "; peer="...), o.Relayed.Peer)
	}
	if o.Refusal != Storable {
		return append(append(dst, "; detail="...), o.Refusal...)
	}
	dst = strconv.AppendInt(append(dst, "; ttl="...), o.TTL(), 10)
	if o.HidesFailure() {
		dst = append(dst, "; detail=stale-if-error"...)
	} else if o.Relayed != nil && o.Relayed.Hit {
		dst = append(dst, "; detail=peer-hit"...)
	}
	return dst
}
