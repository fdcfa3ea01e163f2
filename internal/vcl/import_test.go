package vcl_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/internal/vcl"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// preamble is on one line, so that a test's own text starts on line 2.
const preamble = `vcl 4.1; import std; import directors; import cookie; import xkey; import vsthrottle; backend default { .host = "127.0.0.1"; .port = "3000"; }` + "\n"

func check(name string, yaml []byte) error {
	c, err := config.CheckText(name, yaml)
	if err == nil {
		_, err = server.Check(c)
	}
	return err
}

func importText(t testing.TB, source string) (*vcl.Result, error) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "site.vcl")
	if err := os.WriteFile(file, []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	return vcl.Import(file, check)
}

func translate(t testing.TB, source string) *vcl.Result {
	t.Helper()
	result, err := importText(t, preamble+source)
	if err != nil {
		t.Fatalf("%v\n%s", err, source)
	}
	return result
}

// behaves sends requests through the proxy that the result configures. Each is an item of the configuration's tests.
func behaves(t *testing.T, result *vcl.Result, tests ...string) error {
	t.Helper()
	text := string(result.YAML) + "\ntests:\n  - " + strings.Join(tests, "\n  - ") + "\n"
	c, err := config.CheckText("site.yaml", []byte(text))
	if err == nil {
		_, err = server.RunTests(t.Context(), c)
	}
	if err != nil {
		return fmt.Errorf("%w\n%s", err, text)
	}
	return nil
}

var comments = regexp.MustCompile(`(?m)^ *#.*\n`)

func settingsOf(result *vcl.Result) string { return comments.ReplaceAllString(string(result.YAML), "") }

func lossesOf(result *vcl.Result) (all string) {
	for _, r := range result.Remarks {
		if r.Kind == vcl.Lost {
			all += fmt.Sprintf("%d: %s\n", r.Source.Line, r.Message)
		}
	}
	return all
}

func recv(body string) string { return "sub vcl_recv {\n" + body + "\n}\n" }

