package server_test

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// In these tests a stranger asks for a cold URL first, and then an ordinary visitor must get the
// ordinary page.

const (
	shared      = "Cache-Control: public, max-age=60"
	behindProxy = "trusted_proxies: 127.0.0.1\n"
)

// gullible lets the word "planted" in any header, or in the query, change its page.
func gullible(lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body := "ordinary"
		if strings.Contains(fmt.Sprint(r.Host, r.Header, r.URL.RawQuery), "planted") {
			body = "planted"
		}
		edgetest.Reply(w, body, lines...)
	}
}

func (v *rawVisitor) expectNoPoisoning(lines ...string) {
	v.t.Helper()
	for i, line := range lines {
		request := fmt.Sprint("GET /", i)
		v.ask(request, strings.Split(line, "\n")...)
		if got := v.ask(request); got.status != http.StatusOK || got.body != "ordinary" {
			v.t.Errorf("after %q the next visitor got %d %q", line, got.status, got.body)
		}
	}
}

func TestNoClaimOfAPlaceChangesAnothersPage(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]string{"directly": "", "through a proxy": behindProxy} {
		t.Run(name, func(t *testing.T) {
			overBothProtocols(t, gullible(shared), settings, func(_ *testing.T, v *rawVisitor) {
				v.expectNoPoisoning(
					"Host: planted.test", "Host: shop.test:planted", "Host: shop.test\nHost: planted.test",
					"X-Forwarded-Host: planted.test", "X-Forwarded-Host: planted.test, shop.test", "X_Forwarded_Host: planted.test",
					"X-Forwarded-Host: planted.test\nX-Forwarded-Host: shop.test", "X-Forwarded-Host: planted.test\nConnection: X-Forwarded-Host",
					"X-Forwarded-Proto: planted", "X-Forwarded-Port: planted", "X-Forwarded-Prefix: /planted", "X-Forwarded-Scheme: planted",
					"X-Original-URL: /planted", "X-Rewrite-URL: /planted", "Surrogate-Validate: planted", "Surrogate_Report: planted",
					"Forwarded: host=planted.test", "Forwarded: host=planted.test, for=192.0.2.1", "Forwarded: host=;host=planted.test",
					"Forwarded: proto=;PROTO=planted", `Forwarded: for="a, host=planted.test"`, `Forwarded: for="a;host=planted.test`,
					"Forwarded: xhost=planted.test", "Forwarded: for=a host=planted.test",
				)
			})
		})
	}
}

func TestWhatTheEdgeAnswersItselfChangesNobodysPage(t *testing.T) {
	t.Parallel()
	overBothProtocols(t, gullible(shared), "", func(_ *testing.T, v *rawVisitor) {
		v.expectNoPoisoning(`If-None-Match: "planted"`, `If-Match: "planted"`, "If-Modified-Since: planted", `If-Range: "planted"`,
			"Accept-Encoding: planted", "Upgrade: planted", "TE: planted", "Proxy-Authorization: planted", "Expect: planted",
			"Content_Length: planted", "Transfer_Encoding: planted", "Content-Length: 7\n\nplanted")
	})
}

func TestNoSpellingOfAKeyedNameChangesAnothersPage(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ line, settings string }{
		"Vary":    {"Vary: X-Shop-Id, Cookie", ""},
		"cacheid": {`Surrogate-Control: max-age=60, cacheid="(,[shop_id],[X-Shop-Id])"`, ""},
		"key":     {"", "defaults: {key_cookies: shop_id, key_headers: X-Shop-Id}"},
		"pass":    {"", "defaults: {pass_cookies: [shop_id], pass_headers: X-Shop-Id}"},
		"route":   {"", "routes: [{cookie: shop_id, pass: true}, {header: X-Shop-Id, pass: true}]"},
	} {
		t.Run(name, func(t *testing.T) {
			overBothProtocols(t, gullible(shared, c.line), c.settings, func(_ *testing.T, v *rawVisitor) {
				v.expectNoPoisoning(
					"X-Shop-Id: planted", "X_Shop_Id: planted", "X.Shop.Id: planted", "X-Shop-Id: \nX-Shop-Id: planted", "X-Shop-Id: planted\nConnection: X-Shop-Id",
					"Cookie: shop_id=planted", "Cookie: shop.id=planted", "Cookie: shop id=planted", "Cookie: shop[id=planted", "Cookie: SHOP_ID=planted",
					"Cookie: %73hop_id=planted", "Cookie: shop_id[]=planted", "Cookie: a=1, shop_id=planted", "Cookie: a=1 shop_id=planted",
					"Cookie: a=1\nCookie: shop_id=planted", "Cookie: shop_id =planted", "Cookie: shop_id=planted\nConnection: Cookie",
				)
			})
		})
	}
}

