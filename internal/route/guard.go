package route

import (
	"slices"
	"strconv"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Unstored selects the responses that a route never stores.
type Unstored struct {
	Statuses Globs // of three digits
	Headers  []Condition
}

// matches returns the setting by which a response is one of them, or "".
func (u *Unstored) matches(status int, header httpmsg.Header) httpcache.Detail {
	switch {
	case len(u.Statuses) > 0 && u.Statuses.Match(strconv.Itoa(status)):
		return httpcache.ByUnstoredStatuses
	case anyHeader(u.Headers, header):
		return httpcache.ByUnstoredHeaders
	}
	return ""
}

// Guard is what another route would not store of the requests that it matches.
type Guard struct {
	Match    Match
	Unstored Unstored
}

// Refuses returns why a route of the site never stores this response to this request, or "".
func (s *Site) Refuses(r *Route, method, target string, request httpmsg.Header, status int, response httpmsg.Header) httpcache.Detail {
	if setting := r.Unstored.matches(status, response); setting != "" {
		return setting
	}
	if s.misroutes(r, target, request) {
		return httpcache.ByLookalike
	}
	path, _ := httpmsg.SplitTarget(target)
	for _, g := range r.Guards {
		if g.Unstored.matches(status, response) != "" && g.Match.matchesRest(method, request) &&
			(len(g.Match.Paths) == 0 || g.Match.Paths.matchAnyReading(new(httpmsg.Arena), path)) {
			return httpcache.ByPreset
		}
	}
	return ""
}

// CookieHeader copies a cookie's value into a request header.
type CookieHeader struct{ Cookie, Header string }

// KeyCookies returns the cookies whose values can choose among shared versions.
func (r *Route) KeyCookies() []string {
	names := slices.Clone(r.Key.Cookies)
	for _, c := range r.CookieHeaders {
		names = append(names, c.Cookie)
	}
	return names
}
