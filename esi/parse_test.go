package esi_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/esi-edge/edge/esi"
)

func TestTagsAreFoundAnywhereAndAllElseIsKept(t *testing.T) {
	for source, want := range map[string]string{
		``: ``,
		"\ufeffa\r\n\xe9 design <esi <!--esigned--> --> <ESI:include/>":    "\ufeffa\r\n\xe9 design <esi <!--esigned--> --> <ESI:include/>",
		`<title><esi:include src="/a"/></title>`:                           `<title>[/a]</title>`,
		`<a href="<esi:include src='/a' />">`:                              `<a href="[/a]">`,
		"<script>x=<esi:include\n\tsrc = /a/b/></script>":                  `<script>x=[/a/b]</script>`,
		`<esi:include src="/a"> </esi:include>.<esi:include src="/b"> .`:   `[/a].[/b] .`,
		`<esi:include src="/a?x=1&reg&amp;y=&#50;&#x33;&lt;>&copy;&#0;"/>`: `[/a?x=1&reg&y=23<>&copy;&]`,
		`a<esi:comment text="<esi:include src='/b'/>"/>b`:                  `ab`,
		`a<esi:remove><esi:include src="/b"/><esi:broken</esi:remove >b`:   `ab`,
		`a<!--esi <esi:include src="/x-->y"/> -->b<!--esi-->c<!-- d -->`:   `a [/x--%3Ey] bc<!-- d -->`,
		`<esi:include src="/down" alt="/b"/>`:                              `[/b]`,
		`[<esi:include src="/down" alt="/down" onerror="continue"/>]`:      `[]`,
	} {
		if got, err := render(source); got != want || err != nil {
			t.Errorf("%q gave %q, %v; want %q", source, got, err, want)
		}
	}
}

func TestSyntaxErrorsNameTheirPlace(t *testing.T) {
	for source, want := range map[string]string{
		"é\r\n é<esi:include/>":                           "line 2, column 3: esi:include needs a src",
		"\ufeff<esi:include src='a":                       "line 1, column 18: the value of src has no closing quote",
		`<esi:include src="a"`:                            "line 1, column 1: the tag esi:include does not end in > or />",
		`<esi:include src="a" src="b"/>`:                  "line 1, column 22: the attribute src is given twice",
		`<esi:include src/>`:                              "line 1, column 14: the attribute src has no value",
		`a<esi:remove>`:                                   "line 1, column 2: <esi:remove> has no </esi:remove>",
		`</esi:remove>`:                                   "line 1, column 1: </esi:remove> closes nothing",
		`a<!--esi b`:                                      "line 1, column 2: <!--esi has no -->",
		`<!--esi <!--esi --> -->`:                         "line 1, column 9: <!--esi inside another <!--esi",
		`<esi:secret>a branch</esi:secret>`:               "line 1, column 1: unknown element esi:secret",
		`<esi:choose>text</esi:choose>`:                   "line 1, column 13: esi:choose may hold only esi:when and esi:otherwise",
		`<esi:choose></esi:choose>`:                       "line 1, column 1: esi:choose needs an esi:when",
		`<esi:choose><esi:when test="1">a</esi:choose>`:   "line 1, column 33: expected </esi:when>, not </esi:choose>",
		`<esi:choose><esi:when>a</esi:when></esi:choose>`: "line 1, column 13: esi:when needs a test",
		`<esi:choose><esi:otherwise/><esi:otherwise/>`:    "line 1, column 29: a second esi:otherwise",
		`<esi:when test="1">a</esi:when>`:                 "line 1, column 1: esi:when must be directly inside esi:choose",
		`<esi:try><esi:attempt/></esi:try>`:               "line 1, column 1: esi:try holds one esi:attempt, and then one esi:except",
		`<esi:break/>`:                                    "line 1, column 1: esi:break must be inside esi:foreach",
		`<esi:assign name="HTTP_HOST" value="1"/>`:        "line 1, column 19: HTTP_HOST comes from the request, and cannot be assigned",
		`<esi:assign name="a" value="(1 & 4)"/>`:          "line 1, column 30: &, | and ! work on comparisons and variables, not on a number or a string",
		`<esi:assign name="a" value="word"/>`:             "line 1, column 29: expected a variable, a number or a 'quoted string'",
		`<esi:assign name="a" value="1 matches '('"/>`:    "line 1, column 39: error parsing regexp: missing closing ): `(`",
		`<esi:vars>$lower(1, 2)</esi:vars>`:               "line 1, column 11: $lower was given 2 arguments, and takes 1",
		`<esi:include src="a" maxwait="soon"/>`:           "line 1, column 31: maxwait is a whole number of milliseconds",
		`<esi:eval src="a"/>`:                             "line 1, column 1: esi:eval is an Akamai extension that edge does not support",
		`<esi:vars>$rand()</esi:vars>`:                    "line 1, column 11: $rand is an Akamai extension that edge does not support",
		`<esi:include src="a" method="POST"/>`:            "line 1, column 22: the attribute method is an Akamai extension that edge does not support",
	} {
		_, err := esi.Parse([]byte(source), "")
		if syntax, ok := errors.AsType[*esi.SyntaxError](err); !ok || syntax.Error() != want {
			t.Errorf("%q gave %v; want %s", source, err, want)
		}
	}
}

