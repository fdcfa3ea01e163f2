package rules

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/config"
)

func compile(t testing.TB, text string) (*Book, error) {
	file := filepath.Join(t.TempDir(), "edge.yaml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Check(file)
	if err != nil {
		return nil, err
	}
	return Compile(c, nil)
}

func TestFaultsNameTheirLineAndColumn(t *testing.T) {
	t.Parallel()
	const request, fetch, pass = "on_request:\n  - ", "on_fetch:\n  - ", "\n    pass: true"
	for text, want := range map[string]string{
		request + `when: req.pth == "/"` + pass:                                   ":2:11: unknown name req.pth: did you mean req.path?",
		request + `when: 'req.path == "é" || rqe.host == ""'` + pass:              ":2:31: unknown name rqe.host: did you mean req.host?",
		request + `when: "req.path == \"/\" && req.mehtod == \"\""` + pass:        ":2:33: unknown name req.mehtod: did you mean req.method?",
		request + `when: req.path.startswith("/")` + pass:                         "unknown name startswith: did you mean startsWith?",
		request + `when: req.cookies("a") == ""` + pass:                           "did you mean req.cookie?",
		request + `when: req.header == ""` + pass:                                 `req.header is a function`,
		request + `when: req.method == POST` + pass:                               ":2:25: unknown name POST: put text in quotes",
		request + "when: >\n      req.include &&\n      req.pth == ''" + pass:     ":4:7: unknown name req.pth",
		request + `when: req.path == 1` + pass:                                    ":2:20: found no matching overload",
		request + `when: req.path ==` + pass:                                      "Syntax error",
		request + `when: req.path.matches("\.css")` + pass:                        "raw string",
		request + `when: req.cookie("a")` + pass:                                  ":2:11: when must be true or false",
		request + `when: ${req.include}` + pass:                                   "leave out the ${",
		request + `when: !req.include` + pass:                                     ":2:",
		request + `when: ! req.include` + pass:                                    ":2: when starts with !",
		request + `when: !req.include && true` + pass:                             ":2: when starts with !",
		request + `when: !req.path.startsWith("/a")` + pass:                       ":2: when starts with !",
		request + `redirect: {to: /a${req.url}}`:                                  "needs single quotes",
		request + `when: resp.status == 200` + pass:                               "resp.status is not known yet in on_request: move the rule to on_fetch",
		request + `when: req.header(req.path) == ""` + pass:                       "takes a name in quotes",
		request + `when: req.path.matches(req.query)` + pass:                      "a pattern must be a constant",
		request + `when: req.path.matches("(")` + pass:                            ":2:28: invalid matches argument",
		request + `when: cidr("10.0.0.0/33").containsIP(req.ip)` + pass:           ":2:16: invalid",
		request + `rewrite: /a/${req.ulr}`:                                        ":2:19: unknown name req.ulr: did you mean req.url?",
		request + `rewrite: /a/${req.url`:                                         ":2:17: this ${ has no closing }",
		request + `rewrite: https://a.example/`:                                   "use redirect",
		request + `rewrite: ${regex.replace(req.url, "(a)", r"\2")}`:              "the pattern has 1 groups",
		request + `key: ${req.path.split("/")}`:                                   "cannot be written as text",
		request + `origin: api`:                                                   `there is no "api"`,
		request + "{keep_query: [], pass: true}":                                  "an empty keep_query is unclear",
		request + "{keep_cookies: [], pass: true}":                                "an empty keep_cookies is unclear",
		request + "sort_query: false":                                             "the rule has no action",
		request + "{strip_cookies: a, redirect: {to: /}}":                         "has no effect",
		fetch + "strip_cookies: a":                                                "in a rule of on_request",
		request + "when: req.pass" + pass:                                         "req.pass is not known yet in on_request: move the rule to on_fetch",
		request + "name: idle":                                                    ":2: the rule has no action",
		request + "ttl: 1h":                                                       `unknown key "ttl"`,
		request + "stop: true\n  - pass: true":                                    ":3: the rule is never reached",
		request + "{pass: true, respond: {status: 403}}":                          "has no effect",
		request + "redirect: {to: /a, status: 200}":                               "a redirect's status",
		request + "rate_limit: {requests: 5}":                                     "needs requests and per",
		request + "purge: {ids: a}":                                               "purge needs a when",
		request + "respond: {file: missing.html}":                                 "missing.html: no such file",
		request + `respond: {body: '<script>a = "${req.path}"</script>'}`:         "not in a script",
		request + `respond: {body: '<a href="${req.param("a")}">'}`:               "at the start of a URL",
		request + `respond: {body: '<a onclick="f(${req.path})">'}`:               "an event handler",
		request + `respond: {body: '${req.path}', headers: {Content-Type: a/js}}`: "can escape a value only for",
		fetch + `set_headers: {X-User: '${req.cookie("a")}'}`:                     ":2:28: what on_fetch writes is stored for everyone",
		fetch + `respond: {body: 'for ${req.ip}'}`:                                "stored for everyone",
		fetch + `respond: {headers: {A: '${req.header("a") == "" ? 1 : 2}'}}`:     "stored for everyone",
		fetch + `set_headers: {A: '${resp.header("set-cookie")}'}`:                "cannot hold the response's Set-Cookie",
		fetch + "remove_headers: Surrogate-Control":                               "cannot change Surrogate-Control",
		fetch + `{when: 'cache.status == ""', ttl: 1}`:                            "move the rule to on_deliver",
		fetch + "ttl: soon":                                                       `:2:10: "soon" is not a duration`,
		fetch + "retry: 2":                                                        "need a when",
		fetch + "store: true":                                                     "store can only be false",
		request + `redirect: {to: '${"https://" + req.host + req.url}'}`:          "cannot name a host",
		request + `rewrite: ${regex.replace(req.path, "^/q/(.*)", r"/p?id=\1")}`:  "the ? in this value would be escaped",
		request + `rewrite: ${regex.replace(req.url, "^/a/(.*)", "/b/$1")}`:       `is written as r"\1"`,
		request + `when: req.method in ["GET", "post"]` + pass:                    `req.method is never "post"`,
		request + `when: req.ip == "10.0.0.0/8"` + pass:                           "for a network, write cidr",
		request + `when: req.host != "a.example:8080"` + pass:                     "without a scheme or a port",
		request + `when: req.path.toLowerCase() == "/"` + pass:                    "unknown method toLowerCase: text has",
		request + `when: "/a" == req.path` + pass:                                 ":2: when starts with a quote",
		request + `when: req.query == "x #y"` + pass:                              "takes that for a comment",
		request + `when: req.path ~ "a"` + pass:                                   "write .matches",
		request + `when: req.path = "/a"` + pass:                                  "write ==",
		request + `key: req.cookie("a")`:                                          `write ${req.cookie("a")}`,
		request + "rate_limit: {requests: 5, per: 1m, by: req.ip}":                "write ${req.ip}",
		request + "redirect: {to: /a?b=c}":                                        "a value that holds ? needs quotes",
		request + `redirect: {to: ""}`:                                            "redirect needs a to",
		request + "grace: 1h":                                                     "in a rule of on_fetch",
		request + "redirect: /new":                                                "as in {to: /new",
		fetch + "{when: resp.ttl < 10, ttl: 10s}":                                 `duration("10s")`,
		fetch + "grace: 0s":                                                       "has no effect",
		"on_deliver: [{when: cache.status == 'HIT', stop: true}]":                 `cache.status is never "HIT"`,
		"error_pages: {502: missing.html}":                                        ":1: file: ",
		"error_pages: {502: {body: 'a $${b} ${req.url}'}}":                        ":1:36: an error page cannot hold an expression",
		"error_pages: {502: {headers: {Location: '/${'}}}":                        "an error page cannot hold an expression",
		"error_pages: {502: {status: 304}}":                                       "an error page takes a status from 200 to 599",
		"error_pages: {502: {status: 204, body: a}}":                              "a 204 has no body",
		"error_pages: {502: {body: a, file: a.html}}":                             "an error page takes a body or a file",
		"error_pages: {502: {}}":                                                  "an error page needs a file",
		"error_pages: {502: }":                                                    "502 has no value",
		"error_pages: {502: {bdy: a}}":                                            `did you mean "body"`,
		"error_pages: {502: {headers: {Content-Length: 1}}}":                      "Content-Length",
		"error_pages: {302: a.html}":                                              "from 400 to 599",
	} {
		if _, err := compile(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n\tgot  %v\n\twant %s", text, err, want)
		}
	}
}

func TestWithoutRulesThereIsNoBook(t *testing.T) {
	t.Parallel()
	if book, err := compile(t, "on_request:\n#  - pass: true\n"); book != nil || err != nil {
		t.Errorf("got %v, %v", book, err)
	}
}
