package route

import (
	"net/http"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Match selects requests. Every field that is set must match, by any one of its values.
type Match struct {
	Paths   Globs
	Methods []string
	Cookies []Condition
	Headers []Condition
}

// Condition asks for a cookie or header. Name and Value are globs.
type Condition struct{ Name, Value string }

// Globs are patterns in which * stands for any run of bytes.
type Globs []string

// Match reports whether any pattern matches all of s.
func (g Globs) Match(s string) bool {
	for _, pattern := range g {
		if matchGlob(pattern, s, exactCase) {
			return true
		}
	}
	return false
}

type letterCase bool

const (
	exactCase letterCase = false
	anyCase   letterCase = true
)

func matchGlob(pattern, s string, mode letterCase) bool {
	// On a mismatch the last star takes one more byte.
	afterStar, taken := -1, 0
	p := 0
	for i := 0; i < len(s); {
		switch {
		case p < len(pattern) && pattern[p] == '*':
			p++
			if p == len(pattern) {
				return true
			}
			afterStar, taken = p, i
		case p < len(pattern) && (pattern[p] == s[i] || mode == anyCase && httpmsg.Lower(pattern[p]) == httpmsg.Lower(s[i])):
			p, i = p+1, i+1
		case afterStar >= 0:
			taken++
			p, i = afterStar, taken
		default:
			return false
		}
	}
	return strings.Trim(pattern[p:], "*") == ""
}

func (m *Match) matchesPath(path string) bool { return len(m.Paths) == 0 || m.Paths.Match(path) }

// resemblesPath also accepts another case, a slash more or less at the end, and a
// format suffix or further segments after a whole path.
func (m *Match) resemblesPath(path string) bool {
	trimmed := strings.TrimRight(path, "/. ")
	bare := trimmed
	if dot := strings.LastIndexByte(trimmed, '.'); dot > strings.LastIndexByte(trimmed, '/') {
		bare = trimmed[:dot]
	}
	for _, pattern := range m.Paths {
		whole := strings.TrimSuffix(strings.TrimSuffix(pattern, "/*"), "/")
		if matchGlob(pattern, path, anyCase) || matchGlob(whole, trimmed, anyCase) || matchGlob(pattern, bare, anyCase) {
			return true
		}
		if n := len(whole); n > 0 && len(path) > n && strings.EqualFold(path[:n], whole) && (path[n] == '/' || path[n] == '.' && n == len(pattern)) {
			return true
		}
	}
	return len(m.Paths) == 0
}

func (m *Match) matchesRest(method string, header httpmsg.Header) bool {
	return m.matchesMethod(method) && m.matchesCookies(header) && m.matchesHeaders(header)
}

func (m *Match) matchesMethod(method string) bool {
	return len(m.Methods) == 0 || slices.Contains(m.Methods, method) ||
		method == http.MethodHead && slices.Contains(m.Methods, http.MethodGet)
}

func (m *Match) matchesCookies(header httpmsg.Header) bool {
	return len(m.Cookies) == 0 || anyCookie(m.Cookies, header)
}

func (m *Match) matchesHeaders(header httpmsg.Header) bool {
	return len(m.Headers) == 0 || anyHeader(m.Headers, header)
}

func anyCookie(conditions []Condition, header httpmsg.Header) bool {
	at, _ := findCookie(conditions, header)
	return at >= 0
}

func anyHeader(conditions []Condition, header httpmsg.Header) bool {
	at, _ := findHeader(conditions, header)
	return at >= 0
}

// findCookie returns the first condition that is met, or -1, and the name of the cookie that meets it.
func findCookie(conditions []Condition, header httpmsg.Header) (at int, name string) {
	for i, c := range conditions {
		for cookie := range header.Cookies() {
			if matchGlob(c.Name, cookie.Name, exactCase) && matchGlob(c.Value, cookie.Value, exactCase) {
				return i, nameOf(cookie)
			}
		}
	}
	return -1, ""
}

// nameOf is empty for a cookie without an equals sign, whose text may be a secret.
func nameOf(cookie httpmsg.Pair) string {
	if cookie.Name == cookie.Raw {
		return ""
	}
	return cookie.Name
}

// findHeader is [findCookie] for headers.
func findHeader(conditions []Condition, header httpmsg.Header) (at int, name string) {
	for i, c := range conditions {
		for _, f := range header {
			if matchGlob(c.Name, f.Name, anyCase) && matchGlob(c.Value, f.Value, exactCase) {
				return i, f.Name
			}
		}
	}
	return -1, ""
}
