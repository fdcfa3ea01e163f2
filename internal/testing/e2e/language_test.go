package e2e_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

func vars(text string) string { return "<esi:vars>" + text + "</esi:vars>" }

func choose(test, then, otherwise string) string {
	return `<esi:choose><esi:when test="` + test + `">` + then + "</esi:when><esi:otherwise>" + otherwise + "</esi:otherwise></esi:choose>"
}

func try(attempt, except string) string {
	return "<esi:try><esi:attempt>" + attempt + "</esi:attempt><esi:except>" + except + "</esi:except></esi:try>"
}

func TestPageIsLabelledByWhatItRead(t *testing.T) {
	t.Parallel()
	for source, want := range map[string][3]string{
		vars("$(QUERY_STRING{q}) $(HTTP_HOST) $(REQUEST_PATH)"): {"1 shop.example /", "public", ""},
		vars("$(HTTP_COOKIE{none})"):                            {"", "private", ", Cookie"},
		vars("$(REMOTE_ADDR)"):                                  {"127.0.0.1", "private", ""},
		choose("$(HTTP_X_DEVICE) == 'tv'", "a", "b"):            {"b", "private", ", X-Device"},
		choose("1 == 1", "a", "$(HTTP_COOKIE)"):                 {"a", "public", ""},
		include("/part?$(HTTP_ACCEPT_LANGUAGE{en})"):            {"1", "private", ", Accept-Language"},
	} {
		e := Start(t, site(map[string]page{
			"/": {include("/outer?q=2"), template, public}, "/outer": {source, template, public}, "/part": {vars("$(QUERY_STRING{q})"), template, public},
		}))
		for range 2 {
			e.Get("/?q=1", "Host: shop.example", "X-Forwarded-For: 192.0.2.1").Is(want[0]).
				Has("Cache-Control: "+want[1]+", max-age=60", "Vary: Accept-Encoding"+want[2])
		}
	}
}

func TestValuesAndBranchesAreInTheETagAndInNobodyElsesPage(t *testing.T) {
	t.Parallel()
	gold, plain := prose("gold", 500), prose("plain", 500)
	e := Start(t, site(map[string]page{"/": {plain + choose("$(HTTP_COOKIE{gold})", gold, "") + vars("$(HTTP_COOKIE{name})") + plain, template, public}}))
	for _, coding := range []string{"identity", "gzip", "br, zstd"} {
		tags := map[string]bool{}
		for cookies, middle := range map[string]string{"a=1": "", "name=a": "a", "name=b": "b", "gold=1": gold, "gold=1; name=a": gold + "a"} {
			lines := []string{"Cookie: " + cookies, "Accept-Encoding: " + coding}
			etag := e.Get("/", lines...).Is(plain + middle + plain).Header.Get("ETag")
			e.Get("/", append(lines, "If-None-Match: "+etag)...).HasStatus(http.StatusNotModified)
			tags[etag] = true
		}
		wantCount(t, "distinct tags", len(tags), 5)
	}
}

func TestAnotherHostsTemplateReadsNothingPersonal(t *testing.T) {
	t.Parallel()
	other := NewOrigin(t, site(map[string]page{"/w": {vars("[$(HTTP_COOKIE)$(QUERY_STRING)$(REMOTE_ADDR)$(HTTP_ACCEPT_LANGUAGE)]"), ESI}}))
	e := Start(t, site(map[string]page{"/": {include(other.URL + "/w"), template}}), "include_hosts: "+other.URL)
	e.Get("/?token=1", "Cookie: s=1", "Accept-Language: da").Is("[da]")
}

func TestNoStoreAndMaxWaitOnAnInclude(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	counted, pages := numbered(public), site(map[string]page{
		"/fresh":  {include("/counted", `no-store="on"`), template, public},
		"/hurry":  {include("/slow", `maxwait="30"`), template},
		"/nowait": {"[" + include("/slow", `maxwait="0"`) + "]", template, public},
	})
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/counted":
			counted(w, r)
		case "/slow":
			gate.Pass(r)
			Reply(w, "slow", public)
		default:
			pages(w, r)
		}
	})
	e.Get("/counted").Is("v1")
	e.Get("/fresh").Is("v2").Has("Cache-Control: no-store")
	e.Get("/counted").Is("v1")
	e.Get("/nowait").Is("[]").Has("Cache-Control: no-store")
	e.Get("/hurry").HasStatus(http.StatusBadGateway).Says("maxwait")
	gate.Open()
	Eventually(t, "the fragment", func() bool { return e.Get("/nowait").Body == "[slow]" })
	wantCount(t, "fetches", e.Origin.Count("/slow"), 1)
}

func inlineSite(t *testing.T, fetchable string, lines ...string) *Edge {
	var version atomic.Int64
	return Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/a/carrier":
			inline := fmt.Sprintf(`<esi:inline name="box" fetchable="%s">v%d%s</esi:inline>`, fetchable, version.Add(1), cookie(r, "user"))
			Reply(w, inline+choose("$(HTTP_COOKIE{admin})", `<esi:inline name="/hidden">secret</esi:inline>`, ""), append(lines, "Xkey: carrier")...)
		case "/use":
			Reply(w, include(r.URL.RawQuery), template, public)
		default:
			Reply(w, "origin")
		}
	})
}

