package peer

import (
	"sync"
	"time"
)

const (
	// A key is hot at its hotMisses-th miss, if none came more than hotGap after the one before.
	hotMisses = 3
	hotGap    = 10 * time.Second
	// Only misses are seen here, and a kept copy causes none. So a key stays hot across this long a gap,
	// and is kept at once when its copy is purged or expires.
	staysHot    = 5 * time.Minute
	watchedKeys = 1 << 15
)

// demand is how often this node has lately asked for a key.
type demand struct {
	mu     sync.Mutex
	misses int
	last   time.Time
}

// countMiss reports whether the key is hot.
func (d *demand) countMiss(now time.Time) (isHot bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if gap := now.Sub(d.last); gap > staysHot || gap > hotGap && d.misses < hotMisses {
		d.misses = 0
	}
	d.misses, d.last = min(d.misses+1, hotMisses), now
	return d.misses == hotMisses
}
