package vcl_test

import (
	"regexp"
	"strings"
	"testing"
)

func TestWhatIsLostIsReportedAndFailsClosed(t *testing.T) {
	t.Parallel()
	const (
		refused  = `{request: {url: /in/a, headers: {X-User: admin}}, expect: {origin_url: ""}}`
		uncached = `{request: /in/a, expect: {status: 200, stored: false}}`
		ordinary = `{request: /other, expect: {status: 200, stored: true}}`
	)
	fetch := func(body string) string { return "sub vcl_backend_response {\n" + body + "\n}" }
	for name, c := range map[string]struct {
		// The statement that is lost stands on line 3.
		source, reason string
		tests          []string
	}{
		"a guard by a module": {recv(`if (req.url ~ "^/in/" && !auth.valid(req.http.Authorization)) { return (synth(401)); }`), "auth.valid", []string{refused, ordinary}},
		"a way past a guard":  {recv(`if (auth.valid(req.http.Token)) { return (pass); }` + "\n" + `if (req.url ~ "^/in/") { return (synth(403)); }`), "auth.valid", []string{refused}},
		"a guard in an else":  {recv(`if (req.url !~ "^/in/" || auth.valid()) { return (hash); } else { return (synth(403)); }`), "auth.valid", []string{refused, ordinary}},
		"an else that skips a guard": {recv(`if (auth.stranger()) { set req.http.A = "b"; } else { return (hash); }` + "\n" + `if (req.url ~ "^/in/") { return (synth(403)); }`),
			"auth.stranger", []string{refused, ordinary}},
		"a redirect to a login": {recv(`if (req.url ~ "^/in/" && !auth.valid()) { return (synth(750)); }`) + `sub vcl_synth { set resp.status = 302; set resp.http.Location = "/login"; }`,
			"auth.valid", []string{refused, ordinary}},
		"a rewrite to a login": {recv(`if (req.url ~ "^/in/" && !auth.valid()) { set req.url = "/login"; }`), "auth.valid", []string{refused, ordinary}},
		"a computed header": {recv(`set req.http.X-User = jwt.subject(req.http.Token);` + "\n" + `if (req.url ~ "^/in/" && req.http.X-User != "admin") { return (synth(403)); }`),
			"jwt.subject", []string{refused, `{request: {url: /other, headers: {X-User: admin}}, expect: {origin_headers: {X-User: ""}}}`}},
		"a flag under an unknown condition": {"import var; " + recv(`if (geo.country() == "XX") { var.set("bar", "yes"); }`+"\n"+`if (req.url ~ "^/in/" && var.get("bar") == "yes") { return (synth(403)); }`),
			"geo.country", []string{refused, ordinary}},
		"a host in an ACL": {`acl a { "office.example"; "198.51.100.1"; } ` + recv(`if (req.url ~ "^/in/" && client.ip !~ a) { return (synth(403)); }`), "host name",
			[]string{refused, ordinary, `{request: {url: /in/a, ip: 198.51.100.1}, expect: {status: 200}}`}},
		"a forwarded address": {`acl a { "10.0.0.0"/8; } ` + recv(`if (req.url ~ "^/in/" && std.ip(req.http.X-Forwarded-For, "0.0.0.0") !~ a) { return (synth(403)); }`+"\n"+`if (client.ip ~ a) { return (pass); }`),
			"trusted_proxies", []string{`{request: {url: /in/a, ip: 10.0.0.1}, expect: {status: 403}}`}},
		"a lookahead":        {recv(`if (req.url ~ "^/in/.*(?=a+b*)a(?!.*c)") { return (synth(403)); }`), "lookahead", []string{refused, ordinary}},
		"a backreference":    {recv(`if (req.url ~ "^/in/" && req.url ~ "(a)\1") { return (pass); }`), "backreference", []string{uncached, ordinary}},
		"a restart":          {recv(`if (req.url ~ "^/in/") { return (restart); }`), "restart", []string{refused, ordinary}},
		"a label":            {recv(`if (req.url ~ "^/in/") { return (vcl(inner)); }`), "labels", []string{refused, ordinary}},
		"C that may answer":  {recv(`if (req.url ~ "^/in/") { C{ VRT_handling(ctx, VCL_RET_SYNTH); }C }`), "runs no C", []string{refused, ordinary}},
		"C that sets a name": {recv(`C{ VRT_SetHdr(ctx, {HDR_REQ, "\007X-User:"}, u); }C`), "runs no C", []string{`{request: {url: /a, headers: {X-User: admin}}, expect: {stored: false, origin_headers: {X-User: ""}}}`}},
		"a backend":          {recv(`if (req.url ~ "^/in/") { set req.backend_hint = goto.dns("a"); }`), "goto.dns", []string{refused, ordinary}},
		"a part of the key":  {"sub vcl_hash {\n" + `if (req.url ~ "^/in/") { hash_data(digest.md5(req.http.Token)); } }`, "digest.md5", []string{uncached, ordinary}},
		"a TTL":              {fetch(`if (bereq.url ~ "^/in/") { set beresp.ttl = policy.ttl(); }`), "policy.ttl", []string{uncached, ordinary}},
		"a way past unsetting Set-Cookie": {fetch(`if (bereq.url ~ "^/in/" && policy.own()) { return (deliver); }` + "\n" + `unset beresp.http.Set-Cookie;`), "policy.own",
			[]string{`{request: /in/a, origin: {headers: {Set-Cookie: a=1}}, expect: {stored: false}}`, ordinary}},
		"a paywall on delivery": {"sub vcl_deliver {\n" + `if (resp.http.X-Paid && req.http.X-User != "admin") { return (synth(402)); } }`, "on_fetch",
			[]string{`{request: /a, origin: {headers: {X-Paid: "1"}}, expect: {status: 402}}`, ordinary}},
		"a restart on delivery": {"sub vcl_deliver {\n" + `if (resp.http.X-Paid && req.restarts == 0) { set req.url = "/auth"; return (restart); } }`, "restart",
			[]string{`{request: /a, origin: {headers: {X-Paid: "1"}}, expect: {status: 503}}`, ordinary}},
		"a test of a stored copy": {"sub vcl_hit { if (obj.ttl >= 0s) {\n" + `if (obj.http.X-Members && req.url ~ "^/in/") { return (pass); } } }`, "stored copy", []string{uncached, ordinary}},
		"a rewrite for strangers": {recv(`if (!req.http.Cookie && req.url ~ "^/in/") { set req.url = regsub(req.url, "^/(?!public)(.*)", "/login?next=\1"); }`), "lookahead", []string{refused, ordinary}},
		"a header to remove":      {recv(`header.remove(req.http.X-User, ".");`), "header.remove", []string{`{request: {url: /a, headers: {X-User: admin}}, expect: {origin_headers: {X-User: ""}}}`}},
		"a Cache-Control":         {"sub vcl_deliver {\n" + `set resp.http.Cache-Control = policy.header(); }`, "policy.header", []string{`{request: /a, expect: {headers: {Cache-Control: "private, no-cache"}}}`}},
		"a status":                {"sub vcl_deliver {\n" + `if (req.url ~ "^/in/") { set resp.status = 403; } }`, "status", []string{`{request: /in/a, expect: {status: 403}}`, ordinary}},
		"a method":                {recv(`if (req.url ~ "^/in/") { set req.method = "GET"; }`), "method", []string{`{request: {url: /in/a, method: DELETE}, expect: {origin_url: ""}}`, ordinary}},
		"a procedure":             {recv(`if (req.url ~ "^/in/") { auth.require(); }`), "auth.require", []string{refused, ordinary}},
		"a director's server": {`sub vcl_init { new d = directors.random(); d.add_backend(default, 1); } ` + fetch(`if (bereq.url ~ "^/in/" && beresp.backend.name == "b") { set beresp.uncacheable = true; }`),
			"director's servers", []string{uncached, ordinary}},
		"what edge check refuses":       {fetch(`set beresp.http.X-Who = bereq.http.X-User + beresp.ttl;`), "stored for everyone", []string{`{request: {url: /a, headers: {X-User: admin}}, expect: {headers: {X-Who: ""}}}`}},
		"a redirect to a visitor's URL": {recv(`if (req.url ~ "^/in/") { return (synth(302, req.http.Referer)); }`) + `sub vcl_synth { set resp.http.Location = resp.reason; }`, "whole URL", []string{refused, ordinary}},
	} {
		result := translate(t, c.source)
		if !regexp.MustCompile(`(?m)^3: .*`+c.reason).MatchString(lossesOf(result)) || result.IsComplete() {
			t.Errorf("%s: want line 3 lost for %q, got\n%s", name, c.reason, result.YAML)
			continue
		}
		if code := strings.Fields(result.Remarks[0].Source.Text)[0]; !strings.Contains(string(result.YAML), "\n#     "+code) || !strings.Contains(result.Report(), "site.vcl:3: not carried over: ") {
			t.Errorf("%s: the statement is not in a comment, or not in the report:\n%s\n%s", name, result.YAML, result.Report())
		}
		if err := behaves(t, result, c.tests...); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAFilesTextStaysText(t *testing.T) {
	t.Parallel()
	const value = `a: 'b' #c ${req.ip} $ \n {[`
	result := translate(t, "# x\u2028listen: :1\n"+recv("# y\u0085admin: :2\x1b[2J\n"+`if (req.url ~ "^/a") { set req.http.A = "`+value+`" + req.method; }
mod.f({"
listen: :3
"});`)+`sub vcl_deliver { set resp.http.B = "`+value+`"; set resp.http.C = "no"; }`)
	if got := settingsOf(result); strings.Contains(got, "listen") || strings.Contains(got, "admin") || strings.ContainsAny(string(result.YAML)+result.Report(), "\u2028\u0085\x1b") {
		t.Errorf("got\n%q", result.YAML)
	}
	quoted := strings.ReplaceAll(value, "'", "''")
	if err := behaves(t, result, `{request: /a, expect: {origin_headers: {A: '`+quoted+`GET'}, headers: {B: '`+quoted+`', C: "no"}}}`); err != nil {
		t.Error(err)
	}
}
