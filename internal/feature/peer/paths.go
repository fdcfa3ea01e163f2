package peer

import (
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
)

const (
	// After futileAfter responses in a row that no owner could store, owners are asked only for what they
	// have stored of a path. A hit-for-miss marker spares one URL, which is no use if each has a session or a time in its query.
	futileAfter  = 3
	futileFor    = 2 * time.Minute
	watchedPaths = 1 << 12
)

// paths remembers where an owner's fetch has only added a hop.
type paths struct{ runs *adapt.Table[run] }

// A run is the responses for a path since the last one that could be shared.
type run struct {
	unshared atomic.Int64
	last     atomic.Pointer[time.Time]
}

// pathOf keeps anonymous visitors apart, for whom a page is often cacheable when it is not for others.
func pathOf(r *engine.Request) string {
	path, _ := httpmsg.SplitTarget(r.Target)
	if r.HasCredentials() {
		return r.Scope + path + " with credentials"
	}
	return r.Scope + path
}

func (p paths) find(r *engine.Request) *run {
	if !p.runs.InUse() {
		return nil
	}
	return p.runs.Find(pathOf(r))
}

func (p paths) isFutile(r *engine.Request, now time.Time) bool {
	found := p.find(r)
	return found != nil && found.unshared.Load() >= futileAfter && now.Sub(*found.last.Load()) < futileFor
}

func (p paths) noteUnshared(r *engine.Request, now time.Time) {
	found := p.runs.Get(pathOf(r))
	found.last.Store(&now)
	found.unshared.Add(1)
}

// noteStorable is told of every such response, wherever it has come from.
func (p paths) noteStorable(r *engine.Request) {
	if found := p.find(r); found != nil {
		found.unshared.Store(0)
	}
}
