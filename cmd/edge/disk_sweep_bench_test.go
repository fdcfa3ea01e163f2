package main

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkMillionOnDiskSwept purges by patterns that are tried on each of a million responses, and
// take none. It reads from the disk ten times a second until the sweep has ended.
func BenchmarkMillionOnDiskSwept(b *testing.B) {
	dir := cmp.Or(*keptStore, b.TempDir())
	fillStore(b, dir)
	p := startServe(b, "serve", "--origin", edgetest.NewOrigin(b, http.NotFound).URL, "--disk", dir)
	readUntilSwept := func(b *testing.B) (hit time.Duration) {
		for reads := time.Duration(1); ; reads++ {
			time.Sleep(100 * time.Millisecond)
			n, began := rand.IntN(million), time.Now()
			if p.get(productTarget(n)) != "200 "+string(productBody(n)) {
				b.Fatalf("product %d is not on disk", n)
			}
			if hit += time.Since(began); p.metric("edge_disk_pending_purges") == 0 {
				return hit / reads
			}
		}
	}
	readUntilSwept(b) // an earlier benchmark may have left one
	for _, count := range []int{1, 1000} {
		patterns := make([]string, count)
		for i := range patterns {
			patterns[i] = fmt.Sprintf(`{"url": "nowhere/%d$"}`, i)
		}
		b.Run(fmt.Sprint(count, " patterns"), func(b *testing.B) {
			var answered, hit time.Duration
			for b.Loop() {
				began := time.Now()
				if answer := p.purge(`{"patterns": [` + strings.Join(patterns, ",") + `]}`); !strings.HasPrefix(answer, "200 ") {
					b.Fatal(answer)
				}
				answered += time.Since(began)
				hit += readUntilSwept(b)
			}
			b.ReportMetric(answered.Seconds()*1e3/float64(b.N), "ms/answer")
			b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "s/sweep")
			b.ReportMetric(hit.Seconds()*1e3/float64(b.N), "ms/hit")
		})
	}
}
