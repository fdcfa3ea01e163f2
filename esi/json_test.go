package esi_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/esi-edge/edge/esi"
)

const awkward = "say \"A\"\r\n\t\\ \x00\x1f é 😀 </b>"

// encoders write a string as JSON in the ways that real ones do, but leave "<" and "$" alone.
var encoders = map[string]func(string) string{
	"Go":  encode,
	"PHP": func(s string) string { return escapeWhere(s, func(r rune) bool { return r > '~' }, `\/`) },
	"all punctuation": func(s string) string {
		return escapeWhere(s, func(r rune) bool { return r > '~' || strings.ContainsRune(`"'&=+ ,(){}`, r) }, "/")
	},
}

func encode(s string) string {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(s)
	return strings.TrimSpace(b.String())
}

func escapeWhere(s string, escaped func(rune) bool, slash string) string {
	var b strings.Builder
	for _, r := range s {
		switch quoted := encode(string(r)); {
		case r == '/':
			b.WriteString(slash)
		case escaped(r):
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(&b, `\u%04X`, unit)
			}
		default:
			b.WriteString(quoted[1 : len(quoted)-1])
		}
	}
	return `"` + b.String() + `"`
}

// typed returns an include whose fragment is this template, of this type.
func typed(contentType, source string) string {
	return `<esi:include src="/typed?` + url.Values{"type": {contentType}, "source": {source}}.Encode() + `"/>`
}

func renderTyped(value, contentType, source string) (string, error) {
	template, err := esi.Parse([]byte(source), contentType)
	if err != nil {
		return "", err
	}
	var page strings.Builder
	err = template.Execute(context.Background(), &page, withValue(value), func(ctx context.Context, u *url.URL) (esi.Fragment, error) {
		switch u.Path {
		case "/awkward":
			return esi.Fragment{Body: []byte(awkward)}, nil
		case "/typed":
			fragment, err := esi.Parse([]byte(u.Query().Get("source")), u.Query().Get("type"))
			return esi.Fragment{Template: fragment}, err
		}
		return echo(ctx, u)
	})
	return page.String(), err
}

func jsonCases() map[string]string {
	const part = `<esi:include src="/awkward"/>`
	return map[string]string{
		part:                                 awkward,
		awkward + `<esi:include src='/up'/>`: awkward + "[/up]",
		"<esi:include\n\tsrc = /up\r\n/><esi:include src=/up>\n</esi:include\n>":                 "[/up][/up]",
		`<esi:include src="/é😀?a=1&b=2&amp;c"/>`:                                                 "[/%C3%A9%F0%9F%98%80?a=1&b=2&c]",
		`<esi:include src="/down" alt="/awkward"/><esi:include src="/down" onerror="continue"/>`: awkward,
		`<esi:include src="/a/` + v + `"/>`:                                                      "[/a/%3C%22%27%5C]",
		try(`"`+down, `\`+part):                                                                  `\` + awkward,
		"<esi:choose>\n\t<!-- \"c\" -->\n<esi:when test=\"'a/1' matches '/\\\\d' & 2 > 1 & 1 < 2\">\"" + part + "</esi:when>\n</esi:choose>": `"` + awkward,
		`<esi:remove>"` + down + `</esi:remove><esi:comment text="a b"/><esi:text>"` + down + `</esi:text>`:                                  `"` + down,
		"<!--esi\n" + part + "-->": "\n" + awkward,
		vars(`"é" $ $(NONE|'a/é"\\') "` + v + `" $lower('😀A')$dquote()` + part):                           `"é" $ a/é"\ "<"'\" 😀a"` + awkward,
		"<esi:assign name=\"a\">\n'\"/'\n</esi:assign>" + loop("[1, 2]", `$(a)`) + `<esi:vars name="a"/>`: `"/"/"/`,
		`<esi:inline name="/i">"` + part + vars(v) + `</esi:inline>|<esi:include src="/i"/>`:              `"` + awkward + `<"'\|"` + awkward + `<"'\`,
		typed("text/html", `<p class="a">`+vars(v)+part):                                                  `<p class="a">&lt;&quot;&#39;\` + awkward,
		typed("text/plain", vars(v)):                    `<"'\`,
		typed("application/json", `[`+encode(part)+`]`): `[` + encode(awkward) + `]`,
	}
}

func TestTemplateInAJSONStringWorksHoweverItIsEncoded(t *testing.T) {
	t.Parallel()
	for source, want := range jsonCases() {
		for name, encoded := range encoders {
			template := `{"a\"\\": 1, "html": ` + encoded(source) + `, "raw": ` + typed("", `{"n": "\n"}`) + `}`
			page, err := renderTyped(`<"'\`, "application/ld+json; charset=utf-8", template)
			var got struct {
				HTML string
				Raw  struct{ N string }
			}
			if err = errors.Join(err, json.Unmarshal([]byte(page), &got)); err != nil || got.HTML != want || got.Raw.N != "\n" {
				t.Errorf("%s: %s\ngave %s, %v\nwant %q", name, template, page, err, want)
			}
		}
	}
}

