package tuning

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkAdaptiveLifetimes sets `adaptive_ttl: true` against every fixed TTL.
//
// Thirty URLs are each read every 3 s on average, for three hours of the cache's clock. They
// are written at random moments; the origin sends no validator and no purge. A read is stale
// if it gets anything but the latest version.
//
//   - mixed: a URL's mean time between writes is drawn log-uniformly from 10 s to a day, and
//     drawn again once an hour on average.
//   - alike: it is five minutes for all, so that there is nothing to learn.
//
// The adaptive route runs on a real edge. Every whole-second TTL up to an hour is then replayed
// on the same reads, and the cheapest with no more stale reads runs on a real edge too, which
// must agree with its replay. The figures named mean-rule are a replay of the rule "lifetime =
// mean of the last five intervals", and of the cheapest fixed TTL at its share of stale reads.
func BenchmarkAdaptiveLifetimes(b *testing.B) {
	for _, w := range []struct {
		name             string
		fastest, slowest time.Duration
	}{{"mixed", 10 * time.Second, 24 * time.Hour}, {"alike", 5 * time.Minute, 5 * time.Minute}} {
		b.Run(w.name, func(b *testing.B) {
			reads := newReadTrace(w.fastest, w.slowest)
			for b.Loop() {
				learned := reads.throughEdge(b, "adaptive_ttl: true")
				ttl, fixed := reads.cheapestFixed(learned.stale)
				if seen := reads.throughEdge(b, fmt.Sprint("ttl: ", ttl)); seen != fixed {
					b.Fatalf("a TTL of %v gives %+v on the edge, and %+v in the replay", ttl, seen, fixed)
				}
				byMean := reads.replay(meanRule())
				_, fixedForMean := reads.cheapestFixed(byMean.stale)

				reads.report(b, "adaptive", learned)
				reads.report(b, "fixed", fixed)
				b.ReportMetric(ttl.Seconds(), "fixed-ttl-s")
				reads.report(b, "mean-rule", byMean)
				b.ReportMetric(float64(fixedForMean.fetches), "mean-rule-fixed-fetches")
				b.ReportMetric(float64(len(reads)), "reads")
			}
		})
	}
}

const tracedURLs = 30

// tracedRead is a read, and the version that is the latest then.
type tracedRead struct {
	at           time.Duration
	url, version int
}

type readTrace []tracedRead

type traceCost struct{ fetches, stale int }

func newReadTrace(fastest, slowest time.Duration) (reads readTrace) {
	random := rand.New(rand.NewPCG(9, 1))
	around := func(mean time.Duration) time.Duration { return time.Duration(random.ExpFloat64() * float64(mean)) }
	for url := range tracedURLs {
		var between, shift, write time.Duration
		version := 0
		for at := time.Duration(0); at < 3*time.Hour; at += around(3 * time.Second) {
			if at >= shift {
				between = time.Duration(float64(fastest) * math.Pow(float64(slowest)/float64(fastest), random.Float64()))
				shift, write = at+around(time.Hour), at+around(between)
			}
			for ; write <= at; write += around(between) {
				version++
			}
			reads = append(reads, tracedRead{at, url, version})
		}
	}
	slices.SortStableFunc(reads, func(a, b tracedRead) int { return cmp.Compare(a.at, b.at) })
	return reads
}

func (reads readTrace) report(b *testing.B, name string, c traceCost) {
	b.ReportMetric(float64(c.fetches), name+"-fetches")
	b.ReportMetric(100*float64(c.stale)/float64(len(reads)), name+"-stale-%")
}

func (reads readTrace) throughEdge(b *testing.B, setting string) (c traceCost) {
	var latest atomic.Int64
	e := edgetest.Start(b, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, fmt.Sprint(latest.Load()))
	}, "defaults: {"+setting+"}")
	var now time.Duration
	for _, read := range reads {
		e.Advance(read.at - now)
		now = read.at
		latest.Store(int64(read.version))
		if e.Get(fmt.Sprint("/?", read.url)).HasStatus(http.StatusOK).Body != strconv.Itoa(read.version) {
			c.stale++
		}
	}
	c.fetches = e.Origin.Count("/")
	return c
}

// replay counts for a cache that gives each fetch the lifetime that a rule says.
func (reads readTrace) replay(lifetime func(read tracedRead, changed bool) time.Duration) (c traceCost) {
	var expires [tracedURLs]time.Duration
	var held [tracedURLs]int
	for _, read := range reads {
		if changed := held[read.url] != read.version; read.at >= expires[read.url] {
			c.fetches++
			expires[read.url], held[read.url] = read.at+lifetime(read, changed), read.version
		} else if changed {
			c.stale++
		}
	}
	return c
}

func (reads readTrace) cheapestFixed(mostStale int) (best time.Duration, least traceCost) {
	least.fetches = math.MaxInt
	for ttl := time.Second; ttl <= time.Hour; ttl += time.Second {
		if c := reads.replay(func(tracedRead, bool) time.Duration { return ttl }); c.stale <= mostStale && c.fetches < least.fetches {
			best, least = ttl, c
		}
	}
	return best, least
}

func meanRule() func(tracedRead, bool) time.Duration {
	var urls [tracedURLs]adapt.Usage
	return func(read tracedRead, changed bool) time.Duration {
		now := time.Unix(0, 0).Add(read.at)
		if changed {
			urls[read.url].Write(now)
		}
		return urls[read.url].Lifetime(now, adapt.Bounds{Min: 5 * time.Second, Max: time.Hour})
	}
}
