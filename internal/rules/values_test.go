package rules

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/ext"

	"github.com/esi-edge/edge/internal/httpmsg"
)

func requestRules(t testing.TB, rules ...string) *Set {
	t.Helper()
	book, err := compile(t, "on_request:\n  - "+strings.Join(rules, "\n  - "))
	if err != nil {
		t.Fatal(err)
	}
	return book.TopLevel()
}

func decide(s *Set, target string, header ...httpmsg.Field) (Decision, error) {
	req := &Request{Method: "GET", Scheme: "https", Host: "Shop.Example.:8443", Target: target, Header: header, Client: netip.MustParseAddr("192.0.2.1")}
	return s.OnRequest(new(Run), new(httpmsg.Arena), req, Occasion{Now: time.Now(), Counts: true})
}

func TestWhatExpressionsRead(t *testing.T) {
	t.Parallel()
	header := httpmsg.Header{{Name: "x-a", Value: "1"}, {Name: "X-A", Value: "2"}, {Name: "Cookie", Value: "a=b; c=d"}}
	machine, _ := os.Hostname()
	for text, want := range map[string]string{
		"${server.name}": machine,
		"${req.method} ${req.scheme} ${req.host} ${req.ip} ${req.include}": "GET https shop.example 192.0.2.1 false",
		"${req.authority}":                                            "Shop.Example.:8443",
		"${req.path} ${req.query} ${req.url}":                         "/café/b x=a+%26&y= /caf%C3%A9//./b;p?x=a+%26&y=",
		`${req.header("X-a")}|${req.cookie("c")}|${req.param("x")}`:   "1, 2|d|a &",
		`[${req.header("no")}${req.cookie("no")}${req.param("no")}]`:  "[]",
		`${{"a": "}"}["a"]} $${kept} ${1 + 2} ${duration("1m")} $ {}`: "} ${kept} 3 60s $ {}",
		`${cidr("192.0.2.0/24").containsIP(req.ip)}`:                  "true",
	} {
		s := requestRules(t, "respond:\n      headers: {Content-Type: text/plain}\n      body: |-\n        "+text)
		if d, err := decide(s, "/caf%C3%A9//./b;p?x=a+%26&y=", header...); err != nil || string(d.Answer.Body) != want {
			t.Errorf("%s: got %+v, %v", text, d.Answer, err)
		}
	}
}

func TestValuesStayData(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ rule, target, want string }{
		{`redirect: {to: '${req.url}'}`, "//other.example/a?b", "/other.example/a?b"},
		{`redirect: {to: '${req.url}'}`, `/\other.example`, "/%5Cother.example"},
		{`redirect: {to: '/${req.url}'}`, "/other.example", "/other.example"},
		{`redirect: {to: '${req.url.substring(4)}'}`, "/go/https://other.example", "/https://other.example"},
		{`redirect: {to: '${req.path}/'}`, "/%09/a%3Fb%20%0d%0a", "/a%3Fb%20/"},
		{`redirect: {to: '${req.param("to")}'}`, "/?to=//other.example", "/%2F%2Fother.example"},
		{`redirect: {to: 'https://shop.example${req.url.substring(4)}'}`, "/old.other.example", "https://shop.example/.other.example"},
		{`redirect: {to: 'https://shop.example${req.url.substring(4)}'}`, "/old@other.example", "https://shop.example/@other.example"},
		{`redirect: {to: 'https://${req.host}${req.url}'}`, "//a?b", "https://shop.example//a?b"},
		{`redirect: {to: 'https://${req.param("l")}.shop.example/'}`, "/?l=de", "https://de.shop.example/"},
		{`redirect: {to: 'https://${req.param("l")}.shop.example/'}`, "/?l=other.example/", "has no host"},
		{`redirect: {to: '/login?next=${req.url}'}`, "/a?b=c&d", "/login?next=%2Fa%3Fb%3Dc%26d"},
		{`redirect: {to: '/new?${req.query}'}`, "/a", "/new"},
		{`redirect: {to: '${req.param("a") == "" ? "https://a.example/x" : "/b"}'}`, "/", "https://a.example/x"},
		{`rewrite: /api/${req.url.substring(4)}`, "/v1/a/b?c=%2F", "/api/a/b?c=%2F"},
		{`rewrite: /api/${req.url.substring(4)}`, "/v1/%2e%2e/admin", "may not hold"},
		{`rewrite: /${req.param("l")}/page`, "/?l=a/b?", "/a%2Fb%3F/page"},
		{`rewrite: /pages/${req.param("l")}`, "/?l=..%2Fadmin", "may not hold"},
		{`respond: {headers: {Location: /a, X-A: '${req.param("a")}'}}`, "/?a=1%0d%0aSet-Cookie:+b%00", "1%0D%0ASet-Cookie: b%00"},
		{`respond: {headers: {Set-Cookie: 'a=${req.param("a")}; Secure'}}`, "/?a=1;Domain=x", "a=1%3BDomain=x; Secure"},
		{`respond: {body: '<p title=${req.param("a")}>'}`, `/?a=<"+'>`, "<p title=&#60;&#34;&#32;&#39;&#62;>"},
		{`respond: {body: '{"a": "x${req.param("a")}", "b": ${req.param("a")}, "c": ${size(req.path)}}'}`, `/?a="</`, `{"a": "x\"\u003c/", "b": "\"\u003c/", "c": 1}`},
		{`respond: {body: '${req.param("a")}', headers: {A: b}}`, "/?a=<html>", "text/plain; charset=utf-8"},
	} {
		d, err := decide(requestRules(t, c.rule), c.target)
		got := []string{d.Target}
		if d.Answer != nil {
			got = []string{string(d.Answer.Body)}
			for _, f := range d.Answer.Header {
				got = append(got, f.Value)
			}
		}
		if err == nil && !slices.Contains(got, c.want) || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s of %s: got %q, %v; want %s", c.rule, c.target, got, err, c.want)
		}
	}
}

