package e2e_test

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

// pusher is an origin's end of content push.
type pusher struct {
	*edgetest.Edge
	t      *testing.T
	client *invalidator.Client
}

func startPusher(t *testing.T, origin http.HandlerFunc, settings ...string) *pusher {
	t.Helper()
	e := edgetest.Start(t, origin, settings...)
	client, err := invalidator.NewClient(e.AdminURL, invalidator.ClientOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return &pusher{e, t, client}
}

func (p *pusher) fence() invalidator.Fence {
	p.t.Helper()
	fence, err := p.client.Fence(p.t.Context())
	if err != nil {
		p.t.Fatal(err)
	}
	return fence
}

func (p *pusher) response(target, body string, lines ...string) invalidator.Response {
	r := invalidator.Response{URL: target, Status: http.StatusOK, Header: http.Header{"Content-Type": {"text/html"}}, Body: []byte(body)}
	if strings.HasPrefix(target, "/") {
		r.URL = p.URL + target
	}
	edgetest.AddLines(r.Header, lines...)
	return r
}

func answering(r invalidator.Response, lines ...string) invalidator.Response {
	r.RequestHeader = http.Header{}
	edgetest.AddLines(r.RequestHeader, lines...)
	return r
}

func (p *pusher) push(responses ...invalidator.Response) {
	p.t.Helper()
	if err := p.client.Push(p.t.Context(), p.fence(), responses...); err != nil {
		p.t.Fatal(err)
	}
}

func (p *pusher) wantRefused(reason string, fence invalidator.Fence, r invalidator.Response) {
	p.t.Helper()
	err := p.client.Push(p.t.Context(), fence, r)
	refusal, ok := errors.AsType[*invalidator.NotStoredError](err)
	if !ok || refusal.Reason != reason || errors.Is(err, invalidator.ErrLostRace) != (reason == "purged") {
		p.t.Errorf("pushing %s: %v, want the reason %s", r.URL, err, reason)
	}
}

func fetched(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "fetched") }

func TestPushedPageIsAHitUntilPurged(t *testing.T) {
	t.Parallel()
	p := startPusher(t, fetched)
	large := prose("large", 2<<20)
	p.push(
		p.response("/a?x=1", "pushed", public, "Surrogate-Key: a"),
		p.response("/zipped", edgetest.Gzip("unzipped"), public, "Content-Encoding: gzip"),
		p.response("/large", large, public),
	)
	p.Get("/a?x=1").Is("pushed").Cached("hit").Has("Surrogate-Key:")
	p.Get("/zipped").Is("unzipped").Cached("hit")
	p.Get("/large").Is(large).Cached("hit")
	wantCount(t, "origin requests", p.Origin.Count("/a"), 0)
	wantCount(t, "pushes", p.Metric(`edge_pushes_total{result="stored"}`), 3)

	p.push(p.response("/a?x=1", "replaced", public, "Surrogate-Key: a"))
	p.Get("/a?x=1").Is("replaced")
	p.Get("/a?x=2").Is("fetched")
	p.Get("/a?x=1", "Host: other.example").Is("fetched")
	wantCount(t, "purged", p.PurgeIDs("a"), 1)
	p.Get("/a?x=1").Is("fetched")
}

func TestPushedTemplateWithPersonalFragments(t *testing.T) {
	t.Parallel()
	p := startPusher(t, fetched, "routes: [{path: /me, internal: true}]")
	me := func(user string) invalidator.Response {
		control := `Surrogate-Control: max-age=60, cacheid="(,session)", depid="user:` + user + `"`
		return answering(p.response("/me", user, control, "Cache-Control: private"), "Cookie: session="+user)
	}
	p.push(p.response("/", "Hello "+include("/me"), template), me("ann"), me("bob"))

	p.Get("/", "Cookie: theme=dark; session=ann").Is("Hello ann")
	p.Get("/", "Cookie: session=bob").Is("Hello bob")
	p.Get("/me", "Cookie: session=bob").HasStatus(http.StatusNotFound)
	wantCount(t, "origin requests", p.Origin.Count("/")+p.Origin.Count("/me"), 0)

	wantCount(t, "purged", p.PurgeIDs("user:ann"), 1)
	p.Get("/", "Cookie: session=bob").Is("Hello bob")
	p.Get("/", "Cookie: session=ann").Is("Hello fetched")
}

func TestPushIsKeyedBySchemeAndVary(t *testing.T) {
	t.Parallel()
	edgetest.OnlyHTTP1(t, "it takes https to differ from the scheme of the listener")
	p := startPusher(t, fetched, "trusted_proxies: 127.0.0.1")
	p.push(answering(p.response("https://shop.example", "Hallo", public, "Vary: Accept-Language"), "Accept-Language: de"))
	p.Get("/", "Host: shop.example", "X-Forwarded-Proto: https", "Accept-Language: de").Is("Hallo")
	p.Get("/", "Host: shop.example", "X-Forwarded-Proto: https", "Accept-Language: fr").Is("fetched")
	p.Get("/", "Host: shop.example", "Accept-Language: de").Is("fetched")
}