func TestWhatSettingsSaySimplyTakesNoRule(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		source string
		want   []string
	}{
		"the built-in VCL": {"", []string{"origin: http://127.0.0.1:3000", "pass_cookies: '*'", "pass_headers: Authorization", "ttl: 2m", "grace: 10s"}},
		"paths":            {recv(`if (req.url ~ "^/(admin|cart)/" || req.url ~ "^/login(\?.*)?$") { return (pass); }`), []string{"- path: [/admin/*, /cart/*, /login]\n    pass: true"}},
		"trackers": {recv(`set req.url = regsuball(req.url, "(utm_[a-z]+|gclid)=[^&]*&?", ""); set req.url = regsub(req.url, "[?&]$", ""); set req.url = std.querysort(req.url);
			set req.http.Cookie = regsuball(req.http.Cookie, "(^|; *)(_ga|__utm.)=[^;]*", ""); set req.http.Cookie = regsub(req.http.Cookie, "^; *", ""); return (hash);`),
			[]string{"drop_query: [utm_*, gclid]", "sort_query: true", "strip_cookies: [_ga, __utm*]", "share_with_cookies: true"}},
		"cookies to keep": {recv(`if (req.http.Cookie) { set req.http.Cookie = ";" + req.http.Cookie; set req.http.Cookie = regsuball(req.http.Cookie, "; +", ";");
			set req.http.Cookie = regsuball(req.http.Cookie, ";(SESS[a-z0-9]+|cart)=", "; \1="); set req.http.Cookie = regsuball(req.http.Cookie, ";[^ ][^;]*", "");
			set req.http.Cookie = regsuball(req.http.Cookie, "^[; ]+|[; ]+$", ""); if (req.http.Cookie == "") { unset req.http.Cookie; } }`),
			[]string{"keep_cookies: [SESS*, cart]", "pass_cookies: [SESS*, cart]"}},
		"the cookie module": {recv(`cookie.parse(req.http.Cookie); cookie.keep("a, b"); set req.http.Cookie = cookie.get_string();`), []string{"keep_cookies: [a, b]"}},
		"cookies after the passes": {recv(`if (req.method != "GET" && req.method != "HEAD") { return (pass); } if (req.url ~ "^/admin") { return (pass); } unset req.http.Cookie;`),
			[]string{"ignore_cookies: '*'", "- path: /admin*"}},
		"sites": {`backend a { .host = "a"; } backend b { .host = "b:81"; }` +
			recv(`if (req.http.host ~ "^(www\.)?a\.example$") { set req.backend_hint = a; } else { set req.backend_hint = b; }`),
			[]string{"origin: b", "a: http://a:80", "b: http://b:81", "- hosts: [www.a.example, a.example]\n    origin: a"}},
		"directors": {`probe default { .url = "/up"; .interval = 3s; } backend a { .host = "a"; } backend b { .host = "b"; } sub vcl_init { new pool = directors.round_robin();
			pool.add_backend(a); pool.add_backend(b); new all = directors.fallback(); all.add_backend(pool.backend()); all.add_backend(default); }` + recv(`set req.backend_hint = all.backend();`),
			[]string{"url: ['http://a:80', 'http://b:80']", "backup: http://127.0.0.1:3000", "path: /up", "interval: 3s"}},
		"the key": {recv("return (hash);") + `sub vcl_hash { hash_data(req.http.X-Country); if (req.http.Cookie ~ "(^|; *)lang=") { hash_data(regsub(req.http.Cookie, ".*lang=([^;]+).*", "\1")); } }`,
			[]string{"key_headers: X-Country", "key_cookies: lang"}},
		"lifetimes": {recv(`if (std.healthy(req.backend_hint)) { set req.grace = 30s; }`) + `sub vcl_backend_response { set beresp.ttl = 1h; set beresp.grace = 2d; set beresp.do_esi = true; }`,
			[]string{"force_ttl: 1h", "  grace: 30s", "error_grace: 2d", "esi_types: [text/html, '*xml']"}},
		"grace in vcl_hit": {`sub vcl_hit { if (obj.ttl >= 0s) { return (deliver); } if (std.healthy(req.backend_hint) && obj.ttl + 20s < 0s) { return (restart); } }
			sub vcl_backend_response { set beresp.grace = 1h; }`, []string{"  grace: 20s", "error_grace: 1h"}},
		"headers": {`sub vcl_backend_fetch { set bereq.http.X-Site = "a"; } sub vcl_deliver { unset resp.http.Server; set resp.http.X-Frame-Options = "DENY"; }`,
			[]string{"set_request_headers:\n    X-Site: a", "remove_response_headers: Server", "X-Frame-Options: DENY"}},
	} {
		result := translate(t, c.source)
		got := settingsOf(result)
		for _, want := range c.want {
			if !strings.Contains(got, want) || strings.Contains(got, "on_request") || strings.Contains(got, "on_deliver") || !result.IsComplete() {
				t.Errorf("%s: want %q and no rule, got\n%s", name, want, result.YAML)
			}
		}
	}
}

