package frameworks_test

import (
	"cmp"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const (
	magentoBlock   = "/page_cache/block/esi/blocks/%5B%22catalog.topnav%22%5D/handles/WyJkZWZhdWx0Il0%3D/"
	magentoPublic  = "Cache-Control: max-age=86400, public, s-maxage=86400"
	magentoNoStore = "Cache-Control: no-store, no-cache, must-revalidate, max-age=0"
)

// magento goes by the session, and tells the cache of its customer group in a cookie.
func magento(w http.ResponseWriter, r *http.Request) {
	session := cookie(r, "PHPSESSID")
	group := map[string]string{"ann": "wholesale", "bob": "wholesale"}[session]
	w.Header().Add("Set-Cookie", "PHPSESSID="+cmp.Or(session, "new"))
	if group != "" {
		w.Header().Add("Set-Cookie", "X-Magento-Vary="+group+"; Max-Age=3600; path=/; HttpOnly")
	} else if cookie(r, "X-Magento-Vary") != "" {
		w.Header().Add("Set-Cookie", "X-Magento-Vary=deleted; expires=Thu, 01 Jan 1970 00:00:01 GMT; Max-Age=0")
	}
	switch path := r.URL.Path; {
	case r.RequestURI == magentoBlock:
		edgetest.Reply(w, "menu "+r.Header.Get("X-Forwarded-Proto"), magentoPublic, "X-Magento-Tags: cat_c")
	case path == "/graphql":
		edgetest.Reply(w, r.Header.Get("Store")+r.Header.Get("Authorization"), magentoPublic, "Content-Type: application/json", "X-Magento-Cache-Id: 1")
	case path == "/wishlist/":
		edgetest.Reply(w, "wishes of "+session, magentoNoStore)
	case path == "/broken.html":
		edgetest.Reply(w, `[<esi:include src="http://`+r.Host+`/missing" />]`, magentoPublic)
	case path == "/untagged.html":
		edgetest.Reply(w, "", magentoPublic, "X-Magento-Tags: ")
	case path == "/missing":
		edgetest.ReplyStatus(w, http.StatusNotFound, "", magentoPublic)
	case strings.HasPrefix(path, "/static/"):
		edgetest.Reply(w, "<esi:b>", "Cache-Control: public, max-age=31536000")
	default:
		edgetest.Reply(w, cmp.Or(group, "retail")+` <esi:include src="http://`+r.Host+magentoBlock+`" />`,
			magentoPublic, "Content-Type: text/html; charset=UTF-8", "X-Magento-Tags: store,cat_p_1")
	}
}

func TestMagento(t *testing.T) {
	e := edgetest.Start(t, magento, "preset: magento", "trusted_proxies: 127.0.0.1")
	const retail, wholesale = "retail menu http", "wholesale menu http"
	// The session is logged in or out, and the cookie does not say so yet.
	e.Get("/bag.html", "Cookie: PHPSESSID=ann").Is(wholesale).Cached("detail=key-changed")
	e.Get("/bag.html", "Cookie: PHPSESSID=gone; X-Magento-Vary=wholesale").Is(retail).Cached("detail=key-changed")
	expectShared(t, e, "/bag.html", retail)
	e.Get("/bag.html", "Cookie: PHPSESSID=ann; X-Magento-Vary=wholesale").Is(wholesale)
	e.Get("/bag.html", "Cookie: PHPSESSID=bob; X-Magento-Vary=wholesale").Is(wholesale).Cached("hit").
		Has(magentoNoStore, "Set-Cookie:", "X-Magento-Tags:")
	expectOwnPages(t, e, "/wishlist/", map[string]string{
		"Cookie: PHPSESSID=ann; X-Magento-Vary=wholesale": "wishes of ann",
		"Cookie: PHPSESSID=bob; X-Magento-Vary=wholesale": "wishes of bob",
		"Accept: text/html": "wishes of ",
	})
	e.Get("/wishlist/").Has("Set-Cookie: PHPSESSID=new")

	e.Get("/bag.html", "Host: shop.example", "X-Forwarded-Proto: https").Is("retail menu https")
	e.Get("/broken.html").Is("[]")
	e.Get("/bag.html?size=1&colour=2")
	e.Get("/bag.html?colour=2&size=1").Cached("hit")
	e.Get("/bag.html?hsa_cam=1&colour=2&_branch_match_id=2&size=1").Cached("hit")
	e.PurgeIDs("cat_c")
	e.Get("/bag.html").Is(retail).Cached("fetched=1")
	e.Get("/static/a.html", "Cookie: X-Magento-Vary=wholesale")
	e.Get("/static/a.html").Is("<esi:b>").Cached("hit").Has("Cache-Control: public, max-age=31536000")
	expectPassed(t, e, "/customer/account/", "/de/checkout/cart/", "/rest/V1/customers/me", "/checkoutcom/cards/", "/health_check.php", "/missing")
}

func TestMagentoFlushTakesWhatHasNoTag(t *testing.T) {
	e := edgetest.Start(t, magento, "preset: magento", "purge_from: 127.0.0.1")
	for _, path := range []string{"/untagged.html", "/static/a.html"} {
		e.Get(path)
		e.Get(path).Cached("hit")
		e.Do("PURGE", "/", "", "Host: varnish", "X-Magento-Tags-Pattern: .*").HasStatus(http.StatusOK)
		e.Get(path).Cached("miss")
	}
}

func TestMagentoGraphQL(t *testing.T) {
	// A route of the user's must not cost the preset's key.
	e := edgetest.Start(t, magento, "preset: magento", "routes: [{path: /graphql, origin_timeout: 1m}]")
	e.Get("/graphql", "X-Magento-Cache-Id: 1", "Authorization: Bearer ann").Is("Bearer ann")
	e.Get("/graphql", "X-Magento-Cache-Id: 1").Is("")
	e.Get("/graphql", "X-Magento-Cache-Id: 1").Cached("hit")
	e.Get("/graphql", "X-Magento-Cache-Id: 2").Cached("detail=key-changed")
	expectOwnPages(t, e, "/graphql", map[string]string{"Store: de": "de", "Store: fr": "fr", "Authorization: bearer bob": "bearer bob"})
}
