package tuning

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkKeepFresh counts the reads that have to wait for the origin, with `keep_fresh` and without.
//
// For 20 s, 200 reads a second go to 200 URLs by a Zipf law (s = 1.2), after one unmeasured read
// of each. The cache's clock keeps pace, and the origin takes 30 ms. Lifetimes are from 4 to
// 7 s, and five times a second a URL that is drawn uniformly from the 50 most read is purged.
// The budget is the default.
func BenchmarkKeepFresh(b *testing.B) {
	const urls, reads, readsForEachPurge, gap = 200, 4000, 40, 5 * time.Millisecond
	for _, setting := range []string{"off", "on"} {
		b.Run(setting, func(b *testing.B) {
			for b.Loop() {
				var slow atomic.Bool
				e := edgetest.Start(b, func(w http.ResponseWriter, r *http.Request) {
					var url int
					_, _ = fmt.Sscan(r.URL.RawQuery, &url)
					if slow.Load() {
						time.Sleep(30 * time.Millisecond)
					}
					edgetest.Reply(w, "page", fmt.Sprint("Cache-Control: public, max-age=", 4+url%4), fmt.Sprint("Surrogate-Key: ", url))
				}, "defaults: {keep_fresh: "+setting+"}")
				for url := range urls {
					e.Get(fmt.Sprint("/?", url))
				}
				slow.Store(true)

				random := rand.New(rand.NewPCG(9, 2))
				popular := rand.NewZipf(random, 1.2, 1, urls-1)
				var visitors sync.WaitGroup
				var waited, waitedForTop atomic.Int64
				began := time.Now()
				for i := range reads {
					time.Sleep(time.Until(began.Add(time.Duration(i) * gap)))
					if e.Advance(gap); i%readsForEachPurge == 0 {
						e.PurgeIDs(fmt.Sprint(random.IntN(50)))
					}
					url := popular.Uint64()
					visitors.Go(func() {
						if !strings.Contains(e.Get(fmt.Sprint("/?", url)).Is("page").Header.Get("Cache-Status"), "hit") {
							if waited.Add(1); url < 20 {
								waitedForTop.Add(1)
							}
						}
					})
				}
				visitors.Wait()
				b.ReportMetric(float64(waited.Load()), "waits")
				b.ReportMetric(float64(waitedForTop.Load()), "top-20-waits")
				b.ReportMetric(float64(e.Origin.Count("/")-urls), "fetches")
			}
		})
	}
}
