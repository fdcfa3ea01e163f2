package config

import (
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
)

func TestTuningFaults(t *testing.T) {
	for setting, want := range map[string]string{
		"adaptive_ttl: 1h":                "takes true, false or bounds",
		"adaptive_ttl: {min: 2h}":         "2h0m0s, is above its max, 1h0m0s",
		"adaptive_ttl: {min: 0}":          "above zero",
		"adaptive_ttl: {max: 0}":          "above zero",
		"adaptive_ttl: {maxi: 1h}":        `the nearest known key is "max"`,
		"adaptive_ttl: on, ttl: 1m":       "takes the place of ttl",
		"adaptive_ttl: on, force_ttl: 1m": "takes the place of ttl",
		"adaptive_ttl: on, pass: true":    "pass stores nothing",
		"keep_fresh: true, pass: true":    "pass stores nothing",
	} {
		_, err := Check(fileOf(t, "routes:\n  - {path: /a, "+setting+"}"))
		if err == nil || !strings.Contains(err.Error(), "edge.yaml:2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want line 2 with %q", setting, err, want)
		}
	}
}

func TestTheNearestKindOfTTLWins(t *testing.T) {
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
			table, _, err := mustCheck(t, text).Table()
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