func TestNeedlessIdiomsBecomeComments(t *testing.T) {
	t.Parallel()
	result := translate(t, `acl purgers { "localhost"; "app"; "10.0.0.0"/30; ! "10.0.0.1"; }
sub vcl_recv {
  if (req.method == "PURGE") { if (client.ip !~ purgers) { return (synth(405)); } return (purge); }
  set req.http.X-Forwarded-For = client.ip;
  if (req.http.Accept-Encoding ~ "(?<=a+)gzip") { set req.http.Accept-Encoding = "gzip"; }
  if (req.http.Upgrade ~ "(?i)websocket") { return (pipe); }
  set req.http.Surrogate-Capability = "a=ESI/1.0";
}
sub vcl_backend_response { set beresp.http.X-Url = bereq.url; }
sub vcl_deliver { unset resp.http.X-Url; }
sub unused { return (pass); }
sub vcl_miss { return (fetch);
  set req.http.A = "b"; }`)
	want := strings.Replace(settingsOf(translate(t, "")), "\ndefaults:", "\npurge_from: [10.0.0.0, 10.0.0.2/31, 127.0.0.1, '::1', app]\n\ndefaults:", 1)
	if strings.TrimSpace(settingsOf(result)) != strings.TrimSpace(want) || !result.IsComplete() {
		t.Errorf("got\n%s\nwant\n%s", result.YAML, want)
	}
	for line, word := range map[int]string{4: "PURGE", 5: "X-Forwarded-For", 6: "compresses", 7: "WebSockets", 8: "Surrogate-Capability", 10: "lurker", 12: "Nothing calls", 14: "never runs"} {
		if !regexp.MustCompile(fmt.Sprintf(`(?m)^# - site.vcl:%d\b.*%s`, line, word)).Match(result.YAML) {
			t.Errorf("no comment on line %d with %q:\n%s", line, word, result.YAML)
		}
	}
}

func TestChainsThatDoMoreThanAFilterStayExact(t *testing.T) {
	t.Parallel()
	for chain, test := range map[string]string{
		`set req.url = regsuball(req.url, "ref[0-9]+=[^&]*&?", "");`: `{request: "/a?ref1=x&refund=1", expect: {origin_url: "/a?refund=1"}}`,
		// As a wildcard, this would take __Host-session too.
		`set req.http.Cookie = regsuball(req.http.Cookie, "(^|; *)__[a-z]+=[^;]*", "");`:                                       `{request: {url: /, headers: {Cookie: "__Host-id=1; __ab=2"}}, expect: {origin_headers: {Cookie: __Host-id=1}}}`,
		`set req.url = regsub(req.url, "x=[^&]*&?", ""); set req.url = regsub(req.url, "^/old/", "/new/");`:                    `{request: "/old/a?x=1&y=2", expect: {origin_url: "/new/a?y=2"}}`,
		`set req.url = regsub(req.url, "x=[^&]*&?", ""); set req.url = regsub(req.url, "\?[0-9]+$", "");`:                      `{request: "/a?123", expect: {origin_url: /a}}`,
		`if (req.url ~ "\?from=") { set req.url = regsub(req.url, "\?.*$", ""); }`:                                             `{request: "/a?from=1&y=2", expect: {origin_url: /a}}`,
		`if (req.url ~ "^/login") { return (pass); } set req.http.Cookie = regsuball(req.http.Cookie, "test=[^;]+(; )?", "");`: `{request: {url: /login, headers: {Cookie: test=1}}, expect: {origin_headers: {Cookie: test=1}}}`,
	} {
		if err := behaves(t, translate(t, recv(chain)), test); err != nil {
			t.Error(err)
		}
	}
}

