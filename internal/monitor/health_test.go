//go:build chromium

package monitor_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestBrowserShowsAnOriginThatAnswersOnlyErrors(t *testing.T) {
	var mended atomic.Bool
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	b := open(t, e.AdminURL)
	b.sees(".panels tr", e.Origin.URL, "Not tried yet")
	b.until("errors in the plot", func() bool {
		e.Get("/")
		legend := b.texts(".legend [data-tone=error] b")[0]
		return legend != "0" && legend != "–"
	})
	b.sees(".panels tr", "Failing", "the last a 500", "last tried")
	b.sees(".notice", "The origin is answering with server errors")

	b.click("Misses")
	b.sees(".reasons li", "100%", "server error", "origin's log")
	if text := b.texts("main")[0]; strings.Contains(text, "ttl") {
		t.Errorf("it advises a ttl: %s", text)
	}

	mended.Store(true)
	e.Get("/")
	b.click("Overview")
	b.sees(".panels tr", "Up")
	b.seesNo(".notice")
}

func TestBrowserSaysHowOldItsNewsOfAnOriginIs(t *testing.T) {
	source, then := new(bare), time.Now().Add(-2*time.Hour)
	source.set(then, monitor.Snapshot{Origins: []monitor.Origin{{Address: "a:1", Tried: then}}})
	b := open(t, serve(t, monitor.New(source)).URL)
	b.sees(".notice", "The origin was down when last tried, 2 h ago")
	b.sees(".panels tr", "Was down", "last tried 2 h ago")

	source.set(then, monitor.Snapshot{Origins: []monitor.Origin{{Address: "a:1", Healthy: true, Tried: then}}})
	b.sees(".panels .card", "1 of 1 up when last tried", "Was up", "last tried 2 h ago")
}

func TestBrowserShowsAPoolOfOrigins(t *testing.T) {
	good, gone := edgetest.NewOrigin(t, shop), edgetest.NewOrigin(t, shop)
	broken := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/healthz" {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	e := edgetest.Start(t, shop, "origin: {url: ["+good.URL+", "+gone.URL+", "+broken.URL+"], health: {path: /healthz, interval: 50ms, timeout: 30s}}")
	b := open(t, e.AdminURL)
	b.sees(".panels .card", "3 of 3 up", "checked")

	gone.Stop()
	b.sees(".notice", "1 of 3 origins is down", gone.URL)
	b.sees(".panels tr", gone.URL, "Down", "fails its health check")
	for broken.Count("/any") == 0 {
		e.Get("/any")
	}
	b.sees(".notice", "1 of 3 origins is answering with server errors", broken.URL)
	b.sees(".panels tr", broken.URL, "Failing", "the last a 503")
	b.sees(".panels tr", good.URL, "Up")
	b.sees(".panels .card", "1 of 3 up")
}
