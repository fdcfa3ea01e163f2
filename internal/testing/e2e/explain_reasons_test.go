package e2e_test

import (
	"cmp"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

const forAMinute = "Surrogate-Control: max-age=60"

func expectPart(t *testing.T, part *explain.Part, outcome explain.Outcome, reason explain.Reason, phrases ...string) {
	t.Helper()
	said := strings.Join([]string{part.Why, part.Remedy, part.Error, part.Recovery}, " | ")
	if part.Outcome != outcome || part.Reason != reason {
		t.Errorf("%s is %s (%s), want %s (%s): %s", part.URL, part.Outcome, part.Reason, outcome, reason, said)
	}
	for _, phrase := range phrases {
		if !strings.Contains(said, phrase) {
			t.Errorf("%s: %q lacks %q", part.URL, said, phrase)
		}
	}
}

func TestExplainNamesEachRefusalAndItsRemedyWorks(t *testing.T) {
	t.Parallel()
	// The origin sends the lines that the request's X-Send has.
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		status := cmp.Or(map[string]int{"/302": 302, "/404": 404}[r.URL.Path], 200)
		edgetest.ReplyStatus(w, status, strings.Repeat("x", 2000), r.Header["X-Send"]...)
	})
	const session = "Cookie: sid=s3cret"
	for _, c := range []struct {
		reason               explain.Reason
		target, says, before string // before and after are configurations
		request, response    []string
		// The remedy names advice, which is followed by after or by corrected.
		advice, after string
		corrected     []string
	}{
		{reason: "set-cookie", response: []string{forAMinute, "Set-Cookie: seen=s3cret"}, says: "sets the cookie seen",
			advice: "strip_set_cookie: true", after: "defaults: {strip_set_cookie: true}"},
		{reason: "no-store", response: []string{"Cache-Control: no-store"}, says: "says no-store in Cache-Control", advice: "force_ttl", after: "defaults: {force_ttl: 1m}"},
		{reason: "no-store", response: []string{"Cache-Control: no-store"}, advice: "Surrogate-Control: max-age", corrected: []string{"Cache-Control: no-store", forAMinute}},
		{reason: "private", request: []string{session}, response: []string{forAMinute, "Cache-Control: private"}, says: "says private",
			advice: "visitor_cookies", after: "defaults: {visitor_cookies: sid}"},
		{reason: "private", response: []string{forAMinute + `, cacheid="(,sid)"`, "Cache-Control: private"}, says: "identifies a visitor (sid)"},
		{reason: "private", request: []string{session}, response: []string{"Cache-Control: private, max-age=60", "Vary: Cookie"}, says: "meant for the edge",
			advice: "Surrogate-Control: max-age", corrected: []string{"Cache-Control: private", "Vary: Cookie", forAMinute}},
		{reason: "set-cookie", response: []string{"Cache-Control: no-store", "Set-Cookie: seen=s3cret"}, says: "even without that, the response says no-store",
			advice: "force_ttl", after: "defaults: {force_ttl: 1m, strip_set_cookie: true}"},
		{reason: "no-lifetime", says: "no TTL", advice: "set ttl", after: "defaults: {ttl: 1m}"},
		{reason: "no-lifetime", target: "/302", before: "defaults: {ttl: 1m}", says: "is a 302", advice: "Surrogate-Control: max-age", corrected: []string{forAMinute}},
		{reason: "expired", response: []string{"Cache-Control: no-cache"}, says: "stale when it arrives", advice: "force_ttl", after: "defaults: {force_ttl: 1m}"},
		{reason: "vary-star", response: []string{forAMinute, "Vary: *"}, advice: "name in Vary", corrected: []string{forAMinute, "Vary: Accept"}},
		{reason: "authorization", request: []string{"Authorization: Bearer s3cret"}, response: []string{forAMinute},
			advice: "Vary: Authorization", corrected: []string{forAMinute, "Vary: Authorization"}},
		{reason: "request-has-cookies", request: []string{session}, response: []string{"Cache-Control: max-age=60"}, says: "has the cookie sid,",
			advice: "share_with_cookies", after: "defaults: {share_with_cookies: true}"},
		{reason: "request-has-cookies", before: "defaults: {force_ttl: 1m}", request: []string{session}, response: []string{"Cache-Control: no-store"},
			says: "force_ttl overrides only", advice: "ignore_cookies: [sid]", after: "defaults: {force_ttl: 1m, ignore_cookies: sid}"},
		{reason: "malformed-header", response: []string{"Surrogate-Control: max-age=60, cacheid=\"(\""}, says: "cacheid", advice: "correct", corrected: []string{forAMinute}},
		{reason: "no-cacheid-rule", response: []string{forAMinute + `, cacheid="(page)"`}, says: "cacheid, (page): it lacks the query parameter page",
			advice: "[page]", corrected: []string{forAMinute + `, cacheid="([page])"`}},
		{reason: "too-large", before: "limits: {object: 1KiB}", response: []string{forAMinute}, says: "1.0 KiB", advice: "limits.object", after: "limits: {object: 4KiB}"},
		{reason: "route", before: "defaults: {pass: true}", response: []string{forAMinute}, says: "pass: true", advice: "remove pass", after: "defaults: {}"},
		{reason: "route", before: "defaults: {pass_cookies: sid, pass_query: a}", request: []string{session}, response: []string{forAMinute},
			says: "the cookie sid, which matches pass_cookies", advice: "remove sid from pass_cookies", after: "defaults: {pass_cookies: admin}"},
		{reason: "route", before: "defaults: {pass_headers: X-Send}", response: []string{forAMinute}, says: "the header X-Send, which matches pass_headers"},
		{reason: "route", target: "/?a=1", before: "defaults: {pass_cookies: sid, pass_query: a}", says: "the query parameter a, which matches pass_query"},
		{reason: "route", target: "/404", before: "defaults: {unstored_statuses: 404}", response: []string{forAMinute}, says: "the status 404, which matches unstored_statuses"},
		{reason: "route", before: "defaults: {unstored_headers: X-Mine}", response: []string{forAMinute, "X-Mine: 1"}, says: "the header X-Mine, which matches unstored_headers"},
		{reason: "route", target: "/a/..%2Fb", before: "routes: [{path: /a/*, ttl: 1m}]", says: "several ways"},
		{reason: "route", target: "/wp-admin/x", before: "preset: wordpress", says: "pass"},
		{reason: "key-changed", before: "defaults: {key_cookies: lang, strip_set_cookie: true}", response: []string{forAMinute, "Set-Cookie: lang=s3cret"},
			says: "changes the cookie lang,"},
		{reason: "request-no-store", request: []string{"Cache-Control: no-store"}, response: []string{forAMinute}, says: "the request says"},
		{reason: "event-stream", response: []string{forAMinute, "Content-Type: text/event-stream"}},
		{reason: "no-user-context", before: "defaults: {user_context: {path: /context, header: X-Role}}", response: []string{forAMinute, "Vary: X-Role"},
			says: "the header X-Role"},
	} {
		configure := func(settings string) {
			if err := e.Reconfigure(settings); err != nil {
				t.Fatal(err)
			}
		}
		ask := func(response []string) *explain.Report {
			lines := c.request
			for _, line := range response {
				lines = append(lines, "X-Send: "+line)
			}
			return e.Explain(cmp.Or(c.target, "/"), lines...)
		}
		configure(c.before)
		e.Purge(invalidator.Message{All: true})
		report := ask(c.response)
		expectPart(t, report.Page, explain.Pass, c.reason, "not stored: ", c.says, c.advice)
		if text := report.Text(explain.Terminal{}); strings.Contains(text, "s3cret") || report.Page.TTL != nil || report.Page.Remedy == "" {
			t.Errorf("%s: a secret, a lifetime or no remedy in\n%s", c.reason, text)
		}
		if c.advice == "" {
			continue
		}
		if configure(cmp.Or(c.after, c.before)); c.corrected == nil {
			c.corrected = c.response
		}
		ask(c.corrected)
		if page := ask(c.corrected).Page; page.Outcome != explain.Hit {
			t.Errorf("%s: after following %q it is a %s: %s", c.reason, c.advice, page.Outcome, page.Why)
		}
	}
}

