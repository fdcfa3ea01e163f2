package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

const (
	prefetch   = "defaults: {esi_prefetch: true}"
	prefetched = `edge_prefetches_total{result="stored"}`
)

// holding serves by handler, and from the call of hold on keeps one path at the gate.
func holding(t *testing.T, path string, handler http.HandlerFunc) (_ http.HandlerFunc, hold func(), _ *Gate) {
	var holds atomic.Bool
	gate := NewGate(t)
	return func(w http.ResponseWriter, r *http.Request) {
		if holds.Load() && r.URL.Path == path {
			gate.Pass(r)
		}
		handler(w, r)
	}, func() { holds.Store(true) }, gate
}

func TestSharedIncludesAreFetchedBesideTheirTemplate(t *testing.T) {
	t.Parallel()
	for name, outdate := range map[string]func(*Edge){
		"expired": func(e *Edge) { e.Advance(time.Minute) },
		"purged":  func(e *Edge) { e.PurgeIDs("all") },
	} {
		t.Run(name, func(t *testing.T) {
			handler, hold, gate := holding(t, "/", site(map[string]page{
				"/":          {include("a") + include("a") + include("/box/") + include("/fresh"), template, tagged},
				"/a":         {"a", public, tagged, "Vary: Accept-Language"},
				"/box/":      {include("inner"), template, tagged},
				"/box/inner": {"i", public, tagged},
				"/fresh":     {"f", "Cache-Control: public, max-age=600"},
			}))
			e := Start(t, handler, prefetch, "routes: [{path: /box/*, internal: true}]")
			e.Get("/", "Accept-Language: de").Is("aaif")
			outdate(e)
			hold()
			visitor := e.Go("/", "Accept-Language: fr")
			awaitMetric(t, e, prefetched, 3)
			gate.Open()
			visitor().Is("aaif")
			for path, want := range map[string]int{"/a": 2, "/box/": 2, "/box/inner": 2, "/fresh": 1} {
				wantCount(t, "fetches of "+path, e.Origin.Count(path), want)
			}
		})
	}
}

func TestAFragmentsIncludesArePrefetchedToo(t *testing.T) {
	t.Parallel()
	handler, hold, gate := holding(t, "/box", site(map[string]page{
		"/": {include("/box"), template}, "/box": {include("/inner"), template, tagged}, "/inner": {"i", public, tagged},
	}))
	e := Start(t, handler, prefetch)
	e.Get("/").Is("i")
	e.PurgeIDs("all")
	hold()
	visitor := e.Go("/")
	awaitMetric(t, e, prefetched, 1)
	gate.Open()
	visitor().Is("i")
}

func TestPrefetchTouchesNothingPrivate(t *testing.T) {
	t.Parallel()
	handler, hold, gate := holding(t, "/", func(w http.ResponseWriter, r *http.Request) {
		switch user := cookie(r, "session"); r.URL.Path {
		case "/":
			Reply(w, include("/private")+include("/keyed")+include("/varied")+include("/shared"), template)
		case "/private":
			Reply(w, user, "Cache-Control: private")
		case "/keyed":
			Reply(w, user, `Surrogate-Control: max-age=60, cacheid="(,session)"`)
		case "/varied":
			Reply(w, user, public, "Vary: Cookie")
		default:
			Reply(w, "!", public)
		}
	})
	e := Start(t, handler, prefetch)
	e.Get("/", "Cookie: session=a").Is("aaa!")
	e.Advance(time.Minute)
	hold()
	visitor := e.Go("/", "Cookie: session=b")
	awaitMetric(t, e, prefetched, 1)
	Sent(t, e.Origin.Last("/shared")).Has("Cookie:")
	gate.Open()
	visitor().Is("bbb!")
	for _, path := range []string{"/private", "/keyed", "/varied"} {
		wantCount(t, "fetches of "+path, e.Origin.Count(path), 2)
	}
}

func TestAWrongGuessIsNoPartOfThePage(t *testing.T) {
	t.Parallel()
	var changed atomic.Bool
	handler, hold, gate := holding(t, "/", func(w http.ResponseWriter, r *http.Request) {
		switch path := r.URL.Path; {
		case path == "/" && changed.Load():
			Reply(w, include("/members"), template, public)
		case path == "/":
			Reply(w, include("/members")+include("/gone"), template, public)
		case path == "/gone" && changed.Load():
			ReplyStatus(w, http.StatusInternalServerError, "")
		case cookie(r, "session") == "":
			ReplyStatus(w, http.StatusForbidden, "", public)
		default:
			Reply(w, path, public)
		}
	})
	e := Start(t, handler, prefetch)
	e.Get("/", "Cookie: session=a").Is("/members/gone")
	changed.Store(true)
	e.Advance(time.Minute)
	hold()
	visitor := e.Go("/", "Cookie: session=a")
	awaitMetric(t, e, `edge_prefetches_total{result="failed"}`, 1)
	awaitMetric(t, e, `edge_prefetches_total{result="not_stored"}`, 1)
	gate.Open()
	visitor().Is("/members").Has(public)
	e.Advance(time.Minute)
	e.Get("/", "Cookie: session=a").Is("/members")
	wantCount(t, "fetches of what is no longer included", e.Origin.Count("/gone"), 2)
}

func TestAPurgeIsFinalForAPrefetchInFlight(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	gate, page := NewGate(t), NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/part" {
			if version.Load() == 1 { // or the page's own include might be the one to fetch
				page.Pass(r)
			}
			Reply(w, include("/part"), template)
			return
		}
		read := version.Load()
		if read == 1 {
			gate.Pass(r)
		}
		Reply(w, fmt.Sprint("v", read), public, tagged)
	}, prefetch)
	e.Get("/").Is("v0")
	version.Add(1)
	e.Advance(time.Minute)
	early := e.Go("/")
	gate.Await(1)
	page.Open()
	e.AwaitWaiters(1)
	version.Add(1)
	e.PurgeIDs("all")
	late := e.Go("/")
	e.AwaitWaiters(2)
	gate.Open()
	late().Is("v2")
	early().HasStatus(http.StatusOK)
	e.Get("/").Is("v2")
}

func TestPrefetchIsBounded(t *testing.T) {
	t.Parallel()
	handler, hold, gate := holding(t, "/", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			Reply(w, "x", public)
			return
		}
		var body strings.Builder
		for i := range 20 {
			body.WriteString(include(fmt.Sprint("/part?", i)))
		}
		Reply(w, body.String(), template)
	})
	e := Start(t, handler, prefetch, "limits: {page_fetches: 4}")
	e.Get("/")
	e.Advance(time.Minute)
	e.Get("/", "Cache-Control: only-if-cached").HasStatus(http.StatusGatewayTimeout)
	hold()
	visitors := inParallel(5, func(int) { e.Get("/").Is(strings.Repeat("x", 20)) })
	e.AwaitWaiters(4)
	awaitMetric(t, e, prefetched, 4)
	wantCount(t, "fetches while the template is on its way", e.Origin.Count("/part"), 24)
	gate.Open()
	visitors()
	wantCount(t, "fetches", e.Origin.Count("/part"), 40)
}
