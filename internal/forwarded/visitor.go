// Package forwarded works out who a request is from, and writes the forwarding headers for the
// origin. It believes X-Forwarded-* and Forwarded from trusted proxies only.
package forwarded

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// Networks is a list of address ranges.
type Networks []netip.Prefix

// Contains reports whether any of the ranges holds an address.
func (n Networks) Contains(address netip.Addr) bool {
	return slices.ContainsFunc(n, func(p netip.Prefix) bool { return p.Contains(address) })
}

// Visitor is who a request is from, and which site they have asked for. Its strings are views of
// the request and the arena.
type Visitor struct {
	// Client is not valid if a trusted proxy has named something other than an address.
	Client netip.Addr
	Host   string
	// Scope starts the visitor's cache keys. It holds all that tells an origin where it is being
	// served from: the scheme, the host, and any port or prefix that a trusted proxy has stated.
	Scope string
	// Header is the request's as an origin may see it, before a route's edits.
	Header httpmsg.Header
	// Unverified is true if an untrusted peer says that it speaks for someone else. Client is
	// then that peer, whose address must not earn the request any rights.
	Unverified bool
}

// IsSecure reports whether the visitor has used TLS, with the edge or with a trusted proxy.
func (v *Visitor) IsSecure() bool {
	proto := v.Header.Get("X-Forwarded-Proto")
	return strings.EqualFold(proto, "https") || strings.EqualFold(proto, "wss")
}

// forwarding is the values of the X-Forwarded-* fields.
type forwarding struct{ chain, proto, host, port string }

// Identify reads a request's forwarding headers if its peer is trusted, and drops them if not. It
// writes the edge's own before any key is made, so a Vary on one of them means what it says.
func Identify(arena *httpmsg.Arena, in *httpmsg.Request, trusted bool, proxies Networks) Visitor {
	var claimed forwarding
	if trusted {
		claimed = claimedForwarding(arena, in.Header)
	}
	f := forwarding{proto: cmp.Or(claimed.proto, in.Scheme), host: cmp.Or(claimed.host, in.Host)}
	f.port = cmp.Or(claimed.port, impliedPort(f.proto, f.host))
	f.chain = arena.String(func(dst []byte) []byte {
		if claimed.chain != "" {
			dst = append(append(dst, claimed.chain...), ", "...)
		}
		return in.Peer.AppendTo(dst)
	})

	v := Visitor{Client: in.Peer, Host: f.host, Header: outgoingHeader(arena, in, &f, trusted)}
	if trusted {
		v.Client = clientBehind(proxies, f.chain)
	} else {
		v.Unverified = in.Header.Has("X-Forwarded-For") || in.Header.Has("Forwarded")
	}
	v.Scope = arena.String(func(dst []byte) []byte { return appendScope(dst, in.Host, &f, v.Header, trusted) })
	return v
}

func impliedPort(proto, host string) string {
	if _, port := httpmsg.SplitHost(host); port != "" {
		return port
	}
	if strings.EqualFold(proto, "https") {
		return "443"
	}
	return "80"
}

func outgoingHeader(arena *httpmsg.Arena, in *httpmsg.Request, f *forwarding, trusted bool) httpmsg.Header {
	return arena.Header(func(dst httpmsg.Header) httpmsg.Header {
		start := len(dst)
		dst = in.Header.AppendEndToEnd(dst)
		kept := dst[start:start]
		for i := start; i < len(dst); i++ {
			if isPassedOn(&dst[i], in, trusted) {
				kept = append(kept, dst[i])
			}
		}
		kept = joinCookies(arena, kept)
		dst = dst[:start+len(kept)]
		if trusted {
			extendClaims(arena, kept, in.Peer)
		}
		if f.host != "" {
			dst = append(dst, httpmsg.Field{Name: "Host", Value: in.Host}, httpmsg.Field{Name: "X-Forwarded-Host", Value: f.host})
		}
		if !kept.Has(surrogate.CapabilityHeader) {
			dst = append(dst, httpmsg.Field{Name: surrogate.CapabilityHeader, Value: Capability})
		}
		return append(dst,
			httpmsg.Field{Name: "X-Forwarded-For", Value: f.chain},
			httpmsg.Field{Name: "X-Forwarded-Proto", Value: f.proto},
			httpmsg.Field{Name: "X-Forwarded-Port", Value: f.port},
			httpmsg.Field{Name: "Via", Value: via(in.Proto)})
	})
}

