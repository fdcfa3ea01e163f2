package e2e_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

// evaluated is a request header that changes nothing but that no plan is used.
const evaluated = "Cache-Control: stale-if-error=1"

func awaitPlan(t *testing.T, e *Edge, target string, lines ...string) {
	t.Helper()
	before := e.Metric("edge_plans_total")
	Eventually(t, "a plan of "+target, func() bool {
		for range 8 {
			e.Get(target, lines...).HasStatus(http.StatusOK)
		}
		return e.Metric("edge_plans_total") > before
	})
}

// randomSite has pages of fragments of every kind that a plan can hold.
func randomSite(seed uint64, pages int) http.HandlerFunc {
	d := rand.New(rand.NewPCG(seed, 0))
	pick := func(choices ...string) string { return choices[d.IntN(len(choices))] }
	cacheControl := func() string {
		return fmt.Sprintf("Cache-Control: %s max-age=%d %s", pick("public,", "public,", ""), 20+d.IntN(40),
			pick("", "", "", "", ", s-maxage=45", ", must-revalidate", ", proxy-revalidate"))
	}
	const fragments = 24
	all := map[string]page{}
	for i := range fragments {
		body, control := prose(fmt.Sprint("f", i), []int{0, 30, 400}[d.IntN(3)]), "Surrogate-Control: max-age=600"
		lines := []string{cacheControl(), fmt.Sprint("Age: ", d.IntN(15))}
		switch i % 8 {
		case 0:
			body, control = "{user}"+body, control+`, cacheid="(,user)"`
		case 1:
			body, lines = "{language}"+body, append(lines, "Vary: Accept-Language")
		case 2:
			body, control = body+include(fmt.Sprint("/f", i+2, "?id=2"))+include(fmt.Sprint("f", i-2)), control+`, content="ESI/1.0"`
		case 3:
			body, lines = Gzip(body), append(lines, "Content-Encoding: gzip")
		case 4:
			control += `, cacheid="(id)"`
		}
		all[fmt.Sprint("/f", i)] = append(page{body, control}, lines...)
	}
	for i := range pages {
		var body strings.Builder
		for range 1 + d.IntN(6) {
			body.WriteString(pick("", "-", prose("frame", 250)) + include(fmt.Sprint("/f", d.IntN(fragments), "?id=1")))
		}
		all[fmt.Sprint("/p", i)] = page{body.String(), cacheControl(), `Surrogate-Control: max-age=600, content="ESI/1.0"` + pick("", "", `, cacheid="(,user)"`)}
	}
	return func(w http.ResponseWriter, r *http.Request) {
		p := all[r.URL.Path]
		own := strings.NewReplacer("{user}", strings.Repeat(cookie(r, "user"), 80), "{language}", r.Header.Get("Accept-Language"))
		Reply(w, own.Replace(p[0]), p[1:]...)
	}
}

func TestPlannedPageEqualsEvaluatedPage(t *testing.T) {
	t.Parallel()
	const pages = 20
	e := Start(t, randomSite(1, pages))
	visitors := [][]string{{"Cookie: user=ann", "Accept-Language: en"}, {"Cookie: user=bob", "Accept-Language: de"}, {"Cookie: user=", "Accept-Language: en"}}
	compare := func() {
		for i := range pages {
			for _, visitor := range visitors {
				for _, coding := range []string{"identity", "gzip", "br, gzip"} {
					lines := append([]string{"Accept-Encoding: " + coding}, visitor...)
					e.Get(fmt.Sprint("/p", i), lines...)
					got, want := e.Get(fmt.Sprint("/p", i), lines...), e.Get(fmt.Sprint("/p", i), append(lines, evaluated)...)
					if got.HasStatus(http.StatusOK); got.Raw != want.Raw || !reflect.DeepEqual(got.Header, want.Header) {
						t.Fatalf("/p%d for %q:\n%v\n%.300q, want\n%v\n%.300q", i, lines, got.Header, got.Body, want.Header, want.Body)
					}
				}
			}
		}
	}
	for i := range pages {
		awaitPlan(t, e, fmt.Sprint("/p", i), visitors[0]...)
		e.Advance(130 * time.Millisecond)
	}
	for range 3 {
		compare()
		e.Advance(9300 * time.Millisecond)
	}
}

