package e2e_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestRulesActInOrderTheTopLevelsFirst(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, pageOf(""),
		ruled("on_request", `{when: 'req.host == "www.shop.test"', redirect: {to: 'https://shop.test${req.url}', status: 301}}`,
			`{when: 'req.path == "/stop"', stop: true}`, `rewrite: /top${req.url}`),
		ruled("on_deliver", `set_headers: {X-Order: top}`), `sites:
  - hosts: shop.test
    origin: $ORIGIN
    on_request: [{rewrite: '/site${req.url}', set_headers: {X-Device: ' of ${req.path}'}}]
    on_deliver: [{set_headers: {X-Order: '${resp.header("X-Order")}, ${cache.status} for ${resp.ttl}'}}]`)
	e.Get("/a?b", "Host: www.shop.test").HasStatus(http.StatusMovedPermanently).Has("Location: https://shop.test/a?b", "X-Order: top")
	e.Get("/a", "Host: shop.test").Is("/site/top/aof /top/a").Has("X-Order: top, miss for 60s")
	e.Get("/a", "Host: shop.test").Has("X-Order: top, hit for 60s")
	e.Get("/stop", "Host: shop.test").Is("/stop")
	e.Get("/a", "Host: other.test").HasStatus(http.StatusMisdirectedRequest)
}

func TestAPassKeepsIgnoredCookiesAndIsExplained(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), "defaults: {ignore_cookies: '*'}", ruled("on_request", `{name: editors, when: 'req.cookie("editor") != ""', pass: true}`))
	e.Get("/").Is("/ [] 1").Has(forAll)
	e.Get("/", "Cookie: editor=1").Is("/ [editor=1] 2").Has("Cache-Control: private, max-age=60")
	e.Get("/").Is("/ [] 1")
	expectWhy(t, e, `the rule "editors" says pass`, "/", "Cookie: editor=1")
}

func TestFetchRulesSetLifetimesTagsAndESI(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		status, _ := strconv.Atoi(r.URL.Query().Get("status"))
		edgetest.ReplyStatus(w, max(status, 200), "<!--esi x-->", "Cache-Control: "+r.URL.Query().Get("control"), "X-Ids: a, b")
	}, ruled("on_fetch",
		`{when: 'resp.ttl < duration("10s")', ttl: 10s}`, `{when: 'resp.ttl > duration("1m")', ttl: 1m, grace: 1h}`,
		`{when: resp.status == 503, ttl: 5s}`, `{when: 'req.path == "/never"', store: false}`,
		`{when: 'req.path == "/esi"', esi: true, tags: ['${resp.header("X-Ids")}', fixed]}`))
	for target, want := range map[string]string{
		"/?control=max-age=1": "ttl=10", "/?control=max-age=30": "ttl=30", "/?control=max-age=999": "ttl=60",
		"/?status=503": "ttl=5", "/?status=500": "detail=no-lifetime", "/never?control=max-age=30": "detail=rule",
	} {
		e.Get(target).Cached(want)
	}
	e.Do(http.MethodHead, "/esi", "").Has("Content-Length: 2")
	for _, id := range []string{"b", "fixed"} {
		e.Get("/esi").Is(" x")
		if n := e.PurgeIDs(id); n != 1 {
			t.Errorf("the ID %s purges %d", id, n)
		}
	}
	e.Advance(30 * time.Minute)
	e.Get("/?control=max-age=999").Cached("hit")
}

