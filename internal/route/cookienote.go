package route

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// CookieNote says which cookies the origin saw when it made a response, so that the response can be
// judged again when pass_cookies changes. It is a digest of the pass_cookies of that time, and then
// each name after a semicolon. It holds no value. A response from the first release's disk has none.
type CookieNote string

const (
	// anyCookies stands for names that are too many, or that cannot be told from values.
	anyCookies   = ";"
	maxNoteBytes = 1 << 10
)

// NoteCookies returns the note for a response to a request. If that has only renewed a stored
// response, earlier is the note of that one, and otherwise nil.
func (r *Route) NoteCookies(header httpmsg.Header, earlier *CookieNote) CookieNote {
	names, known := make([]string, 0, 16), true
	if earlier != nil {
		names, known = earlier.names()
	}
	for cookie := range header.Cookies() {
		// Some origins find another cookie behind a comma or a space.
		last := strings.LastIndexByte(cookie.Raw, '=')
		known = known && cookie.Name != "" && last >= 0 && !strings.ContainsFunc(cookie.Raw[:last], mayEndCookie)
		names = append(names, cookie.Name)
	}
	for _, c := range r.CookieHeaders {
		if header.Has(c.Header) {
			names = append(names, c.Cookie)
		}
	}
	if known && len(names) == 0 {
		return CookieNote(r.cookiesDigest)
	}
	slices.Sort(names)
	note := append(make([]byte, 0, 256), r.cookiesDigest...)
	for _, name := range slices.Compact(names) {
		note = append(append(note, ';'), name...)
	}
	if !known || len(note)-len(r.cookiesDigest) > maxNoteBytes {
		return CookieNote(r.cookiesDigest + anyCookies)
	}
	return CookieNote(note)
}

func mayEndCookie(r rune) bool { return r == ',' || r == ' ' || r == '\t' }

func (n CookieNote) names() (_ []string, known bool) {
	if len(n) < FingerprintBytes || n[FingerprintBytes:] == anyCookies {
		return nil, false
	}
	return strings.Split(string(n[FingerprintBytes:]), ";")[1:], true
}

// Keeps reports whether a response that was stored under the route's fingerprint is still right. It is
// not if its fetch may have had a cookie for which the route passes a request.
func (r *Route) Keeps(n CookieNote) bool {
	if strings.HasPrefix(string(n), r.cookiesDigest) || n == "" && r.lineage.firstCookies == r.cookiesDigest {
		return true
	}
	names, known := n.names()
	for _, c := range r.PassIf.Cookies {
		byName := Condition{Name: c.Name, Value: "*"}
		if !known || slices.ContainsFunc(names, func(name string) bool {
			return matchGlob(c.Name, name, exactCase) || byName.mayFindIn(httpmsg.Pair{Raw: name})
		}) {
			return false
		}
	}
	return true
}

// Reaches reports whether a request can still lead to an entry with this name.
func (r *Route) Reaches(name string) bool {
	_, query := httpmsg.SplitTarget(name)
	for param := range httpmsg.Params(query) {
		if !r.Query.Passes(param.Name) {
			return false
		}
	}
	return true
}
