package origin

import (
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/fragcache"
)

// Cause is why an entry left a [Map].
type Cause string

// The causes.
const (
	Removed     Cause = "removed"
	Replaced    Cause = "replaced"
	Invalidated Cause = "invalidated"
	Cleared     Cause = "cleared"
	Evicted     Cause = "evicted"
	Expired     Cause = "expired"
	Inactive    Cause = "inactive"
	Refuted     Cause = "refuted" // by a verifier
)

// Event tells a [MapOptions.Listener] that an entry has left the map.
type Event[V any] struct {
	Key   string
	Value V
	Cause Cause
}

const (
	// maxEvents bounds those that wait for a listener. More are lost, and counted.
	maxEvents     = 1 << 16
	sweepInterval = 250 * time.Millisecond
	sweepBatch    = 5000
)

type listening[V any] struct {
	events chan *Event[V]
	// These are true while the current invalidation is of everything, or of keys.
	clearing, removing atomic.Bool
}

func (m *Map[V]) startListening() {
	m.events = make(chan *Event[V], maxEvents)
	m.store.entries.OnRemove(func(e *fragcache.Entry[*cell[V]], cause fragcache.Cause) {
		c := e.Value()
		if c.aliasOf != nil {
			return
		}
		select {
		case m.events <- &Event[V]{c.key, c.value, m.causeOf(c, cause)}:
		default:
			m.counters.lostEvents.Add(1)
		}
	})
	m.store.cache.running.Go(m.listen)
}

// causeOf checks first whether the entry had expired, failed a verifier or been idle too long, since
// that may be noticed only when something else removes it.
func (m *Map[V]) causeOf(c *cell[V], cause fragcache.Cause) Cause {
	switch {
	case !c.expires.IsZero() && !time.Now().Before(c.expires):
		return Expired
	case c.isRefuted():
		return Refuted
	case c.isIdle(time.Since(m.store.id.epoch)):
		return Inactive
	case cause == fragcache.Invalidated && m.clearing.Load():
		return Cleared
	case cause == fragcache.Invalidated && m.removing.Load():
		return Removed
	}
	return [...]Cause{
		fragcache.Removed: Removed, fragcache.Replaced: Replaced, fragcache.Invalidated: Invalidated,
		fragcache.Evicted: Evicted, fragcache.Expired: Expired,
	}[cause]
}

func (m *Map[V]) listen() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case event := <-m.events:
			m.opts.Listener(*event)
		case <-ticker.C:
			elapsed := time.Since(m.store.id.epoch)
			m.store.entries.Sweep(sweepBatch, func(c *cell[V]) bool { return c.isIdle(elapsed) })
		case <-m.store.cache.ctx.Done():
			return
		}
	}
}