func TestNestingIsBounded(t *testing.T) {
	for _, shape := range [][5]string{
		{"", "<esi:vars>", "x", "</esi:vars>", ""},
		{`<esi:assign name="a" value="`, "(", "1", ")", `"/>`},
		{`<esi:assign name="a" value="`, "[", "", "]", `"/>`},
		{`<esi:assign name="a" value="`, "!", "true", "", `"/>`},
		{`<esi:assign name="a" value="`, "-", "1", "", `"/>`},
		{`<esi:assign name="a" value="`, "$str(", "1", ")", `"/>`},
		{`<esi:assign name="a" value="`, "$(A{", "1", "})", `"/>`},
	} {
		for depth, allowed := range map[int]bool{100: true, 101: false, 100_000: false} {
			_, err := render(shape[0] + strings.Repeat(shape[1], depth) + shape[2] + strings.Repeat(shape[3], depth) + shape[4])
			if allowed != (err == nil) || err != nil && !strings.Contains(err.Error(), "nested more than 100 deep") {
				t.Errorf("%d of %s: %v", depth, shape[1], err)
			}
		}
	}
}

func TestWhatIsIgnoredIsNamed(t *testing.T) {
	template, err := esi.Parse([]byte(`<esi:include src="/$(GEO{city})$(TYPO)" ttl="5m" atl="/b" onerror="abort"/>`), "")
	if err != nil {
		t.Fatal(err)
	}
	warnings := fmt.Sprint(template.Warnings())
	for _, name := range []string{"GEO is an Akamai extension", "TYPO is not", "ttl is an Akamai extension", "no attribute atl", "onerror is ignored"} {
		if !strings.Contains(warnings, name) {
			t.Errorf("%s lacks %q", warnings, name)
		}
	}
}

func TestPreloadsAreTheStaticLinksOfTheHead(t *testing.T) {
	template, err := esi.Parse([]byte(`<head><link rel=stylesheet href=/no.css>
		<link rel="preload" href="/a b.woff2?v=1&amp;w=>" as="font" type="font/woff2" crossorigin>
		<link rel="preload" href="/<esi:include src='/version'/>.js"><!-- <link rel=preload href=/old.js> -->
		<esi:choose><esi:when test="$(HTTP_COOKIE{admin})"><link rel=preload href=/admin.js></esi:when></esi:choose>
		<link href=https://cdn.example rel=preconnect><body><link rel=preload href=/late.js>`), "")
	if err != nil {
		t.Fatal(err)
	}
	want := `</a%20b.woff2?v=1&w=%3E>; rel=preload; as=font; type="font/woff2"; crossorigin|<https://cdn.example>; rel=preconnect`
	if got := strings.Join(template.Preloads(), "|"); got != want {
		t.Errorf("got %s", got)
	}
}

func TestPreloadKeepsItsChoiceOfImages(t *testing.T) {
	page := parsed(t, `<link rel=preload as=image href=/a.png imagesrcset="/a.png 1x, /b.png 2x" imagesizes="50vw">`)
	if got := strings.Join(page.template.Preloads(), "|"); got != `</a.png>; rel=preload; as=image; imagesrcset="/a.png 1x, /b.png 2x"; imagesizes="50vw"` {
		t.Errorf("got %s", got)
	}
}

func TestTagInUpperCaseIsTextWithAWarning(t *testing.T) {
	const source = "<svg:g>\n <ESI:remove>a</ESI:remove><Esi:vars>"
	template, err := esi.Parse([]byte(source), "")
	if err != nil {
		t.Fatal(err)
	}
	if w := template.Warnings(); len(w) != 1 || !strings.HasPrefix(w[0].Error(), "line 2, column 2: ESI's names are in lower case") {
		t.Errorf("the warnings are %v", w)
	}
	if got, err := render(source); got != source || err != nil {
		t.Errorf("it gave %q, %v", got, err)
	}
}