func TestNoTargetTurnsARedirectToAnotherHost(t *testing.T) {
	t.Parallel()
	pieces := []string{"/", "/", `\`, "%2f", "%5c", "%09", "%0a", "@", ".", "..", ":", "https:", "other.example", "?", "&a=", "a=", ";", "%23"}
	random, base := rand.New(rand.NewPCG(1, 2)), &url.URL{Scheme: "https", Host: "shop.example"}
	for _, start := range []string{"", "/", "https://shop.example", "//shop.example", "https://${req.host}"} {
		for _, value := range []string{"req.url", "req.path", "req.query", "req.url.substring(1)", "req.path.substring(1)", `req.param("a")`} {
			s := requestRules(t, fmt.Sprintf(`redirect: {to: '%s${%s}${%[2]s}'}`, start, value))
			for range 300 {
				target := "/"
				for range random.IntN(6) {
					target += pieces[random.IntN(len(pieces))]
				}
				d, err := decide(s, target)
				if err != nil {
					t.Fatal(err)
				}
				// Browsers take a backslash for a slash, and three slashes for two.
				location := d.Answer.Header.Get("Location")
				to, err := base.Parse(strings.Replace(strings.ReplaceAll(location, `\`, "/"), "///", "//", 1))
				if err != nil || to.Host != base.Host || to.Scheme != "https" {
					t.Fatalf("%s${%s} of %s leads to %s (%v)", start, value, target, location, err)
				}
			}
		}
	}
}

func TestAGuardHoldsForEverySpelling(t *testing.T) {
	t.Parallel()
	spellings := []string{
		"/admin", "/%61dmin", "/%2561dmin", "//admin", "/./admin", "/public/../admin", "/public/..%2Fadmin", "/public/%2e%2e/admin", "/public/..;/admin",
		"/;a/admin", `/public\..\admin`, "//host/admin", "/index.php/admin", "/admin/../public/", "/public/%252e%252e/admin",
	}
	const refuse = ", respond: {status: 403}}"
	for _, rules := range [][]string{
		{`{when: 'req.path.startsWith("/admin")'` + refuse},
		{`{when: 'req.url.matches("^/admin")'` + refuse},
		{`{when: '!req.path.startsWith("/public/")'` + refuse},
		{`{when: 'req.path.startsWith("/public/")', stop: true}`, "respond: {status: 403}"},
		{`{when: 'req.path.startsWith("/public/")', pass: true, stop: true}`, "respond: {status: 403}"},
	} {
		s := requestRules(t, rules...)
		for _, target := range spellings {
			if d, err := decide(s, target); err != nil || d.Answer == nil {
				t.Errorf("%s passes %s (%v)", target, rules, err)
			}
		}
		for _, target := range []string{"/public/admin", "/public/caf%C3%A9?/admin"} {
			if d, err := decide(s, target); err != nil || d.Answer != nil {
				t.Errorf("%s is refused by %s (%v)", target, rules, err)
			}
		}
	}
}

func TestWorkIsBounded(t *testing.T) {
	t.Parallel()
	long := httpmsg.Field{Name: "A", Value: strings.Repeat("a,", 15_000)}
	for _, when := range []string{
		`req.header("A").split(",").exists(a, req.header("A").split(",").exists(b, a != b + b && false))`,
		`req.header("A").replace("a", req.header("A").substring(0, 500)) == ""`,
		`regex.replace(req.header("A"), "a", req.header("A")) == ""`,
		`req.header("A").replace("", req.header("A")) == ""`,
		`req.header("A").split("").join(req.header("A")) == ""`,
	} {
		_, err := decide(requestRules(t, "{name: heavy, pass: true, when: '"+when+"'}"), "/", long)
		if failure, ok := errors.AsType[*Error](err); !ok || failure.Rule != "heavy" {
			t.Errorf("%s: %v", when, err)
		}
	}
}

func TestCompiledPatternsGiveWhatCELsOwnDo(t *testing.T) {
	t.Parallel()
	own, err := cel.NewEnv(cel.OptionalTypes(), ext.Regex(), ext.Strings(), cel.Variable("req.query", cel.StringType))
	if err != nil {
		t.Fatal(err)
	}
	for _, pattern := range []string{"a", "(a)b", "(x)?b", "^", "a*", "(b*)", "c$"} {
		for _, call := range []string{
			`regex.replace(req.query, "%s", r"[\0\\]")`, `regex.replace(req.query, "%s", "", 1)`, `regex.replace(req.query, "%s", "-", 0)`,
			`regex.extract(req.query, "%s").orValue("none")`, `regex.extractAll(req.query, "%s").join("|")`,
			`req.query.replace("%s", "--")`, `req.query.replace("%s", "", 1)`, `req.query.replace("", "%s", -1)`, `req.query.split("%s").join()`,
		} {
			code := fmt.Sprintf(call, pattern)
			s := requestRules(t, "respond: {body: '=${"+code+"}'}")
			checked, _ := own.Compile(code)
			program, err := own.Program(checked)
			if err != nil {
				t.Fatal(err)
			}
			for _, query := range []string{"", "abab", "bxbc", "c"} {
				want, _, _ := program.Eval(map[string]any{"req.query": query})
				if d, err := decide(s, "/?"+query); err != nil || string(d.Answer.Body) != fmt.Sprint("=", want) {
					t.Errorf("%s of %q: got %+v, %v; want %v", code, query, d.Answer, err, want)
				}
			}
		}
	}
}

func TestAFloodOfVisitorsFreesNobodyWhoIsHeldBack(t *testing.T) {
	t.Parallel()
	l, now := newLimiter(3, time.Minute), time.Now()
	for i, want := range []time.Duration{0, 0, 0, 20 * time.Second} {
		if wait := l.take("a", now); wait != want {
			t.Errorf("request %d waits %v", i, wait)
		}
	}
	for i := range 4 * bucketCount * bucketSize {
		if wait := l.take(strconv.Itoa(i), now); wait != 0 {
			t.Fatalf("a new visitor waits %v", wait)
		}
	}
	if l.take("a", now.Add(19*time.Second)) != time.Second || l.take("a", now.Add(20*time.Second)) != 0 || l.take("a", now.Add(21*time.Second)) == 0 {
		t.Error("the visitor does not get one request in each 20 seconds")
	}
}

func TestSpellingsFollowEveryVisitor(t *testing.T) {
	t.Parallel()
	s := requestRules(t,
		`{when: 'req.path.startsWith("/v1/") && req.cookie("beta") == "1"', rewrite: '/beta/${req.url.substring(4)}'}`,
		`{when: 'req.path.startsWith("/v1/")', rewrite: '/api/${req.url.substring(4)}'}`,
		`{when: 'req.path == "/home" && req.host == "shop.example"', rewrite: '/${req.cookie("lang")}/home'}`)
	for url, want := range map[[2]string]string{
		{"", "/v1/a?b"}:            "/beta/a?b /api/a?b",
		{"", "/other"}:             "",
		{"", "/home"}:              "/*/home",
		{"other.example", "/home"}: "",
	} {
		if got := strings.ReplaceAll(strings.Join(s.Spellings(url[0], url[1], false), " "), Anything, "*"); got != want {
			t.Errorf("%v: got %q, want %q", url, got, want)
		}
	}
}

func TestOnlyAHeadersLastValueJoinsTheKey(t *testing.T) {
	t.Parallel()
	const fromCookie = `{set_headers: {X-View: '${req.cookie("view")}'}}`
	for name, c := range map[string]struct {
		rules []string
		apart bool
	}{
		"set once":            {[]string{fromCookie}, true},
		"set again":           {[]string{`{key: a}`, fromCookie, `{set_headers: {X-Other: b}}`, `{set_headers: {X-View: pc}}`}, false},
		"removed":             {[]string{fromCookie, `{remove_headers: X-View}`}, false},
		"made from itself":    {[]string{fromCookie, `{set_headers: {X-View: '${req.header("X-View").lowerAscii()}'}}`}, true},
		"copied, and removed": {[]string{fromCookie, `{set_headers: {X-Copy: '${req.header("X-View")}'}}`, `{remove_headers: X-View}`}, true},
	} {
		s := requestRules(t, c.rules...)
		one, _ := decide(s, "/", httpmsg.Field{Name: "Cookie", Value: "view=1"})
		other, _ := decide(s, "/", httpmsg.Field{Name: "Cookie", Value: "view=2"})
		if apart := one.Variant != other.Variant; apart != c.apart {
			t.Errorf("%s: the keys are %q and %q", name, one.Variant, other.Variant)
		}
	}
}
