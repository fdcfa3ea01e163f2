package e2e_test

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

// saboteur panics once for each way in which the proxy comes to read the clock. That is at
// nearly every step, and on every goroutine that works for a request.
type saboteur struct {
	ways      sync.Map
	functions sync.Map // that a panic has passed through
	panics    atomic.Int64
	done      atomic.Bool
}

func (s *saboteur) strike() {
	var way [64]uintptr
	frames := runtime.CallersFrames(way[:runtime.Callers(1, way[:])])
	if _, known := s.ways.LoadOrStore(way, true); known || s.done.Load() {
		return
	}
	var own []string
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if _, name, ok := strings.Cut(frame.Function, "/edge/internal/"); ok && !strings.HasPrefix(name, "testing/") && !strings.HasPrefix(name, "listener") {
			own = append(own, name)
		}
	}
	// These two run on timers, for no request, and only look at the time.
	if len(own) == 0 || strings.HasSuffix(own[0], "makeRounds") || own[0] == "readcount.(*Reporter).collect" {
		return
	}
	for _, name := range own {
		s.functions.Store(name, true)
	}
	s.panics.Add(1)
	panic("sabotage")
}

func TestAPanicAnywhereCostsOnlyItsRequest(t *testing.T) {
	const places = 4
	large, gate := prose("large", 300_000), NewGate(t)
	pages := site(map[string]page{
		"/plain":   {"plain", public},
		"/large":   {large, public},
		"/private": {large, "Cache-Control: private"},
		"/stale":   {"stale", "Cache-Control: max-age=1, stale-while-revalidate=60"},
		"/hot":     {"hot", public, "Xkey: hot"},
		"/page":    {include("/part") + include("/own"), template, "Xkey: page"},
		"/part":    {"part", public, "Xkey: page"},
		"/own":     {"own", "Cache-Control: private"},
	})
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/held" {
			gate.Pass(r)
		}
		pages(w, r)
	}, fmt.Sprintf("origin: {url: $ORIGIN, max_connections: %d}", places),
		"routes: [{path: /hot, keep_fresh: true}, {path: /page, esi_prefetch: true}]")

	var s saboteur
	e.Sabotage(s.strike)
	round := 0
	visitAll := func() (failures int) {
		round++
		for path, want := range map[string]string{
			fmt.Sprint("/plain?", round): "plain", fmt.Sprint("/large?", round): large, fmt.Sprint("/private?", round): large,
			"/private": large, "/stale": "stale", "/hot": "hot", "/page": "partown",
		} {
			for _, wait := range []func() *Response{e.Go(path), e.Go(path), e.Go(path, gzipped)} {
				switch got := wait(); {
				case errors.Is(got.Err, os.ErrDeadlineExceeded) || os.IsTimeout(got.Err) || got.Status == http.StatusGatewayTimeout:
					t.Fatalf("%s hangs", path)
				case got.Err != nil || got.Status >= 500:
					failures++
				default:
					got.Is(want)
				}
			}
		}
		e.Advance(2 * time.Second)
		e.Do(http.MethodPost, e.AdminURL+"/v1/invalidate", `{"ids": ["hot", "page"]}`)
		return failures
	}
	Eventually(t, "all the work to succeed in spite of the panics", func() bool {
		before := s.panics.Load()
		return visitAll() == 0 && s.panics.Load() == before &&
			e.Metric(`edge_keep_fresh_total{cause="purge",result="stored"}`) > 0 && e.Metric(`edge_prefetches_total{result="stored"}`) > 0
	})
	s.done.Store(true)
	for _, name := range []string{
		"proxy.(*Proxy).Serve", "proxy.(*fragmentFetch).run", "engine.(*Engine).lead", "engine.(*Fill).run",
		"engine.(*Engine).leadInBackground", "engine.(*Engine).Preload", "feature/preload.(*Keeper).refresh",
	} {
		if _, struck := s.functions.Load(name); !struck {
			t.Errorf("none of %d panics was under %s", s.panics.Load(), name)
		}
	}

	wantCount(t, "failures afterwards", visitAll(), 0)
	e.AwaitWaiters(0)
	held := inParallel(places, func(i int) { e.Get(fmt.Sprint("/held?", i)).HasStatus(http.StatusNotFound) })
	gate.Await(places) // so no place at the origin has been lost
	gate.Open()
	held()
}

func TestARequestThatPanicsIsCountedAndLogged(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "access.log")
	e := Start(t, func(w http.ResponseWriter, _ *http.Request) { Reply(w, "page", public) }, "access_log: "+file)
	var once sync.Once
	e.Sabotage(func() {
		if strings.Contains(string(debug.Stack()), "(*Engine).Obtain") {
			once.Do(func() { panic("sabotage") })
		}
	})
	e.Get("/doomed").HasStatus(http.StatusInternalServerError)
	Eventually(t, "a line and a count", func() bool {
		lines, _ := os.ReadFile(file)
		return strings.Contains(string(lines), `/doomed HTTP/`) && strings.Contains(string(lines), `" 500 `) &&
			e.Metric(`edge_requests_total{result="error"}`) == 1
	})
}
