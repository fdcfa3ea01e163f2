package e2e_test

import (
	"net/http"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

// eachWayToChange runs a test with the entries in each tier. change puts new settings in force.
func eachWayToChange(t *testing.T, origin http.HandlerFunc, first string, test func(t *testing.T, e *Edge, change func(string))) {
	for _, way := range []string{"hot", "warm", "reload and restart", "restart"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			tier := map[string]string{"hot": "", "warm": "hot_entries: 1", "reload and restart": diskIn(t), "restart": diskIn(t)}[way]
			e := Start(t, origin, tier, first)
			test(t, e, func(settings string) {
				if way != "restart" {
					if err := e.Reconfigure(tier, settings); err != nil {
						t.Fatal(err)
					}
				}
				if way == "restart" || way == "reload and restart" {
					e.Restart(tier, settings)
				}
			})
		})
	}
}

func showingCookies(w http.ResponseWriter, r *http.Request) {
	Reply(w, "for "+r.Header.Get("Cookie"), public)
}

func TestANewPassCookieDropsOnlyWhatWasFetchedWithIt(t *testing.T) {
	t.Parallel()
	fetches := []struct {
		path, cookies string
		stays         bool
	}{
		{"/anonymous", "", true}, {"/tracked", "_ga=1; theme=dark", true}, {"/hidden", "member_hidden=1", true},
		{"/member", "_ga=1; member_7=x", false}, {"/respelled", "member.7=x", false}, {"/smuggled", "a=1, member_7=x", false},
	}
	const rest = "ignore_cookies: member_hidden}"
	eachWayToChange(t, showingCookies, "defaults: {pass_cookies: admin, "+rest, func(_ *testing.T, e *Edge, change func(string)) {
		for _, f := range fetches {
			e.Get(f.path, "Cookie: "+f.cookies).Cached("stored")
		}
		change("defaults: {pass_cookies: [admin, member_*], " + rest)
		for _, f := range fetches {
			if f.stays {
				e.Get(f.path).Cached("hit")
			} else {
				e.Get(f.path).Is("for ").Cached("stored")
			}
		}
		e.Get("/anonymous", "Cookie: member_7=x").Cached("detail=route")
	})
}

func TestAPassCookieWithAnotherValueIsNoReasonToDropAnEntry(t *testing.T) {
	t.Parallel()
	const settings = "defaults: {pass_cookies: role=admin}"
	eachWayToChange(t, showingCookies, settings, func(_ *testing.T, e *Edge, change func(string)) {
		e.Get("/a", "Cookie: role=user").Cached("stored")
		e.Get("/b", "Cookie: role=user").Cached("stored")
		change(settings)
		e.Get("/a").Cached("hit")
	})
}

func TestANewDroppedParameterDropsOnlyTheURLsThatHaveIt(t *testing.T) {
	t.Parallel()
	const first = "defaults: {drop_query: utm_*}"
	eachWayToChange(t, showingCookies, first, func(t *testing.T, e *Edge, change func(string)) {
		for _, target := range []string{"/a", "/a?page=2", "/b", "/b?gclid=1"} {
			e.Get(target).Cached("stored")
		}
		change("defaults: {drop_query: [gclid, utm_*]}")
		e.Get("/a?gclid=9").Cached("hit")
		e.Get("/a?page=2").Cached("hit")
		wantCount(t, "purged by a URL as it is read today", e.Purge(invalidator.Message{URLs: []string{"/b?gclid=1"}}), 1)
		e.Get("/b").Cached("stored")

		// That purge could not find the copy with the parameter, so it must not come back.
		change(first)
		e.Get("/b?gclid=1").Cached("stored")
	})
}

func TestARenewedResponseKeepsTheCookiesOfItsFirstFetch(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			ReplyStatus(w, http.StatusNotModified, "", public)
			return
		}
		Reply(w, "for "+r.Header.Get("Cookie"), public, `ETag: "1"`)
	})
	e.Get("/", "Cookie: member=1")
	e.Advance(30 * time.Minute)
	e.Get("/").Is("for member=1").Cached("fwd-status=304")
	if err := e.Reconfigure("defaults: {pass_cookies: member}"); err != nil {
		t.Fatal(err)
	}
	e.Get("/").Is("for ")
}

func TestARequestFromBeforeAReloadStoresAndSharesNothingThatItRulesOut(t *testing.T) {
	t.Parallel()
	page, part := NewGate(t), NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			page.Pass(r)
			Reply(w, include("/part"), template)
			return
		}
		part.Pass(r)
		showingCookies(w, r)
	})
	member := e.Go("/page", "Cookie: member=1")
	page.Await(1)
	if err := e.Reconfigure("defaults: {pass_cookies: member}"); err != nil {
		t.Fatal(err)
	}
	page.Open()
	part.Await(1)
	anonymous := e.Go("/part")
	e.AwaitWaiters(1)
	part.Open()
	member().Is("for member=1")
	anonymous().Is("for ")
	e.Get("/part").Is("for ")
}
