package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

// Promise 5: everything is bounded.

func TestPageThatIncludesItselfEndsAtTheLimits(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{template, ESI} {
		e := Start(t, site(map[string]page{
			"/strict":  {include("/strict"), policy},
			"/lenient": {"x" + include("/lenient", `onerror="continue"`), policy},
			"/bomb":    {"x" + strings.Repeat(include("/bomb", `onerror="continue"`), 10), policy},
		}))
		e.Get("/strict").HasStatus(http.StatusBadGateway).Says("more than 8 levels of includes")
		e.Get("/lenient").Is(strings.Repeat("x", 9))
		if got := e.Get("/bomb").HasStatus(http.StatusOK).Has("Cache-Control: no-store"); len(got.Body) > 1001 || e.Origin.Count("/bomb") > 1001 {
			t.Errorf("the page has %d parts from %d fetches", len(got.Body), e.Origin.Count("/bomb"))
		}
	}
}

func TestIncludesInAPageAreCounted(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{
		"/most": {strings.Repeat(include("/x"), 1000), template},
		"/more": {strings.Repeat(include("/x"), 1001), template},
		"/x":    {"x", public},
	}))
	e.Get("/most").Is(strings.Repeat("x", 1000))
	wantCount(t, "fetches", e.Origin.Count("/x"), 1)
	e.Get("/more").HasStatus(http.StatusBadGateway).Says("more than 1000 includes")
}

func TestFetchLimitHoldsWithoutDeadlock(t *testing.T) {
	t.Parallel()
	var running, most atomic.Int64
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if now := running.Add(1); now > most.Load() {
			most.Store(now)
		}
		defer running.Add(-1)
		if path := r.URL.Path; len(path) < 4 {
			Reply(w, include(path+"a")+include(path+"b")+include(path+"c"), ESI)
		} else {
			Reply(w, path[3:])
		}
	}, "limits: {page_fetches: 2}")
	e.Get("/").Is(strings.Repeat("abc", 9))
	if most.Load() > 2 {
		t.Errorf("%d fetches ran at once", most.Load())
	}
}

func TestSizesPastALimitNameIt(t *testing.T) {
	t.Parallel()
	bomb := Gzip(strings.Repeat("0", 20<<20))
	e := Start(t, site(map[string]page{
		"/template":      {bomb, template, "Content-Encoding: gzip"},
		"/own-template":  {bomb, ESI, "Content-Encoding: gzip"},
		"/bomb":          {bomb, public, "Content-Encoding: gzip"},
		"/own-bomb":      {bomb, "Content-Encoding: gzip"},
		"/page":          {include("/bomb"), template},
		"/own-page":      {include("/own-bomb"), template},
		"/repeated":      {strings.Repeat(include("/part"), 30), template},
		"/part":          {prose("a", 100_000), public},
		"/response-head": {"", "Xkey: " + strings.Repeat("k", 1<<20)},
	}), "limits: {template: 1MiB, page: 2MiB, object: 1MiB}")
	for path, limit := range map[string]string{
		"/template": "bytes in a template", "/own-template": "bytes in a template", "/response-head": "response_head",
		"/page": "bytes in the page", "/own-page": "bytes in the page", "/repeated": "bytes in the page",
	} {
		e.Get(path).HasStatus(http.StatusBadGateway).Says(limit)
	}
	e.Get("/part", "X-Big: "+strings.Repeat("a", 31<<10)).HasStatus(http.StatusOK)
	e.Get("/part", "X-Big: "+strings.Repeat("a", 33<<10)).HasStatus(http.StatusRequestHeaderFieldsTooLarge).Says("32768")
	wantCount(t, "a stored bomb's decoded length", len(e.Get("/bomb").Body), 20<<20)
}

func TestObjectPastTheLimitStreamsThrough(t *testing.T) {
	t.Parallel()
	body := prose("big", 300_000)
	for _, length := range []string{"", fmt.Sprint("Content-Length: ", len(body))} {
		e := Start(t, site(map[string]page{"/big": {body, public, length}, "/": {include("/big"), template}}), "cache_size: 1MiB")
		e.Get("/big").Is(body)
		e.Get("/big").Is(body).Cached("fwd=")
		e.Get("/").Is(body)
		wantCount(t, "fetches", e.Origin.Count("/big"), 3)
	}
}

func TestCacheStaysWithinItsSize(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		n := r.Header.Get("X-N")
		Reply(w, prose(n, 1000), []string{public, "Cache-Control: private"}[len(n)%2], "Vary: X-N", "Xkey: a"+n+" b"+n,
			`Surrogate-Control: cacheid="([p`+n+`])"`)
	}, "cache_size: 256KiB")
	inParallel(4, func(worker int) {
		for i := range 400 {
			n := fmt.Sprint(worker*400 + i)
			e.Get("/"+n, "X-N: "+n, "Host: h"+n, gzipped).Is(prose(n, 1000))
		}
	})()
	if bytes := e.Metric("edge_cache_bytes"); bytes > 256<<10 || bytes < 128<<10 {
		t.Errorf("the cache holds %v bytes", bytes)
	}
	e.Purge(message{All: true})
	wantCount(t, "bytes after purging all", e.Metric("edge_cache_bytes"), 0)
}

func TestAPageHoldsOnlySoMuchThatItDoesNotWrite(t *testing.T) {
	t.Parallel()
	padding := strings.Repeat("x", 512<<10)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page":
			Reply(w, `<esi:foreach collection="[1..50]">`+include(r.URL.Query().Get("of")+"?$(item)")+`</esi:foreach>`, template)
		case "/headers":
			Reply(w, "x", "X-Padding: "+padding)
		case "/silent":
			Reply(w, "x<esi:remove>"+r.URL.RawQuery+padding+"</esi:remove>", template)
		case "/equal":
			Reply(w, "x<esi:remove>"+padding+"</esi:remove>", template)
		}
	}, "limits: {page: 1MiB, page_fetches: 4}")
	e.Get("/page?of=/headers").HasStatus(http.StatusBadGateway).Says("fragments and their headers")
	e.Get("/page?of=/silent").HasStatus(http.StatusBadGateway).Says("fragments and their headers")
	e.Get("/page?of=/equal").Is(strings.Repeat("x", 50))
}
