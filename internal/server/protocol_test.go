package server_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const (
	protocolHead = "POST /x-oracle-cache-invalidate HTTP/1.0\nHost: localhost:4001\nContent-Type: text/xml\n\n"
	declaration  = `<?xml version="1.0"?>` + "\n"
)

func doctype(root string) string {
	return "<!DOCTYPE " + root + ` SYSTEM "internal:///WCSinvalidation.dtd">` + "\n"
}

func invalidation(objects string) string {
	return protocolHead + declaration + doctype("INVALIDATION") + `<INVALIDATION VERSION="WCS-1.1">` + objects + "</INVALIDATION>\n"
}

func object(selector string) string { return "<OBJECT>" + selector + "<ACTION/></OBJECT>" }

func protocolCases() []purgeCase {
	advanced := func(attributes, children string) string {
		return invalidation(object("<ADVANCEDSELECTOR " + attributes + ">" + children + "</ADVANCEDSELECTOR>"))
	}
	cafe := `<INVALIDATION VERSION="WCS-1.0">` + object(`<BASICSELECTOR URI="/café/a+b"/>`) + "</INVALIDATION>"
	latin1 := strings.Replace(cafe, "é", "\xe9", 1)
	utf16, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(`<?xml version="1.0" encoding="UTF-16"?>` + cafe)
	return []purgeCase{
		{"basic", "esi", invalidation(object(`<BASICSELECTOR URI="/news/1"/>`)), everywhere},
		{"basic, absolute", "esi", invalidation(object(`<BASICSELECTOR URI="http://shop.example:80/news/1?page=2&amp;sort=new"/>`)), "paged"},
		{"prefix", "esi", advanced(`URIPREFIX="/news/" HOST="shop.example:80"`, ""), underNews},
		{"absolute prefix", "esi", advanced(`URIPREFIX="http://blog.example/" METHOD="GET"`, ""), "elsewhere"},
		{"expression", "esi", advanced(`URIPREFIX="/news/" URIEXP="^/news/[0-9]{2}$"`, ""), "node12"},
		{"cookie and header", "esi", advanced(`URIPREFIX="/books/"`, `<COOKIE NAME="a" VALUE="1"/><HEADER NAME="X-Page" VALUE="none"/>`), "book"},
		{"substring", "esi", advanced(`URIPREFIX="/"`, `<OTHER NAME="URI" TYPE="SUBSTRING" VALUE="a+b"/>`), "cafe"},
		{"search key", "esi", advanced(`URIPREFIX="http://shop.example/"`, `<OTHER NAME="SEARCHKEY" VALUE="node:1"/>`), node1},
		{"parameters", "esi", advanced(`URIPREFIX="/"`,
			`<OTHER NAME="QUERYSTRING_PARAMETER" TYPE="SUBSTRING" VALUE="sort=new"/><OTHER NAME="QUERYSTRING_PARAMETER" TYPE="REGEX" VALUE="^page=[0-9]$"/>`), "paged"},
		{"parameters, one unmet", "esi", advanced(`URIPREFIX="/"`,
			`<OTHER NAME="QUERYSTRING_PARAMETER" TYPE="SUBSTRING" VALUE="sort=new"/><OTHER NAME="QUERYSTRING_PARAMETER" TYPE="SUBSTRING" VALUE="page=3"/>`), ""},
		{"UTF-8 with a mark", "esi", protocolHead + "\uFEFF" + cafe, "cafe"},
		{"UTF-16", "esi", protocolHead + utf16, "cafe"},
		{"Latin-1, declared", "esi", protocolHead + `<?xml version="1.0" encoding="ISO-8859-1"?>` + latin1, "cafe"},
		{"Latin-1 by type", "esi", strings.Replace(protocolHead, "text/xml", "text/xml; charset=iso-8859-1", 1) + latin1, "cafe"},
	}
}

