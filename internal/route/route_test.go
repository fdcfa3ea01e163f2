package route_test

import (
	"bufio"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

const fresh = "Cache-Control: public, max-age=60"

// says answers every request alike.
func says(body string, lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, body, lines...) }
}

// echo answers with the target and the cookies that arrived.
func echo(lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.RequestURI+r.Header.Get("Cookie"), lines...)
	}
}

// raw sends a target exactly as it is spelled.
func raw(t *testing.T, e *edgetest.Edge, target string) *http.Response {
	t.Helper()
	conn := e.Dial()
	defer conn.Close()
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: shop.example\r\n\r\n", target)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatalf("%s: %v", target, err)
	}
	return resp
}

func TestSitesByHost(t *testing.T) {
	site := func(hosts, body string) string {
		return fmt.Sprintf("  - {hosts: %s, origin: %q}", hosts, edgetest.NewOrigin(t, says(body, fresh)).URL)
	}
	sites := []string{"sites:", site(`"*.example"`, "any"), site(`"*.shop.example"`, "tenant"), site("[www.shop.example, Bücher.test]", "shop")}
	e := edgetest.Start(t, says("rest"), sites...)
	for host, want := range map[string]string{
		"www.shop.example": "shop", "WWW.Shop.Example.:8080": "shop", "xn--bcher-kva.test": "shop",
		"a.shop.example": "tenant", "shop.example": "any",
	} {
		e.Get("/", "Host: "+host).Is(want)
	}
	e.Get("/", "Host: other.test").HasStatus(http.StatusMisdirectedRequest)

	if err := e.Reconfigure(append(sites, "origin: $ORIGIN")...); err != nil {
		t.Fatal(err)
	}
	e.Get("/", "Host: other.test").Is("rest")
	e.Get("/", "Host: shop.example").Is("any").Cached("hit")
}

func TestFirstMatchingRouteWins(t *testing.T) {
	e := edgetest.Start(t, says(""), `origin: $ORIGIN
sites:
  - hosts: shop.example
    routes: [{path: /news/*, set_response_headers: {X-Route: site}}]
routes:
  - {path: /news/*, method: [post, PUT], set_response_headers: {X-Route: write}}
  - {cookie: [login_*, beta=on], set_response_headers: {X-Route: cookie}}
  - {header: [x-device: mob*], set_response_headers: {X-Route: header}}
  - {path: [/news/*, "*.css", /café], method: GET, set_response_headers: {X-Route: read}}`)
	for _, c := range []struct{ method, target, line, want string }{
		{"GET", "/news/a/b?x", "", "read"}, {"HEAD", "/a.css", "", "read"}, {"GET", "/caf%C3%A9", "", "read"},
		{"GET", "/%6eews/a", "", "read"}, {"POST", "/news/a", "", "write"}, {"POST", "/a.css", "", ""},
		{"GET", "/news", "", ""}, {"GET", "/a?b.css", "", ""},
		{"GET", "/news/a", "Cookie: a=1; login_7=x", "cookie"}, {"GET", "/", "Cookie: beta=on", "cookie"},
		{"GET", "/", "Cookie: beta=off; a=login_7", ""},
		{"GET", "/", "X-Device: mobile", "header"}, {"GET", "/", "X-Device: tv", ""},
		{"POST", "/news/a", "Host: shop.example", "site"}, {"GET", "/a.css", "Host: shop.example", "read"},
	} {
		e.Do(c.method, c.target, "", c.line).HasStatus(http.StatusOK).Has("X-Route: " + c.want)
	}
}

