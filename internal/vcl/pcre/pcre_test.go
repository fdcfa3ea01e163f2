package pcre

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var unchanged = []string{
	``, `^[^?]*\.(css|js)(\?.*)?$`, `(?i)\.(jpe?g|png)$`, `(^|;\s*)(_[_a-z]+|has_js)=[^;]*`, `\/a\-b\_c\;`, `[\w-.]+`, `[]a]`, `[^]a-]`,
	`(?<year>\d{4})/(?P<month>\d{1,2})`, `[[:alpha:][:^digit:]]`, `a{b}`, `^\x41\101\x{41}$`, `[^\x00-\x7F]`, `café`, `(?i:a)(?-i)b(?sm).+?`,
	`\Aa\b.\B\z`, `(a|)?`,
}

var translations = map[string]string{
	`a\hb\H`:              `a[\t ]b[^\t ]`,
	`[\h,]`:               `[\t ,]`,
	`\e\cA\0\o{101}\N`:    `\x1b\x01\x00A.`,
	`a\Z`:                 `a\z`,
	`(?'n'a)`:             `(?P<n>a)`,
	`a(?#why)+`:           `a+`,
	`a{1(?#why)}`:         `a\{1}`,
	"(?ix) a \\  [ ] # b": `(?i)a\ [ ]`,
	`\Qa.b\E+`:            `a\.b+`,
	`a{01,002}`:           `a{1,2}`,
	`[\b]`:                `\x08`,
	`[a-\d]`:              `[\-0-9a]`,
	`[\x80-\xff]`:         `[^\x00-\x7f]`,
	`(?i)café`:            `(?i)caf(?-i:é)`,
	`^/([^/]++)/(\d*+)$`:  `^/([^/]+)/(\d*)$`,
	`(?>ab|cd)e(?>f+)g`:   `(?:ab|cd)e(?:f+)g`,
	`(?U)a++`:             `(?U)a+?`,
}

func TestTranslate(t *testing.T) {
	t.Parallel()
	check := func(pattern, want string) {
		if got, err := Translate(pattern); got != want || err != nil {
			t.Errorf("%s: got %s, %v, want %s", pattern, got, err, want)
		}
		if got, err := Condition(pattern); !reflect.DeepEqual(got, []Clause{{All: []string{want}}}) {
			t.Errorf("%s: got the condition %q, %v", pattern, got, err)
		}
	}
	for _, pattern := range unchanged {
		check(pattern, pattern)
	}
	for pattern, want := range translations {
		check(pattern, want)
	}
}

