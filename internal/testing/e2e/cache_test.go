package e2e_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

func TestLifetimeComesFromTheFirstHeaderThatSpeaksOfIt(t *testing.T) {
	t.Parallel()
	for headers, seconds := range map[string]int{
		"Surrogate-Control: max-age=10|CDN-Cache-Control: max-age=20|Cache-Control: max-age=30": 10,
		"Surrogate-Control: max-age=10;other|CDN-Cache-Control: max-age=20":                     20,
		`Surrogate-Control: depid="a"|Cache-Control: max-age=30, s-maxage=40`:                   40,
		"Surrogate-Control: no-store, max-age=10;edge|Cache-Control: no-store":                  10,
	} {
		e := Start(t, numbered(strings.Split(headers, "|")...))
		e.Get("/").Is("v1").Has("Age: 0", fmt.Sprintf("Cache-Status: edge; fwd=uri-miss; fwd-status=200; stored; ttl=%d", seconds))
		e.Advance(time.Duration(seconds-1) * time.Second)
		e.Get("/").Is("v1").Has(fmt.Sprint("Age: ", seconds-1), "Cache-Status: edge; hit; ttl=1")
		e.Advance(time.Second)
		e.Get("/").Is("v2")
	}
}

func TestRevalidationKeepsTheBodyAndItsIDs(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") == `"1"` {
			ReplyStatus(w, http.StatusNotModified, "", "Cache-Control: public, max-age=500", "X-Version: new")
		} else {
			Reply(w, "body", public, `ETag: "1"`, "X-Version: old", "X-Kept: 1", "Xkey: a")
		}
	})
	e.Get("/", `If-None-Match: "1"`).HasStatus(http.StatusNotModified).Cached("fwd-status=200; stored")
	e.Advance(2 * time.Minute)
	e.Get("/", `If-None-Match: "0"`).Is("body").Has("X-Version: new", "X-Kept: 1", "Age: 0").Cached("fwd=stale; fwd-status=304")
	e.Advance(2 * time.Minute)
	e.Get("/").Is("body").Cached("hit; ttl=380")
	e.Get("/", `If-None-Match: "0", W/"1"`).HasStatus(http.StatusNotModified).Has(`ETag: "1"`, "Content-Type:")
	e.Get("/", `If-Match: "0"`).HasStatus(http.StatusPreconditionFailed)
	wantCount(t, "entries matched", e.PurgeIDs("a"), 1)
}

func TestStaleCopyServesWhileOneRefreshRuns(t *testing.T) {
	t.Parallel()
	for _, grace := range []string{"Surrogate-Control: max-age=10+30", "Cache-Control: max-age=10, stale-while-revalidate=30"} {
		gate, next := NewGate(t), numbered(grace)
		var warm atomic.Bool
		e := Start(t, func(w http.ResponseWriter, r *http.Request) {
			if warm.Swap(true) {
				gate.Pass(r)
			}
			next(w, r)
		})
		e.Get("/").Is("v1")
		e.Advance(20 * time.Second)
		inParallel(10, func(int) { e.Get("/").Is("v1").Cached("hit; ttl=-10") })()
		gate.Open()
		Eventually(t, "the refresh", func() bool { return e.Get("/").Body == "v2" })
		wantCount(t, "fetches", e.Origin.Count("/"), 2)
		e.Advance(40 * time.Second)
		e.Get("/").Is("v3")
	}
}

func TestSoftPurgeLeavesOnlyTheStaleWindows(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered("Surrogate-Control: max-age=600+30", "Xkey: a"))
	soft := message{IDs: []string{"a"}, Soft: true}
	e.Get("/").Is("v1")
	wantCount(t, "entries matched", e.Purge(soft), 1)
	e.Get("/").Is("v1").Cached("ttl=-1")
	Eventually(t, "the refresh", func() bool { return e.Get("/").Body == "v2" })
	e.Purge(soft)
	e.Advance(time.Minute)
	e.Get("/").Is("v3")
}

func TestStaleCopyHidesAFailureOnlyWhereItMay(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		cacheControl      string
		stale             time.Duration
		on503, onNoAnswer bool
	}{
		{"max-age=10", 4 * time.Minute, false, true},
		{"max-age=10", 6 * time.Minute, false, false},
		{"max-age=10, stale-if-error=3600", 50 * time.Minute, true, true},
		{"max-age=10, stale-if-error=5", time.Minute, false, false},
		{"max-age=10, must-revalidate", time.Second, false, false},
		{"s-maxage=10", time.Second, false, false},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			var failing atomic.Bool
			e := Start(t, func(w http.ResponseWriter, _ *http.Request) {
				if failing.Load() {
					ReplyStatus(w, http.StatusServiceUnavailable, "down")
				} else {
					Reply(w, "old", "Cache-Control: "+c.cacheControl, `ETag: "1"`)
				}
			})
			e.Get("/")
			e.Advance(10*time.Second + c.stale)
			failing.Store(true)
			wantCount(t, "on a 503", e.Get("/").Body, map[bool]string{true: "old", false: "down"}[c.on503])
			e.Origin.Stop()
			wantCount(t, "when unreachable", e.Get("/").Status, map[bool]int{true: 200, false: 502}[c.onNoAnswer])
		})
	}
}

