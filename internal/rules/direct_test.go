package rules

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"regexp"
	"testing"

	"cel.dev/cel-go/common/types"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
)

func pick(random *rand.Rand, choices ...string) string { return choices[random.IntN(len(choices))] }

func randomCondition(random *rand.Rand, depth int) string {
	if depth > 0 && random.IntN(3) > 0 {
		a, b := randomCondition(random, depth-1), randomCondition(random, depth-1)
		return fmt.Sprintf(pick(random, "!(%s || %s)", "(%s && %s)", "(%s || %s)", `((%s ? req.path : req.cookie("a")) == "/a" && %s)`), a, b)
	}
	subject := pick(random, "req.path", "req.url", "req.query", `req.header("x-a")`, `req.cookie("a")`, `req.param("a")`, "req.host")
	test := pick(random, `%s != "/a"`, `%s.startsWith("/a")`, `%s.endsWith("b")`, `%s.contains("a")`, `%s.matches("^/?(a|b)$")`, `%s.matches("a.*b")`)
	return pick(random, fmt.Sprintf(test, subject), `req.cookie("a") in ["a", "b"]`, "req.include", `req.ip.endsWith("a")`, `cidr("10.0.0.0/8").containsIP(req.ip)`, `req.method == "GET"`)
}

func TestDirectConditionsDoWhatCELDoes(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(3, 4))
	for range 300 {
		code := randomCondition(random, 3)
		e, err := (&source{text: config.Text{Value: code}, end: len(code), phase: onRequest}).compile()
		if err != nil || e.test == nil {
			t.Fatalf("%s is not direct: %v", code, err)
		}
		for range 20 {
			req := Request{
				Method: pick(random, "GET", "POST"), Host: pick(random, "A.example", "b"), Target: pick(random, "/a", "//b?a=b", "/%61b?a=&a=b", "/"),
				Header:  httpmsg.Header{{Name: pick(random, "X-A", "X_A", "Cookie"), Value: pick(random, "a=a", "a=/a; a=b", "b")}},
				Include: random.IntN(2) == 0,
			}
			req.Client, _ = netip.ParseAddr(pick(random, "10.0.0.1", "192.0.2.1", "2001:db8::a", "unknown"))
			direct, interpreted := &values{arena: new(httpmsg.Arena), req: req}, &values{arena: new(httpmsg.Arena), req: req}
			want, _, err := e.program.Eval(interpreted)
			if got := e.test(direct); err != nil || types.Bool(got) != want || !reflect.DeepEqual(direct.read, interpreted.read) || direct.ambiguous != interpreted.ambiguous {
				t.Fatalf("%s of %+v: got %t having read %+v; CEL gives %v, %v having read %+v", code, req, got, direct.read, want, err, interpreted.read)
			}
		}
	}
}

func TestPatternsOfWordsMatchAsTheRegexDoes(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(5, 6))
	for range 5000 {
		var pattern, text string
		for range random.IntN(5) {
			pattern += pick(random, "^", "$", "a", "b?", "(ab|ba|)", "|", `\.`, "(?i)", "(?m)", "(?:a|b)", "é", "(^a|b$)")
		}
		matches, re := matcherOf(pattern), regexp.MustCompile(pattern)
		for range 8 {
			if matches(text) != re.MatchString(text) {
				t.Fatalf("%q on %q: want %t", pattern, text, re.MatchString(text))
			}
			text += pick(random, "a", "b", "A", ".", "\n", "é", "\xff")
		}
	}
}
