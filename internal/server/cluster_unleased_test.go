package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/clustertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// startUnleased starts a node whose broker never answers.
func startUnleased(t *testing.T, origin http.HandlerFunc, settings ...string) *edgetest.Edge {
	return edgetest.Start(t, origin, append(settings, "cluster: "+brokertest.NewRelay(t, "").URL())...)
}

// visitAll starts n requests, and returns a function that waits for their responses.
func visitAll(e *edgetest.Edge, n int, path string, header func(i int) []string) func() []*edgetest.Response {
	responses := make([]*edgetest.Response, n)
	var visitors sync.WaitGroup
	for i := range n {
		visitors.Go(func() { responses[i] = e.Get(path, header(i)...) })
	}
	return func() []*edgetest.Response {
		visitors.Wait()
		return responses
	}
}

func asAnyone(int) []string { return []string{shopHost} }

func TestWithoutALeaseVisitorsShareTheNextFetch(t *testing.T) {
	t.Parallel()
	for name, holdsBody := range map[string]bool{"before the head": false, "during the body": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gates, fetches := []*edgetest.Gate{edgetest.NewGate(t), edgetest.NewGate(t)}, atomic.Int64{}
			e := startUnleased(t, func(w http.ResponseWriter, r *http.Request) {
				n := fetches.Add(1)
				edgetest.AddLines(w.Header(), "Cache-Control: public, max-age=60")
				if holdsBody && n == 1 {
					edgetest.Flush(w)
				}
				gates[min(n, 2)-1].Pass(r)
				fmt.Fprint(w, "fetch ", n)
			})
			first := visitAll(e, 1, "/a", asAnyone)
			gates[0].Await(1)
			later := visitAll(e, 20, "/a", asAnyone)
			e.AwaitWaiters(20)
			if n := fetches.Load(); n != 1 {
				t.Errorf("%d fetches are running at once", n)
			}
			gates[0].Open()
			first()[0].Is("fetch 1")
			gates[1].Await(1)
			e.AwaitWaiters(19)
			gates[1].Open()
			for _, r := range later() {
				if r.Body == "fetch 1" {
					t.Error("a request got the fetch that had begun before it")
				}
				r.Cached("fwd=bypass").Cached("detail=no-lease")
			}
			// One that wakes late may miss the second fetch.
			if n := fetches.Load(); n > 4 {
				t.Errorf("20 requests have made %d fetches", n-1)
			}
		})
	}
}

func TestWithoutALeaseNothingPrivateIsSharedOrQueued(t *testing.T) {
	t.Parallel()
	for name, line := range map[string]string{
		"private":        "Cache-Control: private",
		"keyed":          `Surrogate-Control: max-age=60, cacheid="(,user)"`,
		"varies":         "Cache-Control: public, max-age=60|Vary: Cookie",
		"sets a cookie":  "Cache-Control: public, max-age=60|Set-Cookie: a=b",
		"a bare max-age": "Cache-Control: max-age=60",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, others := edgetest.NewGate(t), edgetest.NewGate(t)
			e := startUnleased(t, func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("Cookie") == "user=first" {
					first.Pass(r)
				} else {
					others.Pass(r)
				}
				edgetest.Reply(w, r.Header.Get("Cookie"), strings.Split(line, "|")...)
			})
			leader := visitAll(e, 1, "/me", func(int) []string { return []string{"Cookie: user=first"} })
			first.Await(1)
			later := visitAll(e, 10, "/me", func(i int) []string { return []string{fmt.Sprint("Cookie: user=", i)} })
			e.AwaitWaiters(10)
			first.Open()
			leader()[0].Is("user=first")
			others.Await(10) // side by side
			others.Open()
			for i, r := range later() {
				r.Is(fmt.Sprint("user=", i))
			}
		})
	}
}

