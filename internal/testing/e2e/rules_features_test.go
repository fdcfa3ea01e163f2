package e2e_test

import (
	"cmp"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

func TestWhatAFetchRuleLeavesOutForOneVisitorIsNotShared(t *testing.T) {
	t.Parallel()
	for _, rules := range [][]string{
		{`{when: 'req.cookie("staff") == ""', remove_headers: X-Debug}`},
		{`{when: 'req.cookie("staff") != ""', stop: true}`, "remove_headers: X-Debug"},
		{`{when: 'req.ip != "10.0.0.1"', remove_headers: X-Debug}`},
		{`{when: 'req.param("debug") == ""', remove_headers: X-Debug}`},
	} {
		e := edgetest.Start(t, countingOrigin(forAll, "X-Debug: secret", `Surrogate-Control: max-age=60, cacheid="(id)"`),
			"trusted_proxies: 127.0.0.1", ruled("on_fetch", rules...))
		e.Get("/?id=1&debug=1", "Cookie: staff=1", "X-Forwarded-For: 10.0.0.1").Has("X-Debug: secret").Cached("detail=rule")
		e.Get("/?id=1", "Cookie: other=1").Has("X-Debug: ").Cached("stored")
	}
}

func TestAFetchRuleIsNotMisledByAPath(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "invoice of "+r.Header.Get("Cookie"), "Content-Type: application/pdf")
	}, ruled("on_fetch", `{when: 'req.path.startsWith("/static/")', ttl: 1h}`))
	e.Get("/invoice/..%2Fstatic/a", "Cookie: victim")
	e.Get("/invoice/..%2Fstatic/a", "Cookie: other").Is("invoice of other")
	e.Get("/static/a").Cached("stored")
}

func TestAHeaderThatStandsForTheURLJoinsTheKey(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.Header.Get("X-Forwarded-Proto"), forAll)
	},
		ruled("on_request", `set_headers: {X-Forwarded-Proto: '${req.header("Cdn-Proto")}'}`))
	e.Get("/", "Cdn-Proto: poison")
	e.Get("/", "Cdn-Proto: https").Is("https").Has("Vary: Cdn-Proto")
}

func TestAnAddressThatIsReadFromACopyIsStillPersonal(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request", `set_headers: {X-A: '${req.ip}'}`, `set_headers: {X-B: '${req.header("X-A")}'}`),
		ruled("on_deliver", `set_headers: {X-You: '${req.header("X-B")}'}`))
	e.Get("/").Has("X-You: 127.0.0.1", "Cache-Control: private, max-age=60")
}

func TestAPrefetchIsKeyedAsItsVisitorIs(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			edgetest.Reply(w, "for "+r.UserAgent(), forAll)
			return
		}
		if r.UserAgent() == "Mobi" {
			gate.Pass(r)
		}
		pageOf(`<esi:include src="/menu"/>`)(w, r)
	}, "defaults: {esi_prefetch: true}", ruled("on_request", `{when: 'req.header("User-Agent") == "Mobi"', key: mobile}`))
	e.Get("/", "User-Agent: Desktop")
	e.Purge(invalidator.Message{All: true})
	mobile := e.Go("/", "User-Agent: Mobi")
	edgetest.Eventually(t, "the prefetch", func() bool { return e.Origin.Count("/menu") == 2 })
	gate.Open()
	mobile().Is("for Mobi")
	e.Get("/", "User-Agent: Desktop").Is("for Desktop")
}

func TestKeepFreshAsksAsRulesWould(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.URL.Path+" "+r.Header.Get("X-Secret")+r.Header.Get("Cookie"), forAll)
	}, "defaults: {keep_fresh: true}", ruled("on_request", `{when: 'req.cookie("member") == ""', set_headers: {X-Secret: guest}, rewrite: '/site${req.url}'}`))
	for range 10 {
		e.Get("/a")
		e.Get("/a", "Cookie: member=1")
	}
	e.Purge(invalidator.Message{All: true})
	edgetest.Eventually(t, "the refresh", func() bool { return e.Origin.Count("/site/a") == 2 })
	e.Get("/a").Is("/site/a guest")
	e.Get("/a", "Cookie: member=1").Is("/a member=1")
	if n := e.Origin.Count("/site/a"); n != 2 {
		t.Errorf("%d fetches", n)
	}
}

