//go:build chromium

package monitor_test

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

// restartable gives an edge's admin listener one address, which outlasts the restart that it returns.
func restartable(t *testing.T, e *edgetest.Edge) (adminURL string, restart func(settings ...string)) {
	var current atomic.Pointer[url.URL]
	follow := func() { current.Store(&url.URL{Scheme: "http", Host: e.AdminAddr().String()}) }
	follow()
	front := serve(t, &httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(current.Load()) },
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	})
	return front.URL, func(settings ...string) {
		current.Store(&url.URL{}) // nothing goes to the port that the edge gives up
		e.Restart(settings...)
		follow()
	}
}

func TestBrowserKeepsEntriesLive(t *testing.T) {
	e := edgetest.Start(t, shop)
	e.Get("/product?id=1")
	e.Get("/product?id=3")
	adminURL, restart := restartable(t, e)
	b := open(t, adminURL+"/#entries")
	b.click("/product?id=3")
	b.sees(".panel", "/product?id=3")

	e.Purge(invalidator.Message{URLs: []string{"/product?id=1"}})
	b.sees("main h2", "1 entry")
	e.Get("/product?id=2")
	e.Get("/product?id=4")
	b.sees("main h2", "3 entries")
	if rows := fmt.Sprint(b.texts(".disclosure")); rows != "[/product?id=2 /product?id=3 /product?id=4]" || b.focused() != "/product?id=3" {
		t.Errorf("the rows are %s, and the focus is on %q", rows, b.focused())
	}
	b.sees(".panel", "/product?id=3")
	b.click("/product?id=3")
	b.seesNo(".panel")
	b.click("/product?id=2")
	b.sees(".panel", "/product?id=2")

	e.Purge(invalidator.Message{All: true, Soft: true})
	b.sees("tr", "/product?id=4", "stale")
	restart()
	b.sees("main", "The cache is empty")
}

func TestBrowserComesBackToItsPlaceInAList(t *testing.T) {
	e := edgetest.Start(t, shop)
	for n := range 120 {
		e.Get(fmt.Sprintf("/product?id=%03d", n))
	}
	b := open(t, e.AdminURL+"/#entries")
	b.click("Next")
	b.sees("main h2", "Entries 51–100 of 120")
	b.click("/product?id=095")
	b.click("Purge…")
	b.sees(".confirm", "1 entry matches")

	b.back()
	b.sees("main h2", "Entries 51–100")
	b.sees(".panel", "/product?id=095")
	if !evaluate[bool](b, `document.querySelector('.panel').getBoundingClientRect().top < innerHeight`) {
		t.Error("the row that was open is out of sight")
	}
	b.reload()
	b.sees("main h2", "Entries 51–100")
	b.click("Next")
	b.sees("main h2", "Entries 101–120")
	b.click("Previous")
	b.sees("main h2", "Entries 51–100")
	b.click("Previous")
	b.sees("main h2", "Entries 1–50")
	b.back()
	b.sees("main h2", "Entries 51–100")
}

func TestBrowserKnowsThatTheDiskIsNotEmpty(t *testing.T) {
	disk := "disk: " + t.TempDir()
	e := edgetest.Start(t, shop, disk)
	e.Get("/product?id=1")
	e.Restart(disk)
	b := open(t, e.AdminURL+"/#entries")
	b.sees(".empty", "Nothing is in memory", "The disk holds 1 entry")
	b.show("entries?url=/product")
	b.sees(".empty", "No entry in memory starts with this", "The disk holds 1 entry")
	b.hides("never have been stored")
	e.Get("/product?id=1").Cached("hit")
	b.sees("tr", "/product?id=1")
}

func TestBrowserTakesBackTheURLsThatItPrints(t *testing.T) {
	e := edgetest.Start(t, shop)
	e.Get("/product?id=1", "Host: other.example")
	b := open(t, e.AdminURL)
	for _, host := range []string{"shop.example", "web:8080", "[::1]:8080"} {
		e.Get("/product?id=1", "Host: "+host)
		printed := host + "/product?id=1"
		b.show("entries")
		b.sees(".disclosure", printed)
		b.slash()
		b.press(printed, kb.Enter)
		b.sees("main h2", "1 entry")
		b.click("Purge these…")
		b.sees(".confirm", "1 entry matches", printed)
		b.show("purge?url=" + url.QueryEscape(printed))
		b.click("Purge 1 entry")
		b.sees(".notice", "Purged 1 entry")
		e.Get("/product?id=1", "Host: "+host).Cached("fwd=")
	}
	e.Get("/product?id=1", "Host: other.example").Cached("hit")
	b.show("purge?prefix=product/1")
	b.sees(".confirm", "Nothing matches", "product was read as a host")
}