func isPassedOn(f *httpmsg.Field, in *httpmsg.Request, trusted bool) bool {
	if rewritten.Has(f) {
		// A transport states a body's length itself. Without a body, it must be told that 0 was stated.
		return in.Body == nil && f.Is("Content-Length")
	}
	// No proxy misspells its own fields: those come from its client, and are in no key.
	return !IsEdgeField(f) && (!IsProxyField(f) || trusted && !f.IsRespelled())
}

// joinCookies makes one Cookie line of several, in place. Origins differ in what they make of two: some
// read one, and some join them with a comma. Since the keys are made later, they hold what the origin reads.
func joinCookies(arena *httpmsg.Arena, header httpmsg.Header) httpmsg.Header {
	first := -1
	for i := range header {
		switch {
		case !header[i].Is("Cookie"):
		case first < 0:
			first = i
		default:
			header[first].Value = arena.String(func(dst []byte) []byte { return appendCookieLines(dst, header) })
			rest := slices.DeleteFunc(header[i:], func(field httpmsg.Field) bool { return field.Is("Cookie") })
			return header[:i+len(rest)]
		}
	}
	return header
}

func appendCookieLines(dst []byte, header httpmsg.Header) []byte {
	separator := ""
	for line := range header.Values("Cookie") {
		if line != "" {
			dst, separator = append(append(dst, separator...), line...), "; "
		}
	}
	return dst
}

// extendClaims adds this hop to the lists that a trusted proxy has begun. It does so on
// their own lines, since some origins read only a field's first.
func extendClaims(arena *httpmsg.Arena, claims httpmsg.Header, peer netip.Addr) {
	var lastForwarded *httpmsg.Field
	for i := range claims {
		switch field := &claims[i]; {
		case field.Is("Forwarded"):
			lastForwarded = field
		case field.Is(surrogate.CapabilityHeader) && !strings.Contains(field.Value, Capability):
			field.Value = arena.String(func(b []byte) []byte { return append(append(b, field.Value...), ", "+Capability...) })
		}
	}
	if lastForwarded != nil {
		lastForwarded.Value = arena.String(func(b []byte) []byte {
			b = append(b, lastForwarded.Value...)
			if peer.Is6() {
				return append(peer.AppendTo(append(b, `, for="[`...)), `]"`...)
			}
			return peer.AppendTo(append(b, ", for="...))
		})
	}
}

func via(proto string) string {
	switch proto {
	case "HTTP/1.0":
		return "1.0 edge"
	case "HTTP/2.0":
		return "2 edge"
	case "HTTP/3.0":
		return "3 edge"
	}
	return "1.1 edge"
}

func appendScope(key []byte, hostHeader string, f *forwarding, header httpmsg.Header, trusted bool) []byte {
	key = cachekey.AppendPart(cachekey.AppendPart(key, f.proto), hostHeader)
	if !trusted {
		return key
	}
	if f.host != hostHeader || f.port != impliedPort(f.proto, f.host) {
		key = cachekey.AppendPart(cachekey.AppendPart(cachekey.AppendPart(key, "X-Forwarded-Host"), f.host), f.port)
	}
	for i := range header {
		if field := &header[i]; IsScopeField(field) {
			key = cachekey.AppendPart(cachekey.AppendPart(key, field.Name), field.Value)
		}
	}
	return appendForwardedPlaces(key, header)
}
