package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

// Promise 3: an assembled page tells the truth.

func TestCacheControlIsTheStrictestOfTheParts(t *testing.T) {
	t.Parallel()
	for part, want := range map[string]string{
		"Cache-Control: public, max-age=600":                      "public, max-age=50",
		"Cache-Control: public, max-age=30":                       "public, max-age=20",
		"Cache-Control: public, max-age=30|Age: 5":                "public, max-age=15",
		"Cache-Control: max-age=30, must-revalidate":              "max-age=20, must-revalidate",
		"Cache-Control: public, s-maxage=30":                      "public, max-age=0, s-maxage=20",
		"Cache-Control: private, max-age=30":                      "private, max-age=30",
		"Cache-Control: no-cache":                                 "no-cache",
		"Cache-Control: no-store":                                 "no-store",
		"Surrogate-Control: max-age=600":                          "no-cache",
		public + "|Set-Cookie: a=1":                               "private, max-age=50",
		public + `|Surrogate-Control: cacheid="(,[user])"`:        "private, max-age=50",
		public + "|Surrogate-Control: max-age=1+60":               "public, max-age=0",
		"Cache-Control: public, max-age=600, no-transform|X-A: b": "public, max-age=50, no-transform",
	} {
		t.Run(part, func(t *testing.T) {
			e := Start(t, site(map[string]page{
				"/":      {include("/outer"), template, public},
				"/outer": {include("/inner"), template, "Cache-Control: public, max-age=900"},
				"/inner": append(page{"x"}, strings.Split(part, "|")...),
			}))
			e.Get("/")
			e.Advance(10 * time.Second)
			e.Get("/").Is("x").Has("Cache-Control: "+want, "Age: 0", "Date: "+e.Date(0))
		})
	}
}

func TestPageCarriesNothingThatIsTrueOnlyOfItsTemplate(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{
		"/": {
			"[" + include("/a") + include("/b") + "]", template, `ETag: "t"`, "Vary: X-Page", "X-Own: 1", "Surrogate-Key: k",
			"Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT", "Expires: Fri, 01 Jan 2100 00:00:00 GMT", "CDN-Cache-Control: max-age=9",
		},
		"/a": {"aaa", public, "Vary: Accept-Language, x-page", "X-Part: 1"},
		"/b": {"b", public, "Vary: X-Device"},
	}))
	e.Get("/", `If-None-Match: "t"`).Is("[aaab]").Has("Vary: Accept-Encoding, X-Page, Accept-Language, X-Device", "Content-Length: 6", "X-Own: 1",
		"X-Part:", "Expires:", "Last-Modified:", "CDN-Cache-Control:", "Surrogate-Control:", "Surrogate-Key:")
	e.Get("/", "If-Modified-Since: "+e.Date(time.Hour)).Is("[aaab]")
	e.Do(http.MethodHead, "/", "").Is("").Has("Content-Length: 6")
}

func TestETagCoversEveryPart(t *testing.T) {
	t.Parallel()
	var deep atomic.Int64
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			Reply(w, include("/outer")+include("/user"), template)
		case "/outer":
			Reply(w, include("/deep"), template)
		case "/deep":
			Reply(w, fmt.Sprint(deep.Load()), public, `ETag: "never changes"`, "Surrogate-Key: deep")
		default:
			Reply(w, cookie(r, "user"), "Cache-Control: private")
		}
	})
	etag := e.Get("/", "Cookie: user=a").Is("0a").Header.Get("ETag")
	condition := "If-None-Match: " + etag
	e.Get("/", "Cookie: user=a", condition).HasStatus(http.StatusNotModified).Has("ETag: "+etag, "Cache-Control: private, no-cache")
	e.Get("/", "Cookie: user=b", condition).Is("0b")
	long := "Cookie: user=" + strings.Repeat("a", 300)
	e.Get("/", long, "If-None-Match: "+e.Get("/", long).Header.Get("ETag"), gzipped).HasStatus(http.StatusOK).Has("Content-Encoding: gzip")
	e.Purge(message{All: true})
	e.Get("/", "Cookie: user=a", condition).HasStatus(http.StatusNotModified)
	deep.Add(1)
	e.PurgeIDs("deep")
	e.Get("/", "Cookie: user=a", condition).Is("1a")
}

// The origin applies conditions, ranges and HEAD to its template, as file servers do.
func TestVisitorsQuestionsApplyToTheAssembledPage(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string][]string{
		"cached":      {template, ""},
		"uncacheable": {ESI, ""},
		"passed":      {template, "defaults: {pass: true}"},
		"by its type": {"X-None: 1", "defaults: {esi_types: text/html}"},
	} {
		t.Run(name, func(t *testing.T) {
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/part" {
					Reply(w, strings.Repeat("0123456789", 10), public)
					return
				}
				AddLines(w.Header(), settings[0], `ETag: "t"`, "Content-Type: text/html")
				http.ServeContent(w, r, "", time.Time{}, strings.NewReader("<"+include("/part")+">"))
			}, settings[1])
			for _, distinct := range []int{1, 0} { // each question to a cold URL, then all to one
				at := func(n int) string { return fmt.Sprint("/page", n*distinct) }
				e.Get(at(1), `If-None-Match: "t"`).HasStatus(http.StatusOK).Has("Content-Length: 102")
				wantCount(t, "range", e.Get(at(2), "Range: bytes=0-3").Has("Content-Range: bytes 0-3/102").Body, "<012")
				wantCount(t, "range past the template", e.Get(at(3), "Range: bytes=99-").HasStatus(http.StatusPartialContent).Body, "89>")
				e.Get(at(4), "Range: bytes=1-1,3-3").HasStatus(http.StatusPartialContent).Says("bytes 3-3/102\r\n\r\n2")
				e.Do(http.MethodHead, at(5), "").Has("Content-Length: 102")
			}
		})
	}
}

func TestPageCarriesNoLifetimeThatItsTemplateAimedAtACDN(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{
		"/":     {include("/mine"), template, "Example-CDN-Cache-Control: max-age=600"},
		"/mine": {"mine", "Cache-Control: private"},
	}))
	e.Get("/").Is("mine").Has("Example-CDN-Cache-Control:")
}

func TestAgeOfAPassedPartCounts(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{
		"/":     {include("/part"), ESI, public},
		"/part": {"part", public, "Age: 50"},
	}), "routes: [{path: [/part], pass: true}]")
	e.Get("/").Is("part").Has("Cache-Control: public, max-age=10")
}

func TestOneVisitorsRedirectDoesNotHideATemplate(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case cookie(r, "user") == "expired":
			ReplyStatus(w, http.StatusFound, "", "Location: /login")
		case r.Header.Get("If-Modified-Since") != "":
			w.WriteHeader(http.StatusNotModified)
		default:
			Reply(w, "page<esi:remove>!</esi:remove>", ESI)
		}
	})
	e.Get("/", "Cookie: user=expired").HasStatus(http.StatusFound)
	e.Get("/", "Cookie: user=ann", "If-Modified-Since: "+e.Date(0)).Is("page")
}
