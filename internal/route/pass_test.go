package route_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestPassConditions(t *testing.T) {
	e := edgetest.Start(t, echo(fresh),
		"defaults: {pass_cookies: [login_*, mode=edit], pass_headers: x-preview, pass_query: [draft, view=my *]}")
	e.Get("/").Is("/")
	e.Get("/", "Cookie: a=1; login_7=ann").Is("/a=1; login_7=ann").Cached("detail=route")
	e.Get("/", "Cookie: mode=edit").Cached("detail=route")
	e.Get("/", "X-Preview: 1").Cached("detail=route")
	e.Get("/", "Cookie: mode=read").Is("/").Cached("hit")
	for target, want := range map[string]string{
		"/?draft": "detail=route", "/?a=1&dr%61ft=1": "detail=route", "/?view=my+posts": "detail=route",
		"/?view=all": "hit", "/?drafts": "hit", "/?a=draft": "hit",
	} {
		e.Get(target)
		e.Get(target).Is(target).Cached(want)
	}
}

func TestWhatIsPassedForItsVisitorLeavesAsPrivate(t *testing.T) {
	e := edgetest.Start(t, echo("Cache-Control: no-cache"), "defaults: {pass_cookies: login, set_response_headers: {Cache-Control: 'public, max-age=60'}}")
	e.Get("/").Has(fresh)
	e.Get("/", "Cookie: login=ann").Has("Cache-Control: private, no-cache")
}

func TestIgnoredCookiesReachTheOriginOnlyWhenPassed(t *testing.T) {
	e := edgetest.Start(t, echo(fresh, "Vary: Cookie"), `
defaults: {ignore_cookies: "*", pass_cookies: login, key_cookies: lang, strip_cookies: _ga}
routes: [{path: /cart, pass: true}]`)
	const cookies = "Cookie: _ga=1; theme=dark"
	e.Get("/", cookies).Is("/")
	e.Get("/").Is("/").Cached("hit")
	e.Get("/", cookies+"; lang=fr").Is("/lang=fr")
	e.Get("/", cookies+"; login=ann").Is("/theme=dark; login=ann")
	e.Get("/cart", cookies).Is("/carttheme=dark")
	e.Do(http.MethodPost, "/form", "a=1", cookies).Is("/formtheme=dark")
	e.Do(http.MethodGet, "/search", "a=1", cookies).Is("/searchtheme=dark")
	e.Get("/socket", cookies, "Connection: Upgrade", "Upgrade: websocket").Is("/sockettheme=dark")
}

func TestIncludesArePassedByTheirOwnConditions(t *testing.T) {
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page":
			edgetest.Reply(w, `<esi:include src="/part"/>`, edgetest.ESI, fresh)
		case "/unstored":
			edgetest.Reply(w, `<esi:include src="/part" no-store="on"/>`, edgetest.ESI, fresh)
		default:
			echo(fresh)(w, r)
		}
	}, `defaults: {ignore_cookies: "*"}`, "routes: [{path: /part, pass_cookies: login}]")
	for range 100 { // by when the page has its plan
		e.Get("/page", "Cookie: theme=dark").Is("/part")
	}
	e.Get("/page", "Cookie: login=ann").Is("/partlogin=ann")
	e.Do(http.MethodPost, "/page", "", "Cookie: login=bob").Is("/partlogin=bob")
	e.Do(http.MethodPost, "/page", "", "Cookie: theme=dark").Is("/part")
	e.Get("/unstored", "Cookie: theme=dark").Is("/parttheme=dark")
}