func TestInheritance(t *testing.T) {
	e := edgetest.Start(t, echo("X-Powered-By: php", "X-Debug: 1"), `origin: $ORIGIN
defaults:
  force_ttl: 1h
  drop_query: utm_*
  set_response_headers: {X-Frame-Options: DENY}
  remove_response_headers: X-Powered-By
sites:
  - {hosts: shop.example, defaults: {ttl: 1m}}
routes:
  - {path: /more, set_response_headers: {X-More: 1}, remove_response_headers: X-Debug}
  - {path: /embed, remove_response_headers: X-Frame-Options}
  - {path: /bare, drop_query: [], set_response_headers: {}, remove_response_headers: []}
  - {path: /live, pass: true}`)
	e.Get("/more?utm_a=1").Is("/more").Cached("ttl=3600").Has("X-Frame-Options: DENY", "X-More: 1", "X-Powered-By:", "X-Debug:")
	e.Get("/more?utm_a=1", "Host: shop.example").Is("/more").Cached("ttl=60").Has("X-Frame-Options: DENY")
	e.Get("/embed").Has("X-Frame-Options:", "X-Powered-By:", "X-Debug: 1")
	e.Get("/bare?utm_a=1").Is("/bare?utm_a=1").Has("X-Frame-Options:", "X-Powered-By: php")
	e.Get("/live")
	e.Get("/live").Cached("detail=route")
}

func TestLifetimes(t *testing.T) {
	for _, c := range []struct{ settings, header, cookie, want string }{
		{"ttl: 90s", "", "", "hit; ttl=90"},
		{"ttl: 90s", fresh, "", "hit; ttl=60"},
		{"ttl: 90s", "Cache-Control: no-store", "", "detail=no-store"},
		{"ttl: 90s", "", "id=1", "detail=request-has-cookies"},
		{"ttl: 90s, share_with_cookies: yes", "", "id=1", "hit"},
		{"share_with_cookies: true", "Cache-Control: max-age=60", "id=1", "hit"},
		{"force_ttl: 90s", fresh, "", "hit; ttl=90"},
		{"force_ttl: 90s", "Cache-Control: no-store", "", "hit; ttl=90"},
		{"force_ttl: 90s, share_with_cookies: true", "Cache-Control: no-store", "id=1", "detail=request-has-cookies"},
		{"force_ttl: 90s", "Cache-Control: private", "", "detail=private"},
		{"force_ttl: 90s, key_cookies: id", "Cache-Control: private", "id=1", "detail=private"},
		{"force_ttl: 90s, visitor_cookies: id", "Cache-Control: private", "other=1", "detail=private"},
		{"force_ttl: 90s, visitor_cookies: id, strip_cookies: id", "Cache-Control: private", "id=1", "detail=private"},
		{"force_ttl: 90s, visitor_headers: X-User, set_request_headers: {X-User: a}", "Cache-Control: private", "", "detail=private"},
		{"pass: true", fresh, "", "detail=route"},
	} {
		t.Run(c.settings, func(t *testing.T) {
			e := edgetest.Start(t, says("page", c.header), "defaults: {"+c.settings+"}")
			var lines []string
			if c.cookie != "" {
				lines = []string{"Cookie: " + c.cookie}
			}
			e.Get("/", lines...)
			e.Get("/", lines...).Is("page").Cached(c.want)
		})
	}
}

func TestGrace(t *testing.T) {
	e := edgetest.Start(t, says("page", fresh), "defaults: {grace: 1m}")
	e.Get("/within")
	e.Get("/past")
	e.Advance(90 * time.Second)
	e.Get("/within").Is("page").Cached("hit; ttl=-30")
	e.Advance(time.Minute)
	e.Get("/past").Is("page").Cached("fwd=")
}

func TestKeyCookiesAndHeaders(t *testing.T) {
	for _, c := range []struct{ settings, header, line string }{
		{"key_cookies: v", fresh, "Cookie: v="},
		{"key_headers: x-v", fresh, "X-V: "},
		{"force_ttl: 1m, visitor_cookies: v", "Cache-Control: private", "Cookie: v="},
		{"force_ttl: 1m, visitor_headers: x-v", "Cache-Control: private", "X-V: "},
	} {
		t.Run(c.settings, func(t *testing.T) {
			e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
				value := r.Header.Get("X-V")
				if cookie, err := r.Cookie("v"); err == nil {
					value = cookie.Value
				}
				edgetest.Reply(w, value, c.header)
			}, "defaults: {"+c.settings+"}")
			e.Get("/", c.line+"a").Is("a")
			e.Get("/", c.line+"b").Is("b")
			e.Get("/").Is("")
			e.Get("/", c.line+"a", "Cookie: other=1").Is("a").Cached("hit")
		})
	}
}

