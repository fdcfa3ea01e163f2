package reference_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/reference"
)

// validator returns a function that checks YAML text against the published schema.
func validator(t *testing.T) func(text string) error {
	compiled, err := jsonschema.NewCompiler().Compile(schemaFile)
	if err != nil {
		t.Fatal(err)
	}
	return func(text string) error {
		var tree yaml.Node
		var document any
		err := yaml.Unmarshal([]byte(text), &tree)
		if err == nil {
			quoteKeys(&tree)
			err = tree.Decode(&document)
		}
		if err != nil {
			t.Fatalf("%v in:\n%s", err, text)
		}
		return compiled.Validate(document)
	}
}

// quoteKeys makes text of a key such as 502, as editors and Helm do, since JSON has no other keys.
func quoteKeys(n *yaml.Node) {
	for i, child := range n.Content {
		if n.Kind == yaml.MappingNode && i%2 == 0 && child.Tag == "!!int" {
			child.Tag = "!!str"
		}
		quoteKeys(child)
	}
}

func TestTheSchemaAcceptsEveryShippedConfiguration(t *testing.T) {
	t.Parallel()
	validate := validator(t)
	accept := func(name, text string) {
		if err := validate(text); err != nil {
			t.Errorf("%s: %v\nin:\n%s", name, err, text)
		}
	}
	accept("deploy/edge.yaml", reference.Read(t, root+"deploy/edge.yaml"))
	for _, name := range config.PresetNames() {
		accept("the preset "+name, string(config.Preset(name).Text()))
	}
	for _, example := range reference.Configurations(t, root) {
		accept(example.Page, example.Text)
	}
}

func TestTheSchemaAndTheLoaderAgree(t *testing.T) {
	t.Parallel()
	validate, file := validator(t), filepath.Join(t.TempDir(), "edge.yaml")
	for text, valid := range map[string]bool{
		"# nothing yet":         true,
		"routes:\nlimits:":      true,
		"listen: 8080":          true,
		"cache_size: 1.5 GiB":   true,
		"cache_size: 1000000":   true,
		"hot_entries: 10,000":   true,
		"access_log: false":     true,
		"preset: none":          true,
		"cluster: [a:1, b:1]":   true,
		"origin: [a:80, b:80]":  true,
		"origin: {url: 'a:80'}": true,

		"{origins: {app: 'a:80'}, sites: {hosts: a, origin: app}}":                  true,
		"routes: {path: /a, header: {X-Beta: on}, pass: yes}":                       true,
		"defaults: {ttl: 0, grace: 1h30m, error_grace: 5 minutes}":                  true,
		"defaults: {adaptive_ttl: on, user_context: off}":                           true,
		"defaults: {adaptive_ttl: {max: 1d}, unstored_statuses: [404, 5xx]}":        true,
		"defaults: {set_response_headers: {X-Version: 2}, drop_query: []}":          true,
		"x-short: &short {ttl: 5s}\nroutes: [{path: /a, <<: *short, grace: 1m}]":    true,
		"routes: [{path: /a, user_context: {path: /class, header: X-User-Class }}]": true,

		"on_request:\non_fetch:\non_deliver:\nerror_pages:":             true,
		"error_pages: {502: oops.html, 5xx: down.html}":                 true,
		"on_fetch: {when: true, ttl: 30, tags: a, retry: 2}":            true,
		"on_request: [{respond: {status: 503, headers: {X-Wait: 5}}}]":  true,
		"tests: [{request: /a, expect: {rules: [], headers: {A: ''}}}]": true,
		"tests: [{request: {url: /a, ip: '::1'}, expect: {ttl: 5}}]":    true,
		"tests:": true,

		"error_pages: {5xx: {status: 503, body: down}}": true,
		"error_pages: {5xx: {text: down}}":              false,
		"on_request: [{ttl: 5m}]":                       false,
		"on_deliver: [{respond: {body: a}}]":            false,
		"tests: [{request: /a, expect: {code: 200}}]":   false,
		"on_request: [{key: {a: b}}]":                   false,
		"on_request: [{redirect: /elsewhere}]":          false,

		"cache_sise: 1GiB":    false,
		"cache_size: lots":    false,
		"cache_size: [1GiB]":  false,
		"cache_size:":         false,
		"ttl: 5m":             false,
		"hot_entries: 0":      false,
		"hot_entries: 1.5":    false,
		"log_level: loud":     false,
		"preset: joomla":      false,
		"limits: {pages: 1}":  false,
		"defaults: [ttl: 5m]": false,

		"origin: {urls: 'a:80'}":                            false,
		"origin: {url: 'a:80', health: {pth: /}}":           false,
		"sites: [{hosts: a, origin: 'a:80', listen: 80}]":   false,
		"routes: [{path: /a, tll: 5m}]":                     false,
		"routes: [{path: /a, ttl: soon}]":                   false,
		"routes: [{path: /a, ttl: -1}]":                     false,
		"routes: [{path: /a, pass: maybe}]":                 false,
		"routes: [{path: /a, x-note: hello}]":               false,
		"routes: [{path: [[/a]]}]":                          false,
		"defaults: {path: /a}":                              false,
		"defaults: {user_context: true}":                    false,
		"defaults: {adaptive_ttl: 5m}":                      false,
		"defaults: {set_request_headers: [X-A]}":            false,
		"x-short: &short {tll: 5s}\ndefaults: {<<: *short}": false,
	} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := config.Check(file); (err == nil) != valid {
			t.Errorf("the loader says %v of:\n%s", err, text)
		}
		if err := validate(text); (err == nil) != valid {
			t.Errorf("the schema says %v of:\n%s", err, text)
		}
	}
}
