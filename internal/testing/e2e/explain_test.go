package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const (
	minuteTemplate = `Surrogate-Control: max-age=60, content="ESI/1.0"`
	hourForAll     = "Cache-Control: public, max-age=3600"
)

// explained is an origin: for each path a body, and then its header's lines. Others are 404.
type explained map[string][]string

func (s explained) serve(w http.ResponseWriter, r *http.Request) {
	if page, ok := s[r.URL.Path]; ok {
		edgetest.Reply(w, page[0], page[1:]...)
	} else {
		http.NotFound(w, r)
	}
}

// outline writes a tree as "miss / [hit /a, pass /b]".
func outline(part *explain.Part) string {
	text := fmt.Sprint(part.Outcome, " ", part.URL)
	if part.Role != explain.RolePage && part.Role != explain.RoleInclude {
		text += " as " + string(part.Role)
	}
	var below []string
	for _, child := range part.Parts {
		below = append(below, outline(child))
	}
	if below != nil {
		text += " [" + strings.Join(below, ", ") + "]"
	}
	return text
}

func expectOutline(t *testing.T, report *explain.Report, want string) {
	t.Helper()
	if got := outline(report.Page); got != want {
		t.Fatalf("the tree is\n%s, want\n%s\n%s", got, want, report.Text(explain.Terminal{}))
	}
}

func TestExplainShowsThePageThatAVisitorGets(t *testing.T) {
	t.Parallel()
	const secret = "0123456789abcdef/xyz"
	e := edgetest.Start(t, explained{
		"/":          {`<esi:include src="/shop/menu"/><esi:include src="/cart?utm=1&view=s"/><esi:include src="/now"/>`, minuteTemplate, hourForAll},
		"/shop/menu": {`<esi:include src="item?of=$(HTTP_COOKIE{sid})"/>`, minuteTemplate, hourForAll, "Surrogate-Key: menu b"},
		"/shop/item": {"item", hourForAll},
		"/cart":      {"private body", `Surrogate-Control: max-age=30, cacheid="(view,sid [lang])", depid="cart:` + secret + `"`, "Vary: Accept-Language, X-Api-Key"},
		"/now":       {"now"},
	}.serve, "routes: [{name: basket, path: /cart, key_cookies: currency}]")
	visitor := []string{"Cookie: sid=" + secret + "; currency=EUR", "Accept-Language: fr", "X-Api-Key: k3y"}
	expectOutline(t, e.Explain("/", visitor...), "miss / [miss /shop/menu [miss /shop/item?of=***], miss /cart?utm=1&view=s, pass /now]")

	e.Advance(10 * time.Second)
	visited, report := e.Get("/", visitor...).Cached("hit; ttl=50; includes=4; fetched=1"), e.Explain("/", visitor...)
	expectOutline(t, report, "hit / [hit /shop/menu [hit /shop/item?of=***], hit /cart?utm=1&view=s, pass /now]")
	visited.Has("Cache-Control: "+report.CacheControl, "Vary: "+report.Vary).HasStatus(report.Status)
	if report.Size != int64(len(visited.Body)) || report.RequestID != e.Origin.Last("/now").Header.Get("X-Request-Id") {
		t.Errorf("its size or its ID is wrong: %+v", report)
	}
	cart := report.Page.Parts[1]
	wantKey := e.URL + "/cart?view=s + cookie sid=*** + no cookie lang + cookie currency=*** + header Accept-Language=fr + header X-Api-Key=***"
	if got := cart.Key.String(); got != wantKey {
		t.Errorf("the key is %s, want %s", got, wantKey)
	}
	if got := fmt.Sprint(*cart.TTL, cart.Size, cart.IDs, cart.Private, " ", cart.Tier, " ", cart.Route, report.Page.Parts[0].IDs); got != "20 12 [cart:***] true hot basket[b menu]" {
		t.Errorf("the cart is %s", got)
	}
	whole, _ := json.Marshal(report)
	for _, hidden := range []string{secret[:16], "k3y", "EUR", "private body"} {
		if strings.Contains(string(whole), hidden) {
			t.Errorf("the report shows %q", hidden)
		}
	}
}

func TestExplainSeesEveryIncludeOfARememberedAssembly(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, explained{"/": {`<esi:include src="/a"/><esi:include src="/a"/>`, minuteTemplate}, "/a": {"a", forAMinute}}.serve)
	edgetest.Eventually(t, "a plan", func() bool { e.Get("/"); return e.Metric("edge_plans_total") > 0 })
	expectOutline(t, e.Explain("/"), "hit / [hit /a, hit /a]")
	e.Get("/").Is("aa")
}