func TestProtocolResult(t *testing.T) {
	t.Parallel()
	s := stockedShop(t)
	got := s.send(s.AdminAddr(), invalidation(`
		<SYSTEM><SYSTEMINFO NAME="from" VALUE="cms"/></SYSTEM>
		<OBJECT><BASICSELECTOR URI="/news/1"/><ACTION REMOVALTTL="0"/><INFO VALUE="&lt;edited&gt;"/></OBJECT>
		<OBJECT><ADVANCEDSELECTOR URIPREFIX="/none/"><COOKIE NAME="a"/></ADVANCEDSELECTOR><ACTION/></OBJECT>`), http.StatusOK, "")
	want := declaration + doctype("INVALIDATIONRESULT") + `<INVALIDATIONRESULT VERSION="WCS-1.1">
  <SYSTEM>
    <SYSTEMINFO NAME="from" VALUE="cms"/>
  </SYSTEM>
  <OBJECTRESULT>
    <BASICSELECTOR URI="/news/1"/>
    <RESULT ID="1" STATUS="SUCCESS" NUMINV="3"/>
    <INFO VALUE="&lt;edited&gt;"/>
  </OBJECTRESULT>
  <OBJECTRESULT>
    <ADVANCEDSELECTOR URIPREFIX="/none/">
      <COOKIE NAME="a"/>
    </ADVANCEDSELECTOR>
    <RESULT ID="2" STATUS="SUCCESS" NUMINV="0"/>
  </OBJECTRESULT>
</INVALIDATIONRESULT>
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestProtocolPreview(t *testing.T) {
	t.Parallel()
	preview := func(window string) string {
		return protocolHead + declaration + doctype("INVALIDATIONPREVIEW") + `<INVALIDATIONPREVIEW VERSION="WCS-1.1" ` + window +
			`><ADVANCEDSELECTOR URIPREFIX="/news/"/></INVALIDATIONPREVIEW>`
	}
	for _, tier := range []string{"", "hot_entries: 1"} {
		s := stockedShop(t, tier)
		s.send(s.AdminAddr(), preview(`STARTNUM="3" MAXNUM="5"`), http.StatusOK, `STATUS="SUCCESS" STARTNUM="3" NUMURLS="2" TOTALNUMURLS="5">
  <SELECTEDURL VALUE="shop.example/news/12"/>
  <SELECTEDURL VALUE="shop.example/news/1?page=2&amp;sort=new"/>
</INVALIDATIONPREVIEWRESULT>`)
		s.send(s.AdminAddr(), preview(`STARTNUM="0" MAXNUM="1"`), http.StatusOK, `NUMURLS="1" TOTALNUMURLS="5"`)
		s.send(s.AdminAddr(), preview(`STARTNUM="9" MAXNUM="1"`), http.StatusOK, `NUMURLS="0" TOTALNUMURLS="5"/>`)
		s.send(s.AdminAddr(), preview(`STARTNUM="-1"`), http.StatusBadRequest, "STARTNUM")
		s.expect("")
	}
}

func TestRemovalTTL(t *testing.T) {
	t.Parallel()
	for _, request := range []string{
		invalidation(`<OBJECT><ADVANCEDSELECTOR URIPREFIX="/books"/><ACTION REMOVALTTL="10"/></OBJECT>`),
		"POST /v1/invalidate HTTP/1.1\nHost: localhost\n\n" + `{"prefixes": ["/books"], "soft": true, "removal_ttl": 10}`,
	} {
		for _, tier := range []string{"", "hot_entries: 1"} {
			s := stockedShop(t, tier)
			s.send(s.AdminAddr(), request, http.StatusOK, "")
			s.Advance(9 * time.Second)
			s.visit("book")().Is("book").Cached("hit").Has("Age: 9")
			edgetest.Eventually(t, "the refresh", func() bool { return s.visit("book")().Header.Get("Age") == "0" })
			s.Advance(time.Second)
			s.expect("books")
		}
	}
}

func TestBadDocumentsPurgeNothing(t *testing.T) {
	t.Parallel()
	s := stockedShop(t)
	home := object(`<BASICSELECTOR URI="/"/>`)
	after := func(selector string) string { return invalidation(home + object(selector)) }
	other := func(attributes string) string {
		return after(`<ADVANCEDSELECTOR URIPREFIX="/"><OTHER ` + attributes + `/></ADVANCEDSELECTOR>`)
	}
	external := `<!DOCTYPE INVALIDATION SYSTEM "` + s.Origin.URL + `/dtd" [<!ENTITY e SYSTEM "` + s.Origin.URL + `/dtd">]>` + "\n"
	for request, cause := range map[string]string{
		protocolHead:     "want one INVALIDATION",
		invalidation(""): "no OBJECT",
		strings.TrimSuffix(invalidation(home), "</INVALIDATION>\n"):                                 "unexpected EOF",
		invalidation(home) + "<INVALIDATION/>":                                                      "want one INVALIDATION",
		invalidation(home) + "more":                                                                 "stray text",
		strings.Replace(invalidation(home), "WCS-1.1", "2", 1):                                      "VERSION",
		strings.Replace(after(`<BASICSELECTOR URI="/&e;"/>`), doctype("INVALIDATION"), external, 1): "entity",
		after(""):                                                     "line 3: OBJECT: it needs one",
		after(`<BASICSELECTOR/>`):                                     `URI "" is empty`,
		after("<BASICSELECTOR URI=\"/\xe9\"/>"):                       "declare its encoding",
		after(`<BASICSELECTOR URI="/a" URI="/b"/>`):                   "given twice",
		after(`<SELECTOR URI="/"/>`):                                  `OBJECT cannot hold "SELECTOR"`,
		after(`<ADVANCEDSELECTOR URIEXP="a"/>`):                       "URIPREFIX",
		after(`<ADVANCEDSELECTOR URIPREFIX="/" URIEXPR="a"/>`):        `unknown attribute "URIEXPR"`,
		after(`<ADVANCEDSELECTOR URIPREFIX="/" URIEXP="*.gif"/>`):     "not a regular expression",
		after(`<ADVANCEDSELECTOR URIPREFIX="/" HOST="http://shop"/>`): "not name:port",
		after(`<BASICSELECTOR URI="/"/><ACTION REMOVALTTL="soon"/>`):  "REMOVALTTL",
		other(`NAME="SEARCHKEY" VALUE=""`):                            "SEARCHKEY has no VALUE",
		other(`NAME="URI" TYPE="GLOB" VALUE="a"`):                     "TYPE must be",
		other(`NAME="URL" VALUE="a"`):                                 "NAME must be",
	} {
		s.send(s.AdminAddr(), request, http.StatusBadRequest, cause)
	}
	if fetched := s.Origin.Count("/dtd"); fetched > 0 {
		t.Errorf("the DTD was fetched %d times", fetched)
	}
	s.expect("")
}