func TestPlanEndsWithAnyOfItsParts(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*Edge){
		"a purge by ID":  func(e *Edge) { e.PurgeIDs("part") },
		"a purge by URL": func(e *Edge) { e.Purge(invalidator.Message{URLs: []string{"/part"}}) },
		"a soft purge":   func(e *Edge) { e.Purge(invalidator.Message{IDs: []string{"part"}, Soft: true}) },
		"a write":        func(e *Edge) { e.Do(http.MethodPost, "/form", "") },
		"its lifetime":   func(e *Edge) { e.Advance(10 * time.Second) },
		"a reload":       func(e *Edge) { _ = e.Reconfigure("routes: [{path: /part, pass: true}]") },
		"a new carrier":  func(e *Edge) { e.Get("/carrier") },
	} {
		t.Run(name, func(t *testing.T) {
			var changed atomic.Bool
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				site(map[string]page{
					"/":        {"[" + include("/middle") + "]", template},
					"/middle":  {include("/part"), template},
					"/form":    {"", `Cache-Group-Invalidation: "part"`},
					"/part":    {fmt.Sprint(changed.Load()), "Surrogate-Control: max-age=10", "Surrogate-Key: part"},
					"/carrier": {`<esi:inline name="/part" fetchable="yes">true</esi:inline>`, template},
				})(w, r)
			})
			awaitPlan(t, e, "/")
			changed.Store(true)
			e.Get("/").Is("[false]").Cached("includes=2; fetched=0")
			change(e)
			e.Get("/").Is("[true]")
		})
	}
}

func TestPlanIsNotForAVisitorWhoWouldGetOtherParts(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct{ settings, header string }{
		"a part that refuses cookies": {header: "Cache-Control: max-age=60"},
		"a route for some cookies":    {"routes: [{path: /part, cookie: user, pass: true}]", public},
		"a key with a cookie":         {"routes: [{path: /part, key_cookies: user}]", public},
	} {
		t.Run(name, func(t *testing.T) {
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				site(map[string]page{
					"/":     {include("/part"), template},
					"/part": {"for " + cookie(r, "user"), tt.header, "Content-Type: text/html"},
				})(w, r)
			}, tt.settings)
			awaitPlan(t, e, "/")
			e.Get("/", "Cookie: user=ann").Is("for ann")
			e.Get("/").Is("for ")
		})
	}
}

func TestPageThatReadsAVariableHasNoPlan(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{
		"/":  {`<esi:choose><esi:when test="$(HTTP_COOKIE{user})">` + include("/a") + `</esi:when><esi:otherwise>guest</esi:otherwise></esi:choose>`, template},
		"/a": {"member", public},
	}))
	for range 100 {
		e.Get("/", "Cookie: user=ann").Is("member")
	}
	e.Get("/").Is("guest")
	wantCount(t, "plans", e.Metric("edge_plans_total"), 0)
}

func TestANewInlineFragmentEndsOnlyThePlansThatIncludeItsName(t *testing.T) {
	t.Parallel()
	const template = `Surrogate-Control: max-age=600, content="ESI/1.0"`
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page":
			Reply(w, `<esi:include src="/shared"/> <esi:include src="/own"/>`, template)
		case "/carrier":
			Reply(w, `<esi:inline name="`+r.URL.RawQuery+`" fetchable="yes">inline</esi:inline>`, template)
		case "/own":
			Reply(w, "fetched", `Surrogate-Control: max-age=600, cacheid="(,[user])"`)
		default:
			Reply(w, "fetched", "Surrogate-Control: max-age=600")
		}
	})
	awaitPlan(t, e, "/page")
	plans := e.Metric("edge_plans_total")
	e.Get("/carrier?/other").Cached("stored")
	for range 200 {
		e.Get("/page").Is("fetched fetched")
	}
	wantCount(t, "plans", e.Metric("edge_plans_total"), plans)

	e.Get("/carrier?/own").Cached("stored")
	e.Get("/page").Is("fetched inline")
	e.Get("/carrier?/shared").Cached("stored")
	e.Get("/page").Is("inline inline")
}
