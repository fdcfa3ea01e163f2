//go:build !race

// The race detector makes pools drop what they are given.

package e2e_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"runtime"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

// Copying one of these 8 KB bodies, or parsing one, would take more than a hit is allowed here.
func TestWarmHitNeitherCopiesNorParses(t *testing.T) {
	OnlyHTTP1(t, "it calls the handler itself")
	const count, variable = 20, "<esi:vars>$(HTTP_HOST)</esi:vars>"
	for kind, tags := range map[string]string{
		"no template":           "",
		"includes":              strings.Repeat(include("/plain"), 10),
		"a variable":            variable,
		"a fragment's variable": include("/variable"),
		"branches":              strings.Repeat("<esi:try><esi:attempt>"+include("/plain")+"</esi:attempt><esi:except/></esi:try>", 10),
	} {
		e := Start(t, func(w http.ResponseWriter, r *http.Request) {
			const staysHot = "Surrogate-Control: max-age=3600, cost=100000"
			switch {
			case r.URL.Path == "/plain":
				Reply(w, "plain", public, staysHot)
			case r.URL.Path == "/variable":
				Reply(w, variable, public, staysHot+`, content="ESI/1.0"`)
			case tags == "":
				Reply(w, prose(r.URL.Path, 8000), public)
			default:
				Reply(w, prose(r.URL.Path, 8000)+tags, template, public)
			}
		}, "hot_entries: 3")
		var requests []*httpmsg.Request
		for i := range count {
			target := fmt.Sprint("/", i)
			e.Get(target, "Host: shop.example")
			requests = append(requests, &httpmsg.Request{
				Method: http.MethodGet, Scheme: "http", Host: "shop.example", Target: target, Proto: "HTTP/1.1", Peer: netip.IPv6Loopback(),
			})
		}
		// The least of some rounds leaves out what other goroutines allocate.
		fetched, least := e.Origin.Count("/0"), uint64(1<<30)
		for range 10 {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for _, request := range requests {
				e.Proxy().Serve(t.Context(), request, discarded{})
			}
			runtime.ReadMemStats(&after)
			least = min(least, (after.TotalAlloc-before.TotalAlloc)/count)
		}
		if warm := e.Metric("edge_cache_warm_entries"); least > 1500 || warm < count-3 || e.Origin.Count("/0") != fetched {
			t.Errorf("%s: %d bytes for each hit, with %v entries warm", kind, least, warm)
		}
	}
}