func TestExplainShowsBranches(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, explained{
		"/": {`<esi:choose><esi:when test="$(QUERY_STRING{n})==1">one</esi:when>
			<esi:when test="$(QUERY_STRING{n})==2"><esi:include src="/two"/></esi:when><esi:otherwise></esi:otherwise></esi:choose>
			<esi:inline name="/carried"><esi:choose><esi:when test="1==2">x</esi:when></esi:choose></esi:inline>`, minuteTemplate},
		"/two":   {`<esi:include src="/carried"/><esi:choose><esi:when test="1==1">x</esi:when></esi:choose>`, minuteTemplate},
		"/other": {`<esi:include src="/carried"/>`, minuteTemplate},
	}.serve)
	none := explain.Branch{Line: 3, Taken: explain.TookNone}
	if got := e.Explain("/").Page.Branches; !slices.Equal(got, []explain.Branch{{Line: 1, Taken: explain.TookOtherwise}, none}) {
		t.Errorf("without a query: %+v", got)
	}
	report := e.Explain("/?n=2")
	expectOutline(t, report, "miss /?n=2 [miss /two [hit /carried]]")
	if got := report.Page.Branches; !slices.Equal(got, []explain.Branch{{Line: 1, Taken: explain.TookWhen, When: 2, Test: "$(QUERY_STRING{n})==2"}, none}) {
		t.Errorf("with n=2: %+v", got)
	}
	two := report.Page.Parts[0]
	if expectPart(t, two.Parts[0], explain.Hit, explain.Inlined); len(two.Branches) != 1 || two.Branches[0].Test != "1==1" {
		t.Errorf("in the fragment: %+v", two.Branches)
	}
	// Another page's include is answered by the page that carries it.
	expectOutline(t, e.Explain("/other"), "miss /other [hit /?n=2]")
}

func TestExplainShowsFailuresAndWhatThePageDid(t *testing.T) {
	t.Parallel()
	site := explained{"/ok": {"ok", hourForAll}, "/broken": {"<esi:choose>", minuteTemplate}, "/outer": {`<esi:include src="/404"/>`, minuteTemplate}}
	cases := []struct {
		template, tree string
		status         int
		says           []string // of the first that fails
	}{
		{`<esi:include src="/404"/>`, "[error /404]", 502, []string{"answered 404", "the whole page fails"}},
		{`<esi:include src="/404" alt="/ok"/>`, "[error /404, hit /ok as alt]", 200, []string{"an alt"}},
		{`<esi:include src="/outer" alt="/ok"/>`, "[miss /outer [error /404], hit /ok as alt]", 200, []string{"an alt"}},
		{`<esi:include src="/broken" onerror="continue"/>`, "[error /broken]", 200, []string{"line 1", "edge check", "onerror"}},
		{`<esi:try><esi:attempt><esi:include src="/ok"/><esi:include src="http://unlisted.example/"/></esi:attempt><esi:except>e</esi:except></esi:try>`,
			"[hit /ok, error http://unlisted.example/]", 200, []string{"include_hosts", "esi:except"}},
		{`<esi:include src="/404"/>`, "[error /404]", 200, []string{"esi_holes leaves"}},
	}
	for i, c := range cases {
		site[fmt.Sprint("/", i)] = []string{c.template, minuteTemplate, hourForAll}
	}
	e := edgetest.Start(t, site.serve, "routes: [{path: /5, esi_holes: true}, {path: /hidden, internal: true}]")
	e.Get("/ok")
	for i, c := range cases {
		report := e.Explain(fmt.Sprint("/", i))
		expectOutline(t, report, fmt.Sprintf("miss /%d %s", i, c.tree))
		var failed *explain.Part
		report.Page.Walk(func(part *explain.Part) {
			if part.Outcome == explain.Failed {
				failed = part
			}
		})
		expectPart(t, failed, explain.Failed, explain.Failure, c.says...)
		blamed := len(report.Limits) == 1 && report.Limits[0].Directive == "no-store" && report.Limits[0].URL == failed.URL
		if report.Status != c.status || blamed != (c.status == 200) || (report.Page.Error == "") != (c.status == 200) {
			t.Errorf("%s:\n%s", c.template, report.Text(explain.Terminal{}))
		}
	}
	expectPart(t, e.Explain("/4").Page.Parts[0], explain.Hit, explain.Fresh, "left out")
	expectPart(t, e.Explain("/hidden").Page, explain.Failed, explain.Failure, "internal")
}