func TestUndatedPushAgesFromItsFence(t *testing.T) {
	t.Parallel()
	p := startPusher(t, fetched)
	fence := p.fence()
	p.Advance(20 * time.Second)
	if err := p.client.Push(t.Context(), fence, p.response("/a", "pushed", public)); err != nil {
		t.Fatal(err)
	}
	p.Get("/a").Is("pushed").Cached("ttl=41") // the first second after Date is not age
	p.Advance(time.Minute)
	p.wantRefused("expired", fence, p.response("/b", "pushed", public))
}

func TestPushThatLostARaceIsRefused(t *testing.T) {
	t.Parallel()
	for name, purge := range map[string]invalidator.Message{
		"ID":     {IDs: []string{"a"}},
		"URL":    {URLs: []string{"/news/1"}},
		"prefix": {Prefixes: []string{"/news/"}},
		"all":    {All: true},
		"soft":   {IDs: []string{"a"}, Soft: true},
	} {
		t.Run(name, func(t *testing.T) {
			p := startPusher(t, fetched)
			news := p.response("/news/1", "pushed", `Surrogate-Control: max-age=60+60, depid="a"`)
			fence := p.fence()
			p.Purge(purge)
			p.wantRefused("purged", fence, news)
			p.Get("/news/1").Is("fetched")
			p.push(news)
			p.Get("/news/1").Is("pushed")
		})
	}
}

func TestPurgeSpoilsOnlyThePushesThatItMatches(t *testing.T) {
	t.Parallel()
	p := startPusher(t, fetched)
	fence := p.fence()
	p.PurgeIDs("a")
	err := p.client.Push(t.Context(), fence, p.response("/a", "pushed", public, "Xkey: a"), p.response("/b", "pushed", public, "Xkey: b"))
	if !errors.Is(err, invalidator.ErrLostRace) || strings.Contains(err.Error(), "/b") {
		t.Errorf("Push = %v, want /a alone to have lost", err)
	}
	p.Get("/a").Is("fetched")
	p.Get("/b").Is("pushed")
}

func TestPushNeedsAFenceFromThisProcess(t *testing.T) {
	t.Parallel()
	p := startPusher(t, fetched)
	future, err := base64.RawURLEncoding.DecodeString(string(p.fence()))
	if err != nil {
		t.Fatal(err)
	}
	future[0]++
	for _, fence := range []invalidator.Fence{startPusher(t, fetched).fence(), invalidator.Fence(base64.RawURLEncoding.EncodeToString(future)), "999", "!"} {
		if err := p.client.Push(t.Context(), fence, p.response("/a", "pushed", public)); !errors.Is(err, invalidator.ErrLostRace) {
			t.Errorf("with the fence %s: %v", fence, err)
		}
	}
	p.Get("/a").Is("fetched")

	fence := p.fence()
	if err := p.Reconfigure("log_level: warn"); err != nil {
		t.Fatal(err)
	}
	if err := p.client.Push(t.Context(), fence, p.response("/a", "pushed", public)); err != nil {
		t.Errorf("after a reload: %v", err)
	}
}

func TestOlderResponseDoesNotReplaceAPush(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	p := startPusher(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		edgetest.Reply(w, "fetched", public)
	})
	early := p.fence()
	inFlight := p.Go("/a")
	gate.Await(1)
	p.push(p.response("/a", "pushed", public))
	p.Get("/a").Is("pushed")
	gate.Open()
	inFlight().Is("fetched")
	edgetest.Eventually(t, "the fetch to be refused", func() bool { return p.Metric(`edge_not_stored_total{reason="purged"}`) == 1 })
	p.wantRefused("superseded", early, p.response("/a", "older", public))
	p.Get("/a").Is("pushed")
}

