package build

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

func mustCheck(t *testing.T, text string) *config.Config {
	t.Helper()
	file := filepath.Join(t.TempDir(), "edge.yaml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Check(file)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func tableOf(t *testing.T, text string) *route.Table {
	t.Helper()
	table, _, err := Table(mustCheck(t, text+"\norigin: app:80"))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func routeOf(t *testing.T, text, path string) *route.Route {
	t.Helper()
	arena := new(httpmsg.Arena)
	return tableOf(t, text).Site(arena, "shop.example").Route(arena, "GET", path, nil)
}

func TestAPrintedPresetIsThePreset(t *testing.T) {
	t.Parallel()
	for _, name := range config.PresetNames() {
		printed, named := string(config.Preset(name).Text()), "preset: "+name
		if !reflect.DeepEqual(tableOf(t, printed), tableOf(t, named)) {
			t.Errorf("%s has other routes as a file", name)
		}
		if mustCheck(t, printed).PurgesAnyHost() != mustCheck(t, named).PurgesAnyHost() {
			t.Errorf("%s purges otherwise as a file", name)
		}
	}
}

func TestListsAddToAPresets(t *testing.T) {
	t.Parallel()
	const site = "sites: [{hosts: shop.example, "
	for _, c := range []struct{ text, path, want string }{
		{"", "/", "[X-Magento-Vary]"},
		{"defaults: {key_cookies: [a, X-Magento-Vary]}", "/", "[X-Magento-Vary a]"},
		{"defaults: {key_cookies: []}", "/", "[]"},
		{"defaults: {key_cookies: a}\nroutes: [{path: /x, key_cookies: b}]", "/x", "[X-Magento-Vary b]"},
		{"defaults: {key_cookies: a}\nroutes: [{path: /x, key_cookies: []}]", "/x", "[]"},
		{"defaults: {key_cookies: []}\nroutes: [{path: /x, key_cookies: b}]", "/x", "[b]"},
		{site + "defaults: {key_cookies: a}}]", "/", "[X-Magento-Vary a]"},
		{site + "preset: none}]", "/", "[]"},
		{site + "preset: shopware}]", "/", "[sw-cache-hash sw-currency sw-states]"},
		// The preset's own route clears the preset's list, and not the user's.
		{"", "/static/a.css", "[]"},
		{"defaults: {key_cookies: a}", "/static/a.css", "[a]"},
	} {
		if got := fmt.Sprint(routeOf(t, "preset: magento\n"+c.text, c.path).Key.Cookies); got != c.want {
			t.Errorf("%q for %s: got %s, want %s", c.text, c.path, got, c.want)
		}
	}
}

func TestMappingsAddToAPresets(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ text, path, want string }{
		{"", "/", "[{Cache-Control no-cache, private}] 1"},
		{"defaults: {set_response_headers: {X-A: 1}, cookie_headers: {a: X-A}}", "/", "[{Cache-Control no-cache, private} {X-A 1}] 2"},
		{"defaults: {set_response_headers: {X-A: 1}, cookie_headers: {a: X-A}}", "/theme/a.css", "[{X-A 1}] 1"},
		{"defaults: {set_response_headers: {Cache-Control: no-store}}", "/", "[{Cache-Control no-store}] 1"},
		{"defaults: {set_response_headers: {}, cookie_headers: {}}", "/", "[] 0"},
		{"routes: [{path: /x, remove_response_headers: Cache-Control}]", "/x", "[] 1"},
	} {
		r := routeOf(t, "preset: shopware\n"+c.text, c.path)
		if got := fmt.Sprint(r.Response.Set, len(r.CookieHeaders)); got != c.want {
			t.Errorf("%q for %s: got %s, want %s", c.text, c.path, got, c.want)
		}
	}
}

func TestOnlyPassFalseCachesWhatAPresetPasses(t *testing.T) {
	t.Parallel()
	const text = `preset: wordpress
defaults: {pass: false}
routes: [{path: /cart/banner, pass: false, ttl: 1m}, {path: /*, ttl: 2h}]`
	for path, want := range map[string]bool{
		"/cart/banner": false, "/caf%C3%A9": false, "/cart": true, "/c%61rt": true, "/a/../cart": true, "/blog/wp-admin/": true,
	} {
		if got := routeOf(t, text, path).Pass; got != want {
			t.Errorf("%s: pass is %t", path, got)
		}
	}
}

func TestPurgeAnyHost(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]bool{
		"preset: magento": false, "preset: shopware": true, "purge_any_host: true": true,
		"preset: shopware\npurge_any_host: false":              false,
		"sites: [{hosts: a, origin: 'a:1', preset: shopware}]": true,
	} {
		if got := mustCheck(t, text).PurgesAnyHost(); got != want {
			t.Errorf("%q: got %t", text, got)
		}
	}
}

func TestTheNearestKindOfTTLWins(t *testing.T) {
	t.Parallel()
	type lifetimes struct {
		adaptive         adapt.Bounds
		fallback, forced time.Duration
	}
	byDefault := lifetimes{adapt.Bounds{Min: 5 * time.Second, Max: time.Hour}, time.Hour, 0}
	for _, c := range []struct {
		outer, inner string
		want         lifetimes
	}{
		{"force_ttl: 1d", "adaptive_ttl: true", byDefault},
		{"ttl: 1m", "adaptive_ttl: true", byDefault},
		{"adaptive_ttl: true", "grace: 1m", byDefault},
		{"adaptive_ttl: true", "force_ttl: 0", byDefault},
		{"adaptive_ttl: true", "adaptive_ttl: {max: 2s}", lifetimes{adapt.Bounds{Min: 2 * time.Second, Max: 2 * time.Second}, 2 * time.Second, 0}},
		{"adaptive_ttl: true", "ttl: 1m", lifetimes{fallback: time.Minute}},
		{"adaptive_ttl: true", "force_ttl: 1m", lifetimes{forced: time.Minute}},
		{"adaptive_ttl: true", "adaptive_ttl: off", lifetimes{}},
		{"ttl: 1m", "adaptive_ttl: off", lifetimes{fallback: time.Minute}},
	} {
		for _, preset := range []string{"none", "wordpress"} {
			if preset != "none" && c.want == (lifetimes{}) {
				continue
			}
			text := "preset: " + preset + "\norigin: a:1\ndefaults: {" + c.outer + "}\nroutes: [{path: /a, " + c.inner + "}]"
			table, _, err := Table(mustCheck(t, text))
			if err != nil {
				t.Fatal(err)
			}
			r := table.Site(nil, "").Routes[0]
			if got := (lifetimes{r.Adaptive, r.Lifetime.DefaultTTL, r.Lifetime.ForcedTTL}); got != c.want {
				t.Errorf("%q: %+v, want %+v", text, got, c.want)
			}
		}
	}
}
