package server_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func cacheable(w http.ResponseWriter, r *http.Request) {
	edgetest.Reply(w, r.URL.Path, "Cache-Control: public, max-age=60")
}

func TestReloadKeepsEntriesWhoseKeyRulesStay(t *testing.T) {
	t.Parallel()
	before := "routes: [{path: /a, sort_query: true}, {path: /b, key_headers: X-One}]"
	e := edgetest.Start(t, cacheable, before)
	for _, path := range []string{"/a", "/b", "/c"} {
		e.Get(path).Is(path)
	}
	must(t, e.Reconfigure("routes: [{path: /b, key_headers: X-Two}, {path: /a, sort_query: true, set_response_headers: {X-New: v}}]"))
	e.Get("/a").Cached("hit").Has("X-New: v")
	e.Get("/c").Cached("hit")
	e.Get("/b").Cached("miss")
	if log := e.Log(); !strings.Contains(log, "entries_dropped=1") || !strings.Contains(log, "all responses, because of the change to key_headers") {
		t.Errorf("the log does not say what the reload dropped:\n%s", log)
	}
	must(t, e.Reconfigure(before))
	e.Get("/b").Cached("miss")
}

func TestAFailedReloadChangesNothing(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, cacheable)
	e.Get("/").Is("/")
	missing := filepath.Join(t.TempDir(), "missing", "file")
	for _, bad := range []string{"access_log: " + missing, "origin: {url: 'https://127.0.0.1:1', ca: " + missing + "}"} {
		if err := e.Reconfigure("routes: [{path: /, internal: true}]", bad); err == nil || !strings.Contains(err.Error(), missing) {
			t.Errorf("%s: error %v", bad, err)
		}
		e.Get("/").Is("/").Cached("hit")
	}
	must(t, e.Reconfigure("cache_size: 1GiB"))
	if !strings.Contains(e.Log(), `next restart, or SIGUSR2" keys=[cache_size]`) {
		t.Error("the log does not say what needs a restart")
	}
}

func TestTheConnectionCapSpansAReload(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	const origin = "origin: {url: $ORIGIN, max_connections: 1}"
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			gate.Pass(r)
		}
		cacheable(w, r)
	}, origin)
	slow := e.Go("/slow")
	gate.Await(1)
	must(t, e.Reconfigure(origin, "origin_timeout: 100ms"))
	e.Get("/queued").HasStatus(504)
	gate.Open()
	slow().Is("/slow")
}

func TestShutdownFinishesHTTP2Streams(t *testing.T) {
	t.Parallel()
	id, gate := newIdentity(t, "shop.test"), edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		cacheable(w, r)
	}, id.settings())
	id.trust(e, true)
	inFlight := e.Go("/")
	gate.Await(1)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		e.Shutdown(t.Context())
	}()
	edgetest.Eventually(t, "/readyz to fail", func() bool { return e.Get(e.AdminURL+"/readyz").Status == 503 })
	gate.Open()
	inFlight().Is("/")
	if <-stopped; strings.Contains(e.Log(), "shutdown_timeout") {
		t.Error("the shutdown ran into its timeout")
	}
}

func TestShutdownCutsWhatOutlastsItsTimeout(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(_ http.ResponseWriter, r *http.Request) { gate.Pass(r) }, "shutdown_timeout: 50ms")
	inFlight := e.Go("/")
	gate.Await(1)
	e.Shutdown(t.Context())
	if inFlight().Failed(); !strings.Contains(e.Log(), "shutdown_timeout") {
		t.Error("the log does not say that requests were cut")
	}
}
