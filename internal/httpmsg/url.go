package httpmsg

import (
	"bytes"
	"errors"
	"strings"
)

// SplitTarget splits a request target at its question mark.
func SplitTarget(target string) (path, query string) {
	if i := strings.IndexByte(target, '?'); i >= 0 {
		return target[:i], target[i+1:]
	}
	return target, ""
}

// SplitHost splits a Host header. An IPv6 name keeps its brackets.
func SplitHost(host string) (name, port string) {
	colon := strings.LastIndexByte(host, ':')
	if colon < 0 || strings.IndexByte(host[colon:], ']') >= 0 {
		return host, ""
	}
	return host[:colon], host[colon+1:]
}

// ValidHost reports whether a Host is a name or an address, and at most a port. RFC 3986 allows
// more, but origins cut such a host at a comma or a colon, and would serve another site than
// the one that was chosen for it.
func ValidHost(host string) bool {
	name, port := SplitHost(host)
	for i := range len(port) {
		if port[i] < '0' || port[i] > '9' {
			return false
		}
	}
	bracketed := len(name) > 2 && name[0] == '[' && name[len(name)-1] == ']'
	if bracketed {
		name = name[1 : len(name)-1]
	}
	for i := range len(name) {
		if c := name[i]; !IsUnreserved(c) && (!bracketed || c != ':' && c != '%') {
			return false
		}
	}
	return true
}

// SameHost reports whether a URL's host names the host of a request. The scheme is
// unknown or beside the point, so a URL with a default port, or none, names them all.
func SameHost(inURL, ofRequest string) bool {
	name, port := SplitHost(inURL)
	requestName, requestPort := SplitHost(ofRequest)
	return strings.EqualFold(strings.TrimSuffix(name, "."), strings.TrimSuffix(requestName, ".")) &&
		(port == requestPort || port == "" || port == "80" || port == "443")
}

// URL is where a reference points. Scheme and Host are empty unless it states them.
type URL struct {
	Scheme, Host, Target string
}

// ErrNotHTTP is the error for a reference that no HTTP request can follow.
var ErrNotHTTP = errors.New("not an http or https URL")

// SplitURL splits a reference into its parts, changing no byte of the target.
func SplitURL(reference string) (URL, error) {
	u := URL{Target: reference}
	if end := strings.IndexAny(reference, ":/?#"); end > 0 && reference[end] == ':' {
		switch scheme := reference[:end]; {
		case strings.EqualFold(scheme, "http"):
			u.Scheme = "http"
		case strings.EqualFold(scheme, "https"):
			u.Scheme = "https"
		default:
			return URL{}, ErrNotHTTP
		}
		u.Target = reference[end+1:]
	}
	rest, hasHost := strings.CutPrefix(u.Target, "//")
	if !hasHost && u.Scheme == "" {
		return u, nil
	}
	end := strings.IndexAny(rest, "/?#")
	if end < 0 {
		end = len(rest)
	}
	u.Host, u.Target = rest[:end], rest[end:]
	if !hasHost || u.Host == "" || strings.ContainsFunc(u.Host, foreignToHost) {
		return URL{}, ErrNotHTTP
	}
	return u, nil
}

func foreignToHost(r rune) bool { return r <= ' ' || r >= 0x7f || r == '@' || r == '\\' }

// Resolve resolves a reference against a request target (RFC 3986, 5.2). It drops
// dot segments and the fragment, and escapes only what a request line cannot hold.
func Resolve(arena *Arena, base, reference string) (URL, error) {
	if isPlainTarget(reference) {
		return URL{Target: reference}, nil
	}
	reference, _, _ = strings.Cut(reference, "#")
	u, err := SplitURL(reference)
	if err != nil {
		return u, err
	}
	path, _ := SplitTarget(u.Target)
	query := u.Target[len(path):]
	basePath, _ := SplitTarget(base)
	var folder string
	switch {
	case strings.HasPrefix(path, "/"):
	case u.Host != "":
		path = "/"
	case path != "":
		folder = basePath[:strings.LastIndexByte(basePath, '/')+1]
	case query == "":
		path, query = basePath, base[len(basePath):]
	default:
		path = basePath
	}
	u.Target = arena.String(func(dst []byte) []byte {
		start := len(dst)
		dst = appendSendable(append(dst, folder...), path)
		dst = dst[:start+len(RemoveDotSegments(dst[start:]))]
		return appendSendable(dst, query)
	})
	return u, nil
}

func isPlainTarget(s string) bool {
	if s == "" || s[0] != '/' || strings.HasPrefix(s, "//") {
		return false
	}
	for i := 1; i < len(s); i++ {
		if c := s[i]; !sendable(c) || c == '#' || c == '.' && s[i-1] == '/' {
			return false
		}
	}
	return true
}

func sendable(c byte) bool { return c > ' ' && c < 0x7f }

func appendSendable(dst []byte, s string) []byte {
	for i := range len(s) {
		if sendable(s[i]) {
			dst = append(dst, s[i])
		} else {
			dst = AppendEscape(dst, s[i])
		}
	}
	return dst
}

// AppendEscape appends a byte, percent-encoded.
func AppendEscape(dst []byte, c byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(dst, '%', digits[c>>4], digits[c&15])
}

// RemoveDotSegments resolves "." and ".." in an absolute path, in place.
func RemoveDotSegments(path []byte) []byte {
	out := path[:0]
	for rest := path; len(rest) > 0; {
		end := bytes.IndexByte(rest[1:], '/') + 1
		if end == 0 {
			end = len(rest)
		}
		segment := rest[:end]
		rest = rest[end:]
		switch string(segment) {
		case "/..":
			out = out[:max(bytes.LastIndexByte(out, '/'), 0)]
			fallthrough
		case "/.":
			if len(rest) == 0 {
				out = append(out, '/')
			}
		default:
			out = append(out, segment...)
		}
	}
	return out
}

// Canonical spells a target so that equivalent ones are equal (RFC 3986, 6.2.2):
// reserved characters stay as they are, and all others have one spelling.
func Canonical(target string) string {
	dst := make([]byte, 0, 256)
	for rest := target; rest != ""; {
		c, after := CutDecoded(rest)
		escaped := len(rest)-len(after) > 1
		if IsUnreserved(c) || !escaped && strings.IndexByte(":/?#[]@!$&'()*+,;=", c) >= 0 {
			dst = append(dst, c)
		} else {
			dst = AppendEscape(dst, c)
		}
		rest = after
	}
	return string(dst)
}

// IsUnreserved reports whether c is a character that no URL escapes.
func IsUnreserved(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' || c == '~'
}