func TestRetryRepeatsOnlyWhatIsSafeAndStaleHidesTheRest(t *testing.T) {
	t.Parallel()
	var failures atomic.Int64
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		if failures.Add(-1) >= 0 {
			edgetest.ReplyStatus(w, http.StatusTooManyRequests, "busy")
		} else {
			edgetest.Reply(w, "good", "Cache-Control: max-age=60")
		}
	}, ruled("on_fetch", `{when: resp.status == 429, retry: 2, use_stale: true}`))
	failures.Store(2)
	e.Get("/").Is("good")
	failures.Store(1)
	e.Do(http.MethodPost, "/write", "").HasStatus(http.StatusTooManyRequests)
	failures.Store(100)
	e.Advance(2 * time.Minute)
	e.Get("/").Is("good")
	e.Get("/uncached").HasStatus(http.StatusTooManyRequests)
	if counts := fmt.Sprint(e.Origin.Count("/"), e.Origin.Count("/write"), e.Origin.Count("/uncached")); counts != "6 1 3" {
		t.Errorf("the origin was asked %s times", counts)
	}
}

func TestAFetchRulesAnswerIsStoredAndPurgedAsTheOriginsWouldBe(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.ReplyStatus(w, http.StatusNotFound, edgetest.Gzip("ugly"), forAll, "Content-Encoding: gzip", "Surrogate-Key: a", `ETag: "ugly"`)
	}, ruled("on_fetch", `{when: resp.status == 404, respond: {body: '<p>No ${req.path}</p>'}}`))
	for _, cached := range []string{"stored", "hit"} {
		e.Get("/%3Cb%3E").HasStatus(http.StatusNotFound).Says("<p>No /&#60;b&#62;</p>").Has("Content-Type: text/html; charset=utf-8", "ETag: ").Cached(cached)
	}
	if n := e.PurgeIDs("a"); n != 1 {
		t.Errorf("%d purged", n)
	}
}

func TestARateLimitCountsVisitorsAndNotTheirIncludes(t *testing.T) {
	t.Parallel()
	settings := []string{"trusted_proxies: 127.0.0.1", ruled("on_request", `{name: limit, rate_limit: {requests: 2, per: 1m, by: 'at ${req.ip}'}}`)}
	e := edgetest.Start(t, pageOf(`<esi:include src="/a"/><esi:include src="/b"/>`), settings...)
	from := func(address string) *edgetest.Response { return e.Get("/", "X-Forwarded-For: "+address) }
	e.Explain("/", "X-Forwarded-For: 2001:db8::1")
	from("2001:db8::1").Is("/a/b").Has("Cache-Control: public, max-age=60")
	from("2001:db8::ffff:2").Is("/a/b")
	if err := e.Reconfigure(settings...); err != nil {
		t.Fatal(err)
	}
	from("2001:db8::3").HasStatus(http.StatusTooManyRequests).Has("Retry-After: 30", "Cache-Control: no-store")
	from("2001:db8:0:1::1").Is("/a/b")
	e.Advance(30 * time.Second)
	from("2001:db8::1").Is("/a/b")
	if n := e.Metric(`edge_rules_acted_total{rule="limit"}`); n != 1 {
		t.Errorf("it has acted %v times", n)
	}
}

func TestAPurgeRuleActsOnlyForThoseWhoMayPurge(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll, "Surrogate-Key: product-1"), "trusted_proxies: 127.0.0.1", "purge_from: 10.0.0.1", ruled("on_request",
		`{when: 'req.path == "/flush"', purge: {ids: 'product-${req.param("id")}', prefixes: '/${req.param("under")}'}}`,
		`{when: 'req.method == "BAN"', purge: {pattern: '${req.header("X-Mine")}'}}`))
	const purger = "X-Forwarded-For: 10.0.0.1"
	e.Get("/a")
	e.Get("/flush?id=1").HasStatus(http.StatusForbidden)
	e.Get("/flush?id=1", purger, "Sec-Fetch-Site: cross-site").HasStatus(http.StatusForbidden)
	e.Get("/flush", purger).HasStatus(http.StatusBadRequest)
	e.Do("BAN", "/", "", purger, "X-Mine: (").HasStatus(http.StatusBadRequest)
	e.Get("/flush?id=2", purger).Says(`"invalidated":0`)
	e.Get("/a").Cached("hit")
	for _, purge := range [][2]string{{"GET", "/flush?id=1"}, {"GET", "/flush?under=a"}, {"BAN", "/"}} {
		e.Do(purge[0], purge[1], "", purger, "X-Mine: ^/a$").Says(`"invalidated":1`)
		e.Get("/a").Cached("fwd=uri-miss")
	}
	if n := e.Origin.Count("/flush"); n != 0 {
		t.Errorf("%d purges have reached the origin", n)
	}
}

