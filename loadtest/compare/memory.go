//go:build linux

package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/compare/internal/measure"
	"github.com/esi-edge/edge/loadtest/compare/internal/report"
	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

const (
	purgedGroups = 5
	// probes bounds how many entries of a purged group are asked for again.
	probes = 1000
)

// confirmHeld checks a filled cache. That Varnish holds everything shows later, in hits and purge counts.
func (t *trial) confirmHeld(fetched int64) error {
	if fetched != int64(t.workload.count) {
		return fmt.Errorf("%d entries took %d requests to the origin", t.workload.count, fetched)
	}
	if t.server.kind != edge {
		return nil
	}
	var request fasthttp.Request
	request.SetRequestURI("http://" + t.admin.String() + "/metrics")
	response, err := t.send(&request, fasthttp.StatusOK)
	if err != nil {
		return err
	}
	held, err := metric(string(response.Body()), "edge_cache_entries")
	if err == nil && int(held) != t.workload.count {
		err = fmt.Errorf("the cache holds %.0f of %d entries", held, t.workload.count)
	}
	return err
}

// metric reads a series without labels from Prometheus's text format.
func metric(text, name string) (float64, error) {
	for line := range strings.Lines(text) {
		if value, ok := strings.CutPrefix(line, name+" "); ok {
			return strconv.ParseFloat(strings.TrimSpace(value), 64)
		}
	}
	return 0, fmt.Errorf("no metric %s", name)
}

// weigh ends the memory experiment for one server, whose hits have been measured.
func (b *bench) weigh(ctx context.Context, large, small *trial) report.Memory {
	m := report.Memory{Server: large.server.name, Entries: large.workload.count,
		Empty: large.empty.Resident, Filled: large.filled.Resident,
		P99Millis: large.cell().Median.P99Millis, SmallP99Millis: small.cell().Median.P99Millis}
	b.attempt(ctx, large, func() error {
		usage, err := measure.UsageOf(large.process.PID)
		m.AfterUse = usage.Resident
		for group := 0; group < purgedGroups && err == nil; group++ {
			var took time.Duration
			took, err = b.purgeGroup(ctx, large, group)
			m.PurgeMillis = append(m.PurgeMillis, took.Seconds()*1e3)
		}
		return err
	})
	m.Gap = large.gap
	if m.Absence == "" {
		m.Gap = small.gap
	}
	return m
}

// purgeGroup times a purge, and checks that it took its own entries and left the last group's.
func (b *bench) purgeGroup(ctx context.Context, t *trial, group int) (time.Duration, error) {
	members := t.workload.count / site.Groups
	start := time.Now()
	purged, err := t.purgeID(site.GroupID(group))
	took := time.Since(start)
	if err != nil {
		return 0, err
	}
	if purged != members {
		return 0, fmt.Errorf("a purge of %d entries took %d", members, purged)
	}
	some := min(members, probes)
	for _, probe := range []struct{ group, misses int }{{group, some}, {site.Groups - 1, 0}} {
		before := t.origin.Requests()
		if err := b.checkEach(ctx, t, some, func(i int) int { return i*members/some*site.Groups + probe.group }); err != nil {
			return 0, err
		}
		if misses := int(t.origin.Requests() - before); misses != probe.misses {
			return 0, fmt.Errorf("after the purge of group %d, %d of %d entries in group %d were misses", group, misses, some, probe.group)
		}
	}
	fmt.Fprintf(b.progress, "%s: purged %d in %v\n", t, purged, took)
	// Entries may be freed after the answer, and that work is not the next purge's.
	time.Sleep(b.warmup)
	return took, nil
}
