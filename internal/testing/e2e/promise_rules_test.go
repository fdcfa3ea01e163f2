package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

// ruled returns the settings for a list of rules.
func ruled(phase string, rules ...string) string {
	return phase + ":\n  - " + strings.Join(rules, "\n  - ")
}

// countingOrigin answers with the target, the cookies and the number of the fetch, under these header lines.
func countingOrigin(lines ...string) http.HandlerFunc {
	var fetches atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, fmt.Sprint(r.RequestURI, " [", r.Header.Get("Cookie"), "] ", fetches.Add(1)), append([]string{"Content-Type: text/html"}, lines...)...)
	}
}

const forAll = "Cache-Control: public, max-age=60"

func expectWhy(t *testing.T, e *edgetest.Edge, want, target string, lines ...string) {
	t.Helper()
	if why := e.Explain(target, lines...).Page.Why; !strings.Contains(why, want) {
		t.Errorf("the explanation is %q, and lacks %q", why, want)
	}
}

func TestAPurgeTakesEitherSpellingOfARewrittenURL(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request",
		`{when: 'req.path.startsWith("/v1/") && req.cookie("beta") == "1"', rewrite: '/beta/${req.url.substring(4)}'}`,
		`{when: 'req.path.startsWith("/v1/")', rewrite: '/api/${req.url.substring(4)}'}`,
		`{when: 'req.path == "/home"', rewrite: '/${req.cookie("lang")}/home'}`))
	e.Get("/other/page")
	for _, c := range []struct {
		target, cookie string
		purge          invalidator.Message
	}{
		{"/v1/a", "", invalidator.Message{URLs: []string{"/v1/a"}}},
		{"/v1/a", "", invalidator.Message{URLs: []string{"/api/a"}}},
		{"/v1/a", "", invalidator.Message{Prefixes: []string{"/v1/"}}},
		{"/v1/a", "beta=1", invalidator.Message{URLs: []string{e.URL + "/v1/a"}}},
		{"/home", "lang=de", invalidator.Message{URLs: []string{"/home"}}},
	} {
		e.Get(c.target, "Cookie: "+c.cookie)
		e.Get(c.target, "Cookie: "+c.cookie).Cached("hit")
		e.Purge(c.purge)
		e.Get(c.target, "Cookie: "+c.cookie).Cached("fwd=uri-miss")
	}
	e.Get("/other/page").Cached("hit")
	e.Do(http.MethodPost, "/v1/a", "")
	e.Get("/v1/a").Cached("fwd=uri-miss")
}

func TestAPurgeOfTheVisitorsSpellingVoidsAFetchInFlight(t *testing.T) {
	t.Parallel()
	gate, count := edgetest.NewGate(t), countingOrigin(forAll)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) { gate.Pass(r); count(w, r) },
		ruled("on_request", `{rewrite: '/real${req.url}', key: '${req.header("X-A")}'}`))
	first := e.Go("/a", "X-A: 1")
	gate.Await(1)
	e.Purge(invalidator.Message{URLs: []string{"/a"}})
	gate.Open()
	first().Is("/real/a [] 1")
	e.Get("/a", "X-A: 1").Is("/real/a [] 2")
}

func TestAReloadThatChangesAKeyServesNothingOld(t *testing.T) {
	t.Parallel()
	rewriting, disk := ruled("on_request", `rewrite: /one${req.url}`), "disk: "+t.TempDir()
	e := edgetest.Start(t, countingOrigin(forAll), rewriting, disk)
	reload := func(settings ...string) {
		t.Helper()
		if err := e.Reconfigure(append(settings, disk)...); err != nil {
			t.Fatal(err)
		}
	}
	e.Get("/a").Is("/one/a [] 1")
	// Rules that only answer, names and lines keep the cache.
	reload("", ruled("on_request", "respond: {status: 503}", `{name: first, rewrite: '/one${req.url}'}`))
	e.Get("/a").HasStatus(http.StatusServiceUnavailable)
	e.Restart(rewriting, disk)
	e.Get("/a").Is("/one/a [] 1")

	// The purge cannot know the spelling of rules that are no longer in force.
	reload(ruled("on_request", `rewrite: /two${req.url}`))
	e.Purge(invalidator.Message{URLs: []string{"/a"}})
	reload(rewriting)
	e.Get("/a").Is("/one/a [] 2")

	reload(ruled("on_request", `key: ${req.cookie("a")}`))
	e.Get("/a", "Cookie: a=1").Is("/a [a=1] 3")
	reload(ruled("on_request", `key: ${req.cookie("b")}`))
	e.Get("/a", "Cookie: b=1").Is("/a [b=1] 4")
}

