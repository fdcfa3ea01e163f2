package forwarded

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// A trusted proxy often appends to what its client has sent, so only the end of its forwarding
// headers is its own word, and their start may be written to mislead.

// claimedForwarding reads X-Forwarded-*, or Forwarded for what they leave out. Of
// several values the last counts: the peer wrote that one.
func claimedForwarding(arena *httpmsg.Arena, header httpmsg.Header) (f forwarding) {
	last := func(name string) (value string) {
		for member := range header.Members(name) {
			value = member
		}
		return value
	}
	// These lists have no quotes that could hide a comma.
	lastPlain := func(name string) string {
		value := last(name)
		return httpmsg.TrimSpace(value[strings.LastIndexByte(value, ',')+1:])
	}
	f.proto, f.host, f.port = lastPlain("X-Forwarded-Proto"), lastPlain("X-Forwarded-Host"), lastPlain("X-Forwarded-Port")
	if element := last("Forwarded"); element != "" {
		f.proto = cmp.Or(f.proto, forwardedParameter(element, "proto"))
		f.host = cmp.Or(f.host, forwardedParameter(element, "host"))
	}
	f.chain = arena.String(func(dst []byte) []byte {
		separator := ""
		for hop := range header.Members("X-Forwarded-For") {
			dst, separator = append(append(dst, separator...), hop...), ", "
		}
		if separator != "" {
			return dst
		}
		for element := range header.Members("Forwarded") {
			hop := forwardedParameter(element, "for")
			if maySwallowNext(element) {
				hop = "unknown"
			}
			if hop != "" {
				dst, separator = append(append(dst, separator...), bareAddress(hop)...), ", "
			}
		}
		return dst
	})
	return f
}

// maySwallowNext reports whether an element may have left a quote open, and so hold the proxy's own.
func maySwallowNext(element string) bool {
	return strings.Count(element, `"`)%2 == 1 || strings.IndexByte(element, '\\') >= 0
}

func forwardedParameter(element, wanted string) string {
	if maySwallowNext(element) {
		return ""
	}
	for element != "" {
		var pair string
		pair, element = httpmsg.CutParameter(element)
		if name, value, _ := strings.Cut(pair, "="); strings.EqualFold(httpmsg.TrimSpace(name), wanted) {
			return strings.Trim(value, `" `)
		}
	}
	return ""
}

// bareAddress takes the port and brackets off a hop.
func bareAddress(hop string) string {
	if strings.HasPrefix(hop, "[") || strings.Count(hop, ":") == 1 {
		hop, _ = httpmsg.SplitHost(hop)
	}
	return strings.Trim(hop, "[]")
}

// clientBehind returns the last hop of a chain that is not a trusted proxy.
func clientBehind(trusted Networks, chain string) netip.Addr {
	for {
		comma := strings.LastIndexByte(chain, ',')
		hop, _ := netip.ParseAddr(bareAddress(httpmsg.TrimSpace(chain[comma+1:])))
		hop = hop.Unmap()
		if comma < 0 || !trusted.Contains(hop) {
			return hop
		}
		chain = chain[:comma]
	}
}

// appendForwardedPlaces appends each piece of Forwarded in which an origin might find a host or
// a scheme. Origins differ in which of several they take, and in whether they mind quotes.
func appendForwardedPlaces(key []byte, header httpmsg.Header) []byte {
	for i := range header {
		if !header[i].Is("Forwarded") {
			continue
		}
		for rest := header[i].Value; rest != ""; {
			end := strings.IndexAny(rest, ",;")
			if end < 0 {
				end = len(rest)
			}
			if piece := httpmsg.TrimSpace(rest[:end]); namesPlace(piece) {
				key = cachekey.AppendPart(cachekey.AppendPart(key, "Forwarded"), piece)
			}
			rest = rest[min(end+1, len(rest)):]
		}
	}
	return key
}

// namesPlace is true of all but a plain pair whose name ends in neither host nor proto.
func namesPlace(piece string) bool {
	name, value, _ := strings.Cut(piece, "=")
	name = strings.TrimRight(name, "\" \t")
	endsIn := func(end string) bool { return strings.EqualFold(name[max(len(name)-len(end), 0):], end) }
	return endsIn("host") || endsIn("proto") || strings.Contains(strings.TrimRight(value, `="`), "=")
}