func TestAnInlineFragmentFollowsRewritesAndGuards(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		template := map[string]string{"/site/source": `<esi:inline name="/part" fetchable="no">inline</esi:inline>`, "/site/user": `<esi:include src="/part"/>`}
		edgetest.Reply(w, cmp.Or(template[r.URL.Path], "fetched"), forAll, `Surrogate-Control: content="ESI/1.0"`)
	}, ruled("on_request", `{when: 'req.path == "/source" && req.cookie("staff") == ""', respond: {status: 403}}`, `rewrite: /site${req.url}`))
	e.Get("/source", "Cookie: staff=1").Is("inline")
	edgetest.Eventually(t, "the inline fragment", func() bool { return e.Get("/user", "Cookie: staff=1").Body == "inline" })
	e.Get("/user").Is("fetched")
}

func TestAUserContextIsThatOfTheRequestAsRulesLeaveIt(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		role := cmp.Or(r.Header.Get("X-Role"), r.Header.Get("Cookie"), "guest")
		switch r.URL.Path {
		case "/context":
			edgetest.Reply(w, "", forAll, "X-Context: "+role)
		case "/":
			edgetest.Reply(w, role+` <esi:include src="/part"/>`, forAll, "Vary: X-Context", `Surrogate-Control: content="ESI/1.0"`)
		default:
			edgetest.Reply(w, role, forAll, "Vary: X-Context")
		}
	}, "defaults: {user_context: {path: /context, header: X-Context}}",
		ruled("on_request", "remove_headers: X-Role", `{when: 'req.path == "/"', remove_headers: Cookie}`))
	e.Get("/", "Cookie: admin").Is("guest admin")
	e.Get("/", "X-Role: admin").Is("guest guest")
	e.Get("/part", "Cookie: admin").Is("admin").Cached("hit")
}

func TestAnAnswerForAnIncludeIsEscapedForItsPage(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, pageOf(`<p><esi:include src="/hello"/></p>`),
		ruled("on_request", `{when: 'req.path == "/hello"', respond: {body: 'Hello ${req.cookie("name")}'}}`))
	e.Get("/", "Cookie: name=<script>").Is("<p>Hello &#60;script&#62;</p>")
	e.Get("/hello", "Cookie: name=<script>").Is("Hello <script>").Has("Content-Type: text/plain; charset=utf-8")
}

func TestATemplateIsReadAsTheTypeThatARuleGivesIt(t *testing.T) {
	t.Parallel()
	settings := []string{"disk: " + t.TempDir(), ruled("on_fetch", `{esi: true, set_headers: {Content-Type: text/html}}`)}
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, `<esi:vars>$(QUERY_STRING{a})</esi:vars>`, forAll, "Content-Type: application/json")
	}, settings...)
	e.Get("/?a=%3Cb").Is("&lt;b")
	e.Restart(settings...)
	e.Get("/?a=%3Cb").Is("&lt;b").Cached("hit")
}

func TestSeveralRangesAreNeverOfATemplateThatARuleNames(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "a.html", time.Time{}, strings.NewReader("<esi:remove>secret</esi:remove>"+strings.Repeat("shown ", 20)))
	}, ruled("on_fetch", `{when: 'resp.header("Content-Type").startsWith("text/html")', esi: true}`))
	if r := e.Get("/", "Range: bytes=0-30,90-95"); strings.Contains(r.Body, "secret") {
		t.Errorf("got %q", r.Body)
	}
}

func TestA304OrARangeIsEditedAsTheWholeResponseIs(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll, `ETag: "1"`),
		ruled("on_deliver", `{when: 'resp.status == 200 && resp.header("Content-Type") == "text/html"', set_headers: {Cache-Control: no-cache}}`))
	e.Get("/").Has("Cache-Control: no-cache")
	e.Get("/", `If-None-Match: "1"`).HasStatus(http.StatusNotModified).Has("Cache-Control: no-cache", "Content-Type: ")
	e.Get("/", "Range: bytes=0-1").HasStatus(http.StatusPartialContent).Has("Cache-Control: no-cache")
}

