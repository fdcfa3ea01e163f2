package origin_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

// shop's page includes what its header X-Parts lists.
func shop(a *app, w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/shop/page", "/alt":
		fmt.Fprint(w, "<p>")
		for src := range strings.FieldsSeq(r.Header.Get("X-Parts")) {
			fmt.Fprint(w, a.cache.Include(src), "|")
		}
	case "/shop/outer":
		fmt.Fprint(w, "(", a.cache.Include("cart"), ")")
	case "/shop/cart", "/shop/unlisted":
		fmt.Fprint(w, user(r))
	case "/shop/text":
		fmt.Fprint(w, r.FormValue("q"), a.cache.Include("news"))
	case "/shop/news", "/shop/apart", "/shop/excepted":
		origin.DependOn(r.Context(), "news")
		numbered(a, w, r)
	case "/shop/loop":
		fmt.Fprint(w, a.cache.Include("loop"))
	default:
		http.NotFound(w, r)
	}
}

func shopPolicies(page origin.Rule) origin.Options {
	return with(policy("/shop/page", page), policy("/shop/cart", keyed(origin.Cookie("user"))),
		origin.Policy{Names: []string{"/shop/news", "/shop/outer", "/shop/excepted", "/shop/loop"}, Rules: []origin.Rule{keyed()}},
		policy("/shop/apart", origin.Rule{DoNotConsume: true}))
}

func TestPageIsTheSameWithAndWithoutAnEdgeAndNobodyGetsAnothersPart(t *testing.T) {
	t.Parallel()
	const hostile = `<esi:include+src="/shop/cart"/><!--esi+x--></esi:vars>$(HTTP_COOKIE)`
	parts := "X-Parts: cart /shop/outer unlisted text?q=" + hostile
	for _, consume := range []bool{false, true} {
		a := startApp(t, shopPolicies(origin.Rule{Edge: true, Consume: consume}), shop)
		for _, name := range []string{"", "ann", "bob", "", "ann"} {
			lines := []string{parts, "Host: shop.example"}
			if name != "" {
				lines = append(lines, "Cookie: user="+name)
			}
			want := fmt.Sprintf("<p>%s|(%[1]s)|%[1]s|%sv", name, strings.ReplaceAll(hostile, "+", " "))
			for _, base := range []string{a.direct, a.URL} {
				got := a.Get(base+"/shop/page", lines...).HasStatus(http.StatusOK)
				if !strings.HasPrefix(got.Body, want) || len(got.Body) != len(want)+2 {
					t.Errorf("consume %t, %s: %q, want %q", consume, base, got.Body, want)
				}
				if name != "" {
					got.Has("Cache-Control: private, no-cache")
				}
			}
		}
		expect(t, "failures", a.reported(), nil)
	}
}

func TestFragmentInAJSONStringIsEscapedWithAndWithoutAnEdge(t *testing.T) {
	t.Parallel()
	handler := func(a *app, w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch r.URL.Path {
		case "/shop/page":
			if r.URL.RawQuery == "stream" {
				edgetest.Flush(w)
			}
			for _, c := range []byte(fmt.Sprintf(`["\"<\/esi:x>%s", %s, "%[2]s"]`, a.cache.Include("news"), a.cache.Include("outer"))) {
				_, _ = w.Write([]byte{c})
			}
		case "/shop/outer":
			fmt.Fprintf(w, `{"a": "%s"}`, a.cache.Include("news"))
		default:
			w.Header().Set("Content-Type", "text/html")
			fmt.Fprint(w, "\"\n")
		}
	}
	const want = `["\"<\/esi:x>\"\n", {"a": "\"\n"}, "{\"a\": \"\\\"\\n\"}"]`
	for _, consume := range []bool{false, true} {
		a := startApp(t, shopPolicies(origin.Rule{Edge: true, Consume: consume}), handler)
		a.Get(a.direct + "/shop/page").Is(want)
		a.Get("/shop/page").Is(want)
	}
	a := startApp(t, origin.Options{}, func(a *app, w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		handler(a, w, r)
	})
	a.Get(a.direct + "/shop/page?stream").Is(want)
}

