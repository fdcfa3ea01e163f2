package e2e_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

func TestOverloadGets503AndHitsGoOn(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	pages := site(map[string]page{
		"/page": {include("/part"), template}, "/part": {"part", public}, "/slow": {"slow", public},
		"/old": {"old", "Cache-Control: max-age=1, stale-if-error=60"},
	})
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			gate.Pass(r)
		}
		pages(w, r)
	}, "origin: {url: $ORIGIN, max_connections: 2, max_queue: 3}", "origin_timeout: 1h")
	e.Get("/page").Is("part")
	e.Get("/old").Is("old")
	e.Advance(2 * time.Second)

	const visitors, admitted = 50, 5
	answers := make(chan *Response, visitors)
	defer inParallel(visitors, func(i int) { answers <- e.Get(fmt.Sprint("/slow?", i)) })()
	for range visitors - admitted { // while the origin has answered nobody
		(<-answers).HasStatus(http.StatusServiceUnavailable).Says("max_queue").Has("Cache-Control: no-store")
	}
	e.Get("/page").Is("part").Cached("hit")
	e.Get("/old").Is("old")
	wantCount(t, "purged meanwhile", e.Purge(message{URLs: []string{"/old"}}), 1)
	e.Get("/old").HasStatus(http.StatusServiceUnavailable)

	gate.Open()
	for range admitted {
		(<-answers).Is("slow")
	}
	e.Get("/old").Is("old")
}

// stall asks for a target, and reads no more than the head until the function is called.
func stall(e *Edge, target string) (finish func() string) {
	response := e.Open(target)
	return func() string {
		body, _ := io.ReadAll(response)
		return string(body)
	}
}

func TestSlowVisitorsKeepOnlySoMuchBesideTheCache(t *testing.T) {
	t.Parallel()
	rest := strings.Repeat("x", 12<<20) // more than sockets buffer
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/small" {
			Reply(w, "small", public)
			return
		}
		Reply(w, r.URL.Path+rest, public, "Content-Type: video/mp4", r.Header.Get("X-Send"))
	}, "cache_size: 64MiB")
	isStored := func(path string) func() bool {
		return func() bool { return strings.Contains(e.Get(path).Is(path+rest).Header.Get("Cache-Status"), "hit") }
	}
	Eventually(t, "a large body to be stored", isStored("/a"))
	finish := stall(e, "/a")
	Eventually(t, "another, since the first is still the cache's", isStored("/b"))

	e.Purge(message{All: true})
	e.Get("/c", fmt.Sprint("X-Send: Content-Length: ", len("/c"+rest))).Is("/c" + rest).Cached("detail=busy")
	e.Get("/d").Is("/d" + rest)
	e.Get("/small").Is("small")
	wantCount(t, "entries", e.Metric("edge_cache_entries"), 1)
	wantCount(t, "refusals", e.Metric(`edge_not_stored_total{reason="busy"}`), 2)

	wantCount(t, "the slow visitor's body is whole", finish() == "/a"+rest, true)
	Eventually(t, "room again", isStored("/c"))
}

func TestFillsShareOneSpool(t *testing.T) {
	t.Parallel()
	body, gate := prose("large", 700_000), NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page":
			Reply(w, include("/chunked"), template)
		case "/chunked":
			Reply(w, body, public)
		default:
			Reply(w, body[:len(body)-10], public, fmt.Sprint("Content-Length: ", len(body)))
			if Flush(w); r.URL.Path == "/held" {
				gate.Pass(r)
			}
			_, _ = io.WriteString(w, body[len(body)-10:])
		}
	}, "limits: {spool: 1MiB}")
	finish := stall(e, "/held")
	e.Get("/known").Is(body).Cached("detail=busy")
	e.Get("/chunked").Is(body)
	e.Get("/page").Is(body)
	wantCount(t, "refusals", e.Metric(`edge_not_stored_total{reason="busy"}`), 3)

	gate.Open()
	wantCount(t, "the first body is whole", finish() == body, true)
	for _, path := range []string{"/held", "/known", "/chunked"} {
		Eventually(t, "a hit", func() bool { return strings.Contains(e.Get(path).Is(body).Header.Get("Cache-Status"), "hit") })
	}
}
