package route

import (
	"net/http"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Origins read names more loosely than conditions match them: see [httpmsg.ReadsAs]. A visitor who
// respells their session cookie is not passed, and the origin still makes the page for them. Only
// a response that is about to be stored is checked for this, so a hit pays nothing.

// misroutes reports whether a GET has taken a route only by how it spells a cookie or a header.
func (s *Site) misroutes(chosen *Route, target string, header httpmsg.Header) bool {
	if hasLookalikeCookie(chosen.PassIf.Cookies, header) || hasLookalikeHeader(chosen.PassIf.Headers, header) {
		return true
	}
	path, _ := httpmsg.SplitTarget(target)
	path = LiteralPath(path)
	for _, r := range s.Routes {
		if r == chosen {
			break
		}
		m := &r.Match
		if !m.matchesPath(path) || !m.matchesMethod(http.MethodGet) {
			continue
		}
		cookies, headers := m.matchesCookies(header), m.matchesHeaders(header)
		if (!cookies || !headers) && (cookies || hasLookalikeCookie(m.Cookies, header)) && (headers || hasLookalikeHeader(m.Headers, header)) {
			return true
		}
	}
	return false
}

// hasLookalikeCookie reports whether a cookie meets a condition only as an origin might read it.
func hasLookalikeCookie(conditions []Condition, header httpmsg.Header) bool {
	for _, c := range conditions {
		for cookie := range header.Cookies() {
			if (!matchGlob(c.Name, cookie.Name, exactCase) || !matchGlob(c.Value, cookie.Value, exactCase)) && c.mayFindIn(cookie) {
				return true
			}
		}
	}
	return false
}

func (c Condition) mayFindIn(cookie httpmsg.Pair) bool {
	// In any case, SESS* would take in the session cookies of every script on a page.
	mode, pattern := letterCase(!strings.Contains(c.Name, "*")), httpmsg.FoldSeparators(c.Name)
	meets := func(pair string) bool {
		name, value, _ := strings.Cut(pair, "=")
		name, value = strings.TrimSpace(httpmsg.DecodeParam(name)), strings.Trim(value, "\" \t")
		array, _, _ := strings.Cut(name, "[")
		return (matchGlob(pattern, httpmsg.FoldSeparators(name), mode) || matchGlob(pattern, httpmsg.FoldSeparators(array), mode)) &&
			(matchGlob(c.Value, value, exactCase) || matchGlob(c.Value, httpmsg.DecodeParam(value), exactCase))
	}
	pieces := strings.FieldsFunc(cookie.Raw, func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
	return meets(cookie.Raw) || slices.ContainsFunc(pieces, func(piece string) bool { return strings.Contains(piece, "=") && meets(piece) })
}

func hasLookalikeHeader(conditions []Condition, header httpmsg.Header) bool {
	for _, c := range conditions {
		pattern := httpmsg.FoldSeparators(c.Name)
		for _, f := range header {
			if !matchGlob(c.Name, f.Name, anyCase) && matchGlob(pattern, httpmsg.FoldSeparators(f.Name), anyCase) && matchGlob(c.Value, f.Value, exactCase) {
				return true
			}
		}
	}
	return false
}
