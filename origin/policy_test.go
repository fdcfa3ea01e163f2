package origin_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/origin"
)

const capable = `Surrogate-Capability: edge="ESI/1.0 ESI/1.0+"`

// Each request is a target and header lines. Equal letters must share a response, and "-"
// must not be cached. That holds in process and through the edge alike.
func TestRulesKeyExactly(t *testing.T) {
	t.Parallel()
	type rules = []origin.Rule
	page := origin.Component{Source: origin.FromParam, Name: "n", Ranges: []origin.Range{{1, 9}}, NotValues: []string{"5"}}
	for name, c := range map[string]struct {
		rules    rules
		requests map[string]string
	}{
		"parameters": {rules{keyed(origin.Param("a"), origin.Optional(origin.Param("b", "x", "y")))}, map[string]string{
			"/p?a=1": "a", "/p?z=1&a=1": "a", "/p?a=1&b=x": "b", "/p?a=1%26b%3Dx": "c", "/p?a=1&a=2": "d", "/p?a=": "e", "/p/sub?a=1": "f",
			"/p": "-", "/p?a=1&b=z": "-", "/p?a=1&b=x&b=z": "-", "/p?a=1&b=%zz": "-", "/p?a=1|Host: other": "g",
		}},
		"cookie and header": {rules{keyed(origin.Cookie("user"), origin.Optional(origin.Header("X-A")))}, map[string]string{
			"/p|Cookie: user=a": "a", "/p|Cookie: x=1; user=a": "a", "/p|Cookie: user=b": "b", "/p|Cookie: user=a|X-A: 1": "c", "/p": "-",
		}},
		"a range before a wider rule": {rules{keyed(page), keyed()}, map[string]string{
			"/p": "a", "/p?n=5": "a", "/p?n=10": "a", "/p?n=1": "b", "/p?n=9": "c",
		}},
		"an exception before a wider rule": {rules{{Key: origin.Key(origin.Cookie("user")), DoNotCache: true}, keyed()}, map[string]string{
			"/p": "a", "/p|Cookie: x=1": "a", "/p|Cookie: user=a": "-",
		}},
		"session before a wider rule": {rules{keyed(origin.Session("name")), keyed()}, map[string]string{
			"/p": "a", "/p|Cookie: user=a": "b", "/p|Cookie: user=b": "c",
		}},
		"ignored value": {rules{keyed(origin.Component{Source: origin.FromParam, Name: "d", Optional: true, IgnoreValue: true})}, map[string]string{
			"/p": "a", "/p?d=1": "b", "/p?d=2": "b",
		}},
		"list, locale and path": {rules{keyed(origin.PathInfo("/x"), origin.Component{Source: origin.FromParamList, Name: "l"}, origin.Component{Source: origin.FromLocale})},
			map[string]string{
				"/p/x?l=1&l=2|Accept-Language: da": "a", "/p/x?l=2&l=1|Accept-Language: en;q=0.5, DA": "a",
				"/p/x?l=1,2|Accept-Language: da": "b", "/p/x?l=1&l=2|Accept-Language: en": "c", "/p/y?l=1|Accept-Language: da": "-",
			}},
		"generator": {rules{{Edge: true, Generator: func(c *origin.Call) (string, bool) {
			return strings.ToLower(c.Request.URL.RawQuery), c.Request.URL.RawQuery != ""
		}}}, map[string]string{"/p?a": "a", "/p?A": "a", "/p?b": "b", "/p": "-"}},
	} {
		t.Run(name, func(t *testing.T) {
			opts := with(origin.Policy{Names: []string{"/p", "/p/*"}, Rules: c.rules})
			opts.Session = func(r *http.Request, _ string) any {
				if user(r) == "" {
					return nil
				}
				return user(r)
			}
			a := startApp(t, opts, func(a *app, w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Path, a.ran(r.URL.Path)) })
			for _, base := range []string{a.direct, a.URL} {
				letters := map[string]string{}
				for range 2 {
					for request, letter := range c.requests {
						lines := strings.Split(request, "|")
						body := a.Get(base+lines[0], lines[1:]...).HasStatus(http.StatusOK).Body
						if first, seen := letters[body]; seen && (first != letter || letter == "-") {
							t.Errorf("%s (%s) got the response of %s", request, letter, first)
						}
						if earlier, seen := letters[letter]; seen && letter != "-" && earlier != body {
							t.Errorf("%s got %s, and another %s got %s", request, body, letter, earlier)
						}
						letters[body], letters[letter] = letter, body
					}
				}
			}
		})
	}
}