func TestExplainPutsAFallbackAfterWhatItReplaces(t *testing.T) {
	t.Parallel()
	const page = `<esi:include src="/404" alt="/alt"/>
		<esi:try><esi:attempt><esi:include src="/410"/><esi:include src="/a"/></esi:attempt>
			<esi:except><esi:include src="/gone" alt="/b"/><esi:include src="/nested"/></esi:except></esi:try>
		<esi:include src="/last"/>`
	site := explained{"/": {page, minuteTemplate}, "/nested": {`<esi:include src="/a"/>`, minuteTemplate}}
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if slices.Contains([]string{"/alt", "/a", "/b", "/last"}, r.URL.Path) {
			edgetest.Reply(w, "x", forAMinute)
		} else {
			site.serve(w, r)
		}
	})
	e.Get("/a")
	expectOutline(t, e.Explain("/"), "miss / [error /404, miss /alt as alt, error /410, hit /a, "+
		"error /gone as except, miss /b as alt, miss /nested as except [hit /a], miss /last]")
}

func TestExplainNamesThePartThatLimitsCacheControl(t *testing.T) {
	t.Parallel()
	site := explained{
		"/long": {"x", hourForAll}, "/short": {"x", "Cache-Control: public, max-age=30, s-maxage=7200"}, "/edge-only": {"x", forAMinute},
		"/mine": {"x", "Cache-Control: private, max-age=3600"}, "/never": {"x", "Cache-Control: no-store"},
		"/keyed": {"x", hourForAll, forAMinute + `, cacheid="(,[sid])"`}, "/reads": {"<esi:vars>$(HTTP_COOKIE{a})</esi:vars>", minuteTemplate, hourForAll},
	}
	cases := map[string]string{
		`src="/short"`:               "max-age=30 /short: it is the part that expires first; s-maxage=3600 /long: it is the part",
		`src="/edge-only"`:           "no-cache /edge-only: it gives browsers no TTL",
		`src="/mine"`:                "private /mine: it says private; max-age=3600 /long: it is the part",
		`src="/never"`:               "no-store /never: it says no-store",
		`src="/keyed"`:               "private /keyed: its cache key; max-age=3600 /long",
		`src="/reads"`:               "private /reads: a variable in it reads the cookie a; max-age=3600 /long",
		`src="/short" no-store="on"`: "no-store /short: its esi:include says",
	}
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if include := r.Header.Get("X-Include"); r.URL.Path == "/" || r.URL.Path == "/streamed" {
			edgetest.Reply(w, `<esi:include src="/long"/><esi:include `+include+`/>`, edgetest.ESI, "Cache-Control: public, max-age=7200", "Vary: X-Include")
		} else {
			site.serve(w, r)
		}
	}, "routes: [{path: /streamed, esi_stream: true}]")
	check := func(target, include, want string) {
		report, wanted := e.Explain(target, "X-Include: "+include), strings.Split(want, "; ")
		if !slices.EqualFunc(report.Limits, wanted, func(l explain.Limit, want string) bool {
			return strings.HasPrefix(l.Directive+" "+l.URL+": "+l.Why, want) && strings.Contains(report.CacheControl, l.Directive)
		}) {
			t.Errorf("with %s it is %q because of %+v, want %s", include, report.CacheControl, report.Limits, want)
		}
	}
	for include, want := range cases {
		check("/", include, want)
	}
	check("/streamed", `src="/never"`, "private, no-store /streamed: the page is streamed")
}

func TestExplainShowsTiers(t *testing.T) {
	t.Parallel()
	settings := []string{"hot_entries: 1", "disk: " + t.TempDir()}
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.URL.Path, forAMinute, "Surrogate-Key: k")
	}, settings...)
	expect := func(path string, tier explain.Tier) (seen bool) {
		page := e.Explain(path).Page
		if page.Outcome != explain.Hit || !strings.HasSuffix(page.Key.URL, path) || !slices.Equal(page.IDs, []string{"k"}) {
			t.Errorf("%s: %+v", path, page)
		}
		return page.Tier == tier
	}
	e.Get("/a")
	if !expect("/a", explain.Hot) {
		t.Error("the only entry is not hot")
	}
	e.Get("/b")
	e.Get("/c")
	if !expect("/a", explain.Warm) && !expect("/b", explain.Warm) {
		t.Error("no entry is warm")
	}
	e.Restart(settings...)
	if !expect("/a", explain.Disk) || expect("/a", explain.Disk) {
		t.Error("after a restart only the first read is from the disk")
	}
}

