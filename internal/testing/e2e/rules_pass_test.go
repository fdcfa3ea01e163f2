package e2e_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestAPassThatDoesNotActLeavesAResponsePublic(t *testing.T) {
	t.Parallel()
	for _, beside := range []string{"stop: true", "rewrite: /own", "set_headers: {X-A: b}", "key: a", "drop_query: a", "remove_headers: X-A"} {
		e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request",
			`{when: 'req.header("Cookie").contains("logged_in")', pass: true, `+beside+"}",
			`{when: 'req.header("X-Preview") != ""', pass: true, `+beside+"}"))
		for range 2 {
			e.Get("/", "Cookie: logged_in=a").Says("[logged_in=a]").Cached("detail=rule").Has("Cache-Control: private, max-age=60")
			e.Get("/", "X-Preview: 1").Cached("detail=rule").Has("Vary: X-Preview")
			e.Get("/").Is("/ [] 3").Has(forAll, "Vary: ")
		}
		e.Get("/", "X_Preview: 1").Cached("detail=rule")
	}
}

func TestAPassThatStopsKeepsItsVisitorFromARememberedPage(t *testing.T) {
	t.Parallel()
	for _, when := range []string{`req.cookie("user") != ""`, `req.path == "/part" && req.cookie("user") != ""`} {
		e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/" {
				pageOf(`<esi:include src="/part"/>`)(w, r)
			} else {
				edgetest.Reply(w, "for "+r.Header.Get("Cookie"), forAll)
			}
		}, ruled("on_request", "{when: '"+when+"', pass: true, stop: true}", `{when: req.include, remove_headers: Cookie}`))
		for range 2 {
			for range 60 {
				e.Get("/", "Cookie: _ga=1").Is("for ").Has(forAll)
			}
			for _, user := range []string{"user=a", "user=b"} {
				if control := e.Get("/", "Cookie: "+user).Is("for " + user).Header.Get("Cache-Control"); !strings.Contains(control, "private") {
					t.Errorf("a user's page leaves with %q", control)
				}
			}
		}
	}
}
