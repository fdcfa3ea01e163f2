package origin_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/origin"
)

func inMode(mode origin.Mode, name string) origin.Policy {
	return origin.Policy{Names: []string{name}, Rules: []origin.Rule{keyed()}, Mode: mode, DependsOn: []origin.ID{{Base: name}}}
}

func TestReadOnlyLastsAndCanStillBePurged(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(inMode(origin.ReadOnly, "/fixed"), inMode(origin.Cacheable, "/usual")), numbered)
	a.Get("/fixed")
	a.Get("/usual")
	a.Advance(300 * 24 * time.Hour)
	a.Get("/fixed").Is("v1").Cached("hit")
	a.Get("/usual").Cached("fwd")
	must(t, a.cache.Invalidate(t.Context(), "/fixed"))
	a.Get("/fixed").Is("v2")
}

func TestNothingMadeFromVolatileDataIsStored(t *testing.T) {
	t.Parallel()
	var clock func(context.Context, string) (int, error)
	consuming := keyed()
	consuming.Consume = true
	a := startApp(t, with(
		inMode(origin.Volatile, "/ruled"), origin.Policy{Names: []string{"/bare"}, Mode: origin.Volatile},
		policy("/caller", keyed()), policy("/holder", consuming),
	), func(a *app, w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=60")
		switch r.URL.Path {
		case "/holder":
			fmt.Fprint(w, a.cache.Include("/bare"))
			return
		case "/caller":
			_, _ = clock(r.Context(), "k")
		}
		numbered(a, w, r)
	})
	opts := byArgument(time.Hour)
	opts.Mode = origin.Volatile
	clock = origin.Command(a.cache, "clock", opts, func(context.Context, string) (int, error) { return 0, nil })
	for _, path := range []string{"/ruled", "/bare", "/caller"} {
		a.Get(path).Is("v1")
		a.Get(path).Is("v2")
	}
	a.Get(a.direct + "/holder").Is("v3")
	a.Get(a.direct + "/holder").Is("v4")
}

// learner is an adaptive command, for a test that has a clock of its own.
type learner struct {
	t             *testing.T
	cache         *origin.Cache
	get           func(context.Context, string) (int, error)
	version, runs int
}

func newLearner(t *testing.T, minTTL, ttl time.Duration) *learner {
	l := &learner{t: t, cache: newCache(t, origin.Options{})}
	opts := byArgument(ttl)
	opts.Mode, opts.MinTTL = origin.Adaptive, minTTL
	opts.DependsOn = func(key string) []string { return []string{key} }
	l.get = origin.Command(l.cache, "get", opts, func(context.Context, string) (int, error) {
		l.runs++
		return l.version, nil
	})
	return l
}

func (l *learner) write(key string) {
	l.version++
	must(l.t, l.cache.Invalidate(l.t.Context(), key))
}

// hit reads a key, and reports whether that was spared a run.
func (l *learner) hit(key string) bool {
	before := l.runs
	mustCall(l.t, l.get, key)
	return l.runs == before
}

// lifetime reads a key until it is made anew, and returns how many seconds that result lasts.
func (l *learner) lifetime(key string) (seconds int) {
	for l.hit(key) {
		time.Sleep(time.Second)
	}
	for ; l.hit(key); seconds++ {
		time.Sleep(time.Second)
	}
	return seconds
}

func TestTheLifetimeIsTheMeanOfTheLastFiveIntervals(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ minTTL, ttl, want int }{{0, 0, 30}, {0, 20, 20}, {45, 0, 45}} {
		synctest.Test(t, func(t *testing.T) {
			l := newLearner(t, time.Duration(c.minTTL)*time.Second, time.Duration(c.ttl)*time.Second)
			for _, interval := range []int{1, 900, 10, 20, 30, 40, 50} {
				l.hit("k")
				time.Sleep(time.Duration(interval) * time.Second)
				l.write("k")
				l.write("another")
			}
			expect(t, "seconds", l.lifetime("k"), c.want)
		})
	}
}

