package httpcache

import (
	"cmp"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// source is where a lifetime came from.
type source uint8

const (
	noSource source = iota
	fromForcedTTL
	fromSurrogate
	fromTargeted
	fromGeneral // Cache-Control or Expires
	fromDefaultTTL
	fromHeuristic
)

// isForTheEdge reports whether the lifetime was meant for the edge alone, so that
// Cache-Control is left to speak to browsers.
func (s source) isForTheEdge() bool {
	return s == fromForcedTTL || s == fromSurrogate || s == fromTargeted || s == fromDefaultTTL
}

const (
	heuristicShare   = 10 // a tenth of the time since the last change
	maxHeuristic     = time.Hour
	unreachableGrace = 5 * time.Minute
	revalidationKeep = time.Hour
)

func (j *judgement) findLifetime() {
	routeApplies := takesRouteTTL(j.Status)
	stated, isStated := parseSeconds(j.Response.Get(j.Overrides.TTLHeader))
	switch {
	case j.Overrides.ForcedTTL > 0 && (routeApplies || j.Overrides.ForcesAnyStatus):
		j.source, j.lifetime = fromForcedTTL, j.Overrides.ForcedTTL
	case isStated && !j.Control.NoStore && !j.general.NoStore:
		j.source, j.lifetime = fromSurrogate, stated
	case j.Control.NoStore || j.Control.HasMaxAge:
		j.source, j.lifetime, j.ruling.NoStore = fromSurrogate, j.Control.MaxAge, j.Control.NoStore
	case j.targeted.speaksOfLifetime():
		j.source, j.lifetime, j.ruling = fromTargeted, j.targeted.sharedLifetime(0), j.targeted
	case j.general.speaksOfLifetime() || j.Response.Has("Expires"):
		j.source, j.ruling = fromGeneral, j.general
		j.lifetime = j.general.sharedLifetime(expiresLifetime(j.Response, j.Received))
	case j.Overrides.DefaultTTL > 0 && routeApplies:
		j.source, j.lifetime, j.ruling = fromDefaultTTL, j.Overrides.DefaultTTL, j.general
	case cacheableByDefault(j.Status) || j.general.Public:
		if modified, ok := Time(j.Response, "Last-Modified"); ok {
			j.source, j.ruling = fromHeuristic, j.general
			j.lifetime = min(max(date(j.Response, j.Received).Sub(modified)/heuristicShare, 0), maxHeuristic)
		}
	}
}

func (d *Directives) sharedLifetime(fromExpires time.Duration) time.Duration {
	switch {
	case d.NoCache:
		return 0
	case d.SharedMaxAge.Set:
		return d.SharedMaxAge.Value
	case d.MaxAge.Set:
		return d.MaxAge.Value
	}
	return fromExpires
}

func expiresLifetime(response httpmsg.Header, received time.Time) time.Duration {
	expires, ok := Time(response, "Expires")
	if !ok {
		return 0
	}
	return min(max(expires.Sub(date(response, received)), 0), forever)
}

// takesRouteTTL reports whether a route's lifetimes apply to a status.
func takesRouteTTL(status int) bool { return cacheableByDefault(status) && status < 500 }

// cacheableByDefault is RFC 9110, 15.1.
func cacheableByDefault(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

func (j *judgement) policy() Policy {
	p := Policy{Born: j.Received.Add(-j.initialAge()), Lifetime: j.lifetime}
	p.refusesCookies, p.refusesCredentials = j.audience()
	if j.ruling.NoCache || j.ruling.MustRevalidate || j.ruling.ProxyRevalidate || j.Control.MustRevalidate {
		p.neverStale = true
		return p
	}
	forbidden := j.general.MustRevalidate || j.general.ProxyRevalidate
	windows := j.general
	if j.source == fromTargeted {
		forbidden, windows = false, j.targeted
	}
	if !forbidden {
		p.WhileRevalidating = cmp.Or(windows.StaleWhileRevalidate, Seconds{Value: j.Overrides.Grace}).Value
		p.OnError = cmp.Or(windows.StaleIfError, Seconds{Value: cmp.Or(j.Overrides.ErrorGrace, j.Overrides.Grace)}).Value
	}
	p.WhileRevalidating = cmp.Or(j.Control.StaleWhileRevalidate, j.Control.Grace, p.WhileRevalidating)
	p.OnError = cmp.Or(j.Control.StaleIfError, j.Control.Grace, p.OnError)
	// s-maxage implies proxy-revalidate, but yields to a window that is spelled out.
	p.neverStale = forbidden || j.ruling.SharedMaxAge.Set
	p.WhileUnreachable = p.OnError
	if !p.neverStale && !windows.StaleIfError.Set {
		p.WhileUnreachable = max(p.OnError, unreachableGrace)
	}
	return p
}

// initialAge is RFC 9111, 4.2.3, with two allowances that short lifetimes need. Date
// is rounded down, so its first second is not age. And the time a fetch took counts
// only if the response came from a cache: otherwise the origin spent it making it.
func (j *judgement) initialAge() time.Duration {
	apparent := min(max(j.Received.Sub(date(j.Response, j.Received))-time.Second, 0), forever)
	// Of a list the first member counts, and an invalid one is ignored (RFC 9111, 5.1).
	first, _ := httpmsg.CutMember(j.Response.Get("Age"))
	stated, ok := parseSeconds(first)
	if !ok {
		return apparent
	}
	return max(apparent, stated+j.Received.Sub(j.Sent))
}

func date(response httpmsg.Header, received time.Time) time.Time {
	if t, ok := Time(response, "Date"); ok {
		return t
	}
	return received
}
