package server

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// memoryLimit returns the Go memory limit for a cache size. It leaves room for requests in flight
// and for garbage. With the program's own 33 MiB, which a kernel may map whole, it stays below
// 1.5 × size + 48 MiB.
func memoryLimit(cacheBytes int64) int64 { return max(cacheBytes+cacheBytes*2/5+10<<20, 32<<20) }

// GovernMemory sets the process's memory limit, and paces its garbage collector until ctx
// ends. GOMEMLIMIT and GOGC, if the user has set them, are left as they are.
func (s *Server) GovernMemory(ctx context.Context, getenv func(string) string) {
	limit := memoryLimit(int64(s.started.CacheSize))
	if s.disk != nil {
		limit += diskMemory
	}
	governMemory(ctx, limit, func() int64 { return s.engine.Cache.Stats().WarmBytes }, getenv)
}

func governMemory(ctx context.Context, limit int64, packed func() int64, getenv func(string) string) {
	governsLimit, governsPace := getenv("GOMEMLIMIT") == "", getenv("GOGC") == ""
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	ticker := time.NewTicker(250 * time.Millisecond)
	defer ticker.Stop()
	for was := (pace{}); ; {
		metrics.Read(samples)
		now := paceFor(limit, int64(samples[0].Value.Uint64()), packed(), int64(samples[1].Value.Uint64()))
		if governsLimit && now.limit != was.limit {
			debug.SetMemoryLimit(now.limit)
		}
		if governsPace && now.percent != was.percent {
			debug.SetGCPercent(now.percent)
		}
		was = now
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

type pace struct {
	limit   int64
	percent int
}

const minGarbage = 32 << 20

// paceFor allows as much garbage between collections as pays for one. Go's default, as much
// as is live, is too little for an empty cache, and would double one that is mostly packed
// bytes, which a collection does not even read. A sixth of those keeps collections well under a
// hundredth of the time that warm hits take, and so out of their 99th percentile.
func paceFor(limit, live, packed, stacks int64) pace {
	garbage := max(minGarbage, 2*(live-packed), min(packed/6, 8*minGarbage))
	percent := min(max(100*garbage/max(live, 4<<20), 5), 800)
	if live > minGarbage {
		percent = min(percent, 100)
	}
	// Connections and requests in flight are not the cache's. When they alone fill the limit,
	// collecting without pause would free nothing, and take half of the processor.
	step := max(limit/64, 4<<20)
	needed := (live + live/8 + 4*stacks + step - 1) / step * step
	return pace{max(limit, needed), int(roundDown(percent))}
}

// roundDown keeps the percentage from changing with every reading: a change stops the world.
func roundDown(percent int64) int64 {
	step := int64(1)
	for percent/step >= 16 {
		step *= 2
	}
	return percent / step * step
}
