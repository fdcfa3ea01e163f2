package inspect

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/surrogate"
)

// The reader has to stay in step with every way of making a key.
func TestAnyKeyReadsBackWholeAndWithoutItsSecrets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	some := func(all ...string) (picked []string) {
		for _, one := range all {
			if random.IntN(2) == 0 {
				picked = append(picked, one)
			}
		}
		return picked
	}
	for range 1000 {
		to := &route.Route{Origin: &route.Origin{}, Key: route.Key{
			Cookies: some("a"), VisitorCookies: some("b"), Headers: some("Accept-Language"), VisitorHeaders: some("X-Key", "User-Agent"),
		}}
		route.NewTable([]*route.Site{{Default: to}})
		r := &engine.Request{Route: to}
		r.Target, r.Scope = "/p?id=1&x=2", string(cachekey.AppendPart(cachekey.AppendPart(nil, "https"), "shop.example"))
		secret := "SECRET" + strings.Repeat("s", random.IntN(200))
		for _, line := range some("Cookie: a=%s", "Cookie: b=%s; c=1; b=2", "X-Key: %s, 1", "Authorization: %s", "Accept-Language: fr, en%.0s") {
			r.Header = httpmsg.ParseLines(r.Header, fmt.Sprintf(line, secret)+"\r\n")
		}
		k, place := engine.Keying{Vary: some("Accept-Language", "Authorization", "Cookie", "X-Key")}, store.Place{Route: to}
		url, terms := "https://shop.example/p?id=1&x=2", len(k.Vary)+len(to.Key.Cookies)+len(to.Key.VisitorCookies)+len(to.Key.HeaderNames())
		if random.IntN(2) == 0 {
			cookies, headers := some("[a]", "[b]"), some("[X-Key]", "[Accept-Language]")
			id, err := surrogate.ParseCacheID("(none) (id <x> [y]," + strings.Join(cookies, " ") + "," + strings.Join(headers, " ") + ")")
			if err != nil {
				t.Fatal(err)
			}
			k.Rules, _ = store.NewRules(id)
			place.Rule, url, terms = &id[1], "https://shop.example/p?id=1&x", terms+len(cookies)+len(headers)
		}
		_, key, _ := k.Keys(r)
		if got := describeKey(key, &place); got.URL != url || len(got.Terms) != terms || strings.Contains(got.String(), "SECRET") {
			t.Fatalf("%q reads as %s, want %s with %d terms", key, got, url, terms)
		}
	}
}
