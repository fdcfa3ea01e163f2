package frameworks_test

import (
	"cmp"
	"net/http"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// wordpress states no lifetime. Nor does it forbid caching, as some plug-ins forget to.
func wordpress(w http.ResponseWriter, r *http.Request) {
	edgetest.Reply(w, "Howdy, "+cmp.Or(cookie(r, "wordpress_logged_in_5c01"), cookie(r, "wp_woocommerce_session_5c01"),
		cookie(r, "comment_author_5c01"), cookie(r, "unknown_plugin"), r.Header.Get("Authorization"), r.Header.Get("Cart-Token"), "guest"))
}

func TestWordPress(t *testing.T) {
	e := edgetest.Start(t, wordpress, "preset: wordpress")
	expectOwnPages(t, e, "/about/", map[string]string{
		"Cookie: _ga=1; wordpress_logged_in_5c01=ann": "Howdy, ann",
		"Cookie: wp_woocommerce_session_5c01=bob":     "Howdy, bob",
		"Cookie: comment_author_5c01=eve":             "Howdy, eve",
		"Authorization: Basic joe":                    "Howdy, Basic joe",
		"Cart-Token: kim":                             "Howdy, kim",
		"Cookie: unknown_plugin=lee":                  "Howdy, guest",
		"Accept: text/html":                           "Howdy, guest",
	})
	expectShared(t, e, "/hello-world/", "Howdy, guest")
	expectPassed(t, e, "/wp-admin/", "/blog/wp-login.php", "/cart/", "/?p=1&preview=true", "/?add-to-cart=7",
		"/wp-json/wc/store/v1/cart", "/?rest_route=%2Fwc%2Fstore%2Fv1%2Fcart")
	e.Advance(3 * time.Hour)
	e.Get("/hello-world/").Cached("fwd=")
}

func TestAReloadChangesThePreset(t *testing.T) {
	e := edgetest.Start(t, wordpress, "preset: wordpress")
	reload := func(settings ...string) {
		if err := e.Reconfigure(settings...); err != nil {
			t.Fatal(err)
		}
	}
	e.Get("/")
	reload("preset: wordpress", "routes: [{path: /feed/, ttl: 5m}]")
	e.Get("/", "Cookie: unknown_plugin=lee").Is("Howdy, guest").Cached("hit")
	reload("preset: wordpress", "defaults: {pass_cookies: unknown_plugin}")
	e.Get("/", "Cookie: unknown_plugin=lee").Is("Howdy, lee")
	e.Get("/", "Cookie: wordpress_logged_in_5c01=ann").Is("Howdy, ann")
	reload("preset: none")
	e.Get("/").Cached("detail=no-lifetime")
}