func TestEdgeIsToldTheRulesTheIDsAndWhatRemains(t *testing.T) {
	t.Parallel()
	portfolio := origin.Rule{Key: origin.Key(origin.Param("action", "portfolio"), origin.Cookie("user")), TTL: time.Minute, Edge: true, Priority: 3}
	a := startApp(t, with(origin.Policy{
		Names:     []string{"/app"},
		Rules:     []origin.Rule{{Key: origin.Key(origin.Param("action", "local"))}, portfolio, keyed(origin.Param("action", "a b"))},
		DependsOn: []origin.ID{origin.IDOf("holdings", origin.Cookie("user")), origin.IDOf("none", origin.Param("absent"))},
	}), func(_ *app, _ http.ResponseWriter, r *http.Request) {
		origin.DependOn(r.Context(), `added "by" hand`)
		origin.ExpireIn(r.Context(), 30*time.Minute)
	})
	control := a.Get(a.direct+"/app?action=portfolio", capable, "Cookie: user=u1").Header.Get("Surrogate-Control")
	var maxAge int
	_, _ = fmt.Sscanf(control, "max-age=%d", &maxAge)
	_, rest, _ := strings.Cut(regexp.MustCompile(`, cost=\d+`).ReplaceAllString(control, ""), ", ")
	expect(t, "max-age is what remains of a minute", maxAge > 30 && maxAge < 60, true)
	expect(t, "the rest", rest, `cacheid="(action={portfolio},user)", depid="added \"by\" hand", depid="holdings:u1", priority=3`)
	for _, action := range []string{"local", "a+b", "other"} {
		a.Get(a.direct+"/app?action="+action, capable).Has("Surrogate-Control: no-store")
	}
	a.Get(a.direct+"/app?action=portfolio", `Surrogate-Capability: varnish="ESI/1.0"`, "Cookie: user=u1").Has("Surrogate-Control: no-store", "Cache-Control: private")
	a.Get(a.direct+"/app?action=portfolio", "Cookie: user=u1").Has("Surrogate-Control:", "Cache-Control: private")
}

func TestWrongPolicyIsRefusedByName(t *testing.T) {
	t.Parallel()
	for message, p := range map[string][]origin.Policy{
		"policy 1 has no name":                  {{}},
		"/a: /a already has a policy":           {policy("/a"), policy("/a")},
		"/a*: /a* is not a path":                {policy("/a*")},
		"/a/{id} is a ServeMux pattern":         {policy("/a/{id}")},
		"GET /a is a ServeMux pattern":          {policy("GET /a", keyed())},
		"rule 1: the session attribute u needs": {policy("/a", keyed(origin.Optional(origin.Session("u"))))},
		"rule 2: the priority":                  {policy("/a", keyed(), origin.Rule{Priority: 17})},
		"count: rule 1: a page's components":    {policy("count", keyed(origin.Param("a")))},
		`the ID "x": a component has no source`: {{Names: []string{"/a"}, Invalidates: []origin.ID{origin.IDOf("x", origin.Component{})}}},
	} {
		if _, err := origin.New(with(p...)); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("got %v, want %q", err, message)
		}
	}
}

func TestEachValueOfARepeatedParameterMakesAnID(t *testing.T) {
	t.Parallel()
	ids := []origin.ID{origin.IDOf("product", origin.Param("id"))}
	a := startApp(t, with(
		origin.Policy{Names: []string{"/one", "/two", "/many"}, Rules: []origin.Rule{keyed(origin.Param("id"))}, DependsOn: ids},
		origin.Policy{Names: []string{"/write"}, Invalidates: ids},
	), numbered)
	write := func(form string) {
		a.Do(http.MethodPost, "/write", form, "Content-Type: application/x-www-form-urlencoded").HasStatus(http.StatusOK)
	}
	a.Get("/one?id=2").Is("v1")
	a.Get("/two?id=1&id=2").Is("v1")
	write("id=3&id=2")
	a.Get("/one?id=2").Is("v2")
	a.Get("/two?id=1&id=2").Is("v2")
	expect(t, "what was reported", a.reported(), nil)

	many := strings.Repeat("id=9&", 1001)
	a.Get("/many?" + many).Is("v1")
	a.Get("/many?" + many).Is("v2")
	write(many)
	a.Get("/one?id=2").Is("v2").Cached("hit")
	expect(t, "the limit is reported", strings.Contains(fmt.Sprint(a.reported()), "more than 1000 IDs"), true)
}