func TestWhatACookieChoosesIsKeptApartAndLeavesAsPrivate(t *testing.T) {
	t.Parallel()
	other := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "other origin", forAll) })
	for action, want := range map[string]string{
		"key: b":                    "/ [beta=1] 2",
		"rewrite: /b":               "/b [beta=1] 2",
		"origin: other":             "other origin",
		"set_headers: {X-Beta: on}": "/ [beta=1] 2",
	} {
		e := edgetest.Start(t, countingOrigin(forAll), "origins: {other: "+other.URL+"}", ruled("on_request", `{when: 'req.cookie("beta") == "1"', `+action+"}"))
		for range 2 {
			e.Get("/").Is("/ [] 1").Has("Cache-Control: private, max-age=60")
			e.Get("/", "Cookie: beta=1").Is(want).Has("Cache-Control: private, max-age=60")
		}
	}
}

func TestACookieThatTheOriginMayReadOtherwisePoisonsNothing(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request", `{name: language, key: '${req.cookie("site_lang")}${req.header("X-Lang")}'}`))
	for _, line := range []string{"Cookie: site_lang=en; site_lang=de", "Cookie: site.lang=de", "Cookie: a=1, site_lang=de", "X_Lang: de"} {
		e.Get("/", line).Cached("detail=rule")
		expectWhy(t, e, `the rule "language" reads`, "/", line)
	}
	e.Get("/").Cached("fwd=uri-miss")
}

func TestWaitersThatMatchOtherRulesGetTheirOwnResponses(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		edgetest.Reply(w, "for "+r.Header.Get("X-User"), forAll)
	}, ruled("on_request", `{set_headers: {X-User: '${req.cookie("user")}'}, remove_headers: Cookie}`),
		ruled("on_fetch", `{name: debug, when: 'req.header("X-Debug") != ""', set_headers: {X-Secret: shown}}`))
	debugging := e.Go("/", "Cookie: user=a", "X-Debug: 1")
	gate.Await(1)
	same, other := e.Go("/", "Cookie: user=a"), e.Go("/", "Cookie: user=b")
	e.AwaitWaiters(1)
	gate.Open()
	debugging().Is("for a").Has("X-Secret: shown", "Cache-Control: private, max-age=60")
	same().Is("for a").Has("X-Secret: ")
	other().Is("for b")
	expectWhy(t, e, `the rule "debug" makes the response differ`, "/new", "X-Debug: 1")
}

func TestNoFetchRuleSharesWhatTheOriginHasNot(t *testing.T) {
	t.Parallel()
	const everything = "{ttl: 1h, remove_headers: [Set-Cookie, Vary, Content-Type, CDN-Cache-Control], set_headers: {Cache-Control: 'public, max-age=60'}}"
	for _, c := range []struct{ origin, rule, credentials string }{
		{"Cache-Control: private", "ttl: 1h", ""},
		{"Cache-Control: private", "{ttl: 1h, remove_headers: Cache-Control}", ""},
		{"Cache-Control: private", everything, ""},
		{"CDN-Cache-Control: private", everything, ""},
		{"Cache-Control: no-store", everything, "Cookie: user=a"},
		{"Cache-Control: max-age=60", everything, "Cookie: user=a"},
		{"Cache-Control: max-age=60", everything, "Authorization: Bearer a"},
		{"Set-Cookie: user=a", everything, "Cookie: user=a"},
		{forAll + "\nVary: Cookie", everything, "Cookie: user=a"},
		{forAll + "\nVary: X-User", "set_headers: {Vary: Accept}", "X-User: a"},
		{forAll + "\nVary: *", everything, ""},
		{"Cache-Control: private", "respond: {body: fixed, headers: {Cache-Control: 'public, max-age=60'}}", ""},
	} {
		e := edgetest.Start(t, countingOrigin(strings.Split(c.origin, "\n")...), ruled("on_fetch", c.rule))
		first := e.Get("/", "Accept: */*", c.credentials+map[bool]string{true: "X-None: 1"}[c.credentials == ""])
		if control := first.Header.Get("Cache-Control"); !strings.Contains(control, "private") {
			t.Errorf("%+v: it leaves with %q", c, control)
		}
		e.Get("/", "Accept: */*")
		if n := e.Origin.Count("/"); n != 2 {
			t.Errorf("%+v: the next visitor got the first one's response", c)
		}
	}
}

func TestAFetchRuleMayGoByAHeaderOnlyIfThatIsInTheKey(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), `
on_request: [{when: 'req.path == "/marked"', set_headers: {X-Mark: "1"}}]
on_fetch: [{when: 'req.header("X-Mark") == "1"', set_headers: {X-Seen: "1"}}]`)
	e.Get("/marked")
	e.Get("/marked").Cached("hit")
	e.Get("/plain", "X-Mark: 1").Cached("detail=rule")
	if seen := e.Get("/plain").Header.Get("X-Seen"); seen != "" {
		t.Errorf("another visitor has got X-Seen: %s", seen)
	}
}

