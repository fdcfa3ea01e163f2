package server_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestNoVariableWritesAHeaderOrARequest(t *testing.T) {
	t.Parallel()
	const sources = `<esi:include src="/part/$(QUERY_STRING{v})"/><esi:include src="/part?v=$(QUERY_STRING{v})"/>` +
		`<esi:include src="/part?$(QUERY_STRING)"/><esi:include src="/part?v=$url_decode($(HTTP_COOKIE{v}))"/>` +
		`<esi:assign name="url" value="'/part?v=' + $url_decode($(HTTP_X_V))"/><esi:include src="$(url)"/>`
	const page = `<esi:vars><link rel="preload" as="style" href="/$(QUERY_STRING{v})"></esi:vars>`
	origin := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			edgetest.Reply(w, page+sources, edgetest.ESI, shared)
			return
		}
		if !strings.HasPrefix(r.RequestURI, "/part") || r.Host != "shop.test" || r.Header["Planted"] != nil {
			t.Errorf("the origin got %s for %s with %v", r.RequestURI, r.Host, r.Header)
		}
		edgetest.Reply(w, "[part]")
	}
	settings := "defaults: {esi_early_hints: true, cookie_headers: {v: X-From-Cookie}}"
	overBothProtocols(t, origin, settings, func(t *testing.T, v *rawVisitor) {
		for _, value := range []string{
			"a%0d%0aPlanted:%201", "a%0aPlanted:%201", "a%0dPlanted:%201", "a%00", "a%250d%250aPlanted:%201", "a%e5%98%8d%e5%98%8aPlanted:%201",
			"a%20HTTP/1.1%0d%0aHost:%20other.test%0d%0a%0d%0aGET%20/planted", "%3Cesi:include%20src=%22/planted%22/%3E",
		} {
			got := v.ask("GET /page?v="+value, "Cookie: v="+value, "X-V: "+value)
			if got.status != http.StatusOK || strings.Count(got.body, "[part]") != 5 || got.header["Planted"] != nil || got.header["Link"] != nil {
				t.Errorf("%s: got %d %v %q", value, got.status, got.header, got.body)
			}
		}
	})
}

func TestHTTP2CarriesNothingThatHTTP1WouldReadOtherwise(t *testing.T) {
	t.Parallel()
	v := newRawVisitor(t, "h2", replyOK)
	const host = ":authority: shop.test"
	for _, c := range []struct{ method, target, body, line string }{
		{"GET", "/", "", "x: a\r\nplanted: 1"},
		{"GET", "/", "", "x: a\nplanted: 1"},
		{"GET", "/", "", "x: a\x00"},
		{"GET", "/", "", "x\r\nplanted: 1"},
		{"GET", "/", "", "x:y: 1"},
		{"GET", "/", "", ":path: /other"},
		{"GET", "/ HTTP/1.1\r\nplanted: 1", "", "x: 1"},
		{"GET", "/ HTTP/1.1", "", "x: 1"},
		{"GET", "*", "", "x: 1"},
		{"GET", "a:b", "", "x: 1"},
		{"GET /a HTTP/1.1\tx:", "/", "", "x: 1"},
		{"POST", "/", "0\r\n\r\n", "transfer-encoding: chunked"},
		{"POST", "/", "", "content-length: 5"},
		{"POST", "/", "abc", "content-length: +3"},
		{"POST", "/", "abc", "content-length: 3, 3"},
		{"POST", "/", "abc", "content-length: 3|content-length: 4"},
	} {
		got := v.askHTTP2(c.method, c.target, c.body, append([]string{host}, strings.Split(c.line, "|")...)...)
		if got.status != http.StatusBadRequest && got.status != streamReset {
			t.Errorf("%q: status %d", c, got.status)
		}
	}
	if got := v.askHTTP2("POST", "/whole", "abc", host, "content-length: 3"); got.status != http.StatusOK {
		t.Errorf("a sound request got %d", got.status)
	}
	if n := v.Origin.Count("/") + v.Origin.Count("*"); n > 0 {
		t.Errorf("%d requests reached the origin", n)
	}
}

func TestNoWayRoundAnInternalRoute(t *testing.T) {
	t.Parallel()
	const settings = behindProxy + `sites:
  - {hosts: shop.test, origin: $ORIGIN, routes: [{path: /_parts/*, internal: true}]}
  - {hosts: "*.blog.test", origin: $ORIGIN}`
	origin := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			edgetest.Reply(w, `<esi:include src="/_parts/a"/>`, edgetest.ESI)
		} else {
			edgetest.Reply(w, "part", shared)
		}
	}
	overBothProtocols(t, origin, settings, func(t *testing.T, v *rawVisitor) {
		v.expect(http.StatusOK, "part", "GET /page") // so that it is in the cache too
		for _, line := range []string{
			"GET /_parts/a", "OPTIONS /_parts/a", "get /_parts/a", "GET https://shop.test/_parts/a", "GET /x/%2e%2e/_parts/a",
			"GET //u%2Fv@h/_parts/a", `GET //u\v@h/_parts/a`, `GET /\h/_parts/a`, "GET ///h/x/../_parts/a", "GET //h/_parts./a", "GET /index.php./_parts/a",
		} {
			v.expect(http.StatusNotFound, "", line)
		}
		for _, url := range []string{"/_parts/a?b", "/x/../_parts/a", "_parts/a", "http://shop.test/_parts/a"} {
			v.expect(http.StatusNotFound, "", "GET /", "X-Original-URL: "+url)
			v.expect(http.StatusNotFound, "", "GET /", "X-Rewrite-URL: "+url)
		}
		v.expect(http.StatusNotFound, "", "GET /_parts/a", "Host: SHOP.test.:1")
		v.expect(http.StatusNotFound, "", "GET /_parts/a", `Surrogate-Capability: edge="ESI/1.0"`, "Via: 1.1 edge", "Cache-Control: only-if-cached")
		// Each ends like a host of the other site, and an origin may read only its start.
		for _, host := range []string{"shop.test,a.blog.test", "shop.test:a.blog.test:443", "shop.test;a.blog.test", "shop.test%00.blog.test"} {
			v.expect(http.StatusBadRequest, "", "GET /_parts/a", "Host: "+host)
		}
		v.expect(http.StatusBadRequest, "", "GET /_parts/a", "X-Forwarded-Host: shop.test/.blog.test")
		if n := v.Origin.Count("/_parts/a") + v.Origin.Count("/"); n != 1 {
			t.Errorf("the origin had %d requests, want only the include", n)
		}
		v.expect(http.StatusOK, "part", "GET /", "X-Original-URL: /parts/a?/_parts/a")
	})
}
