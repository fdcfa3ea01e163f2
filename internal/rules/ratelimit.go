package rules

import (
	"hash/maphash"
	"sync"
	"time"
)

// The table of a limit has room for 65,536 visitors, in about 1 MiB.
const (
	bucketCount = 1 << 13
	bucketSize  = 8
)

// limiter lets each visitor make a number of requests at once, and then that many in each period.
type limiter struct {
	interval, period time.Duration
	seed             maphash.Seed
	epoch            time.Time
	// buckets is made at the first request, since edge check and most reloads never need it.
	buckets func() *[bucketCount]bucket
}

type bucket struct {
	mu    sync.Mutex
	slots [bucketSize]slot
}

type slot struct {
	visitor uint64
	// rested is when the visitor may make the full number again, counted from the epoch.
	rested time.Duration
}

func newLimiter(requests int, period time.Duration) *limiter {
	return &limiter{
		interval: period / time.Duration(requests), period: period, seed: maphash.MakeSeed(), epoch: time.Unix(0, 0),
		buckets: sync.OnceValue(func() *[bucketCount]bucket { return new([bucketCount]bucket) }),
	}
}

// take counts a request, or else returns how long the visitor must wait.
func (l *limiter) take(visitor string, at time.Time) (wait time.Duration) {
	hash, now := maphash.String(l.seed, visitor), at.Sub(l.epoch)
	b := &l.buckets()[hash%bucketCount]
	b.mu.Lock()
	defer b.mu.Unlock()
	// In a full bucket the visitor who has used the least gives way, so a flood of others frees nobody who is held back.
	s := &b.slots[0]
	for i := range b.slots {
		if other := &b.slots[i]; other.visitor == hash {
			s = other
			break
		} else if other.rested < s.rested {
			s = other
		}
	}
	if s.visitor != hash {
		*s = slot{visitor: hash}
	}
	// The bound is for a clock that has been set back.
	rested := min(max(s.rested, now), now+l.period) + l.interval
	wait = rested - now - l.period
	if wait > 0 {
		s.rested = rested - l.interval
		return wait
	}
	s.rested = rested
	return 0
}