func TestExplainSaysWhatBecameOfTheLastCopy(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "x", forAMinute, "Surrogate-Key: a b", "Vary: Accept-Language")
	})
	expectPart(t, e.Explain("/").Page, explain.Miss, explain.Absent, "first request")
	e.Get("/").Cached("hit")
	expectPart(t, e.Explain("/", "Accept-Language: fr").Page, explain.Miss, explain.NewVariant, "not for this request's Accept-Language")

	e.PurgeIDs("b", "other")
	expectPart(t, e.Explain("/", "Accept-Language: fr").Page, explain.Miss, explain.NewVariant, "purged by its ID b")
	e.Purge(invalidator.Message{URLs: []string{"/"}})
	expectPart(t, e.Explain("/", "Accept-Language: fr").Page, explain.Miss, explain.Absent, "purged by its URL")
	e.Purge(invalidator.Message{All: true})
	expectPart(t, e.Explain("/", "Accept-Language: fr").Page, explain.Miss, explain.Absent, "everything has been purged")
	e.Explain("/")

	e.Purge(invalidator.Message{IDs: []string{"a"}, Soft: true})
	expectPart(t, e.Explain("/").Page, explain.Miss, explain.Outdated, "soft purge")
	e.Advance(70 * time.Second)
	expectPart(t, e.Explain("/").Page, explain.Miss, explain.Outdated, "expired 10s ago", "grace")
	e.PurgeIDs("other")
	e.Advance(61 * time.Minute)
	expectPart(t, e.Explain("/").Page, explain.Miss, explain.Absent, "the last copy expired 1h ago")
}

