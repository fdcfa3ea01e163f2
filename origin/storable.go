package origin

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/origin/internal/webservice"
)

// isStorable reports whether a response may answer all the requests that have its key. A
// policy gives a lifetime, but never overrides what the response says of itself.
func isStorable(r *http.Request, rule *Rule, p *page) bool {
	switch p.status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent, http.StatusMovedPermanently, http.StatusPermanentRedirect:
	default:
		return false
	}
	header := p.fields
	if header == nil {
		header = httpmsg.FromHTTP(p.header)
	}
	directives := httpcache.ParseDirectives(header)
	private := directives.Private || len(directives.Unshared) > 0
	if directives.NoStore || header.Has("Set-Cookie") || header.Has("Trailer") || private && !rule.namesVisitor(r) || !p.isWhole() {
		return false
	}
	if r.Header.Get("Authorization") != "" && !directives.Public && !rule.coversAuthorization() {
		return false
	}
	for name := range header.Members("Vary") {
		if !rule.coversVary(r, name) {
			return false
		}
	}
	isCall := r.Method == http.MethodPost || header.MediaType() != "text/html"
	return !isCall || len(p.segments) > 1 || !webservice.IsFault(p.segments[0].text)
}

// namesVisitor reports whether the key holds something that can tell this visitor from all others.
func (r *Rule) namesVisitor(request *http.Request) bool {
	for _, k := range r.Key {
		if k.IgnoreValue || len(k.Values) > 0 {
			continue
		}
		switch k.Source {
		case FromCookie:
			if cookie, err := request.Cookie(k.Name); err == nil && cookie.Value != "" {
				return true
			}
		case FromHeader:
			if request.Header.Get(k.Name) != "" && !cachekey.DescribesClient(k.Name) {
				return true
			}
		case FromSession, FromSessionID, FromAttribute:
			if !k.Optional {
				return true
			}
		default:
		}
	}
	return r.Generator != nil
}

// coversAuthorization reports whether the key tells users with different Authorization apart. A cookie
// or another header does not count: two such users may well have the same one.
func (r *Rule) coversAuthorization() bool {
	return r.keysOn(FromHeader, "Authorization") || r.Generator != nil || slices.ContainsFunc(r.Key, func(k Component) bool {
		return k.Source.isHook() && !k.Optional && !k.IgnoreValue && len(k.Values) == 0
	})
}

// coversCookies reports whether the key holds the cookie that matters: it names the visitor
// by a cookie or a hook, or would have if the request had any cookie.
func (r *Rule) coversCookies(request *http.Request) bool {
	byCookie := Rule{Generator: r.Generator, Key: slices.DeleteFunc(slices.Clone(r.Key), func(k Component) bool {
		return k.Source != FromCookie && !k.Source.isHook()
	})}
	return r.keysOn(FromHeader, "Cookie") || byCookie.namesVisitor(request) || len(byCookie.Key) > 0 && request.Header.Get("Cookie") == ""
}

func (r *Rule) coversVary(request *http.Request, name string) bool {
	switch strings.ToLower(name) {
	case "accept-encoding":
		return true
	case "cookie":
		return r.coversCookies(request)
	case "accept-language":
		return r.keysOn(FromLocale, "") || r.keysOn(FromHeader, name)
	}
	return r.keysOn(FromHeader, name)
}

// isWhole reports false for a body that is not as long as its handler said.
func (p *page) isWhole() bool {
	length := p.header.Get("Content-Length")
	return length == "" || length == strconv.Itoa(len(p.segments[0].text))
}
