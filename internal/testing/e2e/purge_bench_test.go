package e2e_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

const (
	taggedEntries   = 100_000
	purgesPerSecond = 100
	// Spells with and without purges take turns, so that both meet the same machine.
	spell = 250 * time.Millisecond
)

// BenchmarkHitsDuringPurges times hits with and without Magento's tag purges, each of which
// removes an entry. One iteration is a spell of each. The ratios should stay below 1.10.
func BenchmarkHitsDuringPurges(b *testing.B) {
	e := Start(b, func(w http.ResponseWriter, r *http.Request) {
		if n, err := strconv.Atoi(strings.TrimPrefix(r.URL.Path, "/product/")); err == nil {
			Reply(w, "product", public, fmt.Sprintf("X-Magento-Tags: store,cat_c_%d,cat_p_%d", n%1000, n))
			return
		}
		workloads(w, r)
	}, "purge_from: 127.0.0.1", "cache_size: 1GiB")
	const fillers = 8
	inParallel(fillers, func(first int) {
		for n := first; n < taggedEntries; n += fillers {
			e.Get(fmt.Sprint("/product/", n))
		}
	})()
	if stored := e.Metric("edge_cache_entries"); stored != taggedEntries {
		b.Fatalf("%v entries are stored", stored)
	}
	hit := hitter(b, e, hitCase{"/page10", "gzip"})

	var quiet, purging latencies
	purges := 0
	for b.Loop() {
		quiet.measure(hit)
		wait := inParallel(1, func(int) {
			ticker := time.NewTicker(time.Second / purgesPerSecond)
			defer ticker.Stop()
			for range spell * purgesPerSecond / time.Second {
				e.Do("PURGE", "/", "", fmt.Sprintf("X-Magento-Tags-Pattern: ((^|,)cat_p_%d(,|$))", purges)).Says(`"invalidated":1`)
				purges++
				<-ticker.C
			}
		})
		purging.measure(hit)
		wait()
	}

	slices.Sort(quiet)
	slices.Sort(purging)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(quiet.percentile(50), "quiet-p50-ns")
	b.ReportMetric(purging.percentile(50), "purging-p50-ns")
	b.ReportMetric(purging.percentile(50)/quiet.percentile(50), "p50-ratio")
	b.ReportMetric(purging.percentile(99)/quiet.percentile(99), "p99-ratio")
	b.ReportMetric(float64(len(quiet))/float64(len(purging)), "mean-ratio") // of equal spells
}

type latencies []time.Duration

func (l *latencies) measure(hit func()) {
	for start := time.Now(); time.Since(start) < spell; {
		began := time.Now()
		hit()
		*l = append(*l, time.Since(began))
	}
}

// percentile needs them sorted.
func (l latencies) percentile(p int) float64 { return float64(l[len(l)*p/100]) }
