package route

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Origins read names more loosely than conditions match them: see [httpmsg.ReadsAs]. A visitor who
// respells their session cookie is not passed, and the origin still makes the page for them. Only
// a response that is about to be stored is checked for this, so a hit pays nothing.

// misrouting returns the cookie or header by whose spelling alone a GET has taken its route, if there is one.
func (s *Site) misrouting(chosen *Route, target string, header httpmsg.Header) httpcache.Trigger {
	if t := cmp.Or(lookalikeCookie(chosen.PassIf.Cookies, header), lookalikeHeader(chosen.PassIf.Headers, header)); t.Kind != "" {
		return t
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
		var cookie, field httpcache.Trigger
		if !cookies {
			cookie = lookalikeCookie(m.Cookies, header)
		}
		if !headers {
			field = lookalikeHeader(m.Headers, header)
		}
		if t := cmp.Or(cookie, field); t.Kind != "" && (cookies || cookie.Kind != "") && (headers || field.Kind != "") {
			return t
		}
	}
	return httpcache.Trigger{}
}

// lookalikeCookie returns a cookie that meets a condition only as an origin might read it.
func lookalikeCookie(conditions []Condition, header httpmsg.Header) httpcache.Trigger {
	for _, c := range conditions {
		for cookie := range header.Cookies() {
			if (!matchGlob(c.Name, cookie.Name, exactCase) || !matchGlob(c.Value, cookie.Value, exactCase)) && c.mayFindIn(cookie) {
				return httpcache.Trigger{Kind: httpcache.OnCookie, Name: nameOf(cookie), Entry: c.Name}
			}
		}
	}
	return httpcache.Trigger{}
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

func lookalikeHeader(conditions []Condition, header httpmsg.Header) httpcache.Trigger {
	for _, c := range conditions {
		pattern := httpmsg.FoldSeparators(c.Name)
		for _, f := range header {
			if !matchGlob(c.Name, f.Name, anyCase) && matchGlob(pattern, httpmsg.FoldSeparators(f.Name), anyCase) && matchGlob(c.Value, f.Value, exactCase) {
				return httpcache.Trigger{Kind: httpcache.OnHeader, Name: f.Name, Entry: c.Name}
			}
		}
	}
	return httpcache.Trigger{}
}
