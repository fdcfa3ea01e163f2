package e2e_test

import (
	"net/http"
	"strconv"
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

func TestReqPassIsTrueForEveryWayPastTheCache(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), "defaults: {pass_cookies: user, pass_query: preview}", "routes: [{path: /admin, pass: true}]",
		ruled("on_request", `{when: 'req.path == "/ruled"', pass: true}`, `{when: 'req.path == "/answered"', respond: {body: here}}`),
		ruled("on_fetch", `set_headers: {X-Fetch: '${req.pass}'}`, `{when: 'req.path == "/unstored"', store: false}`),
		ruled("on_deliver", `set_headers: {X-Deliver: '${req.pass ? "true" : "false"}'}`))
	for range 2 {
		for _, c := range []struct {
			method, target, cookie string
			passes                 bool
		}{
			{http.MethodGet, "/", "", false}, {http.MethodHead, "/", "a=1", false}, {http.MethodGet, "/unstored", "", false},
			{http.MethodPost, "/form", "", true}, {http.MethodGet, "/ruled", "", true}, {http.MethodGet, "/admin", "", true},
			{http.MethodGet, "/", "user=a", true}, {http.MethodGet, "/?preview=1", "", true},
		} {
			want := strconv.FormatBool(c.passes)
			e.Do(c.method, c.target, "", "Cookie: "+c.cookie).Has("X-Fetch: "+want, "X-Deliver: "+want)
		}
	}
	e.Get("/answered").Has("X-Deliver: false")
}

func TestALoginKeepsItsCookieAndOtherPagesAreStoredWithoutOne(t *testing.T) {
	t.Parallel()
	gate, count := edgetest.NewGate(t), countingOrigin(forAll, "Set-Cookie: session=secret")
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) { gate.Pass(r); count(w, r) },
		ruled("on_request", `{when: 'req.cookie("user") != ""', pass: true}`), ruled("on_fetch", `{when: '!req.pass', remove_headers: Set-Cookie}`))
	// The anonymous visitor comes while the other's fetch is under way, and must not share it.
	user := e.Go("/", "Cookie: user=a")
	gate.Await(1)
	anonymous := e.Go("/")
	edgetest.Eventually(t, "a fetch for each", func() bool { return e.Origin.Count("/") == 2 })
	gate.Open()
	user().Says("[user=a]").Has("Set-Cookie: session=secret")
	anonymous().Says("[]").Has("Set-Cookie: ")
	e.Do(http.MethodPost, "/login", "").Has("Set-Cookie: session=secret")
	e.Get("/").Cached("hit").Says("[]").Has("Set-Cookie: ", forAll)
}
