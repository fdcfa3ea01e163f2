package httpcache

import (
	"time"

	"github.com/esi-edge/edge/internal/wire"
)

// Pack writes the policy for [Policy.Unpack].
func (p *Policy) Pack(w *wire.Writer) {
	w.Flags(p.neverStale, p.refusesCookies, p.refusesCredentials, p.Spare > 0)
	w.Time(p.Born)
	w.Duration(p.Lifetime)
	w.Duration(p.WhileRevalidating)
	w.Duration(p.OnError)
	w.Duration(p.WhileUnreachable)
	if p.Spare > 0 {
		w.Duration(p.Spare)
	}
}

// Unpack reads what [Policy.Pack] wrote.
func (p *Policy) Unpack(r *wire.Reader) {
	var hasSpare bool
	r.Flags(&p.neverStale, &p.refusesCookies, &p.refusesCredentials, &hasSpare)
	p.Born, p.Lifetime = r.Time(), r.Duration()
	p.WhileRevalidating, p.OnError, p.WhileUnreachable = r.Duration(), r.Duration(), r.Duration()
	if hasSpare {
		p.Spare = r.Duration()
	}
}

// Pack writes the directives for [Downstream.Unpack].
func (d *Downstream) Pack(w *wire.Writer) {
	w.Flags(d.NoStore, d.NoCache, d.Private, d.Public, d.MustRevalidate, d.ProxyRevalidate, d.NoTransform)
	w.Duration(d.MaxAge)
	w.Duration(d.SharedMaxAge)
}

// Unpack reads what [Downstream.Pack] wrote.
func (d *Downstream) Unpack(r *wire.Reader) {
	r.Flags(&d.NoStore, &d.NoCache, &d.Private, &d.Public, &d.MustRevalidate, &d.ProxyRevalidate, &d.NoTransform)
	d.MaxAge, d.SharedMaxAge = r.Duration(), r.Duration()
}

// Pack writes the directives for [RequestDirectives.Unpack].
func (d *RequestDirectives) Pack(w *wire.Writer) {
	w.Flags(d.NoStore, d.OnlyIfCached, d.Refresh, d.maxAge.Set)
	for _, span := range [...]time.Duration{d.maxAge.Value, d.minFresh, d.maxStale, d.staleIfError} {
		w.Duration(span)
	}
}

// Unpack reads what [RequestDirectives.Pack] wrote.
func (d *RequestDirectives) Unpack(r *wire.Reader) {
	r.Flags(&d.NoStore, &d.OnlyIfCached, &d.Refresh, &d.maxAge.Set)
	d.maxAge.Value, d.minFresh, d.maxStale, d.staleIfError = r.Duration(), r.Duration(), r.Duration(), r.Duration()
}
