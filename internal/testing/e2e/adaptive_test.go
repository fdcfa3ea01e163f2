package e2e_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/monitor"
	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

const adaptive = "defaults: {adaptive_ttl: {min: 4s, max: 10m}}"

func wantInterval(t *testing.T, e *Edge, path string, want time.Duration) {
	t.Helper()
	page, err := e.Inspector().Entries(t.Context(), monitor.Query{URL: path, Limit: 1})
	if err != nil || len(page.Entries) != 1 || page.Entries[0].Learned == 0 ||
		!slices.Contains(page.Entries[0].Details, monitor.Field{Name: "Time between changes", Value: want.String()}) {
		t.Errorf("learned %+v of %s, error %v; want an interval of %v", page, path, err, want)
	}
}

func TestAdaptiveLifetimesFollowTheChanges(t *testing.T) {
	var busy atomic.Bool
	var version atomic.Int64
	e := Start(t, func(w http.ResponseWriter, _ *http.Request) {
		if busy.Load() {
			version.Add(1)
		}
		Reply(w, fmt.Sprint("v", version.Load()))
	}, adaptive)
	e.Get("/").Cached("stored; ttl=4")
	e.Advance(100 * time.Second)
	e.Get("/").Cached("stored; ttl=20")
	e.Advance(19 * time.Second)
	e.Get("/").Cached("hit; ttl=1")
	e.Advance(48 * time.Hour)
	e.Get("/").Cached("stored; ttl=600")
	wantCount(t, "unchanged", e.Metric(`edge_adaptive_checks_total{found="unchanged"}`), 2)

	busy.Store(true)
	lifetime := 600
	for range 4 {
		e.Advance(time.Duration(lifetime) * time.Second)
		_, ttl, _ := strings.Cut(e.Get("/").Cached("stored").Header.Get("Cache-Status"), "ttl=")
		_, _ = fmt.Sscan(ttl, &lifetime)
	}
	if lifetime > 60 {
		t.Errorf("a lifetime of %ds after four changes in a row", lifetime)
	}
	wantCount(t, "changed", e.Metric(`edge_adaptive_checks_total{found="changed"}`), 4)
}

func TestAdaptiveLifetimesLearnFromPurges(t *testing.T) {
	changing := numbered("Surrogate-Key: all")
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/changing" {
			changing(w, r)
		} else {
			Reply(w, "same", "Surrogate-Key: all")
		}
	}, adaptive)
	for _, wait := range []int{0, 10, 2, 30} { // from a purge to the next visit
		e.Advance(time.Duration(wait) * time.Second)
		e.Get("/changing")
		e.Get("/same")
		if wait != 30 {
			e.Advance(time.Duration(36-wait) * time.Second)
			e.PurgeIDs("all")
		}
	}
	wantInterval(t, e, "/changing", 36*time.Second)
	wantInterval(t, e, "/same", 138*time.Second)
}

func TestAdaptiveLifetimesLearnFromValidators(t *testing.T) {
	var fetches atomic.Int64
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/dated":
			now, _ := http.ParseTime(w.Header().Get("Date"))
			Reply(w, "old", "Last-Modified: "+now.Add(-2500*time.Second).Format(http.TimeFormat))
		case r.URL.Path == "/304" && r.Header.Get("If-None-Match") != "":
			w.WriteHeader(http.StatusNotModified)
		case r.URL.Path == "/coded" && r.Header.Get("Accept-Encoding") != "":
			Reply(w, Gzip("text"), "Content-Encoding: gzip")
		case r.URL.Path == "/coded":
			Reply(w, "text")
		default:
			Reply(w, fmt.Sprint("rendered ", fetches.Add(1)), `ETag: W/"1"`)
		}
	}, adaptive)
	e.Get("/dated").Cached("ttl=100")
	for _, accept := range []string{"", gzipped, ""} {
		for _, path := range []string{"/304", "/same-tag", "/coded"} {
			e.Get(path, accept).Cached("stored")
		}
		e.Advance(50 * time.Second)
	}
	wantCount(t, "unchanged", e.Metric(`edge_adaptive_checks_total{found="unchanged"}`), 6)
	wantInterval(t, e, "/304", 150*time.Second)
}

