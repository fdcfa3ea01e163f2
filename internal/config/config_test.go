package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func fileOf(t *testing.T, text string) string {
	return write(t, filepath.Join(t.TempDir(), "edge.yaml"), text)
}

func mustCheck(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Check(fileOf(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestFaultsNameTheirLine(t *testing.T) {
	t.Parallel()
	const route = "routes:\n  - path: /a\n    "
	for _, c := range []struct {
		text string
		line int
		want string
	}{
		{"\ncache-size: 1GB", 2, `did you mean "cache_size"`},
		{route + "forcettl: 1h", 3, `did you mean "force_ttl"`},
		{"ttl: 1h", 1, "belongs in a route or under defaults"},
		{"listen: 80\nlisten: 81", 2, "already given on line 1"},
		{"listen: 80\n---\nadmin: 81", 2, "a second document"},
		{"origins:\n  routes:", 2, "routes has no value"},
		{"origins: {app: 'http://a'}\norigin: ap", 2, `did you mean "app"`},
		{"origin:\n  backup: http://b", 2, "the origin has no url"},
		{"origin:\n  url: http://a\n  backup: [http://b, http://a]", 3, "http://a is already among"},
		{"origin: http://a\nbackup: http://b", 2, "belongs in an origin"},
		{"\ncache_size: 512", 2, "give a unit"},
		{"x-a: &a\n  cache_size: 512\n<<: *a", 2, "give a unit"},
		{"limits:\n  page: 1MB\n  request_head: 10", 3, "between 1KiB and 16MiB"},
		{"\ntls_key: key.pem", 2, "TLS needs both"},
		{"\naccess_log: true", 2, "does not say where"},
		{"sites:\n  - hosts: a", 2, "no origin"},
		{"origin: a:1\nsites:\n  - hosts: a\n  - hosts: A", 4, "belongs to the site on line 3"},
		{"sites:\n  - hosts: https://a", 2, "without scheme or port"},
		{"x-a: &a {<<: *a}\n<<: *a", 1, "without end"},

		// What would load, and then not do what it seems to say.
		{"routes:\n  - path:\n    pass: true", 2, "path has no value"},
		{"routes:\n  - path: /a, /b", 2, "write several as"},
		{"routes:\n  - path: '*.{css,js}'", 2, "* is the only wildcard"},
		{"routes:\n  - path: /a/(.*)", 2, "* is the only wildcard"},
		{"routes:\n  - path: /a\u200b", 2, "invisible"},
		{route + "cookie: []", 3, "empty list"},
		{route + "cookie: “id”", 3, "typographic quotes"},
		{route + "cookie: a|b", 3, "* is the only wildcard"},
		{route + "method: GET|POST", 3, "write several as"},
		{route + "keep_query: []", 3, "unclear"},
		{route + "key_cookies: a*", 3, "one whole cookie name"},
		{route + "ttl: 1M", 3, "minutes or months"},
		{route + "pass: true\n    ttl: 1h", 4, "pass stores nothing"},
		{route + "ttl: 1h\ndefaults: {pass: true}", 3, "add pass: false"},
		{route + "internal: true\n    method: GET", 2, "by path alone"},
		{route + "set_response_headers: {X-A: 1, x-a: 2}", 3, "another spelling"},
		{route + "remove_response_headers: Content-Length", 3, "how the body is sent"},
		{"routes:\n  - path: /a/*\n  - path: /a/b/*\n    pass: true", 3, "never reached: the one on line 2"},
		{"preset: wordpress\nroutes:\n  - path: /cart/x\n    ttl: 1h", 3, `the route "shop" of the preset wordpress passes`},
		{"sites: [{hosts: a, origin: 'a:1', preset: drupal}]\nroutes: [{path: /user, ttl: 1h}]", 2, "of the preset drupal"},
		{"\npreset: magneto", 2, "is not one of drupal, magento"},
		{route + "unstored_statuses: 40x", 3, "a class such as 5xx"},
		{route + "user_context: on", 3, "a path and a header, or off"},
		{route + "user_context: {path: /context}", 3, "and a header"},
		{route + "cookie_headers: {a*: X-A}", 3, "one whole cookie name"},

		// YAML's own.
		{"limits:\n\tpage: 1MB", 2, "a tab"},
		{"routes:\n  - path: *.css", 2, "needs quotes"},
		{route + "cookie: *_session\nlisten: 80", 3, "needs quotes"},
		{route + "header: X-A: b\nlisten: 80", 3, "needs quotes"},
		{"listen: 80\naccess_log: -\nadmin: 81", 2, "needs quotes"},
		{"listen: 80\n" + route + "ttl: 1h\n   pass: true\nadmin: 81", 5, "indentation"},
		{"listen: 80\ncache_size:1GB\nadmin: 81\n", 2, "a space after its colon"},
		{"listen: 80\ncache_size:\u00a01GB\nadmin: 81\n", 2, "non-breaking space"},
		{"cache_size:\u00a0 1GB\n\n# Visitors.\nlisten: 80\n", 1, "non-breaking space"},
		{"cache_size:1GB\n\n# Visitors.\nlisten: 80\n", 1, "a space after its colon"},
		{"```yaml\nlisten: 80\n```", 1, "Markdown"},
		{"listen: 80\n\nadmin: \x01\n\n", 3, "control characters"},
		{"x-a: text, */*\nlisten: 80\nadmin: \"81\n\n", 3, "end of stream"},
	} {
		file := fileOf(t, c.text)
		_, err := Check(file)
		if err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("%s:%d: ", file, c.line)) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want line %d with %q", c.text, err, c.line, c.want)
		}
	}
}

func TestEachFaultIsReportedOnce(t *testing.T) {
	t.Parallel()
	_, err := Check(fileOf(t, "x-a: &a {ttl: soon}\nlisten: here\nroutes: [{path: /a, <<: *a}, {path: /b, <<: *a}]"))
	if err == nil || strings.Count(err.Error(), "edge.yaml:") != 2 {
		t.Errorf("got %v, want two faults", err)
	}
}

func TestWindowsFiles(t *testing.T) {
	t.Parallel()
	const text = "# shop\r\ncache_size: 1GB\r\n"
	for _, saved := range []string{"\ufeff" + text, "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"} {
		if size := mustCheck(t, saved).CacheSize; size != 1e9 {
			t.Errorf("%q: the cache size is %v", saved, size)
		}
	}
}

func TestUnits(t *testing.T) {
	t.Parallel()
	const refused = -1
	for text, want := range map[string]Size{
		"512MB": 512e6, "512 mb": 512e6, "1.5GiB": 3 << 29, "64k": 64 << 10, "2Gi": 2 << 30, "4096": 4096, "2 gigabytes": 2e9,
		"1,5GB": refused, "-1MB": refused, "GB": refused, "0": refused, "50%": refused, "9999999TB": refused, "": refused,
	} {
		got := Size(refused)
		if err := got.UnmarshalText([]byte(text)); got != want || (err != nil) != (want == refused) {
			t.Errorf("size %q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for text, want := range map[string]time.Duration{
		"90s": 90 * time.Second, "90": 90 * time.Second, "2d": 48 * time.Hour, "1h 30m": 90 * time.Minute, "1.5H": 90 * time.Minute,
		"5 Minutes": 5 * time.Minute, "250ms": 250 * time.Millisecond, "0": 0,
		"1h30": refused, "1:30": refused, "-1s": refused, "1 month": refused, "999y": refused, "": refused,
	} {
		got := Duration(refused)
		if err := got.UnmarshalText([]byte(text)); got != Duration(want) || (err != nil) != (want == refused) {
			t.Errorf("duration %q: got %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestAMappingsOwnKeysReplaceMergedOnes(t *testing.T) {
	t.Parallel()
	c := mustCheck(t, `
x-first: &first {trusted_proxies: 10.0.0.0/8, listen: 1, defaults: {pass: true}}
x-second: &second {listen: 2, admin: 3}
<<: [*first, *second]
trusted_proxies: 192.168.0.1
defaults: {grace: 1m}`)
	if got := fmt.Sprintln(c.TrustedProxies, c.Listen, c.Admin, c.Defaults.Pass); got != "[192.168.0.1/32] :1 :3 <nil>\n" {
		t.Errorf("got %s", got)
	}
}

func TestAccessLogWords(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]LogPath{"off": "", "stdout": "-", `"-"`: "-"} {
		if got := mustCheck(t, "access_log: "+text).AccessLog; got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Parallel()
	env := map[string]string{"EDGE_LISTEN": ":2", "EDGE_ADMIN": ":2", "EDGE_PURGE_FROM": "10.0.0.2, ::1", "EDGE_ORIGIN": "b:1,b:2"}
	s := &Sources{
		File:   fileOf(t, "listen: 1\nadmin: 1\ncache_size: 1GiB\npurge_from: 10.0.0.1\norigin: {url: 'a:1', max_queue: 7}"),
		Flags:  map[string][]string{"listen": {":3"}},
		Getenv: func(name string) string { return env[name] },
	}
	c, err := Load(s)
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintln(c.Listen, c.Admin, c.CacheSize, c.PurgeFrom, c.Origin.URL, c.Origin.MaxQueue); got != ":3 :2 1GiB [10.0.0.2/32 ::1/128] [b:1 b:2] 7\n" {
		t.Errorf("got %s", got)
	}
	env["EDGE_CACHE_SIZE"] = "12"
	if _, err = Load(s); !errors.As(err, &UsageError{}) || strings.Contains(err.Error(), s.File) {
		t.Errorf("a variable's fault is blamed on the file: %v", err)
	}
}

func TestToken(t *testing.T) {
	t.Parallel()
	file := fileOf(t, "origin: a:1\nadmin_token_file: token")
	token := filepath.Join(filepath.Dir(file), "token")
	for _, c := range []struct {
		saved, variable string
		flag            []string
		want            string
	}{
		{"\ufefffiled \r\n", "", nil, "filed"},
		{"filed", "variable", nil, "variable"},
		{"filed", "variable", []string{token}, "filed"},
		{"\n", "", nil, file + ":2: " + token + ": the admin token is empty"},
		{"two secrets", "", nil, file + ":2: " + token + ": the admin token must be one word of printable ASCII"},
	} {
		write(t, token, c.saved)
		loaded, err := Load(&Sources{
			File: file, Flags: map[string][]string{"admin-token-file": c.flag},
			Getenv: func(name string) string { return map[string]string{TokenVariable: c.variable}[name] },
		})
		got := fmt.Sprint(err)
		if err == nil {
			got = loaded.AdminToken
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
