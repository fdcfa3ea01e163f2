package surrogate

import (
	"math/rand/v2"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

const second = time.Second

func TestParseControl(t *testing.T) {
	minute := Control{HasMaxAge: true, MaxAge: 60 * second}
	byA := CacheID{{Params: []Term{{Name: "a"}}}}
	for header, want := range map[string]Control{
		``:                                  {},
		`max-age=0`:                         {HasMaxAge: true},
		` , MAX-AGE = "60" ,,`:              minute,
		`max-age=60+30`:                     {HasMaxAge: true, MaxAge: 60 * second, Grace: 30 * second},
		"max-age=90+5\nmax-age=60":          minute,
		`max-age=99999999999999999999`:      {HasMaxAge: true, MaxAge: maxNumber * second},
		`no-store-remote, vary="a, b", x=1`: {},
		`content="ESI/1.0 Other/2"`:         {Content: []string{ESI10, "Other/2"}},
		`depid="a, b;c", depid="", depid=d`: {DepIDs: []string{"a, b;c", "d"}},
		`depid="App\Book", depid="\"\\"`:    {DepIDs: []string{`App\Book`, `"\`}},
		`cacheid="(a)", cacheid="( a )"`:    {CacheID: byA},
		`cost=250, priority=99`:             {Cost: 250 * time.Millisecond, Priority: 16},
		`cost=much, priority=-1`:            {},
		`pin, token="a.1"`:                  {Pin: true, Token: "a.1"},
		`token=a, token="b c"`:              {},
		`report-reads`:                      {ReportReads: true},
		`report-reads="é, b"`:               {ReportReads: true, ReadsLabel: "é, b"},

		`max-age=60, no-store;edge`:                 {NoStore: true},
		`max-age=60, no-store;other`:                minute,
		`max-age=60 ; EDGE, no-store`:               minute,
		`max-age=5+5, max-age=60;edge`:              minute,
		`max-age=60, max-age=soon;other`:            minute,
		`max-age=60, cacheid="(a)";edge`:            {HasMaxAge: true, MaxAge: 60 * second, CacheID: byA},
		`cacheid="(a)", cacheid="URL";edge`:         {},
		`content="ESI/1.0", content="";edge`:        {},
		`stale-if-error=60, stale-if-error=0;edge`:  {},
		`depid="a", depid="b";edge, depid="c";nope`: {DepIDs: []string{"a", "b"}},
	} {
		if got, err := ParseControl(strings.Split(header, "\n"), Device); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v, %v\nwant %+v", header, got, err, want)
		}
	}
}

func TestMalformedControlIsReportedAndTheRestRead(t *testing.T) {
	for _, bad := range []string{
		`max-age`, `max-age=`, `max-age=-1`, `max-age=+5`, `max-age=5+`, `max-age=1+2+3`, `max-age=1.5`,
		`max-age=99999999999999999999x`, `stale-if-error=x`, `stale-while-revalidate`,
		`depid="open`, `depid="a"b"`, `depid="a" depid="b"`,
		`cacheid=""`, `cacheid="(a"`, `cacheid=(a,b)`,
		`cacheid="(a)", cacheid="(b)"`, `cacheid="(a)", cacheid="URL"`, `cacheid="URL", cacheid="(a)"`,
		"report-reads=\xe9", "report-reads=" + strings.Repeat("a", maxLabelBytes+1),
		`no-store; max-age=60`, `no-store max-age=60`, `cacheid="(,sid)"; max-age=60`,
	} {
		c, err := ParseControl([]string{bad, `content="ESI/1.0"`}, Device)
		if err == nil || !strings.HasPrefix(err.Error(), ControlHeader) || !c.ESI() {
			t.Errorf("%s: %+v, %v", bad, c, err)
		}
	}
}

func TestESI(t *testing.T) {
	for token, want := range map[string]bool{"esi/1.0": true, ESI10Plus: true, ESIInline10: true, "ESI/2.0": false, Surrogate10: false} {
		if c := (Control{Content: []string{"Other/1", token}}); c.ESI() != want {
			t.Errorf("%s: want %v", token, want)
		}
	}
}

func TestParseCacheID(t *testing.T) {
	for text, want := range map[string]CacheID{
		"URL":       nil,
		"()":        {{}},
		"(arg1)()":  {{Params: []Term{{Name: "arg1"}}}, {}},
		"([*])":     {{Params: []Term{{Name: WholeQuery, Optional: true}}}},
		"(a b,sid)": {{Params: []Term{{Name: "a"}, {Name: "b"}}, Cookies: []Term{{Name: "sid"}}}},
		"([<debug>] lang={en fr,(x)},,Host)": {{
			Params:  []Term{{Name: "debug", Optional: true, IgnoreValue: true}, {Name: "lang", Values: []string{"en", "fr,(x)"}}},
			Headers: []Term{{Name: "Host"}},
		}},
	} {
		if got, err := ParseCacheID(text); err != nil || !reflect.DeepEqual(got, want) || got.String() != text {
			t.Errorf("%s: %#v, %v", text, got, err)
		}
	}
	for _, bad := range []string{
		"", "url", "URL()", "a", "(", ")", "(a)b", "((a))", "(a,b,c,d)", "([a)", "(a])", "(<a)", "(<[a]>)", "([])",
		"(a=b)", "(a={})", "(a={b)", "(={b})", strings.Repeat("()", maxCacheIDBytes),
	} {
		if got, err := ParseCacheID(bad); err == nil {
			t.Errorf("%.20s: read as %v", bad, got)
		}
	}
}

func some[T any](random *rand.Rand, one func() T) (list []T) {
	for range random.IntN(3) {
		list = append(list, one())
	}
	return list
}

func word(random *rand.Rand, alphabet string) string {
	b := make([]byte, 1+random.IntN(4))
	for i := range b {
		b[i] = alphabet[random.IntN(len(alphabet))]
	}
	return string(b)
}

func TestFormatReadsBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	flip := func() bool { return random.IntN(2) == 0 }
	seconds := func() time.Duration { return time.Duration(random.IntN(3)) * second }
	term := func() Term {
		return Term{word(random, `ab*;"\`), flip(), flip(), some(random, func() string { return word(random, `a,;"\(){=`) })}
	}
	for range 2000 {
		want := Control{
			NoStore: flip(), HasMaxAge: flip(), StaleWhileRevalidate: seconds(), StaleIfError: seconds(),
			Cost: seconds(), Priority: random.IntN(17), MustRevalidate: flip(),
			Content: some(random, func() string { return ESI10 }),
			DepIDs:  some(random, func() string { return word(random, "a ,;=\"\\\xe9") }),
			CacheID: some(random, func() Rule { return Rule{some(random, term), some(random, term), some(random, term)} }),
		}
		if want.HasMaxAge {
			want.MaxAge, want.Grace = seconds(), seconds()
		}
		if want.Pin, want.ReportReads = flip(), flip(); want.ReportReads && flip() {
			want.Token, want.ReadsLabel = word(random, "a,;=/"), word(random, `a ,;="\`)
		}
		header, formatErr := want.Format()
		if got, err := ParseControl([]string{header}, Device); formatErr != nil || err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s (%v, %v):\n got %#v\nwant %#v", header, formatErr, err, got, want)
		}
	}
}

func TestFormatRefusesWhatWouldNotReadBack(t *testing.T) {
	keyed := func(term Term) Control { return Control{CacheID: CacheID{{Cookies: []Term{term}}}} }
	for name, c := range map[string]Control{
		"a line break in an ID": {DepIDs: []string{"a\r\nb"}},
		"a quote in a token":    {Token: `a"`},
		"a break in a label":    {ReportReads: true, ReadsLabel: "a\nb"},
		"a label not in UTF-8":  {ReportReads: true, ReadsLabel: "\xe9"},
		"an empty ID":           {DepIDs: []string{""}},
		"no name":               keyed(Term{}),
		"a delimiter in a name": keyed(Term{Name: "a,b"}),
		"a space in a value":    keyed(Term{Name: "a", Values: []string{"b c"}}),
		"rules too long":        keyed(Term{Name: strings.Repeat("a", maxCacheIDBytes)}),
	} {
		if header, err := c.Format(); err == nil {
			t.Errorf("%s: wrote %.40q", name, header)
		}
	}
}

func TestWhateverParsesCanBeWrittenAgain(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 20_000 {
		text := "(" + word(random, "ab ()[]<>={},") + word(random, "ab ()[]<>={},") + ")"
		if id, err := ParseCacheID(text); err == nil {
			if again, _ := ParseCacheID(id.String()); id.check(id.String()) != nil || !reflect.DeepEqual(again, id) {
				t.Fatalf("%s came back as %s", text, again)
			}
		}
	}
}

func TestCapabilities(t *testing.T) {
	const edge = `edge="Surrogate/1.0 ESI/1.0 ESI-Inline/1.0 ESI/1.0+"`
	got := append(ParseCapabilities([]string{`cdn="A/1  B/1", bare, open="C/1`, `v=D/1`}), EdgeCapability())
	if want := `cdn="A/1 B/1", v="D/1", ` + edge; got.String() != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if !got.Has("B/1") || got.Has("C/1") || got.Has("ESI") {
		t.Error("Has does not match whole tokens")
	}
}

func TestTags(t *testing.T) {
	header := http.Header{
		"Surrogate-Key": {"a  b\tc", "A"}, "Cache-Tag": {",d, e,"}, "Cache-Tags": {"f"}, "X-Cache-Tags": {"g"},
		"Xkey": {"h"}, "X-Magento-Tags": {"i"}, "Purge-Cache-Tags": {"j"},
		"Cache-Groups": {`"k, l", "m";x=1`, "", `"n"`}, "X-Other": {"z"},
	}
	got, err := Tags(header)
	slices.Sort(got)
	if want := "A|a|b|c|d|e|f|g|h|i|j|k, l|m|n"; err != nil || strings.Join(got, "|") != want {
		t.Errorf("got %q, %v", got, err)
	}
	if got, _ := Tags(http.Header{"Xkey": {strings.Repeat("tag ", 50_000)}}); len(got) != 50_000 {
		t.Errorf("a long list was cut to %d", len(got))
	}
	for _, bad := range []string{`token`, `"open`, `"a" "b"`, `("a")`, `"a",`, `"é"`, `@`, `%`, `%"`, `%"%`, `%"%a`, `:`, `-`, `"a";`} {
		if got, err := Tags(http.Header{"Cache-Groups": {bad}}); err == nil {
			t.Errorf("Cache-Groups: %s was read as %q", bad, got)
		}
	}
}
