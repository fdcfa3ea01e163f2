package config

import (
	"strings"
	"testing"
)

func TestOnlyCloseNamesAreSuggested(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"cacheSize: 1GB":              `unknown key "cacheSize": did you mean "cache_size"?`,
		"cache_sise: 1GB":             `unknown key "cache_sise": did you mean "cache_size"?`,
		"defaults: {tll: 1m}":         `unknown key "tll"`,
		"defaults: {tlt: 1m}":         `unknown key "tlt": did you mean "ttl"?`,
		"upstream: a:1":               `unknown key "upstream"`,
		"port: 80":                    `unknown key "port"`,
		"cache_time: 1m":              `unknown key "cache_time"`,
		"defaults: {trace: true}":     `unknown key "trace"`,
		`"": 1`:                       `unknown key ""`,
		"ttl: 1m":                     `unknown key "ttl" here: it belongs in a route or under defaults`,
		"defaults: {min: 1s}":         `unknown key "min" here: it belongs under adaptive_ttl`,
		"defaults: {routes: []}":      `unknown key "routes" here: it belongs at the top level or in a site`,
		"force-ttl: 1m":               `unknown key "force-ttl": did you mean "force_ttl", which belongs in a route or under defaults?`,
		"sites: [{host: a}]":          `unknown key "host": did you mean "hosts"? ("host" belongs under an origin's health)`,
		"defaults: {timeout: 1m}":     `unknown key "timeout": did you mean "origin_timeout"? ("timeout" belongs under an origin's health)`,
		"origin: {health: {uri: /a}}": `unknown key "uri"; the keys here are host, interval, path, timeout`,

		"origins: {app: 'a:1', api: 'a:2'}\norigin: backend": `unknown origin "backend": give a URL, or a name under origins (api, app)`,
	} {
		if _, err := Check(fileOf(t, text)); err == nil || !strings.HasSuffix(err.Error(), ": "+want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
