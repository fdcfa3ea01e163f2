package frameworks_test

import (
	"cmp"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const shopwarePublic = "Cache-Control: public, s-maxage=7200"

func shopware(w http.ResponseWriter, r *http.Request) {
	session := cookie(r, "session-")
	hash := map[string]string{"ann": "members", "bob": "members"}[session]
	w.Header().Add("Set-Cookie", "session-="+cmp.Or(session, "new"))
	if hash != "" {
		edgetest.AddLines(w.Header(), "Set-Cookie: sw-cache-hash="+hash, "sw-cache-hash: "+hash)
	}
	switch path := r.URL.Path; {
	case path == "/_esi/global/header":
		edgetest.Reply(w, "header", shopwarePublic, "xkey: navigation")
	case path == "/greeting":
		edgetest.Reply(w, "Hello "+session, shopwarePublic, "sw-invalidation-states: logged-in")
	case path == "/bypass":
		edgetest.Reply(w, "", shopwarePublic, "sw-dynamic-cache-bypass: 1")
	case path == "/store-api/context":
		edgetest.Reply(w, "", shopwarePublic, "sw-context-token: new")
	case strings.HasPrefix(path, "/theme/"), strings.HasPrefix(path, "/store-api/"):
		edgetest.Reply(w, r.Header.Get("sw-context-token"), shopwarePublic)
	default:
		edgetest.Reply(w, `<esi:include src="https://`+r.Host+`/_esi/global/header" /> `+cmp.Or(hash, "guests"),
			shopwarePublic, edgetest.ESI, "xkey: product-1", "Vary: sw-cache-hash")
	}
}

func TestShopware(t *testing.T) {
	e := edgetest.Start(t, shopware, "preset: shopware")
	const member = "; sw-cache-hash=members; sw-states=logged-in"
	e.Get("/shirt", "Cookie: session-=ann").Is("header members").Cached("detail=key-changed")
	expectShared(t, e, "/shirt", "header guests")
	e.Get("/shirt", "Cookie: session-=ann"+member).Is("header members")
	edgetest.Sent(t, e.Origin.Last("/shirt")).Has("sw-cache-hash: members")
	e.Get("/shirt", "Cookie: session-=bob"+member).Is("header members").Cached("hit").
		Has("Cache-Control: no-cache, private", "Set-Cookie:", "xkey:")
	expectOwnPages(t, e, "/greeting", map[string]string{
		"Cookie: session-=ann" + member: "Hello ann", "Cookie: session-=bob" + member: "Hello bob", "Accept: text/html": "Hello ",
	})
	e.Get("/greeting").Cached("hit").Has("sw-invalidation-states:")
	expectOwnPages(t, e, "/store-api/product", map[string]string{"sw-context-token: ann": "ann", "sw-context-token: bob": "bob", "Accept: */*": ""})

	e.Get("/theme/a.css", "Cookie: session-=ann"+member)
	e.Get("/theme/a.css").Cached("hit").Has(shopwarePublic)
	expectPassed(t, e, "/account/order", "/en/checkout/cart", "/admin", "/api/product", "/bypass", "/store-api/context")
}

func TestShopwareUnderAUsersRoute(t *testing.T) {
	const member = "; sw-cache-hash=members; sw-states=logged-in"
	for _, route := range []string{"path: /*", "path: [/greeting, /store-api/*]", "method: GET"} {
		e := edgetest.Start(t, shopware, "preset: shopware", "routes: [{"+route+", origin_timeout: 2m, unstored_headers: X-Draft}]")
		expectOwnPages(t, e, "/greeting", map[string]string{
			"Cookie: session-=ann" + member: "Hello ann", "Cookie: session-=bob" + member: "Hello bob", "Accept: text/html": "Hello ",
		})
		e.Get("/greeting").Cached("hit")
		expectPassed(t, e, "/store-api/context", "/%73tore-api/context")
	}
	e := edgetest.Start(t, shopware, "preset: shopware", "routes: [{path: /store-api/context, unstored_headers: []}]")
	e.Get("/store-api/context").Cached("stored")
}

func TestShopwarePurgesNameOnlyTheCache(t *testing.T) {
	e := edgetest.Start(t, shopware, "preset: shopware", "purge_from: 127.0.0.1")
	for _, purge := range [][]string{{"PURGE", "/shirt?a=1&b=2"}, {"PURGE", "/", "xkey: product-1 product-2"}, {"BAN", "/"}} {
		e.Get("/shirt?b=2&a=1", "Host: shop.example")
		e.Get("/shirt?b=2&a=1", "Host: shop.example").Cached("hit")
		e.Do(purge[0], purge[1], "", append(purge[2:], "Host: varnish")...).HasStatus(http.StatusOK)
		e.Get("/shirt?b=2&a=1", "Host: shop.example").Cached("miss")
	}
}