func TestAHeaderThatHasChangedSinceItJoinedTheKeyIsStillTheVisitors(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), `
on_request: [{set_headers: {X-Role: none}}, {set_headers: {X-Role: '${req.header("X-Claim")}'}}]
on_fetch: [{when: 'req.header("X-Role") != "member"', respond: {body: teaser}}]`)
	e.Get("/a", "X-Claim: member").Cached("detail=rule")
	e.Get("/a", "X-Claim: stranger").Is("teaser")
}

func TestARemovedCookieNeverReachesALaterVisitor(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			edgetest.ReplyStatus(w, http.StatusNotModified, "", "X-Renewed: yes")
			return
		}
		edgetest.Reply(w, "image", "Set-Cookie: session=first", `ETag: "1"`, "Content-Type: image/png", "X-List: a")
	}, ruled("on_fetch", `{when: 'resp.header("X-Renewed") == ""', remove_headers: Set-Cookie}`,
		`{when: resp.status == 200, ttl: 1m, set_headers: {X-List: '${resp.header("X-List")}, b'}}`))
	e.Get("/").Has("Set-Cookie: ", "X-List: a, b")
	e.Advance(2 * time.Minute)
	e.Get("/").Cached("fwd-status=304").Is("image").Has("Set-Cookie: ", "X-List: a, b")
	e.Get("/").Cached("hit")
}

func TestWhatARuleRemovedBecauseOfACookieDoesNotComeBackWithA304(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.AddLines(w.Header(), "Cache-Control: public, max-age=60", `ETag: "1"`)
		if r.Header.Get("If-None-Match") != "" {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		edgetest.Reply(w, "page", "Set-Cookie: session=ann", r.URL.Query().Get("also"))
	}, `on_fetch: [{when: 'resp.header("Set-Cookie") != ""', remove_headers: [Set-Cookie, X-Session, CDN-Cache-Control]}]`)
	for path, status := range map[string]string{
		"/?also=X-Session:ann": "fwd-status=200", "/?also=CDN-Cache-Control:max-age=999": "fwd-status=200", "/": "fwd-status=304",
	} {
		e.Get(path).Cached("stored")
		e.Advance(time.Minute)
		e.Get(path).Is("page").Cached(status).Has("X-Session:", "Set-Cookie:", "CDN-Cache-Control:")
	}
}

func TestTheQueryIsNotWrittenIntoWhatOtherQueriesShare(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(`Surrogate-Control: max-age=60, cacheid="(id)"`), ruled("on_fetch", `set_headers: {X-Url: '${req.url}'}`))
	e.Get("/?id=1&token=secret")
	e.Get("/?id=1").Has("X-Url: /?id=1")
}

func TestNoDeliveryRuleLoosensAResponse(t *testing.T) {
	t.Parallel()
	const loosen = "set_headers: {Cache-Control: 'public, max-age=9', CDN-Cache-Control: max-age=9}"
	for _, c := range []struct{ origin, rule, want string }{
		{"Cache-Control: private, max-age=5", loosen, "private, max-age=9"},
		{"Cache-Control: no-store", loosen, "no-store"},
		{"Cache-Control: no-store", "remove_headers: Cache-Control", "no-store"},
		{"Cache-Control: private", "remove_headers: Cache-Control", "private"},
		{"X-Says: nothing", loosen, "private, max-age=9"},
		{forAll + "\nVary: X-Lang", "remove_headers: Vary", "private, max-age=60"},
		{forAll, `set_headers: {X-User: '${req.cookie("user")}'}`, "private, max-age=60"},
		{forAll, "set_headers: {Cache-Control: max-age=9}", "max-age=9"},
	} {
		e := edgetest.Start(t, countingOrigin(strings.Split(c.origin, "\n")...), ruled("on_deliver", c.rule))
		for range 2 {
			e.Get("/", "Cookie: user=a").Has("Cache-Control: "+c.want, "CDN-Cache-Control: ")
		}
	}
}

// pageOf serves a template at /, and for any other path what an origin would make of it.
func pageOf(template string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			edgetest.Reply(w, template, forAll, `Surrogate-Control: content="ESI/1.0"`, "Content-Type: text/html")
		} else {
			edgetest.Reply(w, r.URL.Path+r.Header.Get("X-Device"), forAll)
		}
	}
}

