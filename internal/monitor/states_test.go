//go:build chromium

package monitor_test

import (
	"errors"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/esi-edge/edge/internal/monitor"
)

func (b *bare) set(started time.Time, snapshot monitor.Snapshot) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.started, b.snapshot = started, snapshot
}

func TestBrowserLeavesOutWhatASourceLacks(t *testing.T) {
	server := serve(t, http.StripPrefix("/debug/cache", monitor.New(new(bare))))
	b := open(t, server.URL+"/debug/cache#purge")
	b.sees("main", "Overview", "No requests yet")
	if got := b.texts("nav a"); !slices.Equal(got, []string{"Overview"}) {
		t.Errorf("views = %q", got)
	}
	if got := b.texts("main h2"); slices.Contains(got, "Latency") || slices.Contains(got, "Origins") || slices.Contains(got, "Cluster") {
		t.Errorf("cards = %q", got)
	}
}

func TestBrowserOutlastsAnOutageAndARestart(t *testing.T) {
	source := new(bare)
	source.set(time.Now().Add(-49*time.Hour), monitor.Snapshot{Pages: monitor.Lookups{Hits: 5000}})
	var down atomic.Bool
	handler := monitor.New(source)
	b := open(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			panic(http.ErrAbortHandler)
		}
		handler.ServeHTTP(w, r)
	})).URL)
	b.sees("#process", "up 2 d 1 h")

	down.Store(true)
	b.sees("#offline", "cannot be reached", "What you see is from")
	b.sees("#live", "Offline")
	b.sees(".plot", "5,000 pages")

	source.set(time.Now(), monitor.Snapshot{
		Pages:   monitor.Lookups{Hits: 7},
		Origins: []monitor.Origin{{Address: "a:1", Healthy: true, Tried: time.Now()}, {Address: "b:2", Tried: time.Now(), Checked: true}},
		Cluster: &monitor.Cluster{Problem: "the broker is gone"},
		Disk:    &monitor.Disk{},
	})
	down.Store(false)
	b.sees(".plot", "7 pages", "0 per second")
	b.seesNo("#offline .notice")
	b.sees("#process", " s")
	b.sees(".notice", "1 of 2 origins is down", "b:2")
	b.sees(".notice", "cut off", "The broker is gone")
	b.sees(".notice", "disk tier is not working")

	b.click("Live")
	b.sees("#live", "Paused")
	source.set(time.Now(), monitor.Snapshot{Pages: monitor.Lookups{Hits: 8}})
	b.click("Paused")
	b.sees(".plot", "8 pages")
}

func TestBrowserReportsFailures(t *testing.T) {
	source := &recorder{err: errors.New("the broker is unavailable")}
	b := open(t, serve(t, monitor.New(source)).URL+"/#entries")
	b.sees("[role=alert]", "The search failed", "The broker is unavailable")

	b.show("purge?url=news")
	b.sees("[role=alert]", "Nothing was counted or purged", `The URL "news" is neither`)

	b.show("purge?id=a")
	b.click("Purge 2 entries")
	b.sees("[role=alert]", "may not have finished", "The broker is unavailable")
	b.click("Send again")
	b.until("the second purge", func() bool { return len(source.Purges()) == 2 })
}

func TestBrowserPurgesOnlyWhatItCounted(t *testing.T) {
	source := new(recorder)
	b := open(t, serve(t, monitor.New(source)).URL+"/#purge")
	b.sees("main", "No purges yet")
	b.slash()
	b.press("a", kb.Enter)
	b.sees(".confirm", "2 entries match")
	b.press(kb.Enter, kb.Escape)
	b.seesNo(".confirm")

	b.press(kb.Enter)
	b.sees(".confirm")
	b.slash()
	b.press("b")
	b.seesNo(".confirm")

	b.click("Soft: mark as stale instead of removing")
	b.click("Count matches")
	b.click("Mark 2 entries as stale")
	b.sees(".notice", "Marked 5 entries as stale on 3 nodes")
	if got := source.Purges(); len(got) != 1 || !got[0].Soft || !slices.Equal(got[0].Selectors, []monitor.Selector{{Kind: "id", Value: "b"}}) {
		t.Errorf("purges = %+v, want one soft purge of b", got)
	}
}

func TestBrowserArithmetic(t *testing.T) {
	b := open(t, serve(t, monitor.New(new(bare))).URL)
	const prelude = `
		const {bytes, duration, number, percent, sentence, span} = await import('./monitor/format.js');
		const {Samples, hitRatio, quantile} = await import('./monitor/samples.js');
		const histogram = (...counts) => ({bounds_ns: [1e6, 4e6, 16e6], counts});
		// Each sample is [second, hits, misses, started].
		const points = (window, ...list) => {
			const samples = new Samples();
			for (const [second, hits, misses = 0, started] of list) {
				const pages = {hits, misses, stale: 0, passes: 0, errors: 0};
				samples.add({time: new Date(second * 1000).toISOString(), started, pages, fragments: pages});
			}
			return samples.points(window);
		};`
	for expression, want := range map[string]string{
		`[0, 0.004, 0.25, 12.34, 999.7, 1234, 12345, NaN].map((n) => number(n)).join(' ')`: "0 0 0.25 12.3 1,000 1,234 12.3K –",
		`[0, 1e-5, 0.5, 0.99999, 1, 0 / 0].map((n) => percent(n)).join(' ')`:               "0% <0.1% 50% 99.9% 100% –",
		`[0, 1023, 1536, 2 ** 28].map((n) => bytes(n))`:                                    "0 B,1023 B,1.5 KiB,256 MiB",
		`[0.05, 0.9999, 12.34, 999.9, 90e3].map((n) => duration(n))`:                       "50 µs,1 ms,12.3 ms,1 s,1 min 30 s",
		`[200, 59.9e3, 3605e3, 90e6].map((n) => span(n))`:                                  "<1 s,1 min,1 h,1 d 1 h",
		`['not stored', 'keep_fresh is off', 'esi:try took it'].map(sentence)`:             "Not stored.,keep_fresh is off.,esi:try took it.",

		`[histogram(0, 10, 0, 0), histogram(10, 0, 0, 0), histogram(0, 0, 0, 1), histogram(0, 0, 0, 0)].map((h) => quantile(h, 0.5))`: "2,0.5,16,NaN",

		`points(60e3, [0, 100], [1, 110], [3, 160]).map((p) => p.pages.hits)`:                           "NaN,10,20",
		`points(60e3, [0, 900, 0], [1, 903, 1]).map((p) => hitRatio(p.pages))`:                          "NaN,0.75",
		`points(60e3, [0, 100], [1, 110], [2, 500, 0, 'b'], [3, 502, 0, 'b']).map((p) => p.pages.hits)`: "NaN,10,NaN,2",
		`points(60e3, [0, 0], [1, 600], [10, 600], [20, 610]).at(-1).pages.hits`:                        "1",
		`points(900e3, ...Array.from({length: 2000}, (_, i) => [i, i])).length <= 120`:                  "true",
	} {
		if got := evaluate[string](b, `(async () => {%s return String(%s)})()`, prelude, expression); got != want {
			t.Errorf("%s\n got %s\nwant %s", expression, got, want)
		}
	}
}
