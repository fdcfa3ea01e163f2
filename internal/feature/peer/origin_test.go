package peer_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// These tests have the origin, or the way to it, misbehave.

func TestAnOwnersStaleCopyServesAllWhoWait(t *testing.T) {
	t.Parallel()
	var failing atomic.Bool
	gate := edgetest.NewGate(t)
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		if !failing.Load() {
			edgetest.Reply(w, "page", shared+", stale-if-error=600")
			return
		}
		gate.Pass(r)
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	owner, asker := s.nodes[0], s.nodes[1]
	path := s.pathOwnedBy(owner, "/")
	owner.Get(path, host)
	s.advance(90 * time.Second)
	failing.Store(true)
	var visitors []func() *edgetest.Response
	for range 10 {
		visitors = append(visitors, asker.Go(path, host))
	}
	asker.AwaitWaiters(9)
	gate.Open()
	for _, response := range visitors {
		response().Is("page").Cached("ttl=-30; detail=stale-if-error")
	}
	s.expectFetches(path, 2)
}

func TestAFailingOriginGetsNoMoreRequestsThroughAPeer(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Connection", "close") // so that no request is repeated for having met a kept connection
		if strings.HasPrefix(r.URL.Path, "/crash") {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(http.StatusInternalServerError)
	}, "on_fetch: [{when: resp.status >= 500, respond: {status: 503, body: sorry}}]")
	failing, crashing := s.pathOwnedBy(s.nodes[0], "/fail"), s.pathOwnedBy(s.nodes[0], "/crash")
	for range 5 {
		s.nodes[1].Get(failing, host).HasStatus(http.StatusServiceUnavailable).Says("sorry").Cached("peer=")
	}
	s.expectFetches(failing, 5)
	s.nodes[1].Get(crashing, host).HasStatus(http.StatusBadGateway)
	s.expectFetches(crashing, 1)
	s.awaitAll()
}

func TestATemplateMayTakeLongerThanOneTimeout(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "", esi)
		for range 40 {
			fmt.Fprint(w, ".")
			edgetest.Flush(w)
			time.Sleep(60 * time.Millisecond)
		}
	}, "origin_timeout: 1s", "cluster_peer_timeout: 1s")
	s.nodes[1].Get(s.pathOwnedBy(s.nodes[0], "/"), host).Is(strings.Repeat(".", 40))
}

func TestAnOwnerThatCannotReachTheOriginFailsNobodyElse(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	s := startSite(t, 1, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			gate.Pass(r)
		}
		edgetest.Reply(w, "page", shared)
	}, "cluster_peer_timeout: 300ms")
	s.join("origin: {url: "+s.origin.URL+", max_connections: 1}", "origin_timeout: 600ms", "routes: [{path: /form, origin_timeout: 20s}]")
	must(t, s.nodes[0].Reconfigure(s.settings("routes: [{path: /form}]")...))
	s.awaitAll()
	asker, owner := s.nodes[0], s.nodes[1]
	posted := make(chan *edgetest.Response)
	go func() { posted <- owner.Do(http.MethodPost, "/form", "x", host) }()
	gate.Await(1)
	asker.Get(s.pathOwnedBy(owner, "/"), host).Is("page").Cached("stored; ttl")
	if log := asker.Log(); !strings.Contains(log, "a peer is avoided") {
		t.Errorf("the owner is still asked:\n%s", log)
	}
	gate.Open()
	(<-posted).Is("page")
}

func TestAPathThatIsNeverSharedStopsGoingThroughOwners(t *testing.T) {
	t.Parallel()
	var cacheControl atomic.Pointer[string]
	cacheControl.Store(new("Cache-Control: private"))
	s := startSite(t, 2, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "page", *cacheControl.Load()) })
	asker := s.nodes[1]
	next := func(lines ...string) string {
		return peerIn(asker.Get(s.pathOwnedBy(s.nodes[0], "/cart?time="), append(lines, host)...).Is("page"))
	}
	if next("Accept: text/event-stream") != "" {
		t.Error("a stream of events is tied to a peer")
	}
	var hops int
	for range 10 {
		if next("Cookie: user=ann") != "" {
			hops++
		}
	}
	if hops != 3 || next() == "" {
		t.Errorf("%d requests have made the hop, want 3; or the one without a cookie has not", hops)
	}
	pushed := s.pathOwnedBy(s.nodes[0], "/cart?pushed=")
	must(t, startPush(t, s.nodes[0])(pushed, "pushed"))
	for range 3 {
		next()
	}
	asker.Get(pushed, host).Is("pushed")
	cacheControl.Store(new(shared))
	if next("Cookie: user=ann") != "" || next("Cookie: user=ann") == "" {
		t.Error("one response that can be shared does not end that")
	}
}

func TestAResponseThatVariesByAConditionIsNoFaultOfTheOwner(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "page", shared, "Vary: If-None-Match") })
	s.nodes[1].Get(s.pathOwnedBy(s.nodes[0], "/"), host, `If-None-Match: "old"`).Is("page")
	if declined := s.sum(`edge_peer_requests_total{result="declined"}`); declined != 1 {
		t.Errorf("%d requests were declined, want 1", declined)
	}
}

func TestPrefetchingLearnsOfFragmentsThatPeersKeep(t *testing.T) {
	t.Parallel()
	var part string
	var holds atomic.Bool
	gate := edgetest.NewGate(t)
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		if holds.Load() {
			gate.Pass(r)
		}
		if r.URL.Path == part {
			edgetest.Reply(w, "part", shared)
		} else {
			edgetest.Reply(w, `<esi:include src="`+part+`"/>`, esi)
		}
	}, "defaults: {esi_prefetch: true}")
	page := s.pathOwnedBy(s.nodes[0], "/page")
	part = s.pathOwnedBy(s.nodes[0], "/part")
	s.nodes[1].Get(page, host).Is("part")
	s.advance(time.Minute)
	holds.Store(true)
	response := s.nodes[1].Go(page, host)
	gate.Await(2) // side by side
	gate.Open()
	response().Is("part")
}

func TestAReadThroughAPeerIsReportedOnce(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "page", "Surrogate-Control: max-age=60, report-reads")
	}, "read_report_interval: 1h")
	path := s.pathOwnedBy(s.nodes[0], "/")
	for range 6 {
		s.nodes[1].Get(path, host)
	}
	if owner, asker := s.nodes[0].Metric("edge_reads_waiting"), s.nodes[1].Metric("edge_reads_waiting"); owner != 2 || asker != 3 {
		t.Errorf("beside the fetch, the owner has counted %v reads and the asker %v, want 2 and 3", owner, asker)
	}
}
