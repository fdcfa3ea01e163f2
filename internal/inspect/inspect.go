// Package inspect shows an operator what the cache holds, and why a request went as it did. It
// listens to events and puts them into words, and decides nothing itself.
package inspect

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/feature/lifetimes"
	"github.com/esi-edge/edge/internal/feature/purge"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/store"
)

// Inspector answers edge explain, and the monitor's questions about entries and misses.
type Inspector struct {
	engine    *engine.Engine
	proxy     *proxy.Proxy
	purges    *purge.Service
	lifetimes *lifetimes.Learner
	past      pastFills
	// emptied is the stamp after the last purge of everything.
	emptied atomic.Uint64
	misses  *monitor.MissLog
}

// Attach returns the inspector for an engine.
func Attach(e *engine.Engine, p *proxy.Proxy, purges *purge.Service, learner *lifetimes.Learner) *Inspector {
	in := &Inspector{engine: e, proxy: p, purges: purges, lifetimes: learner, misses: monitor.NewMissLog()}
	in.past.init(e.Capacity)
	e.Events.Stored.Subscribe(func(s event.Stored) {
		policy := &s.Entry.Value().(*store.Object).Policy
		in.past.note(s.Entry.Key(), s.Stamp, policy.Born.Add(policy.Lifetime))
	})
	e.Events.Purged.Subscribe(func(p event.Purged) {
		if m := &p.Entry.Message; m.All && !m.Soft {
			in.emptied.Store(uint64(e.Cache.Stamp()))
		}
	})
	e.Events.Obtained.Subscribe(in.noteMiss)
	return in
}

// noteMiss logs a request that has cost the origin something.
func (in *Inspector) noteMiss(a event.Answered) {
	reason := explain.Failure
	switch {
	case httpmsg.IsCancellation(a.Err):
		return
	case a.Err != nil:
	case a.Outcome.Forward == httpcache.NotForwarded || a.Outcome.Collapsed || a.Outcome.Relayed != nil: // the owner logs its fetch
		return
	default:
		reason = explain.ReasonOf(&a.Outcome)
	}
	now := in.engine.Now()
	path, _ := httpmsg.SplitTarget(a.Target)
	in.misses.Add(monitor.Miss{
		Code: string(reason), Method: a.Method, Scheme: a.Header.Get("X-Forwarded-Proto"), Host: a.Host, Path: path, Query: a.Target[len(path):],
		At: now, Took: now.Sub(a.Began),
	})
}

// Misses says why the origin was asked, and what has cost it most.
func (in *Inspector) Misses() monitor.Misses {
	return in.misses.Misses(func(code string) (reason, remedy string) {
		words := explain.Reason(code).Words()
		if code == string(httpcache.RefusedNoLifetime) { // an explanation knows the status, and this list does not
			words.Remedy += " (ttl does not apply to some statuses, such as 302 and 403)"
		}
		return words.Why, words.Remedy
	})
}

const maxTextBytes = 4 << 10

// clipped copies a text that a visitor or an origin has chosen, up to a length.
func clipped(text string) string {
	if len(text) > maxTextBytes {
		return strings.ToValidUTF8(text[:maxTextBytes], "") + "…"
	}
	return strings.Clone(text)
}

func sortedSet(ids []string) []string { return slices.Compact(slices.Sorted(slices.Values(ids))) }
