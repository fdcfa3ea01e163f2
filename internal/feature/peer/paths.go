package peer

import (
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
)

const (
	// After futileAfter responses in a row that no owner could store, a path goes straight to the origin for a
	// while. A hit-for-miss marker does that for one URL, which is no use if each has a session or a time in its query.
	futileAfter  = 3
	futileFor    = 2 * time.Minute
	watchedPaths = 1 << 12
)

// paths remembers where asking an owner has only added a hop.
type paths struct{ runs *adapt.Table[run] }

// A run is the responses for a path since the last one that could be shared.
type run struct {
	unshared atomic.Int64
	last     atomic.Pointer[time.Time]
}

// pathOf keeps anonymous visitors apart, for whom a page is often cacheable when it is not for others.
func pathOf(r *engine.Request, hasCredentials bool) string {
	path, _ := httpmsg.SplitTarget(r.Target)
	if hasCredentials {
		return r.Scope + path + " with credentials"
	}
	return r.Scope + path
}

func (p paths) find(r *engine.Request) *run {
	if !p.runs.InUse() {
		return nil
	}
	return p.runs.Find(pathOf(r, r.HasCredentials()))
}

func (p paths) isFutile(r *engine.Request, now time.Time) bool {
	found := p.find(r)
	return found != nil && found.unshared.Load() >= futileAfter && now.Sub(*found.last.Load()) < futileFor
}

func (p paths) noteUnshared(r *engine.Request, now time.Time) {
	found := p.runs.Get(pathOf(r, r.HasCredentials()))
	found.last.Store(&now)
	found.unshared.Add(1)
}

// noteStorable is told of every such response, wherever it has come from.
func (p paths) noteStorable(r *engine.Request) {
	if found := p.find(r); found != nil {
		found.unshared.Store(0)
	}
}

// forget is for a push, which says what every visitor gets.
func (p paths) forget(r *engine.Request) {
	for _, hasCredentials := range [...]bool{false, true} {
		if found := p.runs.Find(pathOf(r, hasCredentials)); found != nil {
			found.unshared.Store(0)
		}
	}
}
