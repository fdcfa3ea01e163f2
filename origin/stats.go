package origin

import (
	"sync/atomic"
	"time"
)

// Kind says whether a [Stats] is about a policy, a command, a map or a chain.
type Kind string

// The kinds.
const (
	KindPage    Kind = "page"
	KindCommand Kind = "command"
	KindMap     Kind = "map"
	KindChain   Kind = "chain"
)

// Stats counts what has happened under one policy, command, map or chain.
type Stats struct {
	Kind Kind
	// Name is the first of a policy's names, or the name of a command, a map or a chain.
	Name string
	// Hits were answered from the cache, or by waiting for a concurrent miss. Misses had to be
	// computed. Passes were not looked up, because they matched no rule or were writes.
	Hits, Misses, Passes uint64
	// Invalidations counts the IDs that the policy or command has invalidated.
	Invalidations uint64
	// LostEvents counts the events that were dropped because a map's listener was too slow.
	LostEvents uint64
	// Refutations counts the entries that failed a verifier, and Renewals the expired responses that a
	// service has confirmed.
	Refutations, Renewals uint64
}

type counters struct {
	kind                                            Kind
	name                                            string
	hits, misses, passes, invalidations, lostEvents atomic.Uint64
	refutations, renewals                           atomic.Uint64
	// These are for the monitor. The unstored are among the misses.
	unstored, savedMicros, spentMicros atomic.Int64
}

func (n *counters) countHit(saved time.Duration) {
	n.hits.Add(1)
	n.savedMicros.Add(saved.Microseconds())
}

func (c *Cache) countersFor(kind Kind, name string) *counters {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, known := range c.counters {
		if known.kind == kind && known.name == name {
			return known
		}
	}
	c.counters = append(c.counters, &counters{kind: kind, name: name})
	return c.counters[len(c.counters)-1]
}

// Stats returns the counters of each policy, command, map and chain, in the order in which those
// were created.
func (c *Cache) Stats() []Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := make([]Stats, len(c.counters))
	for i, n := range c.counters {
		all[i] = Stats{
			n.kind, n.name, n.hits.Load(), n.misses.Load(), n.passes.Load(), n.invalidations.Load(), n.lostEvents.Load(),
			n.refutations.Load(), n.renewals.Load(),
		}
	}
	return all
}

// Usage returns how many pages and command results are stored, and their bytes.
func (c *Cache) Usage() (entries, bytes int64) {
	stats := c.results.entries.Stats()
	return stats.Entries, stats.Bytes
}