func TestAPageTellsWhatRulesHaveReadForItsParts(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, pageOf(`<esi:include src="/menu"/>|<esi:include src="/fixed"/>`), ruled("on_request",
		`{when: 'req.path == "/menu" && req.header("User-Agent").contains("Mobi")', rewrite: /small-menu}`,
		`{when: 'req.path == "/elsewhere" && req.cookie("a") != ""', key: a}`))
	// Often enough for the page to be remembered, first for the visitor on whom no rule acts.
	for _, c := range [][2]string{{"Desktop", "/menu|/fixed"}, {"Mobi", "/small-menu|/fixed"}, {"Desktop", "/menu|/fixed"}} {
		for range 60 {
			e.Get("/", "User-Agent: "+c[0]).Is(c[1]).Has("Vary: Accept-Encoding, User-Agent", "Cache-Control: public, max-age=60")
		}
	}
	if e.Metric("edge_plans_total") == 0 {
		t.Error("the page was never remembered")
	}
}

func TestAGuardHoldsForIncludesAndRememberedPages(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, pageOf(`<esi:include src="/staff" onerror="continue"/>|<esi:include src="/note"/>`), ruled("on_request",
		`{when: 'req.path == "/staff" && req.cookie("staff") == ""', respond: {status: 403}}`,
		`{when: 'req.path == "/note" && req.cookie("staff") == ""', respond: {body: guest}}`))
	for range 60 {
		e.Get("/", "Cookie: staff=1").Is("/staff|/note").Has("Cache-Control: private, max-age=60")
	}
	e.Get("/").Is("|guest").Has("Cache-Control: private, no-store")
}

func TestAPageRememberedForOrdinaryVisitorsIsNotForThoseWhomARuleSinglesOut(t *testing.T) {
	t.Parallel()
	origin := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			pageOf(`<esi:include src="/part"/>`)(w, r)
		} else {
			edgetest.Reply(w, "for "+r.Header.Get("Cookie"), forAll)
		}
	}
	// The template has one copy for all, and only its part differs.
	for _, first := range []string{`{when: 'req.path == "/"', stop: true}`, `{when: 'req.path == "/"', remove_headers: Cookie}`} {
		e := edgetest.Start(t, origin, ruled("on_request", first, `{when: 'req.cookie("staff") != ""', pass: true}`))
		for range 60 {
			e.Get("/").Is("for ")
		}
		e.Get("/", "Cookie: staff=1").Is("for staff=1").Has("Cache-Control: private, max-age=60")
	}
	e := edgetest.Start(t, origin, ruled("on_request", `{when: 'req.cookie("staff") != ""', set_headers: {Cookie: '${req.header("Cookie")}'}}`,
		`{when: 'req.include && req.cookie("staff") == "1"', pass: true}`))
	for range 60 {
		e.Get("/").Is("for ")
	}
	e.Get("/", "Cookie: staff=1").Is("for staff=1")
}

func TestAVaryOnACopiedHeaderIsToldByItsSource(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.Header.Get("X-Lang"), forAll, "Vary: "+r.URL.Path[1:])
	}, ruled("on_request", `set_headers: {X-Real-IP: '${req.ip}', X-Lang: '${req.header("Accept-Language")}'}`))
	e.Get("/Accept", "Accept-Language: de").Has("Vary: Accept", forAll)
	e.Get("/Accept", "Accept-Language: fr").Cached("hit")
	e.Get("/X-Lang", "Accept-Language: de").Is("de").Has("Vary: X-Lang, Accept-Language")
	e.Get("/X-Lang", "Accept-Language: fr").Is("fr")
	e.Get("/X-Real-IP").Has("Cache-Control: private, max-age=60")
}

func TestARuleDoesNotPassAFailureOffAsContent(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.ReplyStatus(w, 500, "trace", forAll) },
		ruled("on_fetch", `{when: 'req.path == "/sorry"', respond: {status: 200, body: sorry}}`, "ttl: 1h"))
	for range 2 {
		e.Get("/sorry").Is("sorry").Has("Cache-Control: no-store")
	}
	if n := e.Origin.Count("/sorry"); n != 2 {
		t.Errorf("%d fetches", n)
	}
}

func TestARewriteCannotReachOrLeaveAnInternalRoute(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), "routes: [{path: /internal/*, internal: true}]", ruled("on_request",
		`{when: 'req.path == "/internal/out"', rewrite: /public}`, `{when: 'req.path == "/go"', rewrite: '/${req.param("to")}/a'}`))
	e.Get("/internal/out").HasStatus(http.StatusNotFound)
	e.Get("/go?to=internal").HasStatus(http.StatusNotFound)
	e.Get("/go?to=other").Is("/other/a [] 1")
}
