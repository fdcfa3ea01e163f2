package origin_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin"
)

func newNotifier(t testing.TB, cache *origin.Cache) *origin.Notifier[float64] {
	n, err := origin.NewNotifier[float64](cache, "prices")
	must(t, err)
	return n
}

// ticker is an application whose page shows a price, within the tolerance in its query.
type ticker struct {
	*app
	t      *testing.T
	prices *origin.Notifier[float64]
	price  atomic.Int64
}

// startTicker calls pause after reading the price, and again after watching it.
func startTicker(t *testing.T, pause func(r *http.Request, watching bool)) *ticker {
	s := &ticker{t: t}
	s.price.Store(1000)
	s.app = startApp(t, with(policy("/", keyed(origin.Param("within")))), func(_ *app, w http.ResponseWriter, r *http.Request) {
		within, _ := strconv.ParseFloat(r.FormValue("within"), 64)
		shown := s.price.Load()
		pause(r, false)
		s.prices.Watch(r.Context(), "tea", origin.MovedBy(float64(shown), within))
		pause(r, true)
		fmt.Fprint(w, shown)
	})
	s.prices = newNotifier(t, s.cache)
	return s
}

func (s *ticker) set(price int64) {
	s.price.Store(price)
	must(s.t, s.prices.Notify(s.t.Context(), "tea", float64(price)))
}

func noPause(*http.Request, bool) {}

func TestEachPageLastsUntilAnEventMattersToIt(t *testing.T) {
	t.Parallel()
	s := startTicker(t, noPause)
	for _, step := range []struct {
		price         int64
		strict, loose string
	}{{1000, "1000", "1000"}, {1006, "1000", "1000"}, {1012, "1012", "1000"}, {1003, "1012", "1000"}, {940, "940", "940"}} {
		s.set(step.price)
		must(t, s.prices.Notify(t.Context(), "coffee", 1))
		s.Get("/?within=0.01").Is(step.strict)
		s.Get("/?within=0.05").Is(step.loose)
	}
	expect(t, "requests from the edge", s.Origin.Count("/"), 5)
}

func TestAnEventDuringARenderingIsNotMissed(t *testing.T) {
	t.Parallel()
	for _, afterWatching := range []bool{false, true} {
		for price, want := range map[int64]string{1001: "1000", 1100: "1100"} {
			gate := edgetest.NewGate(t)
			s := startTicker(t, func(r *http.Request, watching bool) {
				if watching == afterWatching {
					gate.Pass(r)
				}
			})
			first := s.Go("/?within=0.01")
			gate.Await(1)
			s.set(price)
			second := s.Go("/?within=0.01")
			gate.Open()
			first().Is("1000")
			second().Is(want)
			s.Get("/?within=0.01").Is(want)
		}
	}
}

func TestNoReaderIsShownAPriceOutsideItsTolerance(t *testing.T) {
	t.Parallel()
	s := startTicker(t, noPause)
	var readers sync.WaitGroup
	var done atomic.Bool
	for range 3 {
		readers.Go(func() {
			for i := 0; i < 500 && !done.Load(); i++ {
				s.Get("/?within=0.01")
			}
		})
	}
	random, price := rand.New(rand.NewPCG(9, 9)), int64(1000)
	for range 150 {
		price += random.Int64N(13) - 6
		s.set(price)
		shown, _ := strconv.ParseFloat(s.Get("/?within=0.01").Body, 64)
		if math.Abs(shown-float64(price)) > shown/100 {
			t.Errorf("%v is shown for %d", shown, price)
		}
	}
	done.Store(true)
	readers.Wait()
}

func TestNoEdgeKeepsAPageWhoseWatchHasGone(t *testing.T) {
	t.Parallel()
	s := startTicker(t, noPause)
	s.Get("/?within=0.01")
	s.Get("/?within=0.01").Cached("hit")
	edge, err := invalidator.NewClient(s.AdminURL, invalidator.ClientOptions{})
	must(t, err)
	successor := newCache(t, origin.Options{Edges: []*invalidator.Client{edge}})
	newNotifier(t, successor)
	s.Get("/?within=0.01").Cached("miss")
	must(t, s.cache.Close())
	s.Get("/?within=0.01").Cached("miss")

	_, err = origin.NewNotifier[int](successor, "prices")
	expect(t, "a second of one name fails", err != nil, true)
}