func TestAnAdaptiveRouteKeepsWithinWhatTheOriginAllows(t *testing.T) {
	const ancient = "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"
	pages := map[string]page{
		"/private":   {"x", ancient, "Cache-Control: private, max-age=60"},
		"/no-store":  {"x", ancient, "Cache-Control: no-store"},
		"/surrogate": {"x", ancient, "Surrogate-Control: no-store"},
		"/no-cache":  {"x", ancient, "Cache-Control: no-cache"},
		"/zero":      {"x", ancient, "Cache-Control: max-age=0"},
		"/cookie":    {"x", ancient, "Set-Cookie: a=1"},
		"/error":     {"x", ancient, "Status: 500"},
	}
	allowed := site(map[string]page{"/silent": {"x", ancient}, "/short": {"x", ancient, public}, "/aged": {"x", public, "Age: 30"}})
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if pages[r.URL.Path] != nil {
			site(pages)(w, r)
		} else {
			allowed(w, r)
		}
	}, adaptive)
	for path := range pages {
		e.Get(path)
		e.Get(path)
		wantCount(t, "fetches of "+path, e.Origin.Count(path), 2)
	}
	e.Get("/silent", "Cookie: session=a").Cached("detail=request-has-cookies")
	e.Get("/silent", "Authorization: Bearer a").Cached("detail=authorization")
	e.Get("/silent").Cached("ttl=600")
	e.Get("/silent", "Cookie: session=a").Cached("fwd=miss")
	e.Get("/short").Cached("ttl=60")
	e.Get("/aged").Cached("ttl=4")
}

func TestAShortenedLifetimeStillHidesAFailure(t *testing.T) {
	settings := []string{adaptive, "disk: " + t.TempDir()}
	e := Start(t, numbered("Cache-Control: s-maxage=60, must-revalidate"), settings...)
	e.Get("/").Cached("ttl=4")
	e.Get("/purged")
	e.Purge(invalidator.Message{URLs: []string{"/purged"}, Soft: true})
	e.Restart(settings...)
	e.Origin.Stop()
	e.Advance(59 * time.Second)
	e.Get("/").Is("v1").Cached("stale-if-error")
	e.Get("/purged").Failed()
	e.Advance(time.Second)
	e.Get("/").Failed()
}

func TestAdaptiveLifetimesLearnInTheWarmTier(t *testing.T) {
	// The routes share a fingerprint, so a warm response does not know its own.
	e := Start(t, withFiller(numbered(tagged)), oneHotEntry,
		"routes: [{path: /b, ttl: 1s}, {path: /a, adaptive_ttl: {min: 4s, max: 10m}}, {path: /c, ttl: 1s}]")
	moveDown := func() { // with new fillers, since hits move nothing
		e.Purge(invalidator.Message{Prefixes: []string{"/filler"}})
		crowdOut(e)
	}
	for _, wait := range []time.Duration{0, 10 * time.Second, 2 * time.Second} { // from a purge to the next visit
		e.Advance(wait)
		e.Get("/a")
		moveDown()
		e.Advance(36*time.Second - wait)
		e.PurgeIDs("all")
	}
	e.Advance(30 * time.Second)
	e.Get("/a")
	wantInterval(t, e, "/a", 36*time.Second)
	moveDown()
	wantInterval(t, e, "/a", 36*time.Second)
	if page, _ := e.Inspector().Entries(t.Context(), monitor.Query{URL: "/a", Limit: 1}); strings.Contains(fmt.Sprint(page), "{Route ") {
		t.Errorf("the monitor guesses at a warm response's route: %+v", page)
	}
}
