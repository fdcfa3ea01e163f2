package forwarded

import (
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// headOnly are the fields that frame, route, authenticate or control a message (RFC 9110, 6.5.1).
// Some recipients merge a trailer into the header, where these would count without having been checked.
var headOnly = httpmsg.NamesOf(
	"Connection", "Keep-Alive", "TE", "Trailer", "Transfer-Encoding", "Upgrade",
	"Content-Length", "Content-Encoding", "Content-Type", "Content-Range", "Content-Location",
	"Host", "Location", "Max-Forwards", "Via", "X-Real-IP", RequestIDHeader, "Expect", "Range",
	"Authorization", "WWW-Authenticate", "Cookie", "Set-Cookie",
	"Cache-Control", "CDN-Cache-Control", "Pragma", "Age", "Date", "Expires", "Vary", "Cache-Status",
	surrogate.ControlHeader, surrogate.GroupInvalidationHeader,
)

// mayTrail reports whether a field may pass in the trailer of a request or of a response. Not even
// a trusted proxy's forwarding fields may.
func mayTrail(f *httpmsg.Field) bool {
	return !headOnly.HasLookalike(f) && !IsEdgeField(f) && !IsProxyField(f) && !startsWith(f, "If-") && !startsWith(f, "Proxy-")
}

// TrailerGuard decides which fields of one message's trailer pass. It shares no memory with the message.
type TrailerGuard struct {
	connection httpmsg.Header
	withholds  func(*httpmsg.Field) bool
}

// GuardTrailer returns the guard for a message with this header. Beside what may not trail, and what
// is hop-by-hop, it drops what withholds reports.
func GuardTrailer(header httpmsg.Header, withholds func(*httpmsg.Field) bool) TrailerGuard {
	g := TrailerGuard{withholds: withholds}
	for options := range header.Values("Connection") {
		g.connection = append(g.connection, httpmsg.Field{Name: "Connection", Value: strings.Clone(options)})
	}
	return g
}

// Filter returns the fields that pass.
func (g TrailerGuard) Filter(trailer httpmsg.Header) (passed httpmsg.Header) {
	for _, f := range slices.Concat(g.connection, trailer).AppendEndToEnd(nil) {
		if httpguts.ValidHeaderFieldName(f.Name) && mayTrail(&f) && !g.withholds(&f) {
			passed = append(passed, f)
		}
	}
	return passed
}

// Announced returns the header's Trailer field without the names that will not pass.
func (g TrailerGuard) Announced(header httpmsg.Header) string {
	var fields httpmsg.Header
	for name := range header.Members("Trailer") {
		fields = append(fields, httpmsg.Field{Name: name})
	}
	var names []string
	for _, f := range g.Filter(fields) {
		names = append(names, strings.Clone(f.Name))
	}
	return strings.Join(names, ", ")
}