func TestESITypes(t *testing.T) {
	const template = `<esi:include src="/part"/>`
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/part" {
			edgetest.Reply(w, "part")
		} else {
			edgetest.Reply(w, template, "Content-Type: "+r.Header.Get("Accept"))
		}
	}, `routes: [{path: /on, esi_types: [text/html, "*+json"]}]`)
	e.Get("/on", "Accept: Text/HTML; charset=utf-8").Is("part")
	e.Get("/on", "Accept: application/ld+json").Is("part")
	e.Get("/on", "Accept: text/plain").Is(template)
	e.Get("/off", "Accept: text/html").Is(template)
}

func TestQueriesAndTheirPurges(t *testing.T) {
	e := edgetest.Start(t, echo(fresh), `routes:
  - {path: /drop, drop_query: [utm_*, gclid]}
  - {path: /keep, keep_query: [page, "ids[]"]}
  - {path: /sort, sort_query: true}
  - {path: /none, drop_query: "*"}`)
	for _, c := range []struct{ first, second, want string }{
		{"/drop?b=%2f&utm_a=1&a", "/drop?gclid=2&b=%2f&a&utm%5Fb", "/drop?b=%2f&a"},
		{"/keep?x=1&ids%5B%5D=7&page=2", "/keep?ids%5B%5D=7&page=2&y", "/keep?ids%5B%5D=7&page=2"},
		{"/sort?b=2&a=9&b=1", "/sort?b=2&b=1&a=9", "/sort?a=9&b=2&b=1"},
		{"/none?a=1", "/none?b", "/none"},
	} {
		for _, purged := range []string{c.first, c.second, c.want, e.URL + c.second} {
			e.Get(c.first).Is(c.want).Cached("stored")
			e.Get(c.second).Is(c.want).Cached("hit")
			if n := e.Purge(invalidator.Message{URLs: []string{purged}}); n != 1 {
				t.Errorf("purging %s took %d entries, want 1", purged, n)
			}
		}
	}
}

func TestStrippingCookies(t *testing.T) {
	e := edgetest.Start(t, echo("Cache-Control: max-age=60"), `routes:
  - {path: /strip, strip_cookies: _g*}
  - {path: /keep, keep_cookies: id}`)
	e.Get("/strip", "Cookie: _ga=1; id=2", "Cookie: _gid=3; b=4").Is("/stripid=2; b=4").Cached("detail=request-has-cookies")
	e.Get("/strip", "Cookie: _ga=1").Is("/strip").Cached("stored")
	e.Get("/keep", "Cookie: _ga=1; id=2").Is("/keepid=2")
}

func TestStrippingSetCookie(t *testing.T) {
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "page", "Set-Cookie: id=1", "Cache-Control: "+r.URL.RawQuery)
	}, "defaults: {strip_set_cookie: true}")
	e.Get("/?max-age=60").Has("Set-Cookie:")
	e.Get("/?max-age=60").Has("Set-Cookie:").Cached("hit")
	// Or nobody could log in.
	e.Do(http.MethodPost, "/?max-age=60", "x").Has("Set-Cookie: id=1")
	e.Get("/?private").Has("Set-Cookie: id=1")
}

func TestHeaderEdits(t *testing.T) {
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.Host, "Cache-Control: "+r.URL.RawQuery, "X-Old: 1", "X-Old: 2", "X-Gone: 1")
	}, `defaults:
  set_request_headers: {x-env: live, Host: app.internal}
  remove_request_headers: x-debug
  set_response_headers: {x-old: new, Cache-Control: "public, max-age=5"}
  remove_response_headers: x-gone`)
	for _, status := range []string{"stored", "hit"} {
		e.Get("/?max-age=60", "X-Env: test", "X-Debug: 1").Is("app.internal").Cached(status).
			Has("X-Old: new", "X-Gone:", "Cache-Control: public, max-age=5")
	}
	edgetest.Sent(t, e.Origin.Last("/")).Has("X-Env: live", "X-Debug:")
	e.Get("/?private").Has("Cache-Control: private")
	e.Get("/?no-store").Has("Cache-Control: no-store")
}

