package tuning

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

// BenchmarkPiggyback counts the requests that keep 1,000 short-lived fragments fresh, with
// `piggyback` and without.
//
// The origin is the library, which cannot purge this edge and lets it keep a fragment for 5 s.
// Each fragment changes once in five minutes on average. Views are drawn uniformly, one after
// another, for 200 s of the edge's clock, after an unmeasured 5 s that read everything once. That
// is long enough for each token to reach the limit on its renewals twice. A page has 1 fragment
// or 10, and each fragment is read once or five times in a lifetime on average.
// Pages do not expire and no other request reaches the origin, so only revalidations carry tokens.
// A read is stale if its fragment has changed since the edge's copy was made.
func BenchmarkPiggyback(b *testing.B) {
	for _, c := range []struct{ perPage, reads int }{{1, 1}, {10, 1}, {10, 5}} {
		var plain float64
		for _, setting := range []string{"off", "on"} {
			b.Run(fmt.Sprintf("fragments=%d/reads=%d/%s", c.perPage, c.reads, setting), func(b *testing.B) {
				for b.Loop() {
					requests, stale := viewShortLivedFragments(b, c.perPage, c.reads, setting)
					b.ReportMetric(requests, "requests")
					b.ReportMetric(100*stale, "%stale")
					if setting == "off" {
						plain = requests
					} else if plain > 0 {
						b.ReportMetric(100*(1-requests/plain), "%saved")
					}
				}
			})
		}
	}
}

func viewShortLivedFragments(b *testing.B, perPage, readsInALifetime int, piggyback string) (requests, staleShare float64) {
	const fragments, lifetime, lifetimes, changeEvery = 1000, 5 * time.Second, 40, 5 * time.Minute
	id := []origin.Component{{Source: origin.FromParam, Name: "id"}}
	cache, err := origin.New(origin.Options{Policies: []origin.Policy{
		{Names: []string{"/page"}, Rules: []origin.Rule{{Key: id, Edge: true}}},
		{Names: []string{"/fragment"}, Rules: []origin.Rule{{Key: id, Edge: true, EdgeTTL: lifetime}}},
	}})
	if err != nil {
		b.Fatal(err)
	}
	defer cache.Close()
	var versions [fragments]atomic.Int64
	e := edgetest.Start(b, cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.FormValue("id"))
		if r.URL.Path == "/fragment" {
			origin.DependOn(r.Context(), strconv.Itoa(n))
			fmt.Fprint(w, versions[n].Load(), " ")
			return
		}
		for i := range perPage {
			fmt.Fprint(w, cache.Include(fmt.Sprint("/fragment?id=", n*perPage+i)))
		}
	})).ServeHTTP, "defaults: {piggyback: "+piggyback+"}")

	pages, stale := fragments/perPage, 0
	view := func(page int) {
		for i, version := range strings.Fields(e.Get(fmt.Sprint("/page?id=", page)).HasStatus(http.StatusOK).Body) {
			if version != fmt.Sprint(versions[page*perPage+i].Load()) {
				stale++
			}
		}
	}
	for page := range pages {
		view(page)
		e.Advance(lifetime / time.Duration(pages))
	}
	warmUp := e.Origin.Count("/fragment")

	random, views := rand.New(rand.NewPCG(9, 3)), pages*readsInALifetime*lifetimes
	gap := lifetime * lifetimes / time.Duration(views)
	for range views {
		if e.Advance(gap); random.Float64() < fragments*gap.Seconds()/changeEvery.Seconds() {
			changed := random.IntN(fragments)
			versions[changed].Add(1)
			if err := cache.Invalidate(b.Context(), strconv.Itoa(changed)); err != nil {
				b.Fatal(err)
			}
		}
		view(random.IntN(pages))
	}
	return float64(e.Origin.Count("/fragment") - warmUp), float64(stale) / float64(views*perPage)
}
