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

// Promise 2: nothing private is shared.

func TestHundredVisitorsOnAColdURLMakeOneFetch(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	e := Start(t, heldFirst(gate, public))
	wait := inParallel(100, func(i int) { e.Get("/", fmt.Sprint("Cookie: visitor=", i)).Is("v1") })
	e.AwaitWaiters(99)
	gate.Open()
	wait()
	wantCount(t, "fetches", e.Origin.Count("/"), 1)
}

func TestVisitorsOfAPrivateURLGetTheirOwnSideBySide(t *testing.T) {
	t.Parallel()
	for _, lines := range [][]string{
		{"Cache-Control: private, max-age=60"},
		{"Cache-Control: no-store"},
		{"Cache-Control: max-age=60"},
		{"Cache-Control: private", "Surrogate-Control: max-age=60"},
		{public, "Set-Cookie: seen=1"},
		{public, "Vary: *"},
		{public, "Vary: Cookie"},
		{"Cache-Control: private", `Surrogate-Control: max-age=60, cacheid="(,user)"`},
		{},
	} {
		t.Run(strings.Join(lines, " "), func(t *testing.T) {
			var gate atomic.Pointer[Gate]
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				gate.Load().Pass(r)
				Reply(w, cookie(r, "user"), lines...)
			})
			visit := func(round string) func() {
				return inParallel(10, func(i int) { e.Get("/", fmt.Sprint("Cookie: user=", round, i)).Is(fmt.Sprint(round, i)) })
			}
			// Cold, nine wait to see what the first gets. Then all nine are at the origin at once.
			first, rest := NewGate(t), NewGate(t)
			gate.Store(first)
			wait := visit("cold")
			first.Await(1)
			e.AwaitWaiters(9)
			gate.Store(rest)
			first.Open()
			rest.Await(9)
			rest.Open()
			wait()

			gate.Store(NewGate(t))
			wait = visit("warm")
			gate.Load().Await(10)
			gate.Load().Open()
			wait()
		})
	}
}

func TestWaitersAreKeyedByTheResponsesOwnVary(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		Reply(w, r.Header.Get("Accept-Language"), public, "Vary: Accept-Language")
	})
	wait := inParallel(30, func(i int) {
		language := []string{"en", "fr", "de"}[i%3]
		e.Get("/", "Accept-Language: "+language).Is(language)
	})
	e.AwaitWaiters(29)
	gate.Open()
	wait()
	wantCount(t, "fetches", e.Origin.Count("/"), 3)
}

const portfolio = `Surrogate-Control: max-age=60, cacheid="(action={portfolio},JSESSIONID)"`

func TestFragmentIsCachedForEachUser(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered(portfolio, "Cache-Control: public, max-age=30, s-maxage=50"))
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=a").Is("v1").Has("Cache-Control: private, max-age=30", "Surrogate-Control:")
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=b").Is("v2")
	e.Get("/app?t=1&action=portfolio&utm=x", "Cookie: _ga=1; JSESSIONID=a; theme=dark").Is("v1").Cached("hit")
	e.Get("/app?action=portfolio", "Cookie: x=1", "Cookie: JSESSIONID=b").Is("v2").Cached("hit")
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=a; JSESSIONID=b").Is("v3")
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=a", "Host: other.example").Is("v4")
	for i, unmatched := range [][]string{
		{"/app?action=portfolio"},
		{"/app?action=buy", "Cookie: JSESSIONID=a"},
		{"/app?action=portfolio&action=buy", "Cookie: JSESSIONID=a"},
		{"/app?action=portfolio&x=1;action=buy", "Cookie: JSESSIONID=a"},
		{"/app?action=portfolio", "Cookie: JSESSIONID=a; JSESSION%49D=b"},
	} {
		e.Get(unmatched[0], unmatched[1:]...).Is(fmt.Sprint("v", 5+2*i)).Cached("no-cacheid-rule")
		e.Get(unmatched[0], unmatched[1:]...).Is(fmt.Sprint("v", 6+2*i))
	}
}

func TestChangedRulesRetireOlderEntries(t *testing.T) {
	t.Parallel()
	var rules atomic.Value
	next := numbered(public)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		AddLines(w.Header(), rules.Load().(string))
		next(w, r)
	})
	rules.Store("")
	e.Get("/p?id=1").Is("v1")
	rules.Store(`Surrogate-Control: cacheid="(id)"`)
	e.Get("/p?id=2").Is("v2")
	e.Get("/p?id=1").Is("v3")
	rules.Store(`Surrogate-Control: cacheid="(id,[user])"`)
	e.Get("/p?id=3").Is("v4")
	e.Get("/p?id=1", "Cookie: user=a").Is("v5")
	e.Get("/p?id=1").Is("v6")
	rules.Store("")
	e.Get("/p?id=4").Is("v7")
	e.Get("/p?id=1").Is("v8")
	wantCount(t, "entries left", e.Metric("edge_cache_entries"), 2)
}

