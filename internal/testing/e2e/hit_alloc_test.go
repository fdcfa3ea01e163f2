//go:build !race

// The race detector makes pools drop what they are given.

package e2e_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestHitAllocatesNothing(t *testing.T) {
	edgetest.OnlyHTTP1(t, "HTTP/2's framer and header table allocate")
	for _, settings := range []string{"", "defaults: {adaptive_ttl: true, keep_fresh: true, esi_prefetch: true}", `
trusted_proxies: 127.0.0.1
sites: [{hosts: shop.example, origin: $ORIGIN}]
defaults: {drop_query: utm_*, sort_query: true, strip_cookies: _ga, key_headers: X-Device, set_response_headers: {X-Frame-Options: deny}}
routes: [{path: /fragment/*, internal: true}, {cookie: admin, pass: true}]`,
		"on_request: [{strip_cookies: _g*, drop_query: utm_*}, {keep_cookies: JSESSIONID, keep_query: [action, vary], sort_query: true}]"} {
		e := edgetest.Start(t, workloads, settings)
		for _, c := range hitCases() {
			if allocations := testing.AllocsPerRun(200, hitter(t, e, c)); allocations != 0 {
				t.Errorf("%v with settings %q: %v allocations", c, settings, allocations)
			}
		}
	}
}

func TestHitAllocatesNothingUnderAPreset(t *testing.T) {
	edgetest.OnlyHTTP1(t, "HTTP/2's framer and header table allocate")
	measure := func(e *edgetest.Edge, what string) {
		for _, c := range []hitCase{{"/1k?utm_source=a&s%5B%5D=b+c", "gzip"}, {"/page10", "identity"}, {"/page10?vary=X-Context", "gzip"}} {
			if allocations := testing.AllocsPerRun(200, hitter(t, e, c)); allocations != 0 {
				t.Errorf("%v under %s: %v allocations", c, what, allocations)
			}
		}
	}
	for _, name := range config.PresetNames() {
		measure(edgetest.Start(t, workloads, "preset: "+name), name)
	}
	measure(edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Context", "editor")
		workloads(w, r)
	}, withContext), "a user context")
}

func TestHitAllocatesNothingToCountReads(t *testing.T) {
	edgetest.OnlyHTTP1(t, "HTTP/2's framer and header table allocate")
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Surrogate-Control", `report-reads, token="t"`)
		workloads(w, r)
	}, reportNever, piggybacking)
	for _, c := range []hitCase{{"/1k", "gzip"}, {"/page10", "identity"}, {"/personal", "gzip"}} {
		hit, before := hitter(t, e, c), e.Metric("edge_reads_waiting")
		if allocations := testing.AllocsPerRun(200, hit); allocations != 0 || e.Metric("edge_reads_waiting") < before+200 {
			t.Errorf("%v: %v allocations, and %v reads", c, allocations, e.Metric("edge_reads_waiting")-before)
		}
	}
}
