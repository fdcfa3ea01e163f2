package origin_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/surrogate"
)

func TestCostAddsUpWhetherPartsAreHitsOrMisses(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		rule := keyed(origin.Param("user"))
		rule.Priority, rule.Pin = 3, true
		cache := newCache(t, with(policy("/", rule)))
		l := newLibrary(t, cache, map[string][]string{"": {"spell", "html"}, "ann": {"french"}, "bob": {"big"}})
		l.during = func(ctx context.Context, step string) error {
			if time.Sleep(100 * time.Millisecond); step == "french" {
				origin.AddCost(ctx, time.Second)
			}
			return nil
		}
		site := cache.Handler(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			_, _ = l.Read(r.Context(), "doc", r.FormValue("user"))
			time.Sleep(5 * time.Millisecond)
		}))
		for _, c := range []struct{ user, cost string }{{"ann", "1305"}, {"bob", "305"}, {"cy", "205"}, {"ann", "1305"}} {
			r, w := httptest.NewRequest(http.MethodGet, "/?user="+c.user, nil), httptest.NewRecorder()
			r.Header.Set(surrogate.CapabilityHeader, `edge="ESI/1.0 ESI/1.0+"`)
			site.ServeHTTP(w, r)
			_, worth, _ := strings.Cut(w.Header().Get(surrogate.ControlHeader), "cost=")
			expect(t, c.user, worth, c.cost+", priority=3, pin")
		}
	})
}

func TestCostlyAndPinnedResultsSurviveACrawl(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const maxBytes = 1 << 20
		cache, runs := newCache(t, origin.Options{MaxBytes: maxBytes}), 0
		command := func(name string, pin bool, cost time.Duration) func(from, to int) (ran int) {
			opts := byArgument(0)
			opts.Pin, opts.DependsOn = pin, func(string) []string { return []string{name} }
			get := origin.Command(cache, name, opts, func(ctx context.Context, _ string) ([]byte, error) {
				runs++
				origin.AddCost(ctx, cost)
				return make([]byte, 4<<10), nil
			})
			return func(from, to int) int {
				before := runs
				for i := from; i < to; i++ {
					mustCall(t, get, fmt.Sprint(i))
				}
				return runs - before
			}
		}
		pinned, costly, free := command("pinned", true, 0), command("costly", false, time.Second), command("free", false, 0)
		pinned(0, 20)
		costly(0, 20)
		free(0, 20)
		command("crawl", false, time.Millisecond)(0, 1000)
		expect(t, "pinned and costly results that were lost", pinned(0, 20)+costly(0, 20), 0)
		expect(t, "others were", free(0, 20) > 10, true)

		pinned(20, 1000)
		_, bytes := cache.Usage()
		expect(t, "a flood of pins stays within the bound", bytes <= maxBytes, true)
		expect(t, "and takes no other's place", pinned(0, 20)+costly(0, 20), 0)
		must(t, cache.Invalidate(t.Context(), "pinned"))
		expect(t, "pinned results that a purge took", pinned(0, 20), 20)
	})
}

func TestEqualBodiesAreStoredOnceAndAllElseApart(t *testing.T) {
	t.Parallel()
	body := strings.Repeat("0123456789abcdef", 4<<10)
	opts := with(origin.Policy{
		Names: []string{"/"}, Rules: []origin.Rule{keyed(origin.Cookie("user"))}, DependsOn: []origin.ID{origin.IDOf("user", origin.Cookie("user"))},
	})
	opts.MaxBytes = 1 << 20
	a := startApp(t, opts, func(_ *app, w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-User", user(r))
		if fmt.Fprint(w, body); user(r) == "7" {
			fmt.Fprint(w, "!")
		}
	})
	visitAll := func() {
		for i := range 60 {
			got := a.Get(a.direct+"/", fmt.Sprint("Cookie: user=", i)).Has(fmt.Sprint("X-User: ", i))
			expect(t, "the body", got.Body == body, i != 7)
		}
	}
	visitAll()
	must(t, a.cache.Invalidate(t.Context(), "user:0"))
	visitAll()
	expect(t, "runs", a.ran("/"), 61)
	must(t, a.cache.InvalidateAll(t.Context()))
	_, bytes := a.cache.Usage()
	expect(t, "the body has gone with its last entry", bytes < int64(len(body)), true)
}