func TestInlineFragmentLivesAndDiesWithItsPage(t *testing.T) {
	t.Parallel()
	e := inlineSite(t, "no", template, "Cache-Control: public, max-age=30")
	e.Get("/use?/a/box").Is("origin")
	e.Get("/a/carrier", "Cookie: admin=1").Is("v1secret")
	e.Get("/use?/a/box").Is("v1").Has("Cache-Control: public, max-age=30")
	e.Get("/a/box").Is("origin")
	e.Get("/use?/a/box", "Host: other.example").Is("origin")
	e.Get("/use?/hidden").Is("origin")
	e.PurgeIDs("carrier")
	e.Get("/use?/a/box").Is("v2")
	e.Advance(time.Hour)
	e.Get("/use?/a/box").Is("v3")
	e.Purge(message{URLs: []string{"/a/box"}})
	e.Get("/use?/a/box").Is("origin")

	e = inlineSite(t, "yes", template)
	e.Get("/a/carrier").Is("v1")
	e.Get("/use?/a/box").Is("v1")
	e.PurgeIDs("carrier")
	e.Get("/use?/a/box").Is("origin")
}

func TestInlineFragmentIsNoMoreSharedThanItsPage(t *testing.T) {
	t.Parallel()
	e := inlineSite(t, "no", template, `Surrogate-Control: cacheid="(,user)"`)
	e.Get("/a/carrier", "Cookie: user=a").Is("v1a")
	e.Get("/use?/a/box", "Cookie: user=b").Is("v2b").Has("Cache-Control: private, no-cache")
	e.Get("/use?/a/box", "Cookie: user=a").Is("v1a")

	e = inlineSite(t, "no", ESI, "Cache-Control: private")
	e.Get("/a/carrier", "Cookie: user=a").Is("v1a")
	e.Get("/use?/a/box", "Cookie: user=b").Is("origin")
}

func TestStreamedPageSendsEachFinishedPrefix(t *testing.T) {
	t.Parallel()
	top := prose("top", 600)
	for _, coding := range []string{"identity", "gzip"} {
		for _, last := range []string{"/ok", "/missing"} {
			gates := map[string]*Gate{"/first": NewGate(t), "/missing": NewGate(t), "/ok": NewGate(t), "/broken": NewGate(t)}
			pages := site(map[string]page{
				"/":      {top + include("/outer") + try("dropped"+include("/broken"), "except") + include(last) + "end", template, public},
				"/outer": {"[" + include("/first") + "]", template, public},
				"/first": {"first", "Cache-Control: private"},
				"/ok":    {"ok"},
			})
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				if gate := gates[r.URL.Path]; gate != nil {
					gate.Pass(r)
				}
				pages(w, r)
			}, "defaults: {esi_stream: true}")
			request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, e.URL, nil)
			request.Header.Set("Accept-Encoding", coding)
			resp, err := e.Client.Do(request)
			if err != nil {
				t.Fatal(err)
			}
			wantCount(t, "its policy and tag", resp.Header.Get("Cache-Control")+resp.Header.Get("ETag"), "private, no-store")
			body := io.Reader(resp.Body)
			if coding == "gzip" {
				if body, err = gzip.NewReader(body); err != nil {
					t.Fatal(err)
				}
			}
			for _, step := range [][2]string{{top + "[", "/first"}, {"first]", "/broken"}, {"except", last}} {
				got := make([]byte, len(step[0]))
				_, _ = io.ReadFull(body, got)
				wantCount(t, "the next bytes", string(got), step[0])
				gates[step[1]].Open()
			}
			rest, err := io.ReadAll(body)
			resp.Body.Close()
			if whole := err == nil && string(rest) == "okend"; whole != (last == "/ok") || !whole && err == nil {
				t.Errorf("%s with %s ended in %q, %v", coding, last, rest, err)
			}
		}
	}
}

func TestPageThatNeedNotWaitIsNotStreamed(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{"/": {include("/part"), template, public}, "/part": {"x", public}}), "defaults: {esi_stream: true}")
	e.Do(http.MethodHead, "/", "").Has("Content-Length: 1")
	e.Get("/").Is("x").Has("Cache-Control: public, max-age=60", "Content-Length: 1")
}

func TestEarlyHintsComeBeforeTheIncludesAreIn(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/part" {
			gate.Pass(r)
			return
		}
		Reply(w, `<link rel="preload" href="/a.css" as="style">`+include("/part"), template, `Link: </next>; rel=next, </b,c.js>; rel="modulepreload"`)
	}, "routes: [{path: /hinted, esi_early_hints: true}]")
	for _, c := range [][2]string{{"/hinted", `103 </b,c.js>; rel="modulepreload"|</a.css>; rel=preload; as=style`}, {"/other", ""}} {
		var hints string
		ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			hints = fmt.Sprint(status, " ", strings.Join(header["Link"], "|"))
			gate.Open()
			return nil
		}})
		request, _ := http.NewRequestWithContext(ctx, http.MethodGet, e.URL+c[0], nil)
		resp, err := e.Client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		wantCount(t, "status and hints", fmt.Sprint(resp.StatusCode, " ", hints), "200 "+c[1])
	}
}