func TestALifetimeFollowsWritesThatNobodyAnnounces(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		l := newLearner(t, time.Second, 5*time.Minute)
		for _, interval := range []int{120, 10, 200} {
			for second := range 6000 {
				if l.hit("k"); second%interval == 0 {
					l.version++
				}
				time.Sleep(time.Second)
			}
			if got := l.lifetime("k"); got < interval/2 || got > 3*interval/2 {
				t.Errorf("a write every %d seconds gives a lifetime of %d", interval, got)
			}
		}
	})
}

func TestAKeyTurnsVolatileAndBackWithoutFlapping(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		l := newLearner(t, time.Hour, 0)
		hits := func(rounds, writes, reads int) (n int) {
			for range rounds {
				for range writes {
					time.Sleep(time.Millisecond)
					l.write("k")
				}
				for range reads {
					if l.hit("k") {
						n++
					}
				}
			}
			return n
		}
		expect(t, "hits at two reads a write", hits(100, 1, 2), 100)
		hits(10, 5, 1)
		expect(t, "hits at the same ratio, once volatile", hits(100, 1, 2), 0)
		expect(t, "another key", l.hit("other") || !l.hit("other"), false)
		hits(10, 1, 10)
		expect(t, "hits at the same ratio, cacheable again", hits(100, 1, 2), 100)
	})
}

func TestAPageWhoseReadsTheEdgeHidesStaysCacheable(t *testing.T) {
	t.Parallel()
	adaptive := inMode(origin.Adaptive, "/")
	adaptive.MinTTL = time.Hour
	a := startApp(t, with(adaptive), numbered)
	for round := range 30 {
		want := fmt.Sprint("v", round+1)
		a.Get("/").Is(want)
		a.Get("/").Is(want).Cached("hit")
		a.Get("/").Is(want)
		must(t, a.cache.Invalidate(t.Context(), "/"))
		must(t, a.cache.Invalidate(t.Context(), "/"))
	}
	for range 20 {
		must(t, a.cache.Invalidate(t.Context(), "/"))
	}
	a.Get("/").Is("v31")
	a.Get("/").Is("v32")
}

func TestAdaptiveStoresNothingPrivateAndNoFailure(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(inMode(origin.Adaptive, "/*")), func(_ *app, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/private" {
			w.Header().Set("Cache-Control", "private")
		} else {
			w.WriteHeader(http.StatusInternalServerError)
		}
		fmt.Fprint(w, user(r))
	})
	for i := range 40 {
		visitor := fmt.Sprint("u", i)
		a.Get("/private", "Cookie: user="+visitor).Is(visitor)
		expect(t, "a failure", a.Get("/failing", "Cookie: user="+visitor).Body, visitor)
	}
}

func TestModesThatContradictThemselvesAreRefused(t *testing.T) {
	t.Parallel()
	timed := []origin.Rule{{TTL: time.Second}}
	for want, p := range map[string]origin.Policy{
		"mode is unknown":      {Mode: 9},
		"goes with the mode":   {MinTTL: time.Second},
		"below MinTTL":         {Mode: origin.Adaptive, MinTTL: time.Minute, Rules: timed},
		"read-only has no TTL": {Mode: origin.ReadOnly, Rules: timed},
		"no Identity":          {Identity: []origin.ID{{Base: "a"}}},
	} {
		p.Names = []string{"command"}
		if _, err := origin.New(with(p)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}

func TestWritesCountWhateverTheirIDLooksLike(t *testing.T) {
	t.Parallel()
	for _, key := range []string{"plain", strings.Repeat("long", 200), "two\nlines", "\xff"} {
		synctest.Test(t, func(t *testing.T) {
			l := newLearner(t, 0, 0)
			l.hit(key)
			for range 6 {
				time.Sleep(30 * time.Second)
				l.write(key)
			}
			expect(t, fmt.Sprintf("seconds for %.9q", key), l.lifetime(key), 30)
		})
	}
}
