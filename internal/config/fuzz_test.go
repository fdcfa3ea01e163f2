package config_test

import (
	"regexp"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/textfile"
)

func FuzzFile(f *testing.F) {
	for _, name := range config.PresetNames() {
		f.Add(config.Preset(name).Text())
	}
	for _, seed := range []string{
		"origins: {app: {urls: ['http://a:1']}}\norigin: app\ncache_size: 1GiB\nlimits: {page: 1MB}\ntrusted_proxies: [10.0.0.0/8]",
		"x-a: &a {ttl: 1h}\nsites:\n  - hosts: [a, '*.b']\n    origin: a:1\n    preset: drupal\n    routes:\n      - {<<: *a, path: /a/*, adaptive_ttl: on}",
		"\xff\xfel\x00i\x00s\x00t\x00e\x00n\x00:\x00 \x008\x000\x00\r\x00\n\x00", "cluster: nats://u:p@a\ninclude_hosts: https://b",
	} {
		f.Add([]byte(seed))
	}
	located := regexp.MustCompile(`^(edge\.yaml|preset \w+):[1-9]\d*: `)
	f.Fuzz(func(t *testing.T, data []byte) {
		var c *config.Config
		text, err := textfile.Decode("edge.yaml", data)
		if err == nil {
			c, err = config.Parse("edge.yaml", text)
		}
		if err != nil {
			if !located.MatchString(err.Error()) {
				t.Errorf("the error does not say where: %v", err)
			}
			return
		}
		if _, _, err := build.Table(c); err != nil {
			t.Errorf("it passes the check, and makes no routes: %v", err)
		}
		if _, err := config.ParseYAML("shown", []byte(c.Show())); err != nil {
			t.Errorf("it is shown as broken YAML: %v", err)
		}
	})
}
