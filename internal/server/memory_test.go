package server

import (
	"context"
	"runtime/debug"
	"testing"
)

func TestPace(t *testing.T) {
	const mib = 1 << 20
	limit := memoryLimit(2048 * mib)
	for name, tt := range map[string]struct {
		live, packed int64
		percent      int
		raisesLimit  bool
	}{
		"an empty cache":       {live: 2 * mib, percent: 768},
		"pointers throughout":  {live: 200 * mib, percent: 96},
		"mostly packed":        {live: 1600 * mib, packed: 1520 * mib, percent: 15},
		"more than it may use": {live: 3000 * mib, packed: 2920 * mib, percent: 8, raisesLimit: true},
	} {
		if got := paceFor(limit, tt.live, tt.packed, 0); got.percent != tt.percent || (got.limit > limit) != tt.raisesLimit || got.limit < tt.live {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestMemoryLimitFollowsTheCacheSizeUnlessTheUserSetsOne(t *testing.T) {
	const own = 7 << 30
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(own))
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	nothing := func() int64 { return 0 }
	governMemory(ended, memoryLimit(1<<30), nothing, func(string) string { return "set" })
	if got := debug.SetMemoryLimit(-1); got != own {
		t.Errorf("the user's limit became %d", got)
	}
	governMemory(ended, memoryLimit(1<<30), nothing, func(name string) string { return map[string]string{"GOGC": "100"}[name] })
	if got := debug.SetMemoryLimit(-1); got <= 1<<30 || got > 3<<29 {
		t.Errorf("the limit for 1 GiB is %d", got)
	}
}
