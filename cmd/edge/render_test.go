package main

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestRenderFromAFolder(t *testing.T) {
	t.Parallel()
	outside := t.TempDir()
	site := filepath.Join(outside, "site")
	if err := os.MkdirAll(filepath.Join(site, "shop"), 0o700); err != nil {
		t.Fatal(err)
	}
	write := func(name, text string) string { return writeFile(t, filepath.Join(site, name), text) }
	write("../secret", "secret")
	write("top.html", "<esi:vars>$(HTTP_ACCEPT_LANGUAGE{da}) $(REQUEST_PATH)</esi:vars>")
	write("shop/index.html", "caf\xe9")
	page := write("shop/a page.html", "\ufeff<esi:vars>$(HTTP_COOKIE{b}) $(QUERY_STRING{q})</esi:vars>\r\n"+`<esi:include src="/top.html?x=1"/> <esi:include src="."/>`)
	expectRun(t, 0, "\ufeff2 a &lt;b\r\ntrue /shop/a%20page.html caf\xe9", "render", page, "--dir", site,
		"--cookie", "a=1", "--cookie", "b=2", "--query", "n=1", "--query", "q=a <b", "--header", "Accept-Language: da")
	expectRun(t, 1, "include /top.html?x=1: in the folder", "render", page)
	expectRun(t, 1, "escapes", "render", write("up.html", `<esi:include src="/%2e%2e/secret"/>`))
	expectRun(t, 0, "warning: include /none", "render", write("lenient.html", `<esi:include src="/none" onerror="continue"/>`))
	expectRun(t, 0, `{"q": "\u0022"}`, "render", write("a.json", `<esi:vars>{"q": "$(QUERY_STRING{q})"}</esi:vars>`), "--query", `q="`)
	expectRun(t, 0, ">\x95\\", "render", write("sjis.html", "<meta charset=Shift_JIS><esi:vars>$(HTTP_X|'\x95\\')</esi:vars>"))
	expectRun(t, 2, "name=value", "render", page, "--cookie", "a")
	expectRun(t, 2, "not both", "render", page, "--dir", site, "--origin", "http://127.0.0.1:1")
}

func TestCheckAndRenderReadJSONAsTheProxyDoes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write := func(name, text string) string { return writeFile(t, filepath.Join(dir, name), text) }
	const template = `{"html": "<esi:include src=\"\/a\"\/>"}`
	write("a", "say \"A\"\n")
	for _, name := range []string{"page.json", "page.unknown-kind", "page"} {
		expectRun(t, 0, name+": ok", "check", write(name, template))
		expectRun(t, 0, `{"html": "say \"A\"\n"}`, "render", write(name, template))
	}
	for _, command := range []string{"check", "render"} {
		expectRun(t, 1, "page.html:1:28: the quotes of src are escaped", command, write("page.html", template))
		expectRun(t, 1, "broken.json:1:20: the value of src has no closing quote", command, write("broken.json", `["<esi:include src=\"/a/>", "\""]`))
	}
}

func TestRenderFromAnOrigin(t *testing.T) {
	t.Parallel()
	other := edgetest.NewOrigin(t, http.NotFound)
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/shop/outer" {
			edgetest.Reply(w, edgetest.Gzip(`[<esi:include src="inner"/>]`), edgetest.ESI, "Content-Encoding: gzip")
		} else {
			edgetest.Reply(w, r.Host+r.URL.Path+" "+r.Header.Get("Cookie")+" <esi:comment/>")
		}
	})
	page := writeFile(t, filepath.Join(t.TempDir(), "page.html"), `<esi:include src="`+other.URL+`/a" alt="outer"/>`)
	expectRun(t, 0, "[shop.example/shop/inner a=1 <esi:comment/>]", "render", page, "--origin", origin.URL,
		"--path", "/shop/", "--cookie", "a=1", "--header", "Host: shop.example")
	if other.Count("/a") > 0 {
		t.Error("another host was asked")
	}
}

func TestCheckPointsIntoTemplates(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		text, output string
		code         int
	}{
		{`<esi:include src="/a"/>`, "page.html: ok", 0},
		{"<p>", "holds no ESI tag", 0},
		{"\ufeff<p>\r\n  <esi:when/>", "page.html:2:3: esi:when must be", 1},
		{`<esi:eval src="/a"/>`, "page.html:1:1: esi:eval is an Akamai extension", 1},
		{`<esi:include src="/a" ttl="5m"/>`, "page.html:1:23: warning: the attribute ttl", 0},
		{"\xff\xfe<\x00e\x00s\x00i\x00", "save it as UTF-8", 1},
	} {
		expectRun(t, c.code, c.output, "check", writeFile(t, filepath.Join(t.TempDir(), "page.html"), c.text))
	}
}
