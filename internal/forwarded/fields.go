package forwarded

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

const (
	// Abilities is what the edge tells every origin that it can do.
	Abilities = surrogate.Surrogate10 + " " + surrogate.ESI10 + " " + surrogate.ESIInline10 + " " + surrogate.ESI10Plus
	// Capability is the edge's member of Surrogate-Capability.
	Capability = surrogate.Device + `="` + Abilities + `"`
)

// RequestIDHeader ties the origin's log to the edge's. A visitor's traceparent is passed on too,
// but none is made up: that would take the decision to sample away from the origin.
const RequestIDHeader = "X-Request-Id"

// NewRequestID returns a value for [RequestIDHeader].
func NewRequestID() string {
	var id [16]byte
	binary.BigEndian.PutUint64(id[:], rand.Uint64())
	binary.BigEndian.PutUint64(id[8:], rand.Uint64())
	return hex.EncodeToString(id[:])
}

var (
	// rewritten are the fields that the edge replaces with its own, or that frame the body.
	rewritten = httpmsg.NamesOf("Host", "Content-Length", "Expect", "X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host", "X-Forwarded-Port")
	edgeOnly  = httpmsg.NamesOf(surrogate.ValidateHeader, surrogate.ValidatedHeader, surrogate.ReportHeader)
	proxyOnly = httpmsg.NamesOf("Forwarded", "X-Original-URL", "X-Rewrite-URL", surrogate.CapabilityHeader, "Surrogate-Capabilities")
)

// IsEdgeField reports whether a field passes only between this edge and an origin. Not even a
// trusted proxy may send one, since it would be passing on its client's.
func IsEdgeField(f *httpmsg.Field) bool { return edgeOnly.HasLookalike(f) }

// IsProxyField reports whether origins believe a field because they expect only a proxy to set it.
func IsProxyField(f *httpmsg.Field) bool {
	return startsWith(f, "X-Forwarded-") || proxyOnly.HasLookalike(f)
}

// startsWith takes a prefix that starts with a letter, by which it rules most fields out.
func startsWith(f *httpmsg.Field, prefix string) bool {
	return len(f.Name) >= len(prefix) && httpmsg.Lower(f.Name[0]) == httpmsg.Lower(prefix[0]) && httpmsg.ReadsAs(f.Name[:len(prefix)], prefix)
}

// IsScopeField reports whether a trusted proxy's field goes into the cache key as it is.
func IsScopeField(f *httpmsg.Field) bool {
	return f.IsAny("X-Forwarded-Prefix", "X-Forwarded-Scheme", "X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Original-URL", "X-Rewrite-URL")
}

// IsAnonymous reports whether a field says how a visitor reads, and nothing of who they are.
// Credentials travel in too many fields to list those instead.
func IsAnonymous(f *httpmsg.Field) bool {
	return f.IsAny("Accept", "Accept-Language", "Accept-Encoding", "User-Agent", "Via", surrogate.CapabilityHeader)
}
