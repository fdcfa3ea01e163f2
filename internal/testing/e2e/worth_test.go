package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

const smallCache = "cache_size: 1MiB"

// withCrawl answers /crawl with 16 KB that differ for each query, at the cost that it names.
func withCrawl(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/crawl" {
			next(w, r)
			return
		}
		Reply(w, fmt.Sprintf("%16000s", r.URL.RawQuery), "Surrogate-Control: max-age=3600, cost="+r.FormValue("cost"))
	}
}

// crawl asks for three times what a small cache holds.
func crawl(e *Edge, costMillis int) {
	for i := range 200 {
		e.Get(fmt.Sprintf("/crawl?cost=%d&n=%d", costMillis, i))
	}
}

// inBothTiers runs a test with everything hot, and with nearly everything warm.
func inBothTiers(t *testing.T, test func(t *testing.T, tiers string)) {
	t.Run("hot", func(t *testing.T) { test(t, "") })
	t.Run("warm", func(t *testing.T) { test(t, oneHotEntry) })
}

func TestCostAndPriorityDecideWhatSurvivesACrawl(t *testing.T) {
	t.Parallel()
	inBothTiers(t, func(t *testing.T, tiers string) {
		body := func(path string) string { return fmt.Sprintf("%16000s", path) }
		e := Start(t, withCrawl(site(map[string]page{
			"/cheap":    {body("/cheap"), "Surrogate-Control: max-age=60, cost=10"},
			"/costly":   {body("/costly"), "Surrogate-Control: max-age=60, cost=1000"},
			"/priority": {body("/priority"), "Surrogate-Control: max-age=60, cost=10, priority=16"},
			// The records that lead to a response must last as long as it does.
			"/keyed": {"small", `Surrogate-Control: max-age=60, cost=600000, cacheid="(,user)"`, "Vary: X-Device"},
		})), smallCache, tiers)
		for _, path := range []string{"/cheap", "/costly", "/priority", "/keyed"} {
			e.Get(path, "Cookie: user=ann")
			e.Get(path, "Cookie: user=ann")
		}
		crawl(e, 10)
		crawl(e, 11)
		e.Get("/cheap").Cached("miss")
		e.Get("/costly").Is(body("/costly")).Cached("hit")
		e.Get("/priority").Is(body("/priority")).Cached("hit")
		crawl(e, 5000)
		e.Get("/keyed", "Cookie: user=ann").Is("small").Cached("hit")
	})
}

func TestQuickRevalidationDoesNotCheapenASlowResponse(t *testing.T) {
	t.Parallel()
	var e *Edge
	e = Start(t, withCrawl(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		e.Advance(5 * time.Second)
		Reply(w, "report", "Surrogate-Control: max-age=60", `ETag: "1"`)
	}), smallCache)
	e.Get("/")
	e.Advance(time.Minute)
	e.Get("/").Cached("fwd-status=304")
	crawl(e, 10)
	e.Get("/").Is("report").Cached("hit")
}

func TestPinnedResponseOutlastsBetterOnes(t *testing.T) {
	t.Parallel()
	const cheap = "Surrogate-Control: max-age=60, cost=1"
	inBothTiers(t, func(t *testing.T, tiers string) {
		e := Start(t, withCrawl(site(map[string]page{
			"/asks":         {"a", cheap + `, pin, cacheid="(,user)"`, "Vary: X-Device"},
			"/route/page":   {"b", cheap},
			"/route/absent": {"c", cheap, "Status: 404"},
			"/refused":      {"d", cheap + ", pin"},
			"/plain":        {"e", cheap},
		})), smallCache, tiers, "routes: [{path: /route/*, pin: true}, {path: /refused, pin: false}]")
		want := map[string]string{"/asks": "hit", "/route/page": "hit", "/route/absent": "miss", "/refused": "miss", "/plain": "miss"}
		for path := range want {
			e.Get(path, "Cookie: user=ann")
		}
		crawl(e, 1_000_000)
		crawl(e, 2_000_000)
		for path, status := range want {
			e.Get(path, "Cookie: user=ann").Cached(status)
		}
		wantCount(t, "pinned entries", e.Metric("edge_cache_pinned_entries"), 2)
	})
}

func TestPinYieldsToPurgesLifetimesAndPrivacy(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered(`Surrogate-Control: max-age=60, pin, depid="a"`))
	e.Get("/")
	for i, m := range []invalidator.Message{{IDs: []string{"a"}}, {URLs: []string{"/"}}, {All: true}} {
		e.Get("/").Cached("hit")
		e.Purge(m)
		wantCount(t, "pinned bytes after a purge", e.Metric("edge_cache_pinned_bytes"), 0)
		e.Get("/").Is(fmt.Sprint("v", i+2))
	}
	e.Advance(time.Minute)
	e.Get("/").Is("v5")
	wantCount(t, "pinned entries", e.Metric("edge_cache_pinned_entries"), 1)

	private := Start(t, numbered("Surrogate-Control: max-age=60, pin", "Cache-Control: private"), "defaults: {pin: true}")
	private.Get("/", "Cookie: user=ann")
	private.Get("/", "Cookie: user=bob").Is("v2")
}

func TestFloodOfPinsTakesOnlyItsShare(t *testing.T) {
	t.Parallel()
	e := Start(t, withCrawl(numbered(public)), smallCache, "pinned_size: 100KiB", "routes: [{path: [/first, /crawl], pin: true}]")
	e.Get("/first")
	crawl(e, 1000)
	if pinned := e.Metric("edge_cache_pinned_bytes"); pinned < 80<<10 || pinned > 100<<10 || e.Metric("edge_cache_bytes") > 1<<20 {
		t.Errorf("%v of %v bytes are pinned", pinned, e.Metric("edge_cache_bytes"))
	}
	wantCount(t, "pins granted or refused", e.Metric("edge_cache_pinned_entries")+e.Metric("edge_cache_pins_refused_total"), 201)
	e.Get("/first").Cached("hit")
	e.Get("/other")
	e.Get("/other").Cached("hit")
}

