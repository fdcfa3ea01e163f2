package e2e_test

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// An HTTP/2 connection runs 250 handlers at once, so none may stay behind when its visitor has left.
func TestAbandonedMissesDoNotHoldUpHits(t *testing.T) {
	t.Parallel()
	hanging := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			hanging.Pass(r)
		}
		edgetest.Reply(w, "x", "Cache-Control: max-age=600")
	}, "origin_timeout: 1h")
	defer hanging.Open()
	e.Get("/hit").Is("x")
	const atOnce = 50
	for sent := 0; sent < 300; sent += atOnce {
		ctx, leave := context.WithCancel(t.Context())
		var visitors sync.WaitGroup
		for i := range atOnce {
			visitors.Go(func() {
				r, _ := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprint(e.URL, "/slow?", sent+i), nil)
				if resp, err := e.Client.Do(r); err == nil {
					resp.Body.Close()
				}
			})
		}
		edgetest.Eventually(t, "the misses at the origin", func() bool { return e.Origin.Count("/slow") == sent+atOnce })
		leave()
		visitors.Wait()
	}
	e.Get("/hit").Cached("hit")
}
