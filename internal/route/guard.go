package route

import (
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Unstored selects the responses that a route never stores.
type Unstored struct {
	Statuses Globs // of three digits
	Headers  []Condition
}

// refuses returns why a response is one of them, if it is.
func (u *Unstored) refuses(status int, header httpmsg.Header) httpcache.Cause {
	for _, glob := range u.Statuses {
		if digits := strconv.Itoa(status); matchGlob(glob, digits, exactCase) {
			// The configuration writes a class as 5xx.
			entry := strings.ReplaceAll(glob, "*", "xx")
			return refusal(httpcache.ByUnstoredStatuses, httpcache.Trigger{Kind: httpcache.OnStatus, Name: digits, Entry: entry})
		}
	}
	if at, name := findHeader(u.Headers, header); at >= 0 {
		return refusal(httpcache.ByUnstoredHeaders, httpcache.Trigger{Kind: httpcache.OnHeader, Name: name, Entry: u.Headers[at].Name})
	}
	return httpcache.Cause{}
}

func refusal(detail httpcache.Detail, trigger httpcache.Trigger) httpcache.Cause {
	return httpcache.Cause{Refusal: httpcache.RefusedByRoute, Detail: detail, Trigger: trigger}
}

// Guard is what another route would not store of the requests that it matches.
type Guard struct {
	Match    Match
	Unstored Unstored
}

// Refuses returns why a route of the site never stores this response to this request, if that is so.
func (s *Site) Refuses(r *Route, method, target string, request httpmsg.Header, status int, response httpmsg.Header) httpcache.Cause {
	if cause := r.Unstored.refuses(status, response); cause.Refusal != httpcache.Storable {
		return cause
	}
	if lookalike := s.misrouting(r, target, request); lookalike.Kind != "" {
		return refusal(httpcache.ByLookalike, lookalike)
	}
	path, _ := httpmsg.SplitTarget(target)
	for _, g := range r.Guards {
		if cause := g.Unstored.refuses(status, response); cause.Refusal != httpcache.Storable && g.Match.matchesRest(method, request) &&
			(len(g.Match.Paths) == 0 || g.Match.Paths.matchAnyReading(new(httpmsg.Arena), path)) {
			return refusal(httpcache.ByPreset, cause.Trigger)
		}
	}
	return httpcache.Cause{}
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