func TestErrorPagesAreForTheEdgesOwnErrors(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for name, text := range map[string]string{"oops.html": "\ufeff<p>${oops}</p>", "down.json": `{"down":1}`} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.ReplyStatus(w, 500, "the origin's own") },
		fmt.Sprintf("error_pages: {502: %s/oops.html, 5xx: %[1]s/down.json}", dir), ruled("on_deliver", "set_headers: {X-Frame-Options: DENY}"),
		ruled("on_request", `{when: 'req.path == "/broken" && int(req.query) > 0', pass: true}`))
	e.Get("/").HasStatus(500).Says("the origin's own")
	e.Get("/broken").HasStatus(500).Says(`{"down":1}`).Has("Content-Type: application/json")
	e.Origin.Stop()
	e.Get("/").HasStatus(502).Says("<p>${oops}</p>").Has("Content-Type: text/html; charset=utf-8", "Cache-Control: no-store", "X-Frame-Options: DENY")
}

func TestAnExpressionThatFailsIsA500AndIsLogged(t *testing.T) {
	t.Parallel()
	for _, phase := range []string{"on_request", "on_fetch", "on_deliver"} {
		for _, origin := range []http.HandlerFunc{countingOrigin(forAll), func(w http.ResponseWriter, _ *http.Request) {
			edgetest.Reply(w, "streamed")
			edgetest.Flush(w)
		}} {
			e := edgetest.Start(t, origin, ruled(phase, `{name: brittle, set_headers: {X-A: '${req.url.substring(5)}'}}`))
			e.Get("/a").HasStatus(500).Says("a rule has failed").Has("Cache-Control: no-store")
			if log := e.Log(); strings.Count(log, `the rule \"brittle\" has failed`) != 1 {
				t.Errorf("%s: the log is %s", phase, log)
			}
			e.Get("/long-enough").HasStatus(200)
		}
	}
}

func TestTheRulesThatActedAreShown(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, pageOf(`<esi:include src="/a"/><esi:include src="/fixed"/>`), "access_log: stdout", "access_log_format: json",
		ruled("on_request", `{name: device, key: '${req.header("X-A") == "" ? "desktop" : "mobile"}'}`, `{name: user, key: '${req.cookie("user")}'}`,
			`{name: idle, when: 'false', pass: true}`, `{name: fixed, when: 'req.path == "/fixed"', respond: {body: "!"}}`),
		ruled("on_fetch", `{name: part, when: req.include, ttl: 1m}`), ruled("on_deliver", `set_headers: {X-B: c}`))
	report := e.Explain("/", "Cookie: user=secret")
	if want := []string{"device", "user", "fixed", "line 11", "part"}; !slices.Equal(report.Rules, want) {
		t.Errorf("the explanation has %q", report.Rules)
	}
	if key, why := report.Page.Key.String(), report.Page.Parts[1].Why; !strings.HasSuffix(key, "/ + rule key=desktop + rule key=***") || why != "a rule has answered it" {
		t.Errorf("the key is %s, and the fixed part says %q", key, why)
	}
	e.Get("/fixed")
	edgetest.Eventually(t, "the access log", func() bool {
		return strings.Contains(e.Log(), `"cache":"rule","rules":["device","user","fixed","line 11"]`)
	})
	if device, idle := e.Metric(`edge_rules_acted_total{rule="device"}`), e.Metric(`edge_rules_acted_total{rule="idle"}`); device != 4 || idle != 0 {
		t.Errorf("the counters are %v and %v", device, idle)
	}
}