func TestExplainShowsTheUserContextAndWhatAProxyForwards(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, explained{"/": {"x", forAMinute, "Vary: X-Role"}, "/context": {"", forAMinute, "X-Role: editor"}}.serve,
		"defaults: {user_context: {path: /context, header: X-Role}}", "trusted_proxies: 127.0.0.1")
	e.Get("/", "X-Forwarded-Prefix: /shop")
	report := e.Explain("/", "X-Forwarded-Prefix: /shop")
	expectOutline(t, report, "hit / [hit /context as user-context]")
	if got := report.Page.Key.String(); got != e.URL+"/ + header X-Forwarded-Prefix=/shop + header X-Role=***" {
		t.Errorf("the key is %s", got)
	}
	e.Explain("/")
	if got := e.Origin.Last("/").Header.Get("X-Forwarded-For"); got != "192.0.2.1" {
		t.Errorf("the origin takes the visitor for %s", got)
	}
}

func TestExplainIsBounded(t *testing.T) {
	t.Parallel()
	loop := `<esi:foreach collection="[1..5000]"><esi:choose><esi:when test="1==1"><esi:include src="/a" onerror="continue"/></esi:when></esi:choose></esi:foreach>`
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/events" {
			explained{"/": {loop, minuteTemplate}, "/a": {"a", forAMinute}}.serve(w, r)
			return
		}
		edgetest.Reply(w, "data: 1\n\n", "Content-Type: text/event-stream")
		edgetest.Flush(w)
		<-r.Context().Done()
	})
	e.Get("/a")
	if report := e.Explain("/"); len(report.Page.Parts) != 2000 || len(report.Page.Branches) != 1000 || len(report.Notes) != 1 {
		t.Errorf("%d parts, %d branches, notes %q", len(report.Page.Parts), len(report.Page.Branches), report.Notes)
	}
	report := e.Explain("/events")
	if expectPart(t, report.Page, explain.Pass, "event-stream"); len(report.Notes) != 1 || !strings.Contains(report.Notes[0], "still arriving") {
		t.Errorf("the notes are %q", report.Notes)
	}
}

func TestExplainTimesPartsThatOverlapAndLeavesOneThatThePageDropped(t *testing.T) {
	t.Parallel()
	slow := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			edgetest.Reply(w, `<esi:include src="/slow"/><esi:include src="/404"/>`, minuteTemplate)
		case "/slow":
			slow.Pass(r)
		default:
			slow.Await(1)
			http.NotFound(w, r)
		}
	})
	defer slow.Open()
	report := e.Explain("/")
	page, dropped, failed := report.Page, report.Page.Parts[0], report.Page.Parts[1]
	expectPart(t, dropped, explain.Failed, explain.Abandoned)
	if page.Duration <= 0 || dropped.Start < page.Duration || failed.Duration <= 0 || dropped.Start+dropped.Duration < failed.Start {
		t.Errorf("the times do not fit:\n%+v\n%+v\n%+v", page, dropped, failed)
	}
}

func TestExplainNotesTagsThatAreNotRunAndAStoredFailure(t *testing.T) {
	t.Parallel()
	const include = `<esi:include src="/stored"/><esi:include src="/gone" onerror="continue"/>`
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/gone" {
			edgetest.ReplyStatus(w, 410, "", forAMinute)
		} else {
			explained{"/": {include, minuteTemplate}, "/stored": {include, forAMinute}, "/passed": {include}}.serve(w, r)
		}
	})
	for target, blamed := range map[string]string{"/": "/stored", "/stored": "/stored", "/passed": "/passed"} {
		if notes := e.Explain(target).Notes; len(notes) != 1 || !strings.HasPrefix(notes[0], blamed+" contains ESI tags") {
			t.Errorf("%s has the notes %q", target, notes)
		}
	}
	expectPart(t, e.Explain("/").Page.Parts[1], explain.Failed, explain.Failure, "stored response is a 410", "purge it")
}
