//go:build chromium

package monitor_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

// markup has no comma or space, so that it is one dependency ID.
const markup = `<img/src=x/onerror=document.title='taken'><b>bold</b>`

func shop(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/":
		edgetest.Reply(w, `<esi:include src="/product?id=1"/><esi:include src="/cart"/>
			<esi:choose><esi:when test="$(HTTP_COOKIE{session})"><esi:include src="/greeting"/></esi:when></esi:choose>`,
			`Surrogate-Control: max-age=60, content="ESI/1.0"`)
	case "/product":
		edgetest.Reply(w, "mug", `Surrogate-Control: max-age=60, depid="product:1"`)
	case "/cart":
		edgetest.Reply(w, "a secret body", `Surrogate-Control: max-age=60, cacheid="(,session)", depid="carts"`)
	case "/strange":
		edgetest.Reply(w, "", "Surrogate-Control: max-age=60", "Surrogate-Key: "+markup)
	default:
		edgetest.Reply(w, "hello", "Cache-Control: max-age=60, public", "Set-Cookie: a=b")
	}
}

func (b *tab) hides(secrets ...string) {
	b.t.Helper()
	page := evaluate[string](b, `document.documentElement.outerHTML + location.href`)
	for _, secret := range secrets {
		if strings.Contains(page, secret) {
			b.t.Errorf("the page shows %q", secret)
		}
	}
}

func TestBrowserFollowsAPageFromTrafficToPurge(t *testing.T) {
	e := edgetest.Start(t, shop)
	b := open(t, e.AdminURL)
	b.sees("main", "No requests yet")
	for range 4 {
		e.Get("/", "Cookie: session=hush")
	}
	b.sees(".plot", "4 pages, 12 fragments")
	b.sees(".plot", "75% of pages")

	b.click("Misses")
	b.sees(".reasons li", "sets a cookie", "/greeting")

	b.click("Entries")
	b.sees("main h2", "3 entries")
	b.click("carts")
	b.sees("main h2", "1 entry")
	b.sees("tr", "/cart", "per user")
	b.hides("hush", "a secret body")

	b.click("Explain")
	b.click("Ask as a visitor, with cookies and headers")
	evaluate[bool](b, `document.querySelector('[name=cookies]').focus() ?? true`)
	b.press("session=hush")
	evaluate[bool](b, `document.querySelector('[name=url]').focus() ?? true`)
	b.press("/", kb.Enter)
	b.sees(".verdict", "3 of 4 parts came from the cache")
	b.sees(".tree tr", "pass", "/greeting", "sets the cookie a")
	b.sees(".branch", "took branch 1")
	b.hides("hush", "a secret body")

	b.show("purge?id=product:1")
	b.sees(".confirm", "1 entry matches", "/product?id=1")
	e.Get("/product?id=1").Cached("hit")
	b.click("Purge 1 entry")
	b.sees(".notice", "Purged 1 entry")
	b.sees("tr", "product:1", "monitor")
	e.Get("/product?id=1").Cached("fwd=")
}

func TestBrowserKeepsMarkupAsText(t *testing.T) {
	e := edgetest.Start(t, shop)
	target := "/strange?q=" + markup
	e.Get(target)
	e.PurgeIDs(markup + "2")
	b := open(t, e.AdminURL)
	for view, where := range map[string]string{
		"entries":                                "tr",
		"entries?id=" + url.QueryEscape(markup):  "tr",
		"misses":                                 ".reasons",
		"purge":                                  "tr",
		"explain?url=" + url.QueryEscape(target): ".verdict",
	} {
		b.show(view)
		if where == ".verdict" {
			b.submit()
		}
		b.sees(where, "<img/src=x/onerror=")
		if evaluate[bool](b, `document.querySelector('main img') !== null || document.title === 'taken'`) {
			t.Errorf("%s made an element of a stranger's text", view)
		}
	}
}

func TestBrowserNeedsNoMouse(t *testing.T) {
	e := edgetest.Start(t, shop)
	e.Get("/", "Cookie: session=hush")
	b := open(t, e.AdminURL)
	b.tabTo("Entries")
	b.press(kb.Enter)
	b.sees("main h2", "3 entries")
	b.slash()
	b.press("/product", kb.Enter)
	b.sees("main h2", "1 entry")
	b.tabTo("Purge these…")
	b.press(kb.Enter)
	b.sees(".confirm", "1 entry matches")
	b.tabTo("Purge 1 entry")
	b.press(kb.Enter)
	b.sees(".notice", "Purged 1 entry")
	e.Get("/product?id=1").Cached("fwd=")
}

// productCache is an application's cache, with a policy for /product.
func productCache(t *testing.T) *origin.Cache {
	t.Helper()
	cache, err := origin.New(origin.Options{Policies: []origin.Policy{{
		Names: []string{"/product"},
		Rules: []origin.Rule{{Key: origin.Key(origin.Param("id"))}},
	}}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cache.Close() })
	return cache
}

func TestBrowserShowsAnApplication(t *testing.T) {
	cache := productCache(t)
	site := serve(t, cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "mug") })))
	for range 3 {
		response, err := site.Client().Get(site.URL + "/product?id=1")
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
	}
	b := open(t, serve(t, http.StripPrefix("/cache", cache.Monitor())).URL+"/cache/")
	b.sees(".plot", "3 pages")
	b.click("Caches")
	b.sees("tr", "/product", "66.7%")
	b.click("Entries")
	b.sees("main h2", "1 entry")
	b.show("purge?prefix=/product")
	b.click("Purge 1 entry")
	b.sees(".notice", "Purged 1 entry")
}