func TestWhatOnlyAConditionCanSay(t *testing.T) {
	t.Parallel()
	for pattern, want := range map[string]string{
		`a(?!b)`: "a lookahead", `(?<=a)b`: "a lookbehind", `^(a*)*$`: "a repeat of a group that may be empty",
	} {
		if _, err := Translate(pattern); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", pattern, err, want)
		}
		if _, err := Condition(pattern); err != nil {
			t.Errorf("%s: %v", pattern, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	for want, patterns := range map[string][]string{
		"a backreference":                    {`(a)\1`, `(?<n>a)\k<n>`, `(a)\g1`, `(?P<n>a)(?P=n)`},
		"a recursion":                        {`a(?R)?`, `(a)(?1)`},
		"a conditional group":                {`(a)?(?(1)b|c)`},
		"a verb":                             {`a(*SKIP)b`, `(*UTF8)a`},
		`a \K`:                               {`a\Kb`},
		"a Unicode property":                 {`\p{L}`, `[\pL]`},
		"a possessive repeat":                {`a++a`, `(ab)*+a`, `.*+/`},
		"an atomic group":                    {`(?>a|ab)c`},
		"beyond ASCII":                       {`é+`, `[é]`, `\xe9`, `[\xc0-\xff]`},
		"not UTF-8":                          {"\xe9"},
		"PCRE2 10.43":                        {`a{,3}`, `a{1, 3}`},
		"more than 1000 times":               {`a{1001}`, `(a{100}){100}`},
		"a lookahead at a place that varies": {`/a(?!.*b)`, `^/.*/(?!a+b)`},
		"a lookahead within a repeat":        {`^((?!a).)*b`},
		"more than 32 alternatives":          {"^" + strings.Repeat(`(a(?!x)|b)`, 8), "^" + strings.Repeat(`(?!a)`, 5000)},
		"nested more than 250 deep":          {strings.Repeat("(", 300) + strings.Repeat(")", 300)},
		"more than 64 KiB":                   {strings.Repeat("a", 70000)},
		"malformed": {
			`(a`, `a)`, `[a`, `*.css`, `a**`, `^*`, `a\`, `\y`, `[z-a]`, `a{2,1}`, `[:alpha:]`, `[[:nope:]]`, `(?z)`, `(?<n>a)(?<n>b)`, `\x{100}`,
		},
	} {
		for _, pattern := range patterns {
			if got, err := Condition(pattern); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%.50s: got %q, %v, want %s", pattern, got, err, want)
			}
			if got, err := Translate(pattern); err == nil {
				t.Errorf("%.50s: became %s", pattern, got)
			}
		}
	}
}

var conditions = []struct {
	pattern string
	yes, no []string
}{
	{`^/(?!admin|api)`, []string{"/", "/adm", "/x/admin"}, []string{"", "/admin/x", "/api"}},
	{`^(?!www\.)`, []string{"", "a.www.b"}, []string{"www.a"}},
	{`^/api/(?!public/).*\.json$`, []string{"/api/a.json", "/api/public.json"}, []string{"/api/public/a.json", "/api/a"}},
	{`^((?!foo).)*$`, []string{"", "fo"}, []string{"afoo", "foob"}},
	{`^(?:(?!foo).)+$`, []string{"fo"}, []string{"", "afoo"}},
	{`(?i)^(?!.*preview)`, []string{"/view"}, []string{"/a?PreView=1"}},
	{`^(?=.*a)(?=.*b)`, []string{"ba", "ab"}, []string{"a", "b"}},
	{`(?=.*a)(?=.*b)`, []string{"xba"}, []string{"xa"}},
	{`foo(?=bar)`, []string{"afoobar"}, []string{"foo bar"}},
	{`/admin(?!-ajax)`, []string{"/admin", "/admin-aja", "/admin-ajax/admin"}, []string{"/admin-ajax", "/adm"}},
	{`(?i)/admin(?!-ajax)`, []string{"/ADMIN-x"}, []string{"/Admin-AJAX"}},
	{`(?<!x)y`, []string{"y", "xyy"}, []string{"xy", "x"}},
	{`(?<=x|ab)y`, []string{"xy", "aby"}, []string{"y", "by"}},
	{`^/a(?!b)|^/c(?!d)|e$`, []string{"/a", "/cb", "/abe"}, []string{"/ab", "/cd"}},
	{`^https?://(?!www\b)`, []string{"https://wwwa"}, []string{"http://www.a", "https://www"}},
	{`^/[^/]+/(?!.*x)`, []string{"/x/a"}, []string{"/a/b/x"}},
	{`^/(en/)?(?!.*en)`, []string{"/en/a", "/a"}, []string{"/en/en", "/aen"}},
	{`^/a.*(?<!\.js)$`, []string{"/a.json"}, []string{"/a.js", "/b"}},
	{`\.(?!php$)[a-z]+$`, []string{"a.ph", "a.phps"}, []string{"a.php", "a.css.php"}},
	{`(^|; )(?!_ga|_utm)\w+=`, []string{"_ga=1; id=2", "_g=1"}, []string{"_ga=1; _utma=2"}},
	{`^/(?!a(?!b))`, []string{"/ab", "/c"}, []string{"/a", "/ac"}},
	{`^(?!x).*(?!y)`, []string{"y"}, []string{"x"}},
	{`a(?!)`, nil, []string{"a", ""}},
}

func TestConditions(t *testing.T) {
	t.Parallel()
	for _, test := range conditions {
		clauses, err := Condition(test.pattern)
		if err != nil {
			t.Errorf("%s: %v", test.pattern, err)
			continue
		}
		for _, subject := range slices.Concat(test.yes, test.no) {
			if got := holds(clauses)(subject); got != slices.Contains(test.yes, subject) {
				t.Errorf("%s as %q on %q: got %t", test.pattern, clauses, subject, got)
			}
		}
	}
}

func TestConditionsReadAsAPersonWouldWriteThem(t *testing.T) {
	t.Parallel()
	for pattern, want := range map[string]Clause{
		`^/api/(?!public/).*\.json$`: {All: []string{`^/api/.*\.json$`}, None: []string{`^/api/public/`}},
		`(?i)^((?!foo).)*$`:          {None: []string{`(?i)foo`}},
		`^(?=.*a)(?=.*b)`:            {All: []string{"a", "b"}},
		`^.*(?<!\.js)$`:              {None: []string{`\.js$`}},
		`(?<!x)y`:                    {All: []string{`(?:^|[^x])y`}},
	} {
		if got, err := Condition(pattern); !reflect.DeepEqual(got, []Clause{want}) {
			t.Errorf("%s: got %q, %v", pattern, got, err)
		}
	}
}

func FuzzPatterns(f *testing.F) {
	for _, test := range conditions {
		f.Add(test.pattern)
	}
	for pattern := range translations {
		f.Add(pattern)
	}
	f.Fuzz(func(t *testing.T, pattern string) {
		clauses, err := Condition(pattern)
		if err != nil {
			if strings.Contains(err.Error(), "Go refuses") && len(pattern) < 200 {
				t.Fatalf("%q: %v", pattern, err)
			}
			return
		}
		// What it gives, Go must compile.
		matches := holds(clauses)
		if translated, err := Translate(pattern); err == nil && regexp.MustCompile(translated).MatchString(pattern) != matches(pattern) {
			t.Fatalf("%q: %s and %q disagree", pattern, translated, clauses)
		}
	})
}

// holds compiles clauses into a test.
func holds(clauses []Clause) func(subject string) bool {
	compiled := map[string]*regexp.Regexp{}
	for _, clause := range clauses {
		for _, pattern := range slices.Concat(clause.All, clause.None) {
			compiled[pattern] = regexp.MustCompile(pattern)
		}
	}
	return func(subject string) bool {
		matches := func(pattern string) bool { return compiled[pattern].MatchString(subject) }
		misses := func(pattern string) bool { return !matches(pattern) }
		return slices.ContainsFunc(clauses, func(c Clause) bool {
			return !slices.ContainsFunc(c.All, misses) && !slices.ContainsFunc(c.None, matches)
		})
	}
}
