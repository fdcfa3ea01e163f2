package rules

import (
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
)

func TestWhichSpellingsARuleAnswers(t *testing.T) {
	t.Parallel()
	const refuse = ", respond: {status: 403}}"
	for _, c := range []struct{ rule, answered, passed string }{
		{`{when: 'req.path.startsWith("/admin/")'` + refuse, "/ADMIN/ /Admin/a /a/../ADMIN/", "/admin"},
		{`{when: 'req.path == "/login" && !req.include'` + refuse, "/login/ /Login/ /login//", "/login/a /"},
		{`{when: '!req.path.startsWith("/Public/")'` + refuse, "/public/", "/Public/ /Public/a"},
		{`{when: 'req.path != "/open/"'` + refuse, "/open", "/open/"},
		// None of these may lead to itself.
		{`{when: 'req.path == "/docs"', redirect: {to: /docs/}}`, "/docs //docs", "/docs/"},
		{`{when: 'req.path == "/"', redirect: {to: /index.php/}}`, "/", "/index.php/"},
		{`{when: '!req.path.startsWith("/app.php")', redirect: {to: '/app.php${req.url}'}}`, "/a", "/app.php/a"},
		{
			`{when: 'req.path != "/app.php/login" && req.cookie("a") == ""', redirect: {to: '/app.php/login?next=${req.url}'}}`,
			"/a /a/%2e%2e/app.php/login", "/app.php/login?next=%2Fa",
		},
	} {
		s := requestRules(t, c.rule)
		for target := range strings.FieldsSeq(c.answered + " " + c.passed) {
			if d, err := decide(s, target); err != nil || (d.Answer != nil) != slices.Contains(strings.Fields(c.answered), target) {
				t.Errorf("%s of %s: got %+v, %v", c.rule, target, d.Answer, err)
			}
		}
	}
}

func TestTheOrderOfAConditionMakesNothingPrivate(t *testing.T) {
	t.Parallel()
	s := requestRules(t, `{when: 'req.ip != "10.0.0.1" && req.cookie("a") == "" && req.header("B") == "" && req.path == "/admin"', respond: {status: 403}}`)
	for target, want := range map[string]bool{"/": false, "/admin": true} {
		if d, err := decide(s, target); err != nil || d.PerVisitor != want || (d.Answer != nil) != want {
			t.Errorf("%s: got %+v, %v", target, d, err)
		}
	}
}

func TestAFailureDecidesNothingAndQuotesNoCredential(t *testing.T) {
	t.Parallel()
	for _, rule := range []string{
		`respond: {body: '${{"a": "b"}[req.cookie("s")]}'}`,
		`{when: 'true', purge: {ids: a, pattern: '${string(ip(req.cookie("s")))}'}}`,
	} {
		d, err := decide(requestRules(t, rule), "/", httpmsg.Field{Name: "Cookie", Value: "s=secret"})
		if err == nil || strings.Contains(err.Error(), "secret") || d.Answer != nil || d.Purge != nil {
			t.Errorf("%s: got %+v, %v", rule, d, err)
		}
	}
}

func TestAPurgedPathIsOneURL(t *testing.T) {
	t.Parallel()
	d, err := decide(requestRules(t, `{when: 'true', purge: {urls: '${req.path.substring(6)}'}}`), "/flush/a%20b%3F%25")
	if err != nil || !slices.Equal(d.Purge.URLs, []string{"/a%20b%3F%25"}) {
		t.Errorf("got %+v, %v", d.Purge, err)
	}
}