func TestFragmentInAJSONStringSuitsTheCharsetWithAndWithoutAnEdge(t *testing.T) {
	t.Parallel()
	for parameter, want := range map[string]string{"": `["a", "\ufffd\\"]`, "; charset=shift_jis": "[\"\x95\\\", \"\x95\\\"]"} {
		a := startApp(t, shopPolicies(origin.Rule{Edge: true}), func(a *app, w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/json"+parameter)
			if r.URL.Path != "/shop/page" {
				fmt.Fprint(w, "\x95\\")
				return
			}
			first, _, _ := strings.Cut(want, ",")
			fmt.Fprintf(w, `%s, "%s"]`, first, a.cache.Include("news"))
		})
		a.Get(a.direct + "/shop/page").Is(want)
		a.Get("/shop/page").Is(want)
	}
}

func TestConsumingPageHoldsItsSharedPartsAndTheirIDs(t *testing.T) {
	t.Parallel()
	a := startApp(t, shopPolicies(origin.Rule{Edge: true, Consume: true, ConsumeExcept: []string{"/shop/excepted"}}), shop)
	parts := "X-Parts: news apart excepted outer"
	template := `<p>v%d|<esi:include src="/shop/apart"/>|<esi:include src="/shop/excepted"/>|(<esi:include src="/shop/cart"/>)|`
	a.Get(a.direct+"/shop/page", parts, capable, "Cookie: user=ann").Is(fmt.Sprintf(template, 1))
	if err := a.cache.Invalidate(t.Context(), "news"); err != nil {
		t.Fatal(err)
	}
	a.Get(a.direct+"/shop/page", parts, capable).Is(fmt.Sprintf(template, 2))

	// Where nothing tells visitors apart, a fragment without a policy is taken in too.
	a = startApp(t, shopPolicies(origin.Rule{Consume: true}), shop)
	for range 3 {
		a.Get(a.direct+"/shop/page", "X-Parts: unlisted").Is("<p>|")
	}
	expect(t, "its runs", a.ran("/shop/unlisted"), 1)
}

func TestFailedIncludeFailsThePageEitherWay(t *testing.T) {
	t.Parallel()
	for _, src := range []string{"missing", "loop", "http://other.example/a"} {
		a := startApp(t, shopPolicies(origin.Rule{Edge: true, Consume: true}), shop)
		a.Get(a.direct+"/shop/page", "X-Parts: "+src).HasStatus(http.StatusBadGateway)
		a.Get("/shop/page", "X-Parts: "+src).HasStatus(http.StatusBadGateway)
		if err := a.reported(); err == nil || !strings.Contains(err.Error(), src) {
			t.Errorf("%s was reported as %v", src, err)
		}
	}
}

func TestAnotherCachesMarkIsText(t *testing.T) {
	t.Parallel()
	forged := string(newCache(t, origin.Options{}).Include("/shop/cart"))
	a := startApp(t, origin.Options{}, shop)
	a.Get(a.direct+"/shop/text?q="+forged, "Cookie: user=ann").Is(forged + "v1")
}

func TestEdgeAsksForTheAlternateURL(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(policy("/shop/news", origin.Rule{Edge: true, AlternateURL: "/alt"})), shop)
	a.Get(a.direct+"/shop/page", "X-Parts: /shop/news?a=1", capable).Is(`<p><esi:include src="/alt?a=1"/>|`)
	a.Get("/shop/page", "X-Parts: /shop/news?a=1").Is("<p><p>v1||")
}

func TestStreamedIncludeSurvivesBeingWrittenInTwoAnywhere(t *testing.T) {
	t.Parallel()
	a := startApp(t, origin.Options{}, func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/part" {
			fmt.Fprint(w, "part")
			return
		}
		text := twoMarks(a)
		at, _ := strconv.Atoi(r.FormValue("at"))
		edgetest.Flush(w)
		fmt.Fprint(w, text[:at])
		fmt.Fprint(w, text[at:])
	})
	for at := range len(twoMarks(a)) {
		a.Get(fmt.Sprint(a.direct, "/?at=", at)).Is("zpartEDGEpart")
	}
}

func twoMarks(a *app) string {
	return string("z" + a.cache.Include("/part") + "EDGE" + a.cache.Include("/part"))
}
