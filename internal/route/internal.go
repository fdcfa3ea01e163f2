package route

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Hides reports whether any reading of a visitor's request leads to an internal route,
// wherever that route stands in the order.
func (s *Site) Hides(arena *httpmsg.Arena, method, target string, header httpmsg.Header) bool {
	if !s.hasInternal {
		return false
	}
	return anyReading(arena, target, header, func(reading string) bool {
		return slices.ContainsFunc(s.Routes, func(r *Route) bool {
			return r.Internal && r.Match.resemblesPath(reading) && r.Match.matchesRest(method, header)
		})
	})
}

// anyReading reports whether some origin may take a request for a path that passes a test.
func anyReading(arena *httpmsg.Arena, target string, header httpmsg.Header, test func(path string) bool) bool {
	for i := range header {
		// Some origins go by these instead of the target, and a trusted proxy may pass on its client's.
		if f := &header[i]; otherTargets.Has(f) && anyReadingOfTarget(arena, asTarget(arena, f.Value), test) {
			return true
		}
	}
	return anyReadingOfTarget(arena, target, test)
}

// asTarget turns a whole URL into //host/path, and gives a relative one its slash.
func asTarget(arena *httpmsg.Arena, url string) string {
	if at := strings.IndexAny(url, "/?"); at > 0 && url[at-1] == ':' {
		url = url[at:]
	}
	if strings.HasPrefix(url, "/") {
		return url
	}
	return arena.String(func(dst []byte) []byte { return append(append(dst, '/'), url...) })
}

func anyReadingOfTarget(arena *httpmsg.Arena, target string, test func(string) bool) bool {
	path, _ := httpmsg.SplitTarget(target)
	if anyReadingOfPath(arena, path, test) {
		return true
	}
	for _, slashes := range [...]string{"/", `/\`} {
		if rest, found := afterAuthority(path, slashes); found && anyReadingOfPath(arena, rest, test) {
			return true
		}
	}
	return false
}

func anyReadingOfPath(arena *httpmsg.Arena, path string, test func(string) bool) bool {
	passes := func(reading string) bool {
		trimmed := withoutTrailers(arena, reading)
		others := [...]string{trimmed, afterFrontController(reading), afterFrontController(trimmed)}
		return test(reading) || slices.ContainsFunc(others[:], func(other string) bool { return other != reading && test(other) })
	}
	if hasOneReading(path) {
		return passes(path)
	}
	all := readings(arena, path)
	return slices.ContainsFunc(all[:], passes)
}