func TestPageThatTurnsPrivateLosesItsStaleCopy(t *testing.T) {
	t.Parallel()
	var count atomic.Int64
	e := Start(t, func(w http.ResponseWriter, _ *http.Request) {
		if count.Add(1) == 1 {
			Reply(w, "shared", "Surrogate-Control: max-age=1+3600")
		} else {
			Reply(w, "own", "Cache-Control: private")
		}
	})
	e.Get("/").Is("shared")
	e.Advance(time.Minute)
	Eventually(t, "the refresh", func() bool { return e.Get("/").Body == "own" })
	wantCount(t, "entries", e.Metric("edge_cache_entries"), 0)
}

func TestURLThatTurnsCacheableIsStoredAtOnce(t *testing.T) {
	t.Parallel()
	var count atomic.Int64
	e := Start(t, func(w http.ResponseWriter, _ *http.Request) {
		n := count.Add(1)
		Reply(w, fmt.Sprint("v", n), map[bool]string{true: "Cache-Control: no-store", false: public}[n == 1])
	})
	e.Get("/").Is("v1").Cached("detail=no-store")
	e.Get("/").Is("v2").Cached("stored")
	e.Get("/").Is("v2").Cached("hit")
}

func TestVisitorsCannotBypassTheCache(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered(public))
	e.Get("/", "Cache-Control: only-if-cached").HasStatus(http.StatusGatewayTimeout)
	e.Get("/", "Cache-Control: no-store").Is("v1")
	e.Get("/").Is("v2")
	for _, line := range []string{"Cache-Control: no-cache", "Cache-Control: max-age=0", "Pragma: no-cache", "Cache-Control: no-store"} {
		e.Get("/", line).Is("v2")
	}
	if err := e.Reconfigure("purge_from: 127.0.0.0/8"); err != nil {
		t.Fatal(err)
	}
	e.Get("/", "Cache-Control: no-cache", "X-Forwarded-For: 127.0.0.1").Is("v2")
	e.Get("/", "Cache-Control: no-cache").Is("v3").Cached("fwd=request")
	e.Get("/").Is("v3")
	if err := e.Reconfigure("purge_from: 192.0.2.1", "trusted_proxies: 127.0.0.1"); err != nil {
		t.Fatal(err)
	}
	e.Get("/", "Cache-Control: no-cache", "X-Forwarded-For: 192.0.2.1, 192.0.2.9").Is("v3")
	e.Get("/", "Cache-Control: no-cache", "X-Forwarded-For: 192.0.2.9, 192.0.2.1").Is("v4")
}

func TestAnyMethodPassesThrough(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		Reply(w, fmt.Sprint(r.Method, " ", r.ContentLength, " ", string(body)), public)
	})
	for _, method := range []string{"POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "GET"} {
		e.Do(method, "/", "body").Is(method + " 4 body").Cached("fwd=")
	}
	wantCount(t, "entries", e.Metric("edge_cache_entries"), 0)
}

func TestFetchOutlivesTheVisitorWhoBeganIt(t *testing.T) {
	t.Parallel()
	OnlyHTTP1(t, "it writes a request to the connection itself")
	gate := NewGate(t)
	e := Start(t, heldFirst(gate, public))
	leader := e.Dial()
	fmt.Fprintf(leader, "GET / HTTP/1.1\r\nHost: %s\r\n\r\n", e.Addr())
	gate.Await(1)
	waiter := e.Go("/")
	e.AwaitWaiters(1)
	leader.Close()
	Eventually(t, "the edge to miss the leader", func() bool { return e.Metric(`edge_requests_total{result="error"}`) == 1 })
	gate.Open()
	waiter().Is("v1")
}

func TestRouteThatDivertsByCookieOrHeaderSaysSoDownstream(t *testing.T) {
	t.Parallel()
	other := NewOrigin(t, site(map[string]page{"/a": {"other", public}, "/b": {"other", public}}))
	e := Start(t, site(map[string]page{"/a": {"own", public}, "/b": {"own", public}, "/c": {"own", public}}), "routes:",
		"- {path: /a, cookie: beta, origin: '"+other.URL+"'}",
		"- {path: /b, header: X-Canary, origin: '"+other.URL+"'}",
		"- {cookie: session, pass: true}")
	e.Get("/a").Is("own").Has("Cache-Control: private, max-age=60")
	e.Get("/a", "Cookie: beta=1").Is("other").Has("Cache-Control: private, max-age=60")
	e.Get("/b").Is("own").Has(public, "Vary: X-Canary")
	e.Get("/b", "X-Canary: 1").Is("other").Has("Vary: X-Canary")
	e.Get("/c").Is("own").Has(public, "Vary:")
}