func TestAnswers(t *testing.T) {
	t.Parallel()
	result := translate(t, recv(`
  if (req.http.host ~ "^www\.") { return (synth(750, "http://" + regsub(req.http.host, "^www\.", "") + req.url)); }
  if (req.url ~ "^/old/") { set req.http.x-redir = regsub(req.url, "^/old/(.*)", "https://new.example/\1"); if (req.method == "GET") { return (synth(751)); } }
  if (req.url ~ "^/(?!public/).*\.sql$") { return (synth(403, "No: ${dumps} # here")); }
  if (req.url ~ "^/page") { return (synth(404)); }`)+`
sub vcl_synth {
  if (resp.status == 750) { set resp.http.Location = resp.reason; set resp.status = 301; return (deliver); }
  if (resp.status == 751) { set resp.http.Location = req.http.x-redir; set resp.status = 302; return (deliver); }
  if (resp.status == 404) { set resp.http.Content-Type = "text/html"; synthetic({"  <p>'No'
"} + req.url + "</p>"); return (deliver); }
}
sub vcl_deliver { set resp.http.X-Hit = obj.hits > 0; if (resp.status == 410) { return (synth(404)); } }`)
	if err := behaves(t, result,
		`{request: "http://www.a.example:81/b?c", expect: {status: 301, headers: {Location: "http://a.example:81/b?c", X-Hit: ""}}}`,
		`{request: "/old/a?b=1", expect: {status: 302, headers: {Location: "https://new.example/a?b=1"}}}`,
		`{request: /a.sql, expect: {status: 403, body: "No: ${dumps} # here"}}`,
		`{request: /public/a.sql, expect: {status: 200, headers: {X-Hit: "false"}}}`,
		`{request: "/page?<b>", expect: {status: 404, body: "  <p>'No'\n/page?&#60;b&#62;</p>"}}`,
		`{request: /gone, origin: {status: 410}, expect: {status: 404, body: "'No'", stored: false}}`,
	); err != nil || !result.IsComplete() {
		t.Error(err, result.Report())
	}
}

func TestOnlyPipedRequestsSkipTheResponseRules(t *testing.T) {
	t.Parallel()
	result := translate(t, recv(`if (req.url ~ "^/pass") { return (pass); } if (req.method == "GET" && req.http.host == "a.example") { return (hash); } return (pipe);`)+
		`sub vcl_backend_response { if (bereq.url ~ "^/own") { set beresp.uncacheable = true; } unset beresp.http.Set-Cookie; }`)
	const sets = `origin: {headers: {Set-Cookie: a=1}}`
	if err := behaves(t, result,
		`{request: "http://a.example/own", expect: {stored: false}}`,
		`{request: "http://a.example/", `+sets+`, expect: {stored: true, headers: {Set-Cookie: ""}}}`,
		`{request: /pass, `+sets+`, expect: {headers: {Set-Cookie: ""}}}`,
		`{request: {url: "http://a.example/login", method: POST}, `+sets+`, expect: {headers: {Set-Cookie: a=1}}}`,
	); err != nil {
		t.Error(err)
	}
}

func TestLaterPhasesKnowTheBackend(t *testing.T) {
	t.Parallel()
	result := translate(t, `backend api { .host = "api"; }`+recv(`if (req.url ~ "^/api/") { set req.backend_hint = api; }`)+
		`sub vcl_backend_response { set beresp.http.X-Backend = beresp.backend.name; if (bereq.backend == api) { set beresp.ttl = 5s; } }`)
	if err := behaves(t, result, `{request: /api/a, expect: {ttl: 5s, headers: {X-Backend: api}}}`, `{request: /a, expect: {ttl: 2m, headers: {X-Backend: default}}}`); err != nil {
		t.Error(err)
	}
}

func TestAVisitorsHeaderIsEchoedOnDelivery(t *testing.T) {
	t.Parallel()
	result := translate(t, `sub vcl_backend_response {
  if (bereq.url ~ "^/quiet") { return (deliver); }
  if (bereq.http.X-Why ~ "^NO") { set beresp.http.X-Why = bereq.http.X-Why; set beresp.uncacheable = true; return (deliver); }
  set beresp.http.X-Why = "YES";
}`)
	if err := behaves(t, result,
		`{request: {url: /, headers: {X-Why: "NO: cart"}}, expect: {stored: false, headers: {X-Why: "NO: cart"}}}`,
		`{request: {url: /quiet, headers: {X-Why: "NO"}}, expect: {headers: {X-Why: ""}}}`,
		`{request: /, expect: {stored: true, headers: {X-Why: "YES"}}}`,
	); err != nil || !result.IsComplete() {
		t.Error(err, result.Report())
	}
}