func TestJSONThatIsWrittenByHand(t *testing.T) {
	t.Parallel()
	quote := typed("", `"`)
	for source, want := range map[string]string{
		`["` + quote + `", ` + typed("", `"a"`) + `]`:                                                              `["\"", "a"]`,
		`"<esi:choose><esi:when test="'1' matches '\\d'">a</esi:when></esi:choose>"`:                               `"a"`,
		`<esi:choose><esi:when test="1">"a</esi:when><esi:otherwise>"b</esi:otherwise></esi:choose>` + quote + `"`: `"a\""`,
		`[<esi:remove>"</esi:remove>` + typed("", `""`) + `]`:                                                      `[""]`,
		vars(`[$dquote()` + quote + `$dquote(), "$(NONE|'it\'s')"]`):                                               `["\"", "it\u0027s"]`,
		// An inline fragment is decoded for a place outside strings.
		`["<esi:inline name=\"/i\">{\"a\": 1}</esi:inline>", <esi:include src="/i"/>]`: `["{\"a\": 1}", {"a": 1}]`,
	} {
		if got, err := renderTyped("", "application/json", source); got != want || err != nil {
			t.Errorf("%s gave %s, %v; want %s", source, got, err, want)
		}
	}
}

func TestEscapedBracketStartsNoTag(t *testing.T) {
	t.Parallel()
	const disarmed = `\u003cesi:include src=\"/down\"/> \u003C!--esi x--> \u003c/esi:vars> \u003c\/esi:text> \u0024(HTTP_HOST)`
	for _, around := range [][2]string{
		{"", ""}, {"<esi:vars>", `<\/esi:vars>`}, {"<esi:text>", `<\/esi:text>`}, {"<!--esi<esi:comment>", "<esi:comment/>"},
	} {
		text := disarmed
		if strings.HasPrefix(around[0], "<!--") {
			text, around[1] = `\u003c/esi:comment>`, "-->"
		}
		if got, err := renderTyped("", "application/json", `"`+around[0]+text+around[1]+`"`); got != `"`+text+`"` || err != nil {
			t.Errorf("after %q it gave %s, %v", around[0], got, err)
		}
	}
	got, err := renderTyped("", "application/json", `"<esi:inline name=\"/i\">\u003cesi:include src=\"/down\"/></esi:inline>"`)
	if got != `"<esi:include src=\"/down\"/>"` || err != nil {
		t.Errorf("in an inline fragment it gave %s, %v", got, err)
	}
}

func TestValueInAJSONStringCannotLeaveTheScriptAroundIt(t *testing.T) {
	t.Parallel()
	source := "<script>" + typed("application/json", encode(typed("text/plain", vars(v)))) + "</script>"
	if got, err := renderTyped("</script>\xff", "", source); got != `<script>"\u003c\u002fscript\u003e\ufffd"</script>` || err != nil {
		t.Errorf("it gave %s, %v", got, err)
	}
}

func TestEscapesCountTowardsThePagesLimit(t *testing.T) {
	t.Parallel()
	source := strings.Repeat(`"`, 600_000)
	fetch := func(_ context.Context, u *url.URL) (esi.Fragment, error) {
		if len(u.Path) == len("/1234567") {
			return esi.Fragment{Body: []byte(source)}, nil
		}
		template, err := esi.Parse([]byte(`"<esi:include src='`+u.Path+`x'/>"`), "application/json")
		return esi.Fragment{Template: template}, err
	}
	root, _ := fetch(t.Context(), &url.URL{Path: "/"})
	if err := root.Template.Execute(t.Context(), new(strings.Builder), esi.Request{}, fetch); !errors.Is(err, esi.ErrLimit) {
		t.Errorf("the error is %v", err)
	}
}

// A template that works in a JSON string leaves valid JSON, and the same text however it was encoded.
func FuzzJSON(f *testing.F) {
	for source := range jsonCases() {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		_, _ = renderTyped(`<"'\`, "application/json", source) // it need not be JSON
		if !utf8.ValidString(source) {
			return
		}
		texts := map[string]bool{}
		for name, encoded := range encoders {
			page, err := renderTyped(`<"'\`, "application/json", encoded(source))
			var text string
			if err == nil && json.Unmarshal([]byte(page), &text) != nil {
				t.Fatalf("%s: %s gave %s", name, encoded(source), page)
			}
			if errors.Is(err, esi.ErrLimit) {
				return
			}
			texts[text] = true
		}
		if len(texts) > 1 {
			t.Errorf("the encoders differ: %v", texts)
		}
	})
}
