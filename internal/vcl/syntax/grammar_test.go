package syntax

import (
	"errors"
	"strings"
	"testing"
	"testing/fstest"
)

const preamble = "vcl 4.1; import std; import directors; backend default { .host = \"127.0.0.1\"; }\n"

func inRecv(statements string) string { return "sub vcl_recv { " + statements + " }" }

func parseText(text string) (*Program, error) {
	return parse(fstest.MapFS{"a.vcl": {Data: []byte(text)}}, "a.vcl")
}

// accepted is valid after the preamble, also to Varnish 7.1.
var accepted = []string{
	``, `vcl 4.0;`, "# a\n// b\n/* c\n # d */", "/**/ /***/ # /* x",
	`C{ int unused; }C`, inRecv(`C{ (void)"}"; }C`),
	`import std;`, `import blob as b;`,
	`backend b none;`, `backend b None;`,
	`backend b { .host = "127.0.0.1"; .port = "81"; .connect_timeout = 1.5 s; .max_connections = 3; .proxy_header = 2; }`,
	`backend b { .host = "127.0.0.1"; .probe = { .url = "/"; .interval = 1m; } .port = "81"; }`,
	`backend b { .host = "127.0.0.1"; .probe = { .request = "GET / HTTP/1.1" "Host: a" {"A: "b" "}; } }`,
	`probe p { .window = 5; .threshold = 3; } backend b { .host = "127.0.0.1"; .probe = p; }`, `probe default { }`,
	`acl a { }`, `acl a +log -pedantic { "10.0.0.1"/8; "10.1.0.0/16"; ! "10.2.0.0" / 16; ("10.3.0.1"); !("10.4.0.0"/16); (!"10.5.0.1"); "::1"; }`,
	`sub vcl_recv { } sub vcl_recv { }`, `sub a-b_c { return; } ` + inRecv(`call a-b_c;`), inRecv(`call later;`) + `sub later { }`,
	`sub vcl_req_cookie { return; }`, inRecv(`call vcl_req_host; call vcl_builtin_recv;`),
	`sub vcl_init { new d = directors.round_robin(); d.add_backend(default); }` + inRecv(`set req.backend_hint = d.backend();`),
	`sub vcl_synth { synthetic({"<p a="b">{{ x }} ${y}
		"} + resp.reason); set resp.body = """a "b" c"""; set resp.body += "d"; return (deliver); }`,
	`sub vcl_synth { set resp.body = :YWJj:; }`,
	`sub vcl_hash { hash_data(req.url); return (lookup); }`,
	`sub vcl_backend_response { set beresp.ttl = 1 h + 2d * 3 - 0.5w / 2; set beresp.grace *= 2; set beresp.keep = -1s; return (pass(1y)); }`,
	`sub vcl_backend_response { set beresp.ttl = -beresp.grace; return (error(503, "a")); }`,
	inRecv(`{ { unset req.http.a; } }`), inRecv(`{{ }}`),
	inRecv(`if (req.url) { } elsif (true) { } elseif (false) { } elif (1 < 2) { } else if (req.restarts % 2 == 1) { } else { }`),
	inRecv(`if (!req.url ~ "a" && !(req.url !~ "b" || req.method != "GET")) { return (synth(404, "x" + (1 + 2))); }`),
	inRecv(`if(req.url~"^/a"+"b"){return(pass);}`),
	inRecv(`set req.http."a.b" = req.http."1"; set req . url = req.http.a-b_c;`),
	inRecv(`set req.http.a = std.integer(s = "1", fallback = 0); set req.http.b = std.integer("1", fallback = -1);`),
	inRecv(`set req.http.a = regsub(req.url, "\\", "\1").upper(); set req.http.b = req.url.lower(); set req.http.c = ("a" + "b").upper();`),
	inRecv(`std.cache_req_body(1KB); std.cache_req_body(1.5 mb); std.cache_req_body(10B);`),
	inRecv(`ban("req.url ~ " + req.url); return (purge);`),
	inRecv(`set req.http.a = "# // /* {{ a }} $b %c% @d@ <%= e %>"; set req.http.b = ""; set req.http.c = {""};`),
	"#FASTLY recv\n" + inRecv(""),
}

// tolerated is valid in other releases of Varnish, or is what people write and can mean one thing only.
var tolerated = []string{
	`backend b { .host = "127.0.0.1"; .probe = { .url = "/"; }; }`,
	`acl a +fold(-report) { "10.0.0.0"/8; }`,
	`import x as y from "/usr/lib/libvmod_x.so";`,
	inRecv(`set req.http.1st = 1e3;`),
}