func TestNoProxyIsTrustedIfTheVCLThrowsAwayWhatTheySay(t *testing.T) {
	t.Parallel()
	const guard = `if (std.ip(req.http.X-Forwarded-For, "0.0.0.0") !~ a) { return (synth(403)); }`
	for before, trusts := range map[string]bool{"": true, "set req.http.X-Forwarded-For = client.ip;": false} {
		if got := settingsOf(translate(t, `acl a { "10.0.0.0"/8; }`+recv(before+guard))); strings.Contains(got, "trusted_proxies") != trusts {
			t.Errorf("after %q:\n%s", before, got)
		}
	}
}

func TestABackendFromTheEnvironment(t *testing.T) {
	source := `backend a { .host = std.getenv("EDGE_TEST_HOST"); }` + recv("set req.backend_hint = a;")
	if result := translate(t, source); !strings.Contains(lossesOf(result), "set EDGE_TEST_HOST") || !strings.Contains(settingsOf(result), "backend.invalid") {
		t.Errorf("without the variable:\n%s", result.YAML)
	}
	t.Setenv("EDGE_TEST_HOST", "app")
	if result := translate(t, source); !result.IsComplete() || !strings.Contains(settingsOf(result), "origin: http://app:80") {
		t.Errorf("with the variable:\n%s", result.YAML)
	}
}

func TestAPipeThatCannotBeToldAgainIsLostOnlyIfACookieDependsOnIt(t *testing.T) {
	t.Parallel()
	pipe := recv(`if (req.url ~ "^/app/") { set req.url = regsub(req.url, "^/app", ""); return (pipe); }`)
	if !translate(t, pipe).IsComplete() || translate(t, pipe+`sub vcl_backend_response { unset beresp.http.Set-Cookie; }`).IsComplete() {
		t.Error("only the second must be reported as lost")
	}
}

func TestAKeyKeepsEveryCookieThatItsPatternFinds(t *testing.T) {
	t.Parallel()
	got := settingsOf(translate(t, recv("return (hash);")+`sub vcl_hash { if (req.http.Cookie ~ "SESSID=") { hash_data(regsub(req.http.Cookie, ".*SESSID=([^;]*).*", "\1")); } }`))
	if strings.Contains(got, "key_cookies") || !strings.Contains(got, `key: ${regex.replace(req.header("Cookie"), ".*SESSID=`) {
		t.Errorf("PHPSESSID must count too:\n%s", got)
	}
}

func TestLifetimes(t *testing.T) {
	t.Parallel()
	result := translate(t, `sub vcl_backend_response {
  if (bereq.url ~ "^/edited") { set beresp.http.Cache-Control = "max-age=9"; return (deliver); }
  if (bereq.url ~ "^/raised") { set beresp.ttl = 0s; }
  if (beresp.http.X-TTL) { set beresp.ttl = std.duration(beresp.http.X-TTL, 5s); }
  set beresp.grace = beresp.ttl * 2 - 1h;
  unset beresp.http.Surrogate-Control;
  if (beresp.status == 403) { set beresp.ttl = 7s; }
  if (beresp.ttl > 0s) { unset beresp.http.Set-Cookie; }
}`)
	if err := behaves(t, result,
		`{request: /a, expect: {ttl: 2m}}`,
		`{request: /a, origin: {headers: {Cache-Control: "no-cache", X-TTL: 1m}}, expect: {stored: false}}`,
		`{request: /edited, origin: {headers: {Cache-Control: max-age=60}}, expect: {ttl: 1m, headers: {Cache-Control: max-age=9}}}`,
		`{request: /edited, origin: {status: 302, headers: {Cache-Control: max-age=60}}, expect: {ttl: 1m}}`,
		`{request: /raised, expect: {stored: false}}`,
		`{request: {url: /a, method: POST}, expect: {status: 200}}`,
		`{request: /a, origin: {headers: {X-TTL: -1s}}, expect: {status: 200, stored: false}}`,
		`{request: /a, origin: {headers: {Surrogate-Control: max-age=60, Cache-Control: no-cache}}, expect: {stored: false}}`,
		`{request: /raised, origin: {headers: {X-TTL: 2d}}, expect: {ttl: 48h}}`,
		`{request: /a, origin: {headers: {X-TTL: soon}}, expect: {ttl: 5s}}`,
		`{request: /a, origin: {status: 403}, expect: {ttl: 7s}}`,
		`{request: /a, origin: {status: 500, headers: {Cache-Control: max-age=60}}, expect: {stored: false}}`,
		`{request: /a, origin: {headers: {Set-Cookie: a=1}}, expect: {stored: true, headers: {Set-Cookie: ""}}}`,
		`{request: {url: /a, headers: {Cookie: b=1}}, origin: {headers: {Set-Cookie: a=1}}, expect: {stored: false, headers: {Set-Cookie: a=1}}}`,
	); err != nil {
		t.Error(err)
	}
}

