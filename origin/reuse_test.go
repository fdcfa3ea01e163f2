package origin_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/esi-edge/edge/origin"
)

func TestCommandHitAllocatesAtMostOnce(t *testing.T) {
	holdings := newBroker(t).holdings
	// The race detector makes pools lose some of what they are given.
	if n := testing.AllocsPerRun(1000, func() { _, _ = holdings(t.Context(), trade{User: "ann"}) }); n > 1 {
		t.Errorf("%v allocations", n)
	}
}

// Keys, arguments, marks and bodies all pass through memory that the next request uses again.
func TestVisitorsShareNoMemory(t *testing.T) {
	t.Parallel()
	byUser := keyed(origin.Cookie("user"))
	cache := newCache(t, with(policy("/stored", byUser), policy("/part", keyed(origin.Param("of"))), policy("Name", keyed(origin.Field("User")))))
	name := origin.Command(cache, "Name", origin.CommandOptions[trade]{}, func(_ context.Context, a trade) (string, error) { return a.User, nil })
	site := cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		own, _ := name(r.Context(), trade{User: user(r)})
		fmt.Fprint(w, strings.Repeat(own, 1000))
		if r.URL.Path != "/part" {
			fmt.Fprint(w, cache.Include("/part?of="+own), own)
		}
	}))
	var visitors sync.WaitGroup
	for visitor := range 8 {
		visitors.Go(func() {
			for i := range 60 {
				own, w := fmt.Sprint("u", visitor, "-", i%5), httptest.NewRecorder()
				r := httptest.NewRequest(http.MethodGet, []string{"/stored", "/passed"}[i%2], nil)
				r.Header.Set("Cookie", "user="+own)
				site.ServeHTTP(w, r)
				expect(t, own+" has only their own", w.Body.String() == strings.Repeat(own, 2001), true)
			}
		})
	}
	visitors.Wait()
}