func TestExplainBlamesAPurgeOfEverythingAndAdvisesNothingThatIsSet(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "x", "Surrogate-Control: max-age=5+60")
	}, "routes: [{path: /kept, keep_fresh: true}]")
	expect := func(path string, reason explain.Reason, says, omits string) {
		t.Helper()
		page := e.Explain(path).Page
		if expectPart(t, page, explain.Miss, reason, says); strings.Contains(page.Why+page.Remedy, omits) {
			t.Errorf("%s: %+v has %q", path, page.Words, omits)
		}
	}
	e.Get("/")
	for _, wait := range []time.Duration{10 * time.Second, time.Hour} {
		e.Purge(invalidator.Message{All: true})
		e.Advance(wait)
		expect("/", explain.Absent, "everything has been purged", "grace")
	}
	e.Advance(70 * time.Second)
	expect("/", explain.Outdated, "served for only 1m", "set grace")
	e.Advance(time.Hour)
	expect("/", explain.Absent, "the last copy expired", "set grace")

	e.Get("/kept")
	e.Purge(invalidator.Message{All: true})
	expect("/kept", explain.Absent, "everything has been purged", "keep_fresh")
}

func TestExplainTellsAnEviction(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		cost := map[bool]string{true: ", cost=1", false: ", cost=60000"}[r.URL.Path == "/cheap"]
		edgetest.Reply(w, r.URL.Path+strings.Repeat("x", 200<<10), forAMinute+cost, "Content-Type: image/png")
	}, "cache_size: 1MiB")
	e.Get("/cheap")
	for _, path := range strings.Fields("/a /b /c /d /e /f") {
		e.Get(path)
	}
	expectPart(t, e.Explain("/cheap").Page, explain.Miss, explain.Absent, "evicted", "cache_size")
}

func TestExplainStaleAndRevalidatedCopies(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		control := map[string]string{"/grace": "max-age=60+60", "/each": "max-age=0", "/": "max-age=60"}[r.URL.Path]
		status := map[bool]int{true: 304, false: 200}[r.Header.Get("If-None-Match") != ""]
		edgetest.ReplyStatus(w, status, "x", "Surrogate-Control: "+control, `ETag: "1"`)
	}, "purge_from: 192.0.2.9")
	e.Get("/grace")
	e.Get("/")
	expectPart(t, e.Explain("/each").Page, explain.Miss, explain.Absent, "each use asks the origin")
	expectPart(t, e.Explain("/", "Cache-Control: no-cache").Page, explain.Hit, explain.Fresh)
	expectPart(t, e.Explain("/", "Cache-Control: no-cache", "X-Forwarded-For: 192.0.2.9").Page, explain.Miss, explain.Refreshed)

	e.Advance(65 * time.Second)
	page := e.Explain("/grace").Page
	if expectPart(t, page, explain.Stale, explain.Refreshing, "expired 5s ago"); *page.TTL != -5 {
		t.Errorf("its lifetime is %d", *page.TTL)
	}
	expectPart(t, e.Explain("/").Page, explain.Miss, explain.Revalidated, "expired 5s ago", "confirm")
	e.Advance(65 * time.Second)
	e.Origin.Stop()
	expectPart(t, e.Explain("/").Page, explain.Stale, explain.Rescued, "because the origin failed", "origin is running")
	report := e.Explain("/new")
	if expectPart(t, report.Page, explain.Failed, explain.Failure, "origin is running"); report.Status != 502 {
		t.Errorf("the status is %d", report.Status)
	}
}

func TestExplainAPurgeDuringTheFetchAndASharedOne(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		edgetest.Reply(w, "x", forAMinute, "Surrogate-Key: "+r.URL.Path)
	})
	visitor := e.Go("/shared")
	gate.Await(1)
	shared, purged := make(chan *explain.Report, 1), make(chan *explain.Report, 1)
	go func() { shared <- e.Explain("/shared") }()
	go func() { purged <- e.Explain("/purged") }()
	gate.Await(1)
	e.AwaitWaiters(1)
	e.PurgeIDs("/purged")
	gate.Open()
	visitor()
	expectPart(t, (<-purged).Page, explain.Pass, "purged")
	page := (<-shared).Page
	if expectPart(t, page, explain.Miss, explain.Absent); !page.Collapsed || page.Key == nil || len(page.IDs) != 1 {
		t.Errorf("it shared a fetch, and has a key and an ID: %+v", page)
	}
}
