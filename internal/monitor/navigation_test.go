//go:build chromium

package monitor_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// leaveBy clicks a link to another document, and waits until that has the selector.
func (b *tab) leaveBy(text, selector string) {
	b.t.Helper()
	b.click(text)
	b.until(selector, func() bool { // a script fails while the documents change places
		found, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("document.querySelector('"+selector+"') !== null"))
		return err == nil && found
	})
}

func TestBrowserIsShownTheWayInFromAnotherSite(t *testing.T) {
	e := edgetest.Start(t, shop)
	wiki := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, `<link rel="icon" href="data:,"><a href="`+e.AdminURL+`/#explain?url=/chosen">Our cache</a>`)
	}))
	b := open(t, e.AdminURL)
	b.do(chromedp.Navigate(wiki.URL))
	b.leaveBy("Our cache", "h1")
	b.sees("body", "You came here from another site")
	b.leaveBy("open the monitor", "#live")
	b.sees("main h1", "Overview")
	if n := e.Origin.Count("/chosen"); n != 0 {
		t.Errorf("the other site's link made %d requests", n)
	}
}

func TestBrowserExplainsOnlyWhenAsked(t *testing.T) {
	e := edgetest.Start(t, shop)
	e.Get("/greeting")
	b := open(t, e.AdminURL+"/#misses")
	expectRequests := func(when string, want int) {
		t.Helper()
		if got := e.Origin.Count("/greeting"); got != want {
			t.Errorf("%s the origin has had %d requests, want %d", when, got, want)
		}
	}
	b.click("/greeting")
	b.sees(".verdict", "came from the origin")
	expectRequests("after a link", 2)

	b.click("Entries")
	b.sees("main h1", "Entries")
	b.back()
	b.sees("main", "This report is from", "came from the origin")
	b.reload()
	b.sees("main", "Nothing has been requested")
	expectRequests("after Back and a reload", 2)

	b.submit()
	b.sees(".verdict", "came from the origin")
	expectRequests("after Enter", 3)
}

func TestBrowserRepeatsNoWriteAndNoHiddenValue(t *testing.T) {
	var e *edgetest.Edge
	e = edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			e.Advance(time.Second) // so that it is among the costliest
		}
		shop(w, r)
	})
	e.Do(http.MethodPost, "/logout", "")
	e.Get("/reset?token=hush")
	e.Get("/long?q=" + strings.Repeat("q", 3000))
	b := open(t, e.AdminURL+"/#misses")
	b.sees(".examples li", "POST /logout")
	b.sees("td", "POST /logout")
	if links := b.texts("main a"); slices.ContainsFunc(links, func(text string) bool { return !strings.HasPrefix(text, "/reset") }) {
		t.Errorf("the links are %.40q", links)
	}

	b.click("/reset?token=REDACTED")
	b.sees("[role=alert]", "hidden the value of token")
	b.submit()
	evaluate[bool](b, `(document.activeElement.select(), true)`) // in the field, a slash would be text
	b.press("/reset?token=real", kb.Enter)
	b.sees(".verdict", "token=real")
	if n := e.Origin.Count("/reset"); n != 2 {
		t.Errorf("the origin has had %d requests, want the visitor's and the corrected one", n)
	}
}

func TestBrowserKeepsASoftPurgeSoft(t *testing.T) {
	source := new(recorder)
	b := open(t, serve(t, monitor.New(source)).URL+"/#purge?id=a")
	b.sees(".confirm", "Purge 2 entries")
	b.click("Soft: mark as stale instead of removing")
	b.seesNo(".confirm")
	b.reload()
	b.sees(".confirm", "Mark 2 entries as stale")

	b.click("Everything")
	b.click("Count matches")
	b.sees(".confirm")
	b.reload()
	b.click("Mark 2 entries as stale")
	b.sees(".notice", "Marked 5 entries as stale")
	if got := source.Purges(); len(got) != 1 || !got[0].Soft || got[0].Selectors[0].Kind != "all" {
		t.Errorf("purges = %+v, want one soft purge of everything", got)
	}
	b.back()
	b.sees(".confirm", "Mark 2 entries as stale")
}

func TestBrowserShowsWhatWasPurgedOnAPhone(t *testing.T) {
	const long = "http://www.a-long-name.shop.example/product?category=kitchen&id=12345"
	e := edgetest.Start(t, shop)
	e.Get("/product?category=kitchen&id=12345", "Host: www.a-long-name.shop.example")
	b := open(t, e.AdminURL+"/#purge?url="+url.QueryEscape(long))
	b.do(chromedp.EmulateViewport(390, 844))
	showsAll := func(selector string) {
		t.Helper()
		b.sees(selector, "id=12345")
		if evaluate[bool](b, `[document.documentElement, ...document.querySelectorAll('%s, %[1]s *')].some((e) => e.scrollWidth > e.clientWidth + 1)`, selector) {
			t.Errorf("%s is cut off, or wider than the screen", selector)
		}
	}
	showsAll(".confirm li")
	b.click("Purge 1 entry")
	showsAll(".selectors")
}
