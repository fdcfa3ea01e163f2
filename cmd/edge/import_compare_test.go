package main

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

func TestCompareTwoEdges(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "for "+r.Host, "Cache-Control: public, max-age=600")
	})
	folder := t.TempDir()
	a := startServe(t, "serve", "--origin", origin.URL)
	b := startServe(t, "serve", "--origin", origin.URL, "--config", writeFile(t, filepath.Join(folder, "edge.yaml"), `
routes:
  - {path: /news, set_response_headers: {X-Frame-Options: DENY}}
  - {cookie: session, pass: true}`))
	list := writeFile(t, filepath.Join(folder, "urls.txt"), "\ufeff# pages\r\n/\r\n\r\n\"https://localhost/news\" # today's\r\n")
	both := []string{"import", "--compare", a.url, strings.TrimPrefix(b.url, "http://")}

	expectRun(t, 1, "https://localhost/news\n  X-Frame-Options\n    A: (none)\n    B: DENY\n\n1 of 2 URLs differs.\n", append(both, list)...)
	expectRun(t, 0, "0 of 2 URLs differ.\n", append(both, list, "--ignore-header", "x-frame-options")...)
	expectRun(t, 1, "/\n  second request\n    A: hit (", append(both, list, "-H", "Cookie: session=1")...)

	piped := command(t, both...)
	piped.Stdin = strings.NewReader("/a\n/b\n/c")
	if got, err := piped.CombinedOutput(); err != nil || string(got) != "0 of 3 URLs differ.\n" {
		t.Errorf("from standard input: %v, %q", err, got)
	}
}

func TestCompareMistakes(t *testing.T) {
	t.Parallel()
	free, err := loopback.FreeAddresses(2)
	if err != nil {
		t.Fatal(err)
	}
	folder := t.TempDir()
	list := writeFile(t, filepath.Join(folder, "urls.txt"), "/\n")
	both := "import --compare " + free[0].String() + " " + free[1].String() + " "
	for _, c := range []struct {
		args, output string
		code         int
	}{
		{"import --compare", "two proxies and a file", 2},
		{"import --compare " + free[0].String() + " urls.txt", `"urls.txt" is not a proxy's address`, 2},
		{"import default.vcl --header A:b", "--header needs --compare", 2},
		{both + "http://localhost/", "in a file or on standard input", 2},
		{both + list + " --header Cookie", "'Name: value'", 2},
		{both + list + " --header Host:a/b", "cannot be sent", 2},
		{both + list + " --ignore-header Server:", "not a header's name", 2},
		{both + list + " --timeout 0", "more than 0", 2},
		{both + filepath.Join(folder, "missing.txt"), "missing.txt: no such file", 1},
		{both + writeFile(t, filepath.Join(folder, "bad.txt"), "/\nnews\n"), `bad.txt:2: "news" is not a URL`, 1},
		{both, "holds no URL", 1},
		{both + list, "cannot reach A, http://" + free[0].String(), 1},
	} {
		if got := expectRun(t, c.code, c.output, strings.Fields(c.args)...); strings.Count(got, "\n") != 1 {
			t.Errorf("edge %s: not one line: %q", c.args, got)
		}
	}
}
