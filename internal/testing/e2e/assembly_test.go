package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

func TestIncludesAreFetchedInParallelAtEveryDepth(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			Reply(w, include("/1")+include("/outer")+include("/5"), ESI)
		case "/outer":
			Reply(w, include("2")+include("/inner"), ESI)
		case "/inner":
			Reply(w, include("/3")+include("/4"), ESI)
		default:
			gate.Pass(r)
			Reply(w, r.URL.Path)
		}
	})
	got := e.Go("/")
	gate.Await(5)
	gate.Open()
	got().Is("/1/2/3/4/5").Cached("includes=7; fetched=7")
}

func TestESIRunsOnlyWhereItIsAskedFor(t *testing.T) {
	t.Parallel()
	tag := include("/part")
	e := Start(t, site(map[string]page{
		"/plain":     {tag, public},
		"/elsewhere": {tag, `Surrogate-Control: content="ESI/1.0";other`},
		"/raw-part":  {include("/plain"), template},
		"/json":      {`{"a":` + tag + `}`, ESI, "Content-Type: application/json"},
		"/error":     {tag, ESI, "Status: 404"},
		"/all":       {"a<esi:remove>b</esi:remove><esi:comment text='c'/><!--esi d" + tag + "-->", ESI},
		"/part":      {"1", public},
	}))
	e.Get("/plain").Is(tag)
	e.Get("/elsewhere").Is(tag)
	e.Get("/raw-part").Is(tag)
	e.Get("/json").Is(`{"a":1}`)
	e.Get("/all").Is("a d1")
	wantCount(t, "an error page", e.Get("/error").HasStatus(http.StatusNotFound).Body, "1")
	e.Do(http.MethodPost, "/json", "form").Is(`{"a":1}`)
}

func TestIncludeIsAGetWithTheVisitorsHeaders(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{
		"/a/page": {include("../b/part?x=1&amp;reg=2&y=%2F"), ESI, "Set-Cookie: s=new; Path=/", "Set-Cookie: gone=; Max-Age=0"},
		"/b/part": {"part", "Set-Cookie: s=part", "Set-Cookie: own=1"},
	}))
	e.Do(http.MethodPost, "/a/page", "form", "Host: shop.example", "Cookie: s=old; gone=1; kept=1", "Authorization: Bearer t",
		"Content-Type: text/plain", `If-Match: "x"`, "Range: bytes=0-0").
		Is("part").Has("Set-Cookie: s=new; Path=/, gone=; Max-Age=0, own=1", "Cache-Control: private, no-cache")
	r := e.Origin.Last("/b/part")
	wantCount(t, "request", r.Method+" "+r.Host+r.RequestURI, "GET shop.example/b/part?x=1&reg=2&y=%2F")
	Sent(t, r).Has("Cookie: kept=1; s=new", "Authorization: Bearer t", "Content-Type:", "If-Match:", "Range:", "Content-Length:",
		`Surrogate-Capability: edge="Surrogate/1.0 ESI/1.0 ESI-Inline/1.0 ESI/1.0+"`)
}

func TestIncludeOfAnotherHostNeedsListing(t *testing.T) {
	t.Parallel()
	other := NewOrigin(t, site(map[string]page{
		"/widget":  {"w" + include("nested") + include("http://shop.example/part", `onerror="continue"`), ESI, "Set-Cookie: theirs=1"},
		"/nested":  {"n"},
		"/private": {"leak"},
	}))
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/part" {
			Reply(w, "own")
		} else {
			Reply(w, include(r.Header.Get("X-Src")), ESI)
		}
	})
	address := strings.TrimPrefix(other.URL, "http://")
	for _, src := range []string{other.URL + "/private", "//" + address + "/private", "http://shop.example@" + address + "/private", "file:///private"} {
		e.Get("/", "X-Src: "+src).HasStatus(http.StatusBadGateway)
		e.Get("/", "X-Src: "+src, "Host: shop.example").HasStatus(http.StatusBadGateway)
	}
	// Naming the other host as one's own leads to this site's origin, never to that host.
	e.Get("/", "X-Src: "+other.URL+"/part", "Host: "+address).Is("own")
	wantCount(t, "requests to the other host", other.Count("/private")+other.Count("/part"), 0)
	e.Get("/", "X-Src: https://SHOP.example/part", "Host: shop.example:8080").Is("own")

	if err := e.Reconfigure("include_hosts: " + other.URL); err != nil {
		t.Fatal(err)
	}
	e.Get("/", "X-Src: "+other.URL+"/widget", "Host: shop.example", "Cookie: s=1", "Authorization: Bearer t", "X-Api-Key: k").Is("wn").Has("Set-Cookie:")
	Sent(t, other.Last("/nested")).Has("Cookie:", "Authorization:", "X-Api-Key:")
	wantCount(t, "its Host", other.Last("/nested").Host, address)
}

func TestGzipInAndOutInAnyMix(t *testing.T) {
	t.Parallel()
	top, parts := prose("top", 700), []string{prose("a", 900), "b", prose("c", 70_000)}
	for mix := range 16 {
		policy := []string{"Surrogate-Control: max-age=60", "X-Uncached: 1"}[mix>>3]
		form := func(bit int, body string, lines ...string) page {
			if mix>>bit&1 == 1 {
				body, lines = Gzip(body), append(lines, "Content-Encoding: gzip")
			}
			return append(page{body}, lines...)
		}
		e := Start(t, site(map[string]page{
			"/":  form(0, top+include("/a")+include("/b")+include("/c")+top, template),
			"/a": form(1, parts[0], public), "/b": form(2, parts[1], policy), "/c": form(2, parts[2], policy),
		}))
		e.Get("/a", gzipped).Is(parts[0]) // so that it is stored as it came
		for range 2 {
			e.Get("/", gzipped).Is(top + strings.Join(parts, "") + top).Has("Content-Encoding: gzip")
			e.Get("/").Is(top + strings.Join(parts, "") + top).Has("Content-Encoding:")
		}
		e.Get("/a").Is(parts[0]).Has("Content-Encoding:")
	}
}

func TestNoBytesAreCompressedTwice(t *testing.T) {
	t.Parallel()
	top, shared, end := prose("top", 1000), prose("shared", 3000), prose("end", 500)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			Reply(w, top+include("/shared")+include("/user")+end, template)
		case "/shared":
			Reply(w, shared, public, "Surrogate-Key: shared")
		default:
			Reply(w, prose(cookie(r, "u"), 400), `Surrogate-Control: max-age=60, cacheid="(,u)"`)
		}
	})
	total := 0
	expect := func(user string, newlyCompressed int) {
		t.Helper()
		for range 3 {
			e.Get("/", gzipped, "Cookie: u="+user).Is(top + shared + prose(user, 400) + end)
		}
		total += newlyCompressed
		wantCount(t, "bytes compressed", int(e.Metric("edge_compressed_bytes_total")), total)
	}
	expect("a", len(top+shared+prose("a", 400)+end))
	expect("b", len(prose("b", 400)))
	e.Advance(2 * time.Minute) // all is fetched again, and is the same
	expect("a", 0)

	e.PurgeIDs("shared")
	expect("a", len(top+shared))
	wantCount(t, "fetches", fmt.Sprint(e.Origin.Count("/"), e.Origin.Count("/shared"), e.Origin.Count("/user")), "2 3 3")
}