func TestAnUnconfirmedEventIsAnErrorUntilTheEdgeIsBack(t *testing.T) {
	t.Parallel()
	var down atomic.Bool
	edge, err := invalidator.NewClient(serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusForbidden)
		}
		fmt.Fprint(w, `{"invalidated": 0}`)
	}), invalidator.ClientOptions{})
	must(t, err)
	cache := newCache(t, origin.Options{Edges: []*invalidator.Client{edge}})
	prices := newNotifier(t, cache)
	mustCall(t, origin.Command(cache, "quote", byArgument(0), func(ctx context.Context, _ string) (int, error) {
		prices.Watch(ctx, "tea", origin.MovedBy(1, 0.01))
		return 1, nil
	}), "k")
	down.Store(true)
	for _, price := range []float64{2, 1} {
		expect(t, "unreachable", errors.Is(prices.Notify(t.Context(), "tea", price), origin.ErrUnconfirmed), true)
	}
	down.Store(false)
	edgetest.Eventually(t, "a confirmation", func() bool { return prices.Notify(t.Context(), "tea", 1) == nil })
}

func TestWatchesAndEventsAreBounded(t *testing.T) {
	t.Parallel()
	cache := newCache(t, origin.Options{})
	prices := newNotifier(t, cache)
	runs, judged := 0, 0
	quote := origin.Command(cache, "quote", byArgument(0), func(ctx context.Context, key string) (int, error) {
		watches := 1
		switch key[0] {
		case 'm':
			watches = 10_000
		case 's': // so slow that the events of its time are forgotten
			for range 5000 {
				must(t, prices.Notify(t.Context(), "coffee", 1))
			}
		}
		for range watches {
			prices.Watch(ctx, "tea", func(float64) bool { judged++; return false })
		}
		runs++
		return runs, nil
	})
	first := mustCall(t, quote, "first")
	for i := range 7 {
		mustCall(t, quote, fmt.Sprint("many", i))
	}
	must(t, prices.Notify(t.Context(), "tea", 1))
	expect(t, "watches are within the bound", judged > 50_000 && judged <= 65_536, true)
	expect(t, "the oldest has gone with its watch", mustCall(t, quote, "first") != first, true)
	expect(t, "the newest is stored", mustCall(t, quote, "many6"), 8)
	slow := mustCall(t, quote, "slow")
	expect(t, "a slow result is stored", slow == mustCall(t, quote, "slow"), false)
}

func TestMovedBy(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		shown, now float64
		moved      bool
	}{
		{100, 101, false}, {100, 101.01, true}, {100, 98.9, true}, {-100, -100.5, false}, {0, 0, false}, {0, 1e-9, true},
		{100, math.NaN(), true}, {math.NaN(), 100, true}, {math.Inf(1), 100, true},
	} {
		expect(t, fmt.Sprint(c.shown, " to ", c.now), origin.MovedBy(c.shown, 0.01)(c.now), c.moved)
	}
}

func TestNoEdgeOfAClusterKeepsThePagesOfAProcessThatHasLeft(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	p := startProcess(t, broker, with(policy("/", keyed())), nil)
	prices := newNotifier(t, p.cache)
	var price atomic.Int64
	site := p.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, price.Load())
		prices.Watch(r.Context(), "tea", origin.MovedBy(0, 0.01))
	}))
	edge := edgetest.Start(t, site.ServeHTTP, "cluster: "+broker.URL, "cluster_lease: 1m")
	edgetest.Eventually(t, "a hit at the edge", func() bool { return strings.Contains(edge.Get("/").Header.Get("Cache-Status"), "hit") })

	must(t, p.node.Close())
	for range 2 { // the first is a request that comes while it shuts down
		edge.Get("/").Is(fmt.Sprint(price.Load())).Cached("fwd=")
		price.Add(1)
	}
}