// refused has a | before the place of the mistake. Varnish refuses each of them too.
var refused = map[string]string{
	inRecv(`set req.url = |"a;`):                        "does not end on its line",
	inRecv(`set req.url = |{"a";`):                      `long string is never closed with "}`,
	inRecv(`set req.url = |"""a";`):                     "long string is never closed",
	inRecv(`set req.url = |'a';`):                       "does not start a string",
	inRecv(`set req.url = |“a”;`):                       "does not start a string",
	inRecv(`set req.url = "a\"|b\"";`):                  "a backslash escapes nothing",
	inRecv("set req.url =|\u00a0\"é\";"):                "no-break space",
	inRecv(`set req.url = "é" + |;`):                    `expected a value, but found ";"`,
	inRecv(`set req.url = |:a:;`):                       "not valid Base64",
	inRecv("set req.url = \"a\"|\nreturn (pass);"):      `";" is missing at the end of this line`,
	inRecv("set req.ttl = 1s|\nreturn (pass);"):         `";" is missing at the end of this line`,
	inRecv(`set req.ttl = 1 |min;`):                     `"min" is no unit`,
	inRecv(`set req.http.a = |99999999999999999999;`):   "too large",
	inRecv(`req.url |= "a";`):                           `starts with "set"`,
	inRecv(`|sett req.url = "a";`):                      `"sett" is no statement`,
	inRecv(`if (req.url |= "a") { }`):                   `compare with "=="`,
	inRecv(`if (req.url |& req.url) { }`):               "write &&",
	inRecv(`if (1 == 1 |== 1) { }`):                     `expected ")"`,
	inRecv(`if |req.url { }`):                           `expected "("`,
	inRecv(`if (req.url) |return (pass);`):              `expected "{"`,
	inRecv(`if (req.url) { } else { } |else { }`):       `follows no "if"`,
	inRecv(`if (req.url) { }|;`):                        "expected a statement",
	inRecv(`return|;`):                                  "needs an action",
	inRecv(`return |pass;`):                             `expected "("`,
	inRecv(`std.log("a"|;`):                             `expected "," or ")"`,
	inRecv(`std.log(std.integer(s = "1", |0));`):        "without a name",
	inRecv(`|call nothing;`):                            "the sub nothing is not defined",
	inRecv(`|sub b { }`):                                `is a "}" missing in vcl_recv`,
	`sub vcl_recv |{ if (true) { }`:                     "never closed",
	`sub vcl_recv { } |}`:                               "closes nothing",
	`|/* a`:                                             "comment is never closed",
	`|C{ a`:                                             "inline C is never closed",
	`|set req.url = "a";`:                               "outside any sub",
	`|server { }`:                                       "expected sub, backend",
	`vcl |7.1;`:                                         "there is no VCL 7.1",
	`sub |vcl_rcv { }`:                                  "has no sub vcl_rcv",
	`sub |a.b { }`:                                      "cannot have a dot",
	`sub a { } sub |a { }`:                              "sub a is defined twice: first at a.vcl:2",
	`backend |default none;`:                            "backend default is defined twice",
	`acl a { } acl |a { }`:                              "ACL a is defined twice",
	`probe a { } probe |a { }`:                          "probe a is defined twice",
	`probe a { .url = "/"; |.url = "/"; }`:              ".url is set twice",
	`backend b { |host = "127.0.0.1"; }`:                "expected a field",
	`backend b { |.probe = p .host = "127.0.0.1"; }`:    `";" is missing`,
	`acl a { |10.0.0.1; }`:                              "an address in quotes",
	`acl a { |"10.0.0.0/255.0.0.0"; }`:                  "not a number of bits",
	`acl a { "10.0.0.0/8"|/8; }`:                        "has a mask already",
	`include |"./nothing.vcl";`:                         "cannot find",
	`sub a { call b; } sub b { |call a; }` + inRecv(""): "a calls b calls a",

	`sub |vcl_fetch { }`:                     "Varnish 3 or older, where VCL 4 has vcl_backend_response",
	`sub |vcl_error { }`:                     "Varnish 3",
	`|director d round-robin { }`:            "Varnish 3",
	inRecv(`|remove req.http.a;`):            "Varnish 3 or older, where VCL 4 has unset",
	inRecv(`|error 404 "a";`):                "Varnish 3",
	inRecv(`|purge;`):                        "Varnish 3",
	inRecv(`|esi;`):                          "Varnish 3",
	inRecv(`|synthetic {"a"};`):              "Varnish 3",
	inRecv(`|ban_url("a");`):                 "Varnish 3",
	inRecv(`if (|req.request == "GET") { }`): "Varnish 3",
	inRecv(`set |req.backend = default;`):    "Varnish 3",
	inRecv(`return (|lookup);`):              "Varnish 3",
	inRecv(`return (|hit_for_pass);`):        "Varnish 3",
	inRecv(`set req.url = "a" |req.url;`):    `joins strings with "+"`,
	`|table t { "a": "b" }`:                  "Fastly",
	inRecv(`|declare local var.a STRING;`):   "Fastly",
}