func TestWhoMayPurge(t *testing.T) {
	t.Parallel()
	const acl = `acl a { "192.0.2.0"/24; } acl nobody { } acl barred { "192.0.2.128"/25; }`
	for block, c := range map[string]struct {
		want   string
		isLost bool
	}{
		`if (client.ip ~ a && req.method == "PURGE") { return (purge); }`:                                                                                 {want: "purge_from: 192.0.2.0/24"},
		`if (client.ip !~ a) { return (synth(403)); } if (req.method ~ "^(PURGE|BAN)$") { return (purge); }`:                                              {want: "purge_from: 192.0.2.0/24"},
		`if (req.method == "PURGE") { if (client.ip ~ a || req.http.Key == "s") { return (purge); } return (synth(403)); }`:                               {want: "purge_from: 192.0.2.0/24"},
		`if (req.method == "PURGE") { return (purge); }`:                                                                                                  {want: "purge_from: [127.0.0.0/8,"},
		`if (req.method == "BAN" && client.ip ~ a) { ban("obj.http.url ~ " + req.http.X-Ban); return (synth(200)); }`:                                     {want: `pattern: ${req.header("X-Ban")}`},
		`if (req.method == "BAN" && client.ip ~ a) { ban("obj.http.My-Tags ~ " + req.http.Tag); return (synth(200)); }`:                                   {want: `tags: ${resp.header("My-Tags")}`},
		`if (req.url == "/flush" && client.ip ~ a) { xkey.softpurge(req.http.Ids); return (synth(200)); }`:                                                {want: "ids: ${req.header(\"Ids\")}\n      soft: true"},
		`if (req.method == "PURGE" && client.ip ~ nobody) { return (purge); }`:                                                                            {},
		`if (req.method == "PURGE" && client.ip !~ a) { return (synth(403)); } if (req.method == "PURGE") { return (purge); }`:                            {want: "purge_from: 192.0.2.0/24"},
		`if (req.url ~ "^/flush" && client.ip !~ a) { return (synth(403)); } if (req.url == "/flush") { ban("req.url ~ /"); return (synth(200)); }`:       {want: "purge_from: 192.0.2.0/24"},
		`if (client.ip ~ barred) { return (synth(403)); } if (req.method == "PURGE" && client.ip ~ a) { return (purge); }`:                                {want: "purge_from: 192.0.2.0/25\n"},
		`if (req.http.Authorization != "Basic abc") { return (synth(401)); } if (req.method == "PURGE") { return (purge); }`:                              {isLost: true},
		`if (req.method == "PURGE" && std.ip(req.http.X-Real-IP, client.ip) ~ a) { return (purge); }`:                                                     {isLost: true},
		`if (req.method == "PURGE" && client.ip ~ a && !req.http.X-Real-IP) { return (purge); }`:                                                          {isLost: true},
		`if (req.method == "PURGE") { return (pass); }`:                                                                                                   {isLost: true},
		`if (req.method == "PURGE" && client.ip ~ a) { ban("req.url ~ ^/feed"); return (purge); }`:                                                        {want: "urls: ${req.url}\n      pattern: '^/feed'"},
		`if (req.method == "PURGE" && client.ip ~ a) { return (purge); } } sub vcl_purge { ban("req.url ~ ^/feed");`:                                      {want: "urls: ${req.url}\n      pattern: '^/feed'"},
		`set req.url = "/wp" + req.url; if (req.method == "BAN" && client.ip ~ a) { ban("req.url ~ " + req.url); return (synth(200)); }`:                  {want: `pattern: ${"/wp" + req.url}`},
		`if (req.method == "PURGE" && client.ip ~ a) { set req.http.Host = "a.example"; return (purge); }`:                                                {want: "purge_any_host: true"},
		`if (req.http.X-Real-IP && req.http.X-Real-IP !~ "^10") { return (synth(403)); } if (req.method == "PURGE" && client.ip ~ a) { return (purge); }`: {isLost: true},
		// The address alone was not enough, so it must not become enough.
		`if (req.method == "PURGE") { if (client.ip !~ a || req.http.Key != "s") { return (synth(403)); } return (purge); }`: {isLost: true},
		`if (req.method == "POST") { ban("req.url ~ ^/list"); return (pass); }`:                                              {isLost: true},
	} {
		result := translate(t, acl+recv(block))
		got := settingsOf(result)
		if !strings.Contains(got, c.want) || c.want == "" && strings.Contains(got, "purge_from") || result.IsComplete() == c.isLost {
			t.Errorf("%s: want %q, got\n%s", block, c.want, result.YAML)
		}
	}
}

