package tuning

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkPrefetch times a page all of whose parts have expired, with `esi_prefetch` and without.
//
// The origin takes 50 ms for everything. The figure is the median of 21 visits.
//
//   - flat: a template includes ten shared fragments.
//   - nested: each of them includes another.
//   - private: one of the ten is private, and so cannot be asked for before the template is in.
func BenchmarkPrefetch(b *testing.B) {
	const visits = 21
	for _, shape := range []string{"flat", "nested", "private"} {
		for _, setting := range []string{"off", "on"} {
			b.Run(shape+"/"+setting, func(b *testing.B) {
				for b.Loop() {
					e := edgetest.Start(b, slowPageOf(shape), "defaults: {esi_prefetch: "+setting+"}")
					fetches := func() int { return e.Origin.Count("/") + e.Origin.Count("/part") + e.Origin.Count("/inner") }
					page := e.Get("/").HasStatus(http.StatusOK).Body
					first := fetches()
					var times []time.Duration
					for range visits {
						e.Advance(time.Minute)
						began := time.Now()
						e.Get("/").Is(page)
						times = append(times, time.Since(began))
					}
					slices.Sort(times)
					b.ReportMetric(times[visits/2].Seconds()*1000, "ms/page")
					b.ReportMetric(float64(fetches()-first)/visits, "fetches/page")
				}
			})
		}
	}
}

func slowPageOf(shape string) http.HandlerFunc {
	const shared = "Cache-Control: public, max-age=60"
	return func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(50 * time.Millisecond)
		switch number := r.URL.RawQuery; {
		case r.URL.Path == "/":
			var body strings.Builder
			for i := range 10 {
				fmt.Fprintf(&body, `<esi:include src="/part?%d"/>`, i)
			}
			edgetest.Reply(w, body.String(), shared, edgetest.ESI)
		case r.URL.Path == "/part" && shape == "nested":
			edgetest.Reply(w, `<esi:include src="/inner?`+number+`"/>`, shared, edgetest.ESI)
		case number == "0" && shape == "private":
			edgetest.Reply(w, number, "Cache-Control: private")
		default:
			edgetest.Reply(w, number, shared)
		}
	}
}
