package origin_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/surrogate"
)

const piggybacking = `Surrogate-Capability: edge="ESI/1.0 ESI/1.0+ Piggyback/1.0"`

func shortAtTheEdge(components ...origin.Component) origin.Rule {
	return origin.Rule{Key: components, Edge: true, EdgeTTL: 5 * time.Second}
}

// tokenOf asks for a page as an edge that piggybacks would.
func (a *app) tokenOf(target string, lines ...string) string {
	header := a.Get(a.direct+target, append(lines, piggybacking)...).Header
	control, _ := surrogate.ParseControl(header.Values(surrogate.ControlHeader), surrogate.Device)
	return control.Token
}

// verdictOn returns the application's answer to a token, without the token.
func (a *app) verdictOn(token string) string {
	answer := a.Get(a.direct+"/other", piggybacking, `Surrogate-Validate: "`+token+`"`).Header.Get(surrogate.ValidatedHeader)
	return strings.TrimPrefix(answer, `"`+token+`";`)
}

func TestAnEdgeRenewsPagesInPassing(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(policy("/cart", shortAtTheEdge(origin.Cookie("user")))), func(a *app, w http.ResponseWriter, r *http.Request) {
		origin.DependOn(r.Context(), "cart:"+user(r))
		fmt.Fprint(w, user(r), a.ran(r.URL.Path), r.Header.Get(surrogate.ValidateHeader))
	})
	must(t, a.Reconfigure("defaults: {piggyback: true}"))
	a.Get("/cart", "Cookie: user=ann").Is("ann1").Cached("ttl=5")
	a.Get("/cart", "Cookie: user=bob").Is("bob2")
	for i := range 3 {
		a.Advance(6 * time.Second)
		a.Get("/other").Is(fmt.Sprint(i + 1)).Has("Surrogate-Validated:") // its handler saw no token
		a.Get("/cart", "Cookie: user=ann").Is("ann1").Cached("hit; ttl=5").Has("Cache-Control: private")
		a.Get("/cart", "Cookie: user=bob").Is("bob2").Cached("hit")
	}
	expect(t, "requests", a.Origin.Count("/cart"), 2)
	if asked := a.Origin.Last("/other").Header.Get(surrogate.ValidateHeader); !regexp.MustCompile(`^"[\w-]{32}", "[\w-]{32}"$`).MatchString(asked) {
		t.Errorf("the tokens are %s", asked)
	}
	must(t, a.cache.Invalidate(t.Context(), "cart:ann"))
	a.Get("/cart", "Cookie: user=ann").Is("ann3")
}

func TestATokenHoldsOnlyWhileAllThatTheEdgeWasToldDoes(t *testing.T) {
	t.Parallel()
	var differs atomic.Value
	opts := with(policy("/", shortAtTheEdge(origin.Cookie("user"))))
	site := func(_ *app, w http.ResponseWriter, r *http.Request) {
		origin.DependOn(r.Context(), "page")
		switch differs.Load() {
		case "body":
			fmt.Fprint(w, " ")
		case "header":
			w.Header().Set("Content-Language", "de")
		case "IDs":
			origin.DependOn(r.Context(), "more")
		case "status":
			w.WriteHeader(http.StatusNonAuthoritativeInfo)
		case "verifier":
			origin.Verify(r.Context(), origin.Until(time.Now().Add(time.Hour)))
		case "lifetime":
			origin.ExpireIn(r.Context(), 900*time.Millisecond)
		}
		fmt.Fprint(w, "the same for all")
	}
	a, ann := startApp(t, opts, site), "Cookie: user=ann"
	token := a.tokenOf("/", ann)
	expect(t, "at first", a.verdictOn(token), "max-age=5")
	expect(t, "another visitor's is the same", a.tokenOf("/", "Cookie: user=bob") == token, false)
	for _, difference := range []string{"body", "header", "IDs", "status", "verifier", "lifetime", ""} {
		must(t, a.cache.Invalidate(t.Context(), "page"))
		expect(t, "once it is invalidated", a.verdictOn(token), "changed")
		differs.Store(difference)
		a.tokenOf("/", ann)
		expect(t, "made again with another "+difference, a.verdictOn(token) == "max-age=5", difference == "")
	}

	// Another process of the pool can answer once it has served the page itself.
	peer := startApp(t, opts, site)
	expect(t, "a stranger's answer", peer.verdictOn(token), "")
	peer.tokenOf("/", ann, "X-Forwarded-Host: elsewhere")
	expect(t, "with another host's page", peer.verdictOn(token), "")
	shared := []string{ann, "Host: shop.example"}
	expect(t, "the peer's token", peer.tokenOf("/", shared...), a.tokenOf("/", shared...))
}

func TestOnlyWhatOutlastsTheEdgeGetsAToken(t *testing.T) {
	t.Parallel()
	brief := shortAtTheEdge()
	brief.TTL = 4 * time.Second
	a := startApp(t, with(policy("/long", shortAtTheEdge()), policy("/brief", brief), policy("/plain", keyed())), numbered)
	for path, want := range map[string]bool{"/long": true, "/brief": false, "/plain": false, "/uncached": false} {
		expect(t, path+" has a token", a.tokenOf(path) != "", want)
	}
	control := a.Get(a.direct+"/long", capable).Header.Get(surrogate.ControlHeader)
	expect(t, control+", for an edge that does not ask", strings.HasPrefix(control, "max-age=5,") && !strings.Contains(control, "token"), true)

	token := a.tokenOf("/long")
	a.Get(a.direct+"/long", capable, `Surrogate-Validate: "`+token+`"`).Has("Surrogate-Validated:")
	for _, odd := range []string{`""`, `"short"`, `"open`, `bare`} {
		a.Get(a.direct+"/long", piggybacking, "Surrogate-Validate: "+odd).Is("v1").Has("Surrogate-Validated:")
	}
	for _, rule := range []origin.Rule{{EdgeTTL: time.Minute}, {Edge: true, EdgeTTL: 5}} {
		if _, err := origin.New(with(policy("/", rule))); err == nil || !strings.Contains(err.Error(), "EdgeTTL") {
			t.Errorf("%+v: %v", rule, err)
		}
	}
}

func TestAPageThatHasTurnedVolatileIsNoLongerCacheable(t *testing.T) {
	t.Parallel()
	p := policy("/", shortAtTheEdge())
	p.Mode, p.MinTTL = origin.Adaptive, time.Minute
	a := startApp(t, with(p), func(_ *app, _ http.ResponseWriter, r *http.Request) { origin.DependOn(r.Context(), "price") })
	token := a.tokenOf("/")
	for range 30 {
		must(t, a.cache.Invalidate(t.Context(), "price"))
	}
	expect(t, "the verdict", a.verdictOn(token), "no-store")
}