func TestIncludedHostCannotPin(t *testing.T) {
	t.Parallel()
	other := NewOrigin(t, numbered("Surrogate-Control: max-age=60, pin"))
	e := Start(t, site(map[string]page{"/": {include(other.URL + "/ad"), template}}), "include_hosts: "+other.URL)
	e.Get("/").Is("v1")
	e.Get("/").Is("v1")
	wantCount(t, "pinned entries", e.Metric("edge_cache_pinned_entries"), 0)
}

func TestPinAndSharingSurviveARestart(t *testing.T) {
	t.Parallel()
	body, disk := prose("same", 20_000), "disk: "+t.TempDir()
	e := Start(t, func(w http.ResponseWriter, _ *http.Request) { Reply(w, body, template+", pin") }, disk)
	for range 2 {
		e.Get("/a")
		e.Get("/b")
	}
	saved := e.Metric("edge_cache_saved_bytes")
	e.Restart(disk)
	e.Get("/a").Is(body).Cached("hit")
	e.Get("/b").Is(body).Cached("hit")
	wantCount(t, "pinned entries", e.Metric("edge_cache_pinned_entries"), 2)
	if after := e.Metric("edge_cache_saved_bytes"); min(saved, after) < 20_000 {
		t.Errorf("%v bytes were saved before, and %v after", saved, after)
	}
}

func TestEqualBodiesAreStoredParsedAndCompressedOnce(t *testing.T) {
	t.Parallel()
	const users = 50
	body := prose("same", 64_000)
	for _, control := range []string{"Surrogate-Control: max-age=60", template} {
		inBothTiers(t, func(t *testing.T, tiers string) {
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				user := cookie(r, "user")
				Reply(w, body, control+`, cacheid="(,user)", depid="`+user+`"`, "X-For: "+user)
			}, smallCache, tiers)
			visit := func(i int) *Response {
				return e.Get("/", fmt.Sprint("Cookie: user=u", i), gzipped).Is(body).Has(fmt.Sprint("X-For: u", i))
			}
			for i := range users {
				e.Get("/", fmt.Sprint("Cookie: user=u", i)) // a slow miss would be compressed as a stream
				visit(i)
			}
			wantCount(t, "entries purged", e.PurgeIDs("u0"), 1)
			for i := 1; i < users; i++ {
				visit(i).Cached("hit").Has("Content-Encoding: gzip")
			}
			e.Get("/", "Cookie: user=u0").Cached("miss")
			visit(0)
			wantCount(t, "bytes compressed", e.Metric("edge_compressed_bytes_total"), float64(len(body)))
			if control == template {
				wantCount(t, "bytes parsed", e.Metric("edge_parsed_bytes_total"), float64(len(body)))
			}
			e.Purge(invalidator.Message{All: true})
			wantCount(t, "bytes left", e.Metric("edge_cache_bytes"), 0)
		})
	}
}

func TestBodiesFetchedAtOnceAreStoredOnce(t *testing.T) {
	t.Parallel()
	const urls = 8
	body, gate := prose("same", 100_000), NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		Reply(w, body, template)
	})
	wait := inParallel(urls, func(i int) { e.Get(fmt.Sprint("/", i)).Is(body) })
	gate.Await(urls)
	gate.Open()
	wait()
	if held := e.Metric("edge_cache_bytes"); e.Metric("edge_cache_entries") != urls || held > 150_000 {
		t.Errorf("%v entries take %v bytes", e.Metric("edge_cache_entries"), held)
	}
}

// The same bytes mean different things under different headers.
func TestEqualBodiesKeepTheirOwnMeaning(t *testing.T) {
	t.Parallel()
	padding := strings.Repeat(" ", 1000)
	source := `"<esi:vars>$(QUERY_STRING{q})</esi:vars>` + include("part") + `"` + padding
	inBothTiers(t, func(t *testing.T, tiers string) {
		e := Start(t, site(map[string]page{
			"/a/html": {source, template},
			"/a/json": {source, template, "Content-Type: application/json"},
			"/b/html": {source, template},
			"/a/text": {source, public},
			"/a/part": {"A", public},
			"/b/part": {"B", public},
		}), tiers)
		for range 3 {
			e.Get("/a/text?q=%22").Is(source)
			e.Get("/a/html?q=%26").Is(`"&amp;A"` + padding)
			e.Get("/a/json?q=%5C").Is(`"\u005cA"` + padding)
			e.Get("/b/html?q=%26").Is(`"&amp;B"` + padding)
		}
	})
}

func TestPurgedCopyDoesNotComeBackThroughAnEqualOne(t *testing.T) {
	t.Parallel()
	inBothTiers(t, func(t *testing.T, tiers string) {
		var version atomic.Int64
		body := func(version int64) string { return prose(fmt.Sprint("v", version), 5000) }
		e := Start(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/" {
				Reply(w, include("/a"), template)
				return
			}
			Reply(w, body(version.Load()), public, "Surrogate-Key: "+r.URL.Path)
		}, tiers)
		for range 3 {
			for _, path := range []string{"/", "/a", "/b"} {
				e.Get(path, gzipped).Is(body(0))
			}
		}
		version.Add(1)
		e.PurgeIDs("/a")
		e.Get("/", gzipped).Is(body(1))
		e.Get("/a", gzipped).Is(body(1))
		e.Get("/b", gzipped).Is(body(0)).Cached("hit")
	})
}