func Test304WithoutCacheIDKeepsTheEntryPerUser(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			ReplyStatus(w, http.StatusNotModified, "", "Surrogate-Control: max-age=60")
			return
		}
		Reply(w, cookie(r, "JSESSIONID"), portfolio, `ETag: "1"`)
	})
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=a").Is("a")
	e.Advance(2 * time.Minute)
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=a").Is("a").Cached("fwd-status=304")
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=b").Is("b")
	e.Get("/app?action=portfolio", "Cookie: JSESSIONID=a").Is("a").Cached("hit")
}

func TestBareLifetimeStaysWithAnonymousVisitors(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered("Cache-Control: max-age=60"))
	e.Get("/", "Cookie: s=a").Is("v1")
	e.Get("/").Is("v2")
	e.Get("/", "Cookie: s=a").Is("v3").Cached("request-has-cookies")
	e.Get("/", "Authorization: Bearer a").Is("v4")
	e.Get("/").Is("v2").Cached("hit")
}

func TestCookiesReachOnlyTheirVisitor(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		user := r.Header.Get("X-User")
		if r.Header.Get("If-None-Match") != "" {
			ReplyStatus(w, http.StatusNotModified, "", public, "Set-Cookie: s="+user)
			return
		}
		Reply(w, "shared", `Cache-Control: public, max-age=60, private="X-Seen"`, `ETag: "1"`, "X-Seen: "+user)
	})
	e.Get("/", "X-User: a").Has("X-Seen: a")
	e.Get("/", "X-User: b").Has("X-Seen:").Cached("hit")
	e.Advance(2 * time.Minute)
	e.Get("/", "X-User: c").Is("shared").Has("Set-Cookie: s=c")
	e.Get("/", "X-User: d").Is("shared").Has("Set-Cookie:")
}

func TestRememberedAssemblyHoldsNobodysPart(t *testing.T) {
	t.Parallel()
	before, after := prose("top", 1000), prose("end", 1000)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch user := cookie(r, "user"); r.URL.Path {
		case "/":
			Reply(w, before+include("/cached")+after+include("/fresh"), template, public)
		case "/cached":
			Reply(w, prose(user, 600), `Surrogate-Control: max-age=60, cacheid="(,user)"`)
		default:
			Reply(w, user, "Cache-Control: private")
		}
	})
	inParallel(8, func(i int) {
		user := fmt.Sprint("user", i)
		for _, c := range []string{"gzip", "br, gzip", "identity", "gzip", "zstd"} {
			e.Get("/", "Cookie: user="+user, "Accept-Encoding: "+c).Is(before + prose(user, 600) + after + user).Has("Cache-Control: private, no-cache")
		}
	})()
	wantCount(t, "fetches of the per-user part", e.Origin.Count("/cached"), 8)
}

func TestKeysDoNotCollide(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered(`Surrogate-Control: max-age=60, cacheid="([a] [b],[a] [b],[A])"`, "Vary: X-A, X-B"))
	for i, request := range [][]string{
		{"/"}, {"/?a"}, {"/?a="}, {"/?a=1"}, {"/?b=1"}, {"/?a=1&b=2"}, {"/?a=1%26b=2"}, {"/?a=1&a=2"}, {"/?a=1,2"}, {"/?a=2&a=1"},
		{"/", "Cookie: a=1"}, {"/", "Cookie: b=1"}, {"/", "Cookie: a=1; b=2"}, {"/", "A: a=1"},
		{"/", "X-A: 1"}, {"/", "X-B: 1"}, {"/", "X-A:"}, {"/", "X-A: 1", "X-B: 2"}, {"/", "X-A: 1, 2"}, {"/", "X_A: 1"},
		{"/b", "Host: a"}, {"/", "Host: ab"},
	} {
		e.Get(request[0], request[1:]...).Is(fmt.Sprint("v", i+1))
	}
}

func TestPartOfAResponseKeyedByACookieLeavesAsPrivate(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		AddLines(w.Header(), public)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader("for "+cookie(r, "user")))
	}, "defaults: {visitor_cookies: [user], key_headers: [X-Device]}")
	const private = "Cache-Control: private, max-age=60"
	e.Do(http.MethodHead, "/", "", "Cookie: user=ann").Has(private, "Vary: X-Device")
	e.Get("/", "Cookie: user=ann", "Range: bytes=4-").HasStatus(http.StatusPartialContent).Has(private, "Vary: X-Device")
}
