package e2e_test

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func expectNames(t *testing.T, report *explain.Report, phrases ...string) {
	t.Helper()
	text := report.Text(explain.Terminal{})
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) || strings.Contains(text, "s3cret") || len(text) > 4000 {
			t.Errorf("want %q, briefly and without a value, in\n%s", phrase, text)
		}
	}
}

func TestExplainNamesWhatPreventsCaching(t *testing.T) {
	t.Parallel()
	crowd := "Cookie: " + strings.Repeat("a", 3000) + "=s3cret"
	for i := range 100 {
		crowd += fmt.Sprintf("; c%02d=s3cret", i)
	}
	type lines = []string
	for name, c := range map[string]struct {
		settings, target  string
		request, response lines
		want              lines
	}{
		"a cookie by pattern": {"defaults: {pass_cookies: [admin, SESS*]}", "", lines{"Cookie: x=1; SESSab=s3cret"}, nil,
			lines{"has the cookie SESSab, which matches pass_cookies", "remove SESS* from pass_cookies"}},
		"a cookie that the route strips": {"defaults: {pass_cookies: [admin, sid], strip_cookies: sid}", "", lines{"Cookie: sid=s3cret"}, nil, lines{"the cookie sid,"}},
		"a cookie without a name":        {`defaults: {pass_cookies: "*"}`, "", lines{"Cookie: s3cret"}, nil, lines{"pass_cookies"}},
		"a header by its value":          {"defaults: {pass_headers: X-Preview=s3cret}", "", lines{"X-Preview: s3cret"}, nil, lines{"remove X-Preview from pass_headers"}},
		"a parameter by pattern":         {"defaults: {pass_query: [a, pre*]}", "/?x=1&preview=1", nil, nil, lines{"the query parameter preview,", "remove pre* from"}},
		"a class of statuses":            {"defaults: {unstored_statuses: 4xx}", "/404", nil, lines{forAMinute}, lines{"the status 404,", "remove 4xx from"}},
		"a lookalike":                    {"defaults: {pass_cookies: my_sid}", "", lines{"Cookie: my.sid=s3cret"}, lines{forAMinute}, lines{"the cookie my.sid,", "read as my_sid"}},
		"a preset's path":                {"preset: wordpress\nroutes: [{path: /*, ttl: 1m}]", "/wp-admin/x", nil, nil, lines{"bypasses the cache for */wp-admin/*"}},
		"a method override":              {"", "", lines{"X-HTTP-Method: DELETE"}, lines{forAMinute}, lines{"ask without the header X-HTTP-Method"}},
		"a status":                       {"", "/412", nil, lines{forAMinute}, lines{"is a 412"}},
		"no-store for the edge":          {"", "", nil, lines{"Surrogate-Control: no-store"}, lines{"no-store in Surrogate-Control"}},
		"private for a CDN":              {"", "", nil, lines{"CDN-Cache-Control: private"}, lines{"private in CDN-Cache-Control"}},
		"a cookie each way": {"", "", lines{"Cookie: _ga=s3cret"}, lines{"Cache-Control: max-age=60", "Set-Cookie: seen=s3cret"},
			lines{"sets the cookie seen; and even without that, the request has the cookie _ga", "ignore_cookies: [_ga]"}},
		"many cookies":  {"", "", lines{crowd}, lines{"Cache-Control: max-age=60"}, lines{"a…, c00, ", "c06 and 93 more"}},
		"a key header":  {"defaults: {key_headers: X-Currency}", "", lines{"X-Currency: a"}, lines{forAMinute, "X-Currency: s3cret"}, lines{"changes the header X-Currency"}},
		"several rules": {"", "", nil, lines{forAMinute + `, cacheid="(page) (,sid)"`}, lines{"lacks the query parameter page, or the cookie sid"}},
		"an ambiguous name": {"", "", lines{"Cookie: my.sid=s3cret"}, lines{forAMinute + `, cacheid="(,my_sid)"`},
			lines{"might read as the cookie my_sid"}},
		"a cookie beside a user context": {"defaults: {user_context: {path: /context, header: X-Role}, strip_set_cookie: true}", "", lines{"Cookie: sid=s3cret"},
			lines{forAMinute, "Vary: X-Role", "Set-Cookie: seen=s3cret"}, lines{"sets the cookie seen, which may change the user context in the header X-Role"}},
	} {
		t.Run(name, func(t *testing.T) {
			e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/context" {
					edgetest.Reply(w, "", "X-Role: member")
					return
				}
				edgetest.ReplyStatus(w, cmp.Or(map[string]int{"/404": 404, "/412": 412}[r.URL.Path], 200), "x", c.response...)
			}, c.settings)
			expectNames(t, e.Explain(cmp.Or(c.target, "/"), c.request...), c.want...)
		})
	}
}

func TestExplainNamesWhatKeepsAVisitorFromTheStoredCopy(t *testing.T) {
	t.Parallel()
	for line, want := range map[string][]string{
		"Cookie: _ga=s3cret":           {"the request has the cookie _ga, and the stored copy", "ignore_cookies: [_ga]"},
		"Authorization: Bearer s3cret": {"the request has the header Authorization, and the stored copy", "Vary: Authorization"},
	} {
		e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("User-Agent") == "edge-explain" {
				w.Header().Add("Cache-Control", "public")
			}
			w.Header().Add("Cache-Control", "max-age=60")
		})
		e.Get("/")
		report := e.Explain("/", line)
		expectPart(t, report.Page, explain.Miss, explain.NotAdmitted)
		expectNames(t, report, want...)
	}
}

func TestExplainNamesWhatMakesAPagePrivate(t *testing.T) {
	t.Parallel()
	for want, part := range map[string][]string{
		"it sets the cookie seen":                   {"x", "Set-Cookie: seen=s3cret"},
		"its cache key includes the cookie sid":     {"x", forAMinute + `, cacheid="(,sid)"`},
		"fetched for a request with the cookie sid": {"x", "Cache-Control: max-age=60"},
		"a variable in it reads the cookie theme":   {"<esi:vars>$(HTTP_COOKIE{theme})</esi:vars>", forAMinute + `, content="ESI/1.0"`},
	} {
		e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/" {
				edgetest.Reply(w, `<esi:include src="/part"/>`, forAMinute+`, content="ESI/1.0"`)
			} else {
				edgetest.Reply(w, part[0], part[1])
			}
		})
		expectNames(t, e.Explain("/", "Cookie: sid=s3cret"), want)
	}
}

func TestExplainDoesNotAdviseIgnoringACookieOfTheKey(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "<p>", "Content-Type: text/html")
	}, "defaults: {ttl: 1m, key_cookies: currency, ignore_cookies: '*'}")
	remedy := e.Explain("/", "Cookie: currency=eur").Page.Remedy
	if !strings.Contains(remedy, "share_with_cookies") || strings.Contains(remedy, "ignore_cookies") {
		t.Errorf("the remedy is %q", remedy)
	}
}
