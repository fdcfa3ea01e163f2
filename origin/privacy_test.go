package origin_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

func TestWhatTwoVisitorsHaveInCommonDoesNotNameThem(t *testing.T) {
	t.Parallel()
	const byCookie, byLogin = "Cookie: theme=dark; user=", "Authorization: "
	for name, c := range map[string]struct {
		key        origin.Component
		credential string
		runs       int
	}{
		"Vary: Cookie, keyed by the browser":  {origin.Header("User-Agent"), byCookie, 3},
		"Vary: Cookie, keyed by a header":     {origin.Header("X-Shop"), byCookie, 3},
		"Vary: Cookie, keyed by a choice":     {origin.Cookie("theme", "dark", "light"), byCookie, 3},
		"Vary: Cookie, keyed by the user":     {origin.Cookie("user"), byCookie, 2},
		"Authorization, keyed by a header":    {origin.Header("X-Shop"), byLogin, 3},
		"Authorization, keyed by that header": {origin.Header("Authorization"), byLogin, 2},
	} {
		t.Run(name, func(t *testing.T) {
			a := startApp(t, with(policy("/", keyed(c.key))), func(_ *app, w http.ResponseWriter, r *http.Request) {
				if user(r) != "" {
					w.Header().Set("Vary", "Cookie")
				}
				fmt.Fprint(w, user(r), r.Header.Get("Authorization"))
			})
			for _, base := range []string{a.direct, a.URL} {
				for _, visitor := range []string{"ann", "bob", "ann"} {
					a.Get(base+"/", "User-Agent: same", "X-Shop: 1", c.credential+visitor).Is(visitor)
				}
				if base == a.direct {
					expect(t, "runs", a.ran("/"), c.runs)
				}
			}
		})
	}
}

func TestStreamThatCachesMayShareTakesNoInclude(t *testing.T) {
	t.Parallel()
	a := startApp(t, origin.Options{}, func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/name" {
			fmt.Fprint(w, user(r))
			return
		}
		edgetest.AddLines(w.Header(), "Content-Type: text/plain", "Cache-Control: "+r.FormValue("control"))
		fmt.Fprint(w, "hello ")
		edgetest.Flush(w)
		fmt.Fprint(w, a.cache.Include("/name"))
	})
	a.Get(a.direct+"/?control=no-store", "Cookie: user=ann").Is("hello ann")
	a.Get(a.direct+"/?control=public", "Cookie: user=ann").Failed()
	expect(t, "it was reported", a.reported() != nil, true)
}

func TestConsumingPageKeepsItsFragmentsStricterHeader(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(policy("/", origin.Rule{Consume: true}), policy("/part", keyed())), func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/part" {
			edgetest.Reply(w, "part", "Cache-Control: no-cache")
		} else {
			edgetest.Reply(w, string(a.cache.Include("/part")), "Cache-Control: max-age=3600")
		}
	})
	a.Get(a.direct + "/").Is("part").Has("Cache-Control: no-cache")
}