func TestPushSaysWhyItWasNotStored(t *testing.T) {
	t.Parallel()
	p := startPusher(t, fetched, "limits: {object: 1KiB}", "origin: $ORIGIN", "routes:",
		"- {path: /pass, pass: true}", "- {path: /stripped, strip_cookies: session}", "- {path: /dropped, drop_query: utm}")
	for _, tt := range []struct {
		reason string
		invalidator.Response
	}{
		{"private", p.response("/private", "pushed", "Cache-Control: private", "Surrogate-Control: max-age=60")},
		{"set-cookie", p.response("/cookie", "pushed", public, "set-cookie: session=ann")},
		{"authorization", answering(p.response("/auth", "pushed", "Cache-Control: max-age=60"), "Authorization: Bearer ann")},
		{"no-lifetime", p.response("/bare", "pushed")},
		{"no-cacheid-rule", p.response("/rule", "pushed", `Surrogate-Control: max-age=60, cacheid="(id)"`)},
		{"malformed-header", p.response("/malformed", "pushed", `Surrogate-Control: max-age=60, cacheid="("`)},
		{"too-large", p.response("/large", prose("large", 2048), public)},
		{"bad-body", p.response("/template", "<esi:choose>", template)},
		{"bad-body", p.response("/gzip", "not gzip", public, "Content-Encoding: gzip")},
		{"route", p.response("/pass", "pushed", public)},
		{"route-rewrites", answering(p.response("/stripped", "ann's", public, "Vary: Cookie"), "Cookie: session=ann")},
		{"route-rewrites", p.response("/dropped?utm=1", "pushed", public)},
	} {
		p.wantRefused(tt.reason, p.fence(), tt.Response)
		p.Get(tt.URL).Is("fetched")
	}
	p.push(answering(p.response("/stripped", "pushed", public), "Cookie: theme=dark;a=b"))
	p.Get("/stripped", "Cookie: session=bob").Is("pushed")

	p = startPusher(t, fetched, "sites: [{hosts: shop.example, origin: $ORIGIN}]")
	p.wantRefused("no-site", p.fence(), p.response("http://other.example/", "pushed", public))
}

func TestBadPushChangesNothing(t *testing.T) {
	t.Parallel()
	p := startPusher(t, fetched, "limits: {gateway_request: 4KiB}")
	good := fmt.Sprintf(`{"url": "%s/a", "status": 200, "headers": [%q], "body": "pushed"}`, p.URL, public)
	after := func(second string) string {
		return fmt.Sprintf(`{"fence": %q, "responses": [%s%s]}`, p.fence(), good, second)
	}
	with := func(fields string) string { return after(`, {"url": "http://a.example/", ` + fields + `}`) }
	post := func(body string) *edgetest.Response { return p.Do(http.MethodPost, p.AdminURL+"/v1/push", body) }
	for _, tt := range [][2]string{
		{"", "empty body"},
		{`{"responses": [` + good + `]}`, "no fence"},
		{`{"fence": "x", "responses": []}`, "no responses"},
		{`{"fence": "x", "responses": {}}`, "must be a list"},
		{`{"fence": "x", "ids": []}`, "unknown field"},
		{after("") + "{}", "trailing data"},
		{strings.TrimSuffix(after(""), "]}"), "bad JSON"},
		{after(", null"), "responses[1]: bad JSON"},
		{after(`, {"status": 200}`), "no url"},
		{after(`, {"url": "/b", "status": 200}`), "not absolute"},
		{after(`, {"url": "http://a.example/a b", "status": 200}`), "has a space"},
		{with(`"body": ""`), "status 0"},
		{with(`"status": 206`), "status 206"},
		{with(`"status": 304`), "status 304"},
		{with(`"status": 204, "body": "x"`), "has no body"},
		{with(`"status": 200, "headers": [], "headers": []`), "given twice"},
		{with(`"status": 200, "headers": {"A": "b"}`), "must be a list"},
		{with(`"status": 200, "headers": ["A"]`), "headers[0]"},
		{with(`"status": 200, "request_headers": [": b"]`), "not a header name"},
		{with(`"status": 200, "headers": ["A: b\r\nSet-Cookie: c=d"]`), "control character"},
		{with(`"status": 200, "headers": ["content-length: 9"], "body": "cut"`), "has 3 bytes"},
		{with(`"status": 200, "body_base64": "!"`), "base64"},
		{with(`"status": 200, "body": "a", "body_base64": "YQ=="`), "not both"},
	} {
		post(tt[0]).HasStatus(http.StatusBadRequest).Says(tt[1])
	}
	post(with(`"status": 200, "body": "` + strings.Repeat("x", 4096) + `"`)).HasStatus(http.StatusRequestEntityTooLarge).Says("4 KiB")
	p.Do(http.MethodPut, p.AdminURL+"/v1/push", after("")).HasStatus(http.StatusMethodNotAllowed)
	p.Get("/a").Is("fetched")

	post(with(`"status": 200`)).Is(`{"results":[{"stored":true},{"stored":false,"reason":"no-lifetime"}]}` + "\n")
	p.Get("/a").Is("pushed")
}

func TestPushNeedsTheToken(t *testing.T) {
	t.Parallel()
	file := t.TempDir() + "/token"
	if err := os.WriteFile(file, []byte("secret-of-this-test"), 0o600); err != nil {
		t.Fatal(err)
	}
	p := startPusher(t, fetched, "admin_token_file: "+file)
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		p.Do(method, p.AdminURL+"/v1/push", "").HasStatus(http.StatusUnauthorized)
	}
	p.Get(p.AdminURL+"/v1/push", "Authorization: Bearer secret-of-this-test").HasStatus(http.StatusOK).Says("fence")
}