func TestWithoutALeaseStoredCopiesAreRevalidated(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	var e *edgetest.Edge
	origin := func(w http.ResponseWriter, r *http.Request) {
		tag, modified := fmt.Sprintf(`"%d"`, version.Load()), e.Date(-time.Hour)
		switch r.URL.Path {
		case "/tagged":
			w.Header().Set("ETag", tag)
		case "/just-modified":
			modified = e.Date(0)
			fallthrough
		case "/dated":
			w.Header().Set("Last-Modified", modified)
		}
		edgetest.AddLines(w.Header(), "Cache-Control: public, max-age=60", "Surrogate-Key: all")
		if r.Header.Get("If-None-Match") == tag || r.Header.Get("If-Modified-Since") == modified {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		fmt.Fprint(w, "v", version.Load())
	}
	broker := clustertest.StartBroker(t)
	network := brokertest.NewRelay(t, broker.Addr())
	other := (&catalog{t: t}).join(broker.URL(), shortLease)
	e = edgetest.Start(t, origin, "cluster: "+network.URL(), shortLease)
	awaitHits(t, e, "/tagged", "/dated", "/just-modified", "/plain")
	network.Cut()
	awaitReady(t, e, http.StatusServiceUnavailable)

	e.Get("/tagged", shopHost).Is("v0").Cached("fwd=bypass; fwd-status=304; detail=no-lease")
	e.Get("/dated", shopHost).Is("v0").Cached("fwd-status=304")
	version.Add(1)
	e.Get("/plain", shopHost).Is("v1").Cached("fwd-status=200")
	e.Get("/just-modified", shopHost).Is("v1").Cached("fwd-status=200") // its date cannot tell the two apart
	e.Get("/tagged", shopHost).Is("v1").Cached("fwd-status=200")
	e.Get("/tagged", shopHost).Is("v1").Cached("fwd-status=304")
	e.Get("/tagged", shopHost, "Cache-Control: only-if-cached").HasStatus(http.StatusGatewayTimeout)

	// What was stored meanwhile does not outlive a purge that the node has missed.
	version.Add(1)
	awaitPurge(t, other, "all")
	e.Get("/dated", shopHost).Is("v0") // the origin has confirmed it
	network.Heal()
	awaitReady(t, e, http.StatusOK)
	for _, path := range []string{"/tagged", "/dated", "/plain"} {
		e.Get(path, shopHost).Is("v2")
	}
}

func TestWithoutALeaseASlowBodyHoldsOthersOnlySoLong(t *testing.T) {
	t.Parallel()
	var fetches atomic.Int64
	gate := edgetest.NewGate(t)
	e := startUnleased(t, func(w http.ResponseWriter, r *http.Request) {
		n := fetches.Add(1)
		edgetest.Reply(w, fmt.Sprint("fetch ", n), "Cache-Control: public, max-age=60")
		for first := true; n == 1 && fetches.Load() == 1 && r.Context().Err() == nil; first = false {
			fmt.Fprint(w, ".")
			edgetest.Flush(w)
			if first {
				gate.Pass(r)
			}
			time.Sleep(10 * time.Millisecond)
		}
	}, "origin_timeout: 1s")
	gate.Open()
	first := visitAll(e, 1, "/a", asAnyone)
	gate.Await(1)
	e.Get("/a", shopHost).Is("fetch 2")
	first()[0].Says("fetch 1.")
}

func TestWithoutALeaseAFailingOriginIsNotFlooded(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusServiceUnavailable, http.StatusTooManyRequests} {
		var running atomic.Int64
		e := startUnleased(t, func(w http.ResponseWriter, _ *http.Request) {
			if running.Add(1) > 1 {
				t.Errorf("with %d, two fetches are running at once", status)
			}
			time.Sleep(10 * time.Millisecond)
			running.Add(-1)
			w.WriteHeader(status)
		})
		for _, r := range visitAll(e, 30, "/a", asAnyone)() {
			if r.Status != status {
				r.HasStatus(http.StatusBadGateway).Says(fmt.Sprint("the origin answered ", status))
			}
		}
	}
}