func TestWhatOnDeliverTellsOtherCaches(t *testing.T) {
	t.Parallel()
	const rule = "set_headers: {Cache-Control: max-age=9, Surrogate-Control: max-age=9, X-Accel-Expires: '9'}"
	for origin, want := range map[string][]string{
		"Cache-Control: private":  {"Cache-Control: private, max-age=9", "Surrogate-Control: ", "X-Accel-Expires: "},
		"Cache-Control: no-store": {"Cache-Control: no-store", "Surrogate-Control: ", "X-Accel-Expires: "},
		// What the edge shares is not this visitor's own, on a miss as on a hit.
		"Surrogate-Control: max-age=60": {"Cache-Control: max-age=9", "Surrogate-Control: max-age=9"},
	} {
		e := edgetest.Start(t, countingOrigin(origin), ruled("on_deliver", rule))
		for range 2 {
			e.Get("/", "Cookie: a=1").Has(want...)
		}
	}
}

func TestNoTrailerOrHintBringsBackWhatRulesRemove(t *testing.T) {
	t.Parallel()
	edgetest.OnlyHTTP1(t, "it reads the bytes on the wire")
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("X-Internal", "secret")
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Trailer", "X-Internal, X-Kept")
		edgetest.Reply(w, "["+r.Trailer.Get("X-User")+r.Trailer.Get("X-Sum")+"]")
		w.Header().Set("X-Kept", "kept")
	}, ruled("on_request", "remove_headers: X-User"), ruled("on_deliver", "remove_headers: X-Internal"))
	conn := e.Dial()
	_, _ = io.WriteString(conn, "POST / HTTP/1.1\r\nHost: a\r\nConnection: close, TE\r\nTE: trailers\r\nTransfer-Encoding: chunked\r\nTrailer: X-User, X-Sum\r\n\r\n"+
		"1\r\na\r\n0\r\nX-User: admin\r\nX-Sum: 1\r\n\r\n")
	raw, _ := io.ReadAll(conn)
	if got := string(raw); strings.Contains(got, "secret") || !strings.Contains(got, "[1]") || !strings.Contains(got, "X-Kept: kept") || !strings.Contains(got, " 103 ") {
		t.Errorf("got %s", got)
	}
}

func TestRulesDoNotSeeTheTokenOfARefresh(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(file, []byte("0123456789abcdef0123"), 0o600); err != nil {
		t.Fatal(err)
	}
	e := edgetest.Start(t, countingOrigin(forAll), "admin_token_file: "+file,
		ruled("on_request", `{when: 'req.header("Authorization") != ""', pass: true}`))
	e.Get("/")
	e.Get("/", "Authorization: Bearer 0123456789abcdef0123", "Cache-Control: no-cache")
	e.Get("/").Is("/ [] 2")
}

func TestAWriteThatIsRewrittenPurgesTheURLThatIsRead(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request", `{when: 'req.method == "POST"', rewrite: /write.php}`))
	e.Get("/a")
	e.Do(http.MethodPost, "/a", "")
	e.Get("/a").Is("/a [] 3")
}

func TestKeysOfOtherValuesOrRulesDoNotCollide(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), ruled("on_request",
		`{when: 'req.cookie("org") != ""', key: '${req.cookie("org")}-${req.cookie("team")}'}`,
		`{when: 'req.cookie("user") != ""', key: '${req.cookie("user")}'}`, `{when: 'req.cookie("admin") != ""', key: '${req.cookie("admin")}'}`))
	for _, cookies := range []string{"org=a-b; team=c", "org=a; team=b-c", "admin=1", "user=1"} {
		e.Get("/", "Cookie: "+cookies).Says("[" + cookies + "]")
		e.Get("/", "Cookie: "+cookies).Cached("hit")
	}
}

func TestARenewalInPassingDoesNotUndoARulesCacheControl(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, validating(unchanged, nil), piggybacking, ruled("on_fetch",
		`{when: 'req.path == "/edited"', set_headers: {Cache-Control: max-age=5}}`, "remove_headers: Server"))
	e.Get("/edited")
	e.Get("/plain")
	e.Advance(9 * time.Second)
	wantTokens(t, carry(e), "/plain")
}
