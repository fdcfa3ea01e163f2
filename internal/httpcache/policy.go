package httpcache

import (
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Policy is the terms on which a stored response may be used.
type Policy struct {
	// Born is when the response had an age of zero.
	Born     time.Time
	Lifetime time.Duration
	// Spare is what [Policy.Shorten] has cut from Lifetime.
	Spare time.Duration
	// The stale windows, each counted from the end of Lifetime.
	WhileRevalidating, OnError, WhileUnreachable time.Duration

	neverStale                         bool // not even for a visitor who asks for it
	refusesCookies, refusesCredentials bool
}

// Age returns the response's age.
func (p *Policy) Age(now time.Time) time.Duration { return max(now.Sub(p.Born), 0) }

// Remaining returns the freshness that is left. Zero or less means stale.
func (p *Policy) Remaining(now time.Time) time.Duration { return p.Lifetime - p.Age(now) }

// Admits reports whether the response may go to a request that has the same key.
func (p *Policy) Admits(request httpmsg.Header) bool {
	return (!p.refusesCookies || !request.Has("Cookie")) && (!p.refusesCredentials || !request.Has("Authorization"))
}

// RefusalOf returns why Admits is false of a request, or [Storable].
func (p *Policy) RefusalOf(request httpmsg.Header) Refusal {
	switch {
	case p.Admits(request):
		return Storable
	case p.refusesCredentials && request.Has("Authorization"):
		return RefusedAuthorized
	}
	return RefusedCookies
}

// AdmitsAll reports whether Admits is true of every request.
func (p *Policy) AdmitsAll() bool { return !p.refusesCookies && !p.refusesCredentials }

// Narrow restricts p to the requests that other admits too, and makes it go stale no later than other.
func (p *Policy) Narrow(other *Policy) {
	p.NarrowAudience(other)
	p.Lifetime = min(p.Lifetime, other.Born.Add(other.Lifetime).Sub(p.Born))
}

// NarrowAudience restricts p to the requests that other admits too.
func (p *Policy) NarrowAudience(other *Policy) {
	p.refusesCookies = p.refusesCookies || other.refusesCookies
	p.refusesCredentials = p.refusesCredentials || other.refusesCredentials
}

// Shorten cuts the freshness that is left to at most remaining. The time that is cut can still be used
// to serve the response when a fetch fails.
func (p *Policy) Shorten(now time.Time, remaining time.Duration) {
	cut := max(p.Remaining(now)-remaining, 0)
	p.Lifetime, p.Spare = p.Lifetime-cut, p.Spare+cut
}

// NeedsValidation reports whether even a response that has just arrived is of no use
// to another request, so that waiting for a shared fetch would gain nothing.
func (p *Policy) NeedsValidation() bool { return p.Lifetime+p.WhileRevalidating == 0 }

// KeepUntil returns when the response is of no more use.
func (p *Policy) KeepUntil(hasValidator bool) time.Time {
	keep := max(p.WhileRevalidating, p.OnError, p.WhileUnreachable)
	if hasValidator {
		keep = max(keep, revalidationKeep)
	}
	return p.Born.Add(p.Lifetime + p.Spare + keep)
}

// Use is how a stored response can answer a request.
type Use uint8

// The uses.
const (
	Unusable Use = iota
	Fresh
	StaleAccepted // the request's max-stale covers it
	StaleWhileRevalidating
	Declined // fresh, but the request wants a newer one
)

// RequestDirectives is a request's Cache-Control, without the directives that its sender may not use.
type RequestDirectives struct {
	NoStore, OnlyIfCached bool
	// Refresh asks for the stored response to be replaced.
	Refresh                          bool
	maxAge                           Seconds
	minFresh, maxStale, staleIfError time.Duration
}

// ParseRequestDirectives reads a request's directives. Those that would send a request past the
// cache count only if mayRefresh: otherwise any visitor could load the origin.
func ParseRequestDirectives(request httpmsg.Header, mayRefresh bool) RequestDirectives {
	d := ParseDirectives(request)
	asked := RequestDirectives{NoStore: d.NoStore, OnlyIfCached: d.OnlyIfCached, maxStale: d.MaxStale.Value, staleIfError: d.StaleIfError.Value}
	if mayRefresh {
		asked.Refresh = d.NoCache || !request.Has("Cache-Control") && request.HasMember("Pragma", "no-cache")
		asked.maxAge, asked.minFresh = d.MaxAge, d.MinFresh.Value
	}
	return asked
}

// Use judges a stored response with this age and this much freshness left.
func (p *Policy) Use(age, remaining time.Duration, asked *RequestDirectives) Use {
	switch {
	case asked.Refresh, asked.maxAge.Set && age >= asked.maxAge.Value, asked.minFresh > 0 && remaining < asked.minFresh:
		return Declined
	case remaining > 0:
		return Fresh
	case -remaining < p.WhileRevalidating:
		return StaleWhileRevalidating
	case -remaining < asked.maxStale && !p.neverStale:
		return StaleAccepted
	}
	return Unusable
}

// CoversFailure reports whether the response may stand in for a failed fetch.
func (p *Policy) CoversFailure(remaining time.Duration, unreachable bool, asked *RequestDirectives) bool {
	window := p.OnError
	if unreachable {
		window = p.WhileUnreachable
	}
	if !p.neverStale {
		window = max(window, asked.staleIfError)
	}
	return -remaining < window
}
