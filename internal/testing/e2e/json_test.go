package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const jsonType = "Content-Type: application/json"

func TestFragmentsInJSONStrings(t *testing.T) {
	t.Parallel()
	shared := prose("shared", 600)
	own := func(user string) string { return prose(user, 400) + `\` }
	for _, settings := range []string{"", "defaults: {esi_stream: true}"} {
		e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/":
				edgetest.Reply(w, `{"shared": "<esi:include src=\"\/shared\"\/>", "own": "<esi:include src=\"/own\"/>", "raw": `+
					include("/data")+`, "quoted": "<esi:include src='/data'/>"}`, template, jsonType)
			case "/other":
				edgetest.Reply(w, `"<esi:include src=\"/own\"/><esi:include src=\"/shared\"/>"`, template, jsonType)
			case "/shared":
				edgetest.Reply(w, edgetest.Gzip(shared), public, "Content-Encoding: gzip")
			case "/data":
				edgetest.Reply(w, `{"a": "b"}`, public, jsonType)
			default:
				edgetest.Reply(w, own(cookie(r, "user")), `Surrogate-Control: max-age=60, cacheid="(,user)"`)
			}
		}, settings)
		visit := func(user string, lines ...string) *edgetest.Response {
			got := e.Get("/", append(lines, "Cookie: user="+user)...).HasStatus(http.StatusOK)
			var page struct {
				Shared, Own, Quoted string
				Raw                 struct{ A string }
			}
			err := json.Unmarshal([]byte(got.Body), &page)
			if err != nil || page.Shared != shared || page.Own != own(user) || page.Raw.A != "b" || page.Quoted != `{"a": "b"}` {
				t.Fatalf("%s got %s: %v", user, got.Body, err)
			}
			return got
		}
		visit("ann", gzipped)
		visit("bob")
		awaitPlan(t, e, "/", "Cookie: user=ann")
		for _, user := range []string{"bob", "ann", "bob"} {
			e.Get("/other", "Cookie: user="+user).HasStatus(http.StatusOK) // it reuses the memory for escapes
			for _, coding := range []string{"identity", "gzip"} {
				accept := "Accept-Encoding: " + coding
				got, want := visit(user, accept), visit(user, accept, evaluated)
				got.Has("ETag: "+want.Header.Get("ETag"), fmt.Sprint("Content-Length: ", len(want.Raw)), "Content-Encoding: "+strings.TrimPrefix(coding, "identity"))
				e.Get("/", "Cookie: user="+user, accept, "If-None-Match: "+got.Header.Get("ETag")).HasStatus(http.StatusNotModified)
			}
		}
	}
}

func TestEscapedFragmentHasItsOwnTagAndCompressedForm(t *testing.T) {
	t.Parallel()
	text, source := prose("text", 600), `"`+include("/part")+`"`
	e := edgetest.Start(t, site(map[string]page{"/html": {source, template}, "/json": {source, template, jsonType}, "/part": {text, public}}))
	escaped := strings.NewReplacer(`"`, `\"`, "\n", `\n`).Replace(text)
	for _, accept := range []string{"Accept-Encoding: identity", gzipped, "Accept-Encoding: br"} {
		tag := e.Get("/html", accept).Is(`"` + text + `"`).Header.Get("ETag")
		e.Get("/json", accept, "If-None-Match: "+tag).Is(`"` + escaped + `"`)
	}
}

func TestAnyBytesInAJSONStringSuitThePagesCharset(t *testing.T) {
	t.Parallel()
	// The first two bytes are one character in Shift-JIS, and the other two beyond ASCII only start one.
	const fragment = "\x95\\ \xe9\" \xe9"
	padding := prose("text", 600)
	quoted := strings.NewReplacer(`"`, `\"`, "\n", `\n`).Replace(padding)
	pages := map[string]struct{ parameter, before, want string }{
		"/default": {"", "<meta charset=sjis>é", `\ufffd\\ \ufffd\" \ufffd`},
		"/utf-8":   {"; charset=UTF-8", "", `\ufffd\\ \ufffd\" \ufffd`},
		"/latin-1": {"; charset=iso-8859-1", "\xe9", "\x95\\\\ \xe9\\\" \xe9"},
		"/sjis":    {`; charset="Shift_JIS"`, "\x95\\", "\x95\\ " + `\ufffd\" \ufffd`},
	}
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/shared":
			edgetest.Reply(w, padding+fragment, public)
		case "/own":
			edgetest.Reply(w, fragment, `Surrogate-Control: max-age=60, cacheid="(,user)"`)
		default:
			p := pages[r.URL.Path]
			edgetest.Reply(w, `["`+p.before+`", "<esi:include src=\"/own\"/>", "<esi:include src=\"/shared\"/>"]`, template, jsonType+p.parameter)
		}
	})
	for path, p := range pages {
		want := `["` + p.before + `", "` + p.want + `", "` + quoted + p.want + `"]`
		e.Get(path, "Cookie: user=ann").Is(want)
		awaitPlan(t, e, path, "Cookie: user=ann")
		e.Get(path, "Cookie: user=ann").Is(want)
		e.Get(path, "Cookie: user=ann", gzipped).Is(want)
	}
}

func TestCharsetInContentTypeDecidesWhereAValueLands(t *testing.T) {
	t.Parallel()
	const start = "<script>a = '\x95\\'; b = "
	source := start + "<esi:vars>$(QUERY_STRING{v})</esi:vars></script>" + prose("text", 600)
	pages := site(map[string]page{
		"/sjis":    {source, template, "Content-Type: text/html; charset=Shift_JIS"},
		"/latin-1": {source, template, "Content-Type: text/html; charset=iso-8859-1"},
	})
	eachWayToChange(t, pages, "", func(_ *testing.T, e *edgetest.Edge, change func(string)) {
		for range 2 {
			e.Get("/sjis?v=x").Is(start + `"x"</script>` + prose("text", 600))
			e.Get("/latin-1?v=x").Is(start + `x</script>` + prose("text", 600))
			change("")
		}
	})
}
