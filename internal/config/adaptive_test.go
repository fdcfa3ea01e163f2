package config

import (
	"strings"
	"testing"
)

func TestTuningFaults(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string]string{
		"adaptive_ttl: 1h":                "takes true, false or bounds",
		"adaptive_ttl: {min: 2h}":         "2h0m0s, is above its max, 1h0m0s",
		"adaptive_ttl: {min: 0}":          "above zero",
		"adaptive_ttl: {max: 0}":          "above zero",
		"adaptive_ttl: {maxi: 1h}":        `did you mean "max"`,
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
