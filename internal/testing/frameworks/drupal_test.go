package frameworks_test

import (
	"cmp"
	"net/http"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func drupal(w http.ResponseWriter, r *http.Request) {
	edgetest.AddLines(w.Header(), "Expires: Sun, 19 Nov 1978 05:00:00 GMT", "Cache-Tags: node:1 node_list", "X-Drupal-Cache-Tags: node:1")
	if user := cmp.Or(cookie(r, "SESS7f3a"), cookie(r, "SSESS7f3a"), r.Header.Get("Authorization")); user != "" {
		edgetest.Reply(w, user, "Cache-Control: must-revalidate, no-cache, private")
		return
	}
	edgetest.Reply(w, "anonymous", "Cache-Control: max-age=3600, public", "Vary: Cookie", `ETag: "1700000000"`)
}

func TestDrupal(t *testing.T) {
	e := edgetest.Start(t, drupal, "preset: drupal")
	expectShared(t, e, "/node/1", "anonymous")
	expectOwnPages(t, e, "/node/1", map[string]string{
		"Cookie: SESS7f3a=ann": "ann", "Cookie: _ga=1; SSESS7f3a=bob": "bob", "Authorization: Basic eve": "Basic eve", "Cookie: has_js=1": "anonymous",
	})
	e.Get("/node/1").Cached("hit").Has("Cache-Control: max-age=3600, public", "Vary: Cookie", "Cache-Tags:", "X-Drupal-Cache-Tags:")
	e.PurgeIDs("node:1")
	e.Get("/node/1").Cached("fwd=")
	expectPassed(t, e, "/admin/content", "/user/login", "/system/files/secret.pdf", "/update.php/selection", "/core/install.php")
}

// Drupal's own page cache repeats a page's first Date for as long as it holds the page.
func TestDrupalsOldDateIsNoAge(t *testing.T) {
	fromPageCache := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Date", "Wed, 01 Jan 2020 00:00:00 GMT")
		if r.Header.Get("If-None-Match") != "" {
			w.WriteHeader(http.StatusNotModified)
		} else {
			drupal(w, r)
		}
	}
	e := edgetest.Start(t, fromPageCache, "preset: drupal", "routes: [{path: /strict, ignore_date: false}]")
	for fetches := 1; fetches <= 2; fetches++ {
		for range 10 {
			e.Get("/node/1").Is("anonymous").Has("Age: 0", "Date: "+e.Date(0))
		}
		if n := e.Origin.Count("/node/1"); n != fetches {
			t.Errorf("%d fetches, want %d", n, fetches)
		}
		e.Advance(2*time.Hour + time.Second)
	}
	e.Get("/strict")
	e.Get("/strict").Cached("fwd=")
}