func TestAnotherOriginHasItsOwnEntries(t *testing.T) {
	beta := edgetest.NewOrigin(t, says("beta", fresh))
	e := edgetest.Start(t, says("live", fresh), "origins: {beta: '"+beta.URL+"'}", "routes: [{cookie: beta, origin: beta}]")
	for _, status := range []string{"stored", "hit"} {
		e.Get("/").Is("live").Cached(status)
		e.Get("/", "Cookie: beta=1").Is("beta").Cached(status)
	}
}

func TestInternalRoutes(t *testing.T) {
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			edgetest.Reply(w, `<esi:include src="/_fragments/a"/>`, edgetest.ESI)
		} else {
			edgetest.Reply(w, "part", fresh)
		}
	}, `origin: $ORIGIN
sites:
  - hosts: shop.example
    routes:
      - {path: "*.css", force_ttl: 1h}
      - {path: [/_fragments/*, /_esi, /users/*/card], internal: true}`)
	e.Get("/page", "Host: shop.example").Is("part")
	for _, target := range []string{
		"/_fragments/a", "/_fragments", "/_fragments/", "/_fragments/a.css", "/_FRAGMENTS/a", "/%5ffragments/a", "/%255ffragments/a",
		"//_fragments/a", "/./_fragments/a", "/x/../_fragments/a", "/x/%2e%2e/_fragments/a", "/x/..%2f_fragments/a", "/x/..;/_fragments/a",
		"/_fragments%2fa", `/_fragments\a`, "/_fragments;x/a", "/_fragments/../_fragments/a", "/_fragments/..%2f", "/index.php/_fragments/a",
		"//host/_fragments/a", "http://shop.example/_fragments/a", "/_fragments./a", "/_fragments%20/a", "/users./7/card",
		"/_esi?a=1", "/_esi/", "/_esi.json", "/_esi/more", "/_esi%00", "/_esi%20", "/_esi%3Fa", "/_esi%23a", "/users/7/card.json", "/users/7/card/",
	} {
		if status := raw(t, e, target).StatusCode; status != http.StatusNotFound {
			t.Errorf("%s: status %d, want 404", target, status)
		}
	}
	if raw(t, e, "/_esi#a").StatusCode == http.StatusOK {
		t.Error("a # in the target reached an internal route")
	}
	e.Do(http.MethodPost, "/_fragments/a", "x", "Host: shop.example").HasStatus(http.StatusNotFound)
	e.Get("/_fragments/a", "Host: made-up.example").HasStatus(http.StatusNotFound)
	for _, target := range []string{"/_fragments-faq", "/_fragments.html", "/docs/_fragments/a", "/_esis", "/?/_esi", "/users/7/cards", "/", "//"} {
		if status := raw(t, e, target).StatusCode; status != http.StatusOK {
			t.Errorf("%s: status %d, want 200", target, status)
		}
	}
}

func TestAmbiguousPathsArePassed(t *testing.T) {
	e := edgetest.Start(t, says("page"), `routes: [{path: [/static/*, "*.css"], force_ttl: 1h}]`)
	for target, stored := range map[string]bool{
		"/static/a": true, "/static/a%20b": true, "/static//a%2Fb": true, "/static/.well-known": true,
		"/static/../account": false, "/account/..%2Fstatic/a": false, "/static/%252e%252e/account": false,
		"/account;a.css": false, "/account%3Fa.css": false, "/account%00.css": false,
		"/static/../account/..%2Fstatic/a": false,
	} {
		want := "edge; fwd=bypass; fwd-status=200; detail=route"
		if stored {
			want = "edge; fwd=uri-miss; fwd-status=200; stored; ttl=3600"
		}
		if got := raw(t, e, target).Header.Get("Cache-Status"); got != want {
			t.Errorf("%s: Cache-Status is %q, want %q", target, got, want)
		}
	}
}