// templates is like refused. Varnish is not asked about these, since it would look a placeholder up as a host's name.
var templates = map[string]string{
	`backend b { .host = "|{{ host }}"; }`:       "{{ host }} is an unfilled placeholder of a template, such as Jinja's",
	`backend b { .host = "|/* {{ host }} */"; }`: "Magento's template",
	`backend b { .port = |/* {{ port }} */; }`:   "Magento's template",
	`backend b { .port = "|${PORT:-80}"; }`:      "${PORT:-80} is an unfilled placeholder of a shell",
	`backend b { .path = "/run/|$NAME.sock"; }`:  "$NAME is an unfilled",
	`backend b { .port = "|%PORT%"; }`:           "%PORT% is an unfilled",
	`backend b { .port = "|{{ env "P" }}"; }`:    "unfilled",
	`backend b_|<%= @name %> { }`:                "ERB",
	`backend |{{ name }} { }`:                    "unfilled",
	`acl a { "10.0.0.0/|@BITS@"; }`:              "@BITS@ is an unfilled",
	`acl a { |{% for a in b %} }`:                "{% for a in b %} is an unfilled",
	`include "|${DIR}/a.vcl";`:                   "unfilled",
	`|{{- if .Values.a }}`:                       "Go or Helm",
	inRecv(`|{{ include "a" . }}`):               "Go or Helm",
	inRecv(`|{{ .Values.a }}`):                   "Go or Helm",
	inRecv(`|{{ extra }}`):                       "unfilled",
	inRecv(`|{% if a %}`):                        "unfilled",
	inRecv("|{# a #}\n"):                         "unfilled",
	inRecv(`set req.ttl = |/* {{ ttl }} */s;`):   "Magento's template",
	inRecv(`set req.ttl = |${TTL}s;`):            "unfilled",
	inRecv(`set req.ttl = |%TTL%;`):              "unfilled",
	inRecv(`set req.url = "|{{ env "A" }}";`):    "unfilled",
	inRecv(`set req.url = "{{ a }}" |}`):         `expected ";"`,
	inRecv(`set req.url = |; # ${A}`):            "expected a value",
}

func TestAccepted(t *testing.T) {
	t.Parallel()
	for _, text := range append(tolerated, accepted...) {
		if _, err := parseText(preamble + text); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func checkRefused(t *testing.T, marked, want string) {
	t.Helper()
	before, after, _ := strings.Cut(marked, "|")
	lines := strings.Split(before, "\n")
	place := Pos{"a.vcl", len(lines), len([]rune(lines[len(lines)-1])) + 1}
	_, err := parseText(before + after)
	if got, ok := errors.AsType[*Error](err); !ok || got.Pos != place || !strings.Contains(got.Message, want) {
		t.Errorf("%s:\n got %v\nwant %v %s", marked, err, place, want)
	}
}

func TestRefused(t *testing.T) {
	t.Parallel()
	for _, table := range []map[string]string{refused, templates} {
		for marked, want := range table {
			checkRefused(t, preamble+marked, want)
		}
	}
}

func TestDialectsWithoutAVersion(t *testing.T) {
	t.Parallel()
	for marked, want := range map[string]string{
		"sub vcl_recv {\n|#FASTLY recv\n}":                                          "Fastly",
		"sub vcl_fetch {\n  |#FASTLY fetch\n}":                                      "Fastly",
		"sub a { error 600; }\nsub b {\n |declare local var.a;\n}":                  "Fastly",
		"sub vcl_recv { set req.url = \"a\" |\"b\"; }":                              "Varnish 3 or older",
		"backend b { |set backend.host = \"a\"; }":                                  "Varnish 3 or older",
		"sub a { set req.http.|{{ name }} = 1; }\nsub b {\n declare local var.a; }": "unfilled",
	} {
		checkRefused(t, marked, want)
	}
}
