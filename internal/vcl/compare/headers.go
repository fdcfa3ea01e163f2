package compare

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// byDesign are the headers that each proxy writes in its own way.
var byDesign = []string{
	"Date", "Age", "Via", "X-Varnish", "Cache-Status", "X-Request-Id", "Alt-Svc", "Surrogate-Control",
	"Connection", "Keep-Alive", "Content-Length", "Content-Encoding", "Accept-Ranges",
}

// maxValue is how much of a header is shown whole.
const maxValue = 200

func (r *result) judgeHeaders(a, b answers, o *Options) {
	both := a.second.header.Clone()
	maps.Copy(both, b.second.header)
	ignore := slices.Concat(o.Ignore, byDesign)
	if o.Header.Get("Cookie")+o.Header.Get("Authorization") != "" && isOnlyMadePrivate(a.second.header, b.second.header) {
		ignore = append(ignore, "Cache-Control")
	}
	for _, name := range slices.Sorted(maps.Keys(both)) {
		if surrogate.IsTagHeader(name) || slices.ContainsFunc(ignore, func(ignored string) bool { return strings.EqualFold(ignored, name) }) {
			continue
		}
		ofA, ofB := a.meanings(name), b.meanings(name)
		m := match(ofA, ofB)
		// A value may change with each request, but one proxy must not lack the header throughout.
		lacking := (ofA == texts{}) != (ofB == texts{})
		if lacking || m.differs && !sameDistanceFromDate(name, a.second.header, b.second.header) {
			r.differ(name, shown(name, a.second.header, m.inA), shown(name, b.second.header, m.inB))
		}
	}
}

// isOnlyMadePrivate reports whether B says what A does, but for keeping a visitor's page from shared caches.
func isOnlyMadePrivate(a, b http.Header) bool {
	forBrowsers := func(h http.Header) []string {
		return slices.DeleteFunc(strings.Split(meaning("Cache-Control", h), ", "), func(directive string) bool {
			return directive == "" || directive == "public" || directive == "private" || strings.HasPrefix(directive, "s-maxage=")
		})
	}
	return strings.Contains(meaning("Cache-Control", b), "private") && slices.Equal(forBrowsers(a), forBrowsers(b))
}

func (a answers) meanings(name string) texts {
	return texts{meaning(name, a.first.header), meaning(name, a.second.header)}
}

// meaning returns a header without the spelling that makes no difference to a visitor.
func meaning(name string, h http.Header) string {
	value := strings.Join(h[name], ", ")
	var items []string
	switch name {
	case "Etag":
		// A proxy that compresses marks the tag.
		return strings.Replace(strings.TrimPrefix(value, "W/"), `-edge-gzip"`, `"`, 1)
	case "Server":
		// Varnish signs its own answers, and edge does not.
		if value == "Varnish" {
			return ""
		}
		return value
	case "Set-Cookie":
		for _, line := range h[name] {
			items = append(items, httpmsg.CookieName(line)+"=...")
		}
	case "Vary", "Cache-Control":
		for member := range (httpmsg.Header{{Name: name, Value: strings.ToLower(value)}}).Members(name) {
			if member != "accept-encoding" {
				items = append(items, member)
			}
		}
	default:
		return value
	}
	slices.Sort(items)
	return strings.Join(slices.Compact(items), ", ")
}

func shown(name string, h http.Header, at int) string {
	value := strings.Join(h[name], ", ")
	switch {
	case len(value) > maxValue && name != "Set-Cookie":
		return excerpt(meaning(name, h), at)
	case name == "Set-Cookie":
		// The values may be sessions, and the report may be passed round.
		value = meaning(name, h)
	}
	return cmp.Or(value, "(none)")
}

// sameDistanceFromDate excuses a time that the origin counts from the moment at which each proxy asked it.
func sameDistanceFromDate(name string, a, b http.Header) bool {
	var distances []time.Duration
	for _, h := range []http.Header{a, b} {
		when, badTime := http.ParseTime(h.Get(name))
		date, badDate := http.ParseTime(h.Get("Date"))
		if badTime != nil || badDate != nil {
			return false
		}
		distances = append(distances, when.Sub(date))
	}
	return (distances[0] - distances[1]).Abs() <= time.Second
}
