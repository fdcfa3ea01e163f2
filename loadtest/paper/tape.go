package main

import (
	"sync"
	"sync/atomic"
	"time"
)

// tape counts the shares of all confirmed trades. A page that is asked for later shows no fewer.
type tape struct {
	total    atomic.Int64
	bySymbol []atomic.Int64
	// lag is how old the market summary may be.
	lag time.Duration

	mu sync.Mutex
	// recent are totals that are not yet that old, and due is the last one that is.
	recent []reading
	due    int64
}

type reading struct {
	at    time.Time
	total int64
}

func (t *tape) record(symbol int, shares int64) {
	t.bySymbol[symbol].Add(shares)
	total := t.total.Add(shares)
	if t.lag > 0 {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.recent = append(t.recent, reading{time.Now(), total})
	}
}

// inSummary returns the volume that the market summary must show by now.
func (t *tape) inSummary() int64 {
	if t.lag == 0 {
		return t.total.Load()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.recent) > 0 && time.Since(t.recent[0].at) > t.lag {
		t.due, t.recent = max(t.due, t.recent[0].total), t.recent[1:]
	}
	return t.due
}
