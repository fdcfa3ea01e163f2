package e2e_test

import (
	"errors"
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

func TestRulesTidyARequestAtTheirPlaceInTheList(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request",
		`{when: 'req.path == "/raw"', stop: true}`,
		`{when: 'req.path == "/one"', rewrite: '/two?z=1&x=2&${req.query}', set_headers: {Cookie: 'a=1; b=2'}, keep_cookies: b, keep_query: [z, a]}`,
		`{strip_cookies: _g*, drop_query: utm_*, sort_query: true}`,
		`{when: 'req.header("Cookie") != "" || req.query.contains("utm")', pass: true}`))
	e.Get("/?utm_a=1", "Cookie: _ga=1", "Cookie: _gid=2").Is("/ [] 1")
	if header := e.Origin.Last("/").Header; header["Cookie"] != nil {
		t.Errorf("the origin got %v", header)
	}
	e.Get("/?").Is("/ [] 1")
	e.Get("/?b=2&utm_a=1&a=1").Is("/?a=1&b=2 [] 2")
	e.Get("/?a=1&b=2&utm%5Fb", "Cookie: _ga=2").Is("/?a=1&b=2 [] 2")
	e.Get("/", "Cookie: _ga=1; user=a", "Cookie: cart=1").Is("/ [user=a; cart=1] 3")
	e.Get("/raw?utm_a=1", "Cookie: _ga=1").Is("/raw?utm_a=1 [_ga=1] 4")
	e.Get("/one?a=3").Is("/two?a=3&z=1 [b=2] 5")
}

func TestTidyingIsPrivateOnlyIfItGoesByMoreThanCookies(t *testing.T) {
	t.Parallel()
	const private = "Cache-Control: private, max-age=60"
	for rule, want := range map[string]string{
		`{when: 'req.cookie("a") == ""', strip_cookies: _ga}`:                          forAll,
		`{when: 'req.header("Cookie").contains("_ga")', keep_cookies: a}`:              forAll,
		`{strip_cookies: _ga, rate_limit: {requests: 9, per: 1h}}`:                     forAll,
		`{when: 'req.header("X-A") == ""', strip_cookies: _ga}`:                        "Vary: X-A",
		`{when: 'req.ip != "10.0.0.1"', strip_cookies: _ga}`:                           private,
		`{when: 'req.cookie("a") == ""', strip_cookies: _ga, drop_query: unimportant}`: private,
	} {
		e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request", rule))
		e.Get("/", "Cookie: _ga=1").Is("/ [] 1")
		e.Get("/", "Cookie: _ga=2").Is("/ [] 1").Has(want)
	}
}

func TestACookieThatARuleKeepsIsNotShared(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin("Cache-Control: max-age=60"), ruled("on_request", "keep_cookies: user"))
	e.Get("/", "Cookie: _ga=1; user=a").Is("/ [user=a] 1")
	e.Get("/", "Cookie: user=b").Is("/ [user=b] 2")
	e.Get("/", "Cookie: _ga=1").Is("/ [] 3")
	e.Get("/", "Cookie: _ga=2").Is("/ [] 3")
}

func TestARememberedPageHasItsPartsAsRulesTidyThem(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			pageOf(`<esi:include src="/part?utm_a=1"/>`)(w, r)
		} else {
			edgetest.Reply(w, r.RequestURI+" for "+r.Header.Get("Cookie"), forAll)
		}
	}, ruled("on_request", `{when: '!req.include', strip_cookies: staff}`, "drop_query: utm_*", `{when: 'req.cookie("staff") != ""', pass: true}`))
	for range 60 {
		e.Get("/").Is("/part for ").Has(forAll)
	}
	e.Get("/", "Cookie: staff=1").Is("/part for staff=1").Has("Cache-Control: private, max-age=60")
}