func TestNoSpellingOfAPassedValueChangesAnothersPage(t *testing.T) {
	t.Parallel()
	settings := `defaults: {pass_cookies: ["view=planted", "member_*"], pass_headers: "X-View=planted"}`
	overBothProtocols(t, gullible(shared), settings, func(t *testing.T, v *rawVisitor) {
		v.expectNoPoisoning("X-View:  planted ", `Cookie: view="planted"`, "Cookie: view=%70lanted; a=planted", "Cookie: member.7=planted")
		if got := v.ask("GET /other", "Cookie: view=list; MEMBER_tracker=1; members=1").header.Get("Cache-Status"); !strings.Contains(got, "stored") {
			t.Errorf("with other cookies Cache-Status is %q", got)
		}
		if why := v.Explain("/explained", "Cookie: member.7=1").Page.Why; !strings.Contains(why, "might read") {
			t.Errorf("the explanation is %q", why)
		}
	})
}

func TestAnAnswerToAnotherMethodIsNobodysPage(t *testing.T) {
	t.Parallel()
	origin := func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/form":
			edgetest.Reply(w, `<esi:include src="/part"/>`, edgetest.ESI)
		case strings.Contains(fmt.Sprint(r.Header), "DELETE"):
			edgetest.ReplyStatus(w, http.StatusMethodNotAllowed, "planted")
		default:
			edgetest.Reply(w, "ordinary")
		}
	}
	overBothProtocols(t, origin, "defaults: {ttl: 1m}", func(_ *testing.T, v *rawVisitor) {
		v.expectNoPoisoning("X-HTTP-Method-Override: DELETE", "X-HTTP-Method: DELETE", "X-Method-Override: DELETE", "X_HTTP_Method_Override: DELETE")
		v.expect(http.StatusOK, "ordinary", "POST /form", "X-HTTP-Method-Override: DELETE")
	})
}

func TestAPageForOneVisitorIsNotStoredUnderAFilesName(t *testing.T) {
	t.Parallel()
	origin := func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, cmp.Or(r.Header.Get("Cookie"), "ordinary"))
	}
	overBothProtocols(t, origin, `routes: [{path: ["*.css", /static/*], force_ttl: 1h}]`, func(_ *testing.T, v *rawVisitor) {
		for _, target := range []string{"/account/a.css", "/account;a.css", "/account%3Fa.css", "/static/..%2Faccount", "/account/../static/a"} {
			v.expect(http.StatusOK, "user=ann", "GET "+target, "Cookie: user=ann")
			v.expect(http.StatusOK, "ordinary", "GET "+target)
		}
	})
}

func TestRequestsThatTheOriginTellsApartHaveTheirOwnEntries(t *testing.T) {
	t.Parallel()
	origin := func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, r.Host+" "+r.RequestURI, shared) }
	overBothProtocols(t, origin, "", func(_ *testing.T, v *rawVisitor) {
		for range 2 {
			for _, host := range []string{"shop.test", "SHOP.test", "shop.test.", "shop.test:443", "shop.test:0443", "shop.test:"} {
				for _, target := range []string{"/a/b", "/a%2Fb", "/a%2fb", "/a//b", "/a/./b", "/a/b?", "/a/b%3F", "/a/b;", "/%61/b", "//a/b"} {
					v.expect(http.StatusOK, host+" "+target, "GET "+target, "Host: "+host)
				}
			}
		}
		v.expect(http.StatusOK, "other.test /c", "GET https://other.test/c")
		v.expect(http.StatusOK, "shop.test /c", "GET /c")
	})
}

func TestAVisitorCannotFillTheEntryOfAnIncludedHost(t *testing.T) {
	t.Parallel()
	other := edgetest.NewOrigin(t, gullible(shared))
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			edgetest.Reply(w, `<esi:include src="`+other.URL+`/part"/>`, edgetest.ESI)
		} else {
			edgetest.Reply(w, "planted", shared)
		}
	}, "include_hosts: "+other.URL)
	e.Get("/part", "Host: "+strings.TrimPrefix(other.URL, "http://")).Is("planted")
	e.Get("/page", "Host: shop.test").Is("ordinary")
}

// A proxy appends its own word to whatever its client has sent.
func TestAClientCannotSpeakForItsProxy(t *testing.T) {
	t.Parallel()
	settings := behindProxy + "purge_from: 192.0.2.1"
	overBothProtocols(t, gullible(shared), settings, func(t *testing.T, v *rawVisitor) {
		v.expect(http.StatusOK, "", "PURGE /", `Forwarded: for=192.0.2.9, for="192.0.2.1:80";proto=https`)
		for _, line := range []string{
			`X-Forwarded-For: 192.0.2.1, 192.0.2.9`, `X-Forwarded-For: 192.0.2.1,", 192.0.2.9`, `Forwarded: for=192.0.2.1;a=", for=192.0.2.9`,
			`Forwarded: for=192.0.2.1;a="\", for="[2001:db8::9]"`, `Forwarded: a="b;for=192.0.2.1;c";for=192.0.2.9`,
		} {
			v.expect(http.StatusForbidden, "", "PURGE /", line)
		}
		v.expect(http.StatusOK, "ordinary", "GET /", `X-Forwarded-Host: "planted.test, shop.test`, `X-Forwarded-Proto: "planted, https`)
		edgetest.Sent(t, v.Origin.Last("/")).Has("X-Forwarded-Host: shop.test", "X-Forwarded-Proto: https")
	})
}