func TestWorkIsBounded(t *testing.T) {
	t.Parallel()
	var doubling, redirects strings.Builder
	for i := range 60 {
		fmt.Fprintf(&doubling, "sub s%d { call s%d; call s%d; }\n", i, i+1, i+1)
	}
	_, err := importText(t, preamble+doubling.String()+`sub s60 { set req.http.A = "b"; } sub vcl_recv { call s0; }`)
	if fault, ok := errors.AsType[*syntax.Error](err); !ok || !strings.Contains(fault.Message, "500,000 steps") {
		t.Errorf("subroutines that double 60 times: %v", err)
	}
	growing := translate(t, recv(`if (req.http.A) {`+strings.Repeat(`set req.http.A = req.http.A + req.http.A;`, 60)+"}"))
	if got := lossesOf(growing); !strings.Contains(got, "90,000 characters") {
		t.Errorf("a value that doubles 60 times: %s", got)
	}
	var rewrites strings.Builder
	for i := range 30 {
		fmt.Fprintf(&rewrites, `if (req.url ~ "/a%d") { set req.url = regsub(req.url, "a%d", "b"); }`, i, i)
	}
	if got := lossesOf(translate(t, recv(`if (req.url ~ "^/shop") {`+rewrites.String()+"}"))); !strings.Contains(got, "90,000 characters") {
		t.Errorf("thirty rewrites within a test of the URL: %s", got)
	}
	for i := range 1000 {
		fmt.Fprintf(&redirects, "if (req.url == \"/%d\") { return (synth(410)); } els", i)
	}
	if err := behaves(t, translate(t, recv(redirects.String()+"e { return (pass); }")), `{request: /999, expect: {status: 410}}`, `{request: /1000, expect: {stored: false}}`); err != nil {
		t.Error(err)
	}
}

func FuzzImport(f *testing.F) {
	sites, _ := filepath.Glob("testdata/sites/*.vcl")
	for _, site := range sites {
		source, err := os.ReadFile(site)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(string(source))
	}
	f.Fuzz(func(t *testing.T, source string) {
		if strings.Contains(source, "include") || strings.Contains(source, "fileread") { // these would read any file of the machine
			return
		}
		// Import has the result checked, so any other error is a translation that edge refuses.
		if _, err := importText(t, source); err != nil && strings.Contains(err.Error(), "a fault of edge's") {
			t.Fatal(err)
		}
	})
}