func TestAPurgeTakesEitherSpellingOfATidiedQuery(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request",
		`{when: 'req.cookie("a") == ""', drop_query: utm_*}`, "sort_query: true",
		`{when: 'req.path == "/old"', rewrite: '/new?${req.query}'}`,
		`{when: 'req.path == "/own"', rewrite: '/own?lang=${req.cookie("lang")}', keep_query: lang}`))
	const query = "?b=2&utm_a=1&a=1"
	e.Get("/about")
	for _, c := range []struct {
		path  string
		purge invalidator.Message
	}{
		{"/a", invalidator.Message{URLs: []string{"/a" + query}}},
		{"/a", invalidator.Message{URLs: []string{e.URL + "/a?utm_z=9&b=2&a=1"}}},
		{"/a", invalidator.Message{URLs: []string{"/a?a=1&b=2"}}},
		{"/a", invalidator.Message{Prefixes: []string{"/a?b=2&ut"}}},
		{"/old", invalidator.Message{URLs: []string{"/old" + query}}},
		{"/old", invalidator.Message{Prefixes: []string{"/old?b="}}},
		{"/own", invalidator.Message{URLs: []string{"/own" + query}}},
	} {
		e.Get(c.path+query, "Cookie: lang=de")
		e.Get(c.path+query, "Cookie: lang=de").Cached("hit")
		e.Purge(c.purge)
		e.Get(c.path+query, "Cookie: lang=de").Cached("fwd=uri-miss")
	}
	e.Get("/about").Cached("hit")
	e.Get("/a?b=3")
	e.Do(http.MethodPost, "/a"+query, "")
	e.Get("/a?a=1&b=2").Cached("fwd=uri-miss")
	e.Get("/a?b=3").Cached("hit")
}

func TestAPurgeOfAnUntidySpellingVoidsAFetchInFlight(t *testing.T) {
	t.Parallel()
	gate, count := edgetest.NewGate(t), countingOrigin(forAll)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) { gate.Pass(r); count(w, r) }, ruled("on_request", "keep_query: id"))
	first := e.Go("/a?id=1&x")
	gate.Await(1)
	e.Purge(invalidator.Message{URLs: []string{"/a?y&id=1"}})
	gate.Open()
	first().Is("/a?id=1 [] 1")
	e.Get("/a?id=1").Is("/a?id=1 [] 2")
}

func TestAReloadThatTidiesOtherwiseDropsTheCache(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll))
	e.Get("/")
	for _, rule := range []string{"strip_cookies: a", "strip_cookies: b", "keep_cookies: b", "drop_query: b", "keep_query: b", "sort_query: true"} {
		for _, step := range [][2]string{{"{" + rule + "}", "fwd=uri-miss"}, {"{name: tidy, " + rule + "}", "hit"}} {
			if err := e.Reconfigure(ruled("on_request", step[0])); err != nil {
				t.Fatal(err)
			}
			e.Get("/").Cached(step[1])
		}
	}
}

func TestAPushOfWhatRulesWouldTidyIsRefused(t *testing.T) {
	t.Parallel()
	p := startPusher(t, countingOrigin(forAll), ruled("on_request", "{drop_query: utm_*, strip_cookies: user}"))
	forUser := p.response("/a", "for a user", forAll)
	forUser.RequestHeader = http.Header{"Cookie": {"user=a"}}
	for _, untidy := range []invalidator.Response{p.response("/a?utm_a=1", "for a campaign", forAll), forUser} {
		err := p.client.Push(t.Context(), p.fence(), untidy)
		if refusal, ok := errors.AsType[*invalidator.NotStoredError](err); !ok || refusal.Reason != "route-rewrites" {
			t.Errorf("%s: got %v", untidy.Body, err)
		}
	}
	if err := p.client.Push(t.Context(), p.fence(), p.response("/a", "pushed", forAll)); err != nil {
		t.Fatal(err)
	}
	p.Get("/a?utm_a=1", "Cookie: user=b").Is("pushed")
}
