package tuning

import (
	"container/list"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkEviction sends 100,000 requests for 20,000 pages, by Zipf's law with an exponent
// of 0.8, through an edge whose cache is a tenth of their size. A page's size and the cost
// that it declares are independent of each other and of its rank, and log-uniform:
//
//	wide    1 to 128 KiB, 1 to 1,000 ms
//	narrow  1 to 16 KiB, 10 to 100 ms
//
// The edge runs with all entries hot, and with 400 hot and the other small ones warm. Origin
// time is the sum of the misses' costs. Beside it stands an exact LRU of the same size that is
// charged for bodies only, while the edge also pays for headers and indexes.
func BenchmarkEviction(b *testing.B) {
	for _, shape := range []struct {
		name                        string
		mostKiB, leastCost, maxCost float64
	}{{"wide", 128, 1, 1000}, {"narrow", 16, 10, 100}} {
		d := rand.New(rand.NewPCG(9, 1))
		logUniform := func(least, most float64) int { return int(least * math.Pow(most/least, d.Float64())) }
		pages, total := make(costedPages, 20_000), 0
		for i := range pages {
			pages[i] = costedPage{size: logUniform(1<<10, shape.mostKiB*(1<<10)), millis: logUniform(shape.leastCost, shape.maxCost)}
			total += pages[i].size
		}
		trace := zipfRanks(d, len(pages), 0.8, 100_000)
		for _, tiers := range []struct{ name, setting string }{{"hot", ""}, {"warm", "hot_entries: 400"}} {
			b.Run(shape.name+"/"+tiers.name, func(b *testing.B) {
				for b.Loop() {
					var spent atomic.Int64
					e := edgetest.Start(b, pages.handler(&spent), fmt.Sprint("cache_size: ", total/10), tiers.setting)
					pages.request(e, trace)
					lru := pages.costUnderLRU(trace, total/10)
					b.ReportMetric(float64(spent.Load())/1000, "origin-s")
					b.ReportMetric(float64(lru)/1000, "lru-origin-s")
					b.ReportMetric(100*(1-float64(spent.Load())/float64(lru)), "%-saved")
				}
			})
		}
	}
}

// BenchmarkCrawl stores fifty pages of 8 KiB that cost 200 ms, each asked for once. A crawler
// then asks once for each of 8,192 other pages of that size, four times a 16 MiB cache, which
// cost 5 to 15 ms. It counts the costly pages that are left: with all entries hot, with 100
// hot, and under LRU.
func BenchmarkCrawl(b *testing.B) {
	const costly, size, cacheBytes = 50, 8 << 10, 16 << 20
	d := rand.New(rand.NewPCG(9, 2))
	pages, trace := slices.Repeat(costedPages{{size, 200}}, costly), []int(nil)
	for range 4 * cacheBytes / size {
		pages = append(pages, costedPage{size, 5 + d.IntN(11)})
	}
	for i := range pages {
		trace = append(trace, i)
	}
	again := slices.Concat(trace, trace[:costly])
	lostUnderLRU := (pages.costUnderLRU(again, cacheBytes) - pages.costUnderLRU(trace, cacheBytes)) / pages[0].millis
	for _, tiers := range []struct{ name, setting string }{{"hot", ""}, {"warm", "hot_entries: 100"}} {
		b.Run(tiers.name, func(b *testing.B) {
			for b.Loop() {
				var spent atomic.Int64
				e := edgetest.Start(b, pages.handler(&spent), fmt.Sprint("cache_size: ", cacheBytes), tiers.setting)
				pages.request(e, trace)
				spent.Store(0)
				pages.request(e, trace[:costly])
				b.ReportMetric(float64(costly-int(spent.Load())/pages[0].millis), "kept")
				b.ReportMetric(float64(costly-lostUnderLRU), "lru-kept")
			}
		})
	}
}

type costedPage struct{ size, millis int }

type costedPages []costedPage

// body differs for each page, so that none is shared.
func (pages costedPages) body(n int) string {
	label := strconv.Itoa(n)
	return label + strings.Repeat(" ", pages[n].size-len(label))
}

func (pages costedPages) handler(spentMillis *atomic.Int64) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.URL.Path[1:])
		spentMillis.Add(int64(pages[n].millis))
		edgetest.Reply(w, pages.body(n), fmt.Sprint("Surrogate-Control: max-age=86400, cost=", pages[n].millis))
	}
}

func (pages costedPages) request(e *edgetest.Edge, trace []int) {
	for _, n := range trace {
		e.Get(fmt.Sprint("/", n)).Is(pages.body(n))
	}
}

func (pages costedPages) costUnderLRU(trace []int, room int) (millis int) {
	order, places := list.New(), map[int]*list.Element{}
	for _, n := range trace {
		if place := places[n]; place != nil {
			order.MoveToFront(place)
			continue
		}
		millis, places[n] = millis+pages[n].millis, order.PushFront(n)
		for room -= pages[n].size; room < 0; {
			oldest := order.Remove(order.Back()).(int)
			delete(places, oldest)
			room += pages[oldest].size
		}
	}
	return millis
}

// zipfRanks draws ranks below n. The standard library's generator needs an exponent above 1.
func zipfRanks(d *rand.Rand, n int, exponent float64, draws int) []int {
	cumulative, sum := make([]float64, n), 0.0
	for rank := range cumulative {
		sum += math.Pow(float64(rank+1), -exponent)
		cumulative[rank] = sum
	}
	ranks := make([]int, draws)
	for i := range ranks {
		ranks[i], _ = slices.BinarySearch(cumulative, d.Float64()*sum)
	}
	return ranks
}
