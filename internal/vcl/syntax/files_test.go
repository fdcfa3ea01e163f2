package syntax

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

type folder map[string]string

// parse saves the files and reads a.vcl. It gives each statement as "file:line text", or else the error.
func (f folder) parse(t *testing.T) string {
	t.Helper()
	root := t.TempDir() + string(filepath.Separator)
	for name, text := range f {
		if err := os.MkdirAll(filepath.Dir(root+name), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(root+name, []byte(strings.ReplaceAll(text, "ROOT/", root)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	program, err := Parse(root + "a.vcl")
	if err != nil {
		return strings.ReplaceAll(err.Error(), root, "")
	}
	var sources []*Source
	for _, acl := range program.ACLs {
		sources = append(sources, &acl.Entries[0].Source)
	}
	for _, backend := range program.Backends {
		sources = append(sources, &backend.Fields[0].Source)
	}
	for _, sub := range program.Subs {
		for _, statement := range sub.Body {
			sources = append(sources, statement.Where())
		}
	}
	var lines []string
	for _, s := range sources {
		lines = append(lines, strings.Join(slices.Concat([]string{fmt.Sprintf("%s:%d", strings.TrimPrefix(s.File, root), s.Line)}, s.Comment, []string{s.Text}), " "))
	}
	return strings.Join(lines, " ")
}

func TestIncludes(t *testing.T) {
	t.Parallel()
	const f = "f();"
	include := func(path string) string { return inRecv(`include "` + path + `";`) }
	for want, files := range map[string]folder{
		"a.vcl:1 e(); b:2 f(); a.vcl:1 g(); b:2 f();": {"a.vcl": inRecv(`e(); include "b"; g(); include "./b";`), "b": "vcl 4.0;\nf();"},
		`b:1 "::1"; c:1 .port = 1;`:                   {"a.vcl": `acl a { include "b"; } backend b { include "c"; }`, "b": `"::1";`, "c": ".port = 1;"},
		"a.vcl:1 set a = b + c;":                      {"a.vcl": inRecv(`set a = include "b"; c;`), "b": "b + # No line end."},
		"b:1 f();":                                    {"a.vcl": `vcl 4.1; include "b";`, "b": "vcl 4.0; " + inRecv(f)},
		"d/beside:1 f();":                             {"a.vcl": include("d/b"), "d/b": `include "./beside";`, "d/beside": f, "beside": "g();"},
		"top:1 f();":                                  {"a.vcl": include("d/b"), "d/b": `include "top";`, "top": f, "d/top": "g();"},
		"d/absolute:1 f();":                           {"a.vcl": include("ROOT/d/absolute"), "d/absolute": f, "absolute": "g();"},
		"d/copied:1 f();":                             {"a.vcl": include("ROOT/gone/d/copied"), "d/copied": f, "copied": "g();"},
		"d/1.vcl:1 f(); d/2.vcl:1 g();":               {"a.vcl": inRecv(`include +glob "d/*.vcl";`), "d/2.vcl": "g();", "d/1.vcl": f, "d/.1.vcl": "?"},

		`a.vcl:1:24: cannot find the included file "d/e/b": looked for d/e/b, e/b, b; copy it there`:    {"a.vcl": include("d/e/b")},
		`a.vcl:1:24: cannot find the included file "d/a.vcl": looked for d/a.vcl, a.vcl; copy it there`: {"a.vcl": include("d/a.vcl")},
		"a.vcl:1:24: d is not a regular file":                                       {"a.vcl": include("d"), "d/b": f},
		"c:1:9: the includes form a cycle: a.vcl includes b includes c includes b":  {"a.vcl": include("b"), "b": `include "c";`, "c": `include "b";`},
		`b:2:9: expected a value, but found ";"`:                                    {"a.vcl": include("b"), "b": "\nset a = ;"},
		"a.vcl:1:37: with b, the VCL is larger than 8 MiB":                          {"a.vcl": inRecv(`include "b"; include "b";`), "b": "#" + strings.Repeat(" ", 4<<20)},
		fmt.Sprintf("a.vcl:%d:9: there are more than 5000 includes", maxIncludes+1): {"a.vcl": strings.Repeat("include \"b\";\n", maxIncludes+1), "b": ""},
		"a.vcl:1:9: an include's path must have 1 to 1024 bytes":                    {"a.vcl": `include "";`},
	} {
		if got := files.parse(t); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestIncludeDepth(t *testing.T) {
	t.Parallel()
	for depth, want := range map[int]string{30: "30:1 f();", 31: "30:1:9: includes are nested more than 30 deep"} {
		files := folder{"a.vcl": inRecv(`include "1";`), fmt.Sprint(depth): "f();"}
		for i := 1; i < depth; i++ {
			files[fmt.Sprint(i)] = fmt.Sprintf(`include "%d";`, i+1)
		}
		if got := files.parse(t); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	const text = "sub a {\n# café\nf(\n\"é\"); }"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	for _, saved := range []string{text, "\ufeff" + text, wide, strings.ReplaceAll(text, "\n", "\r\n"), strings.Replace(text, "é", "\xe9", 1)} {
		if got := (folder{"a.vcl": saved}).parse(t); got != "a.vcl:3 café f(\n\"é\");" {
			t.Errorf("%q: got %s", saved, got)
		}
	}
	if got := (folder{"a.vcl": strings.ReplaceAll(text, "é", "\xe9")}).parse(t); !strings.HasPrefix(got, "a.vcl:4:1: this string is not UTF-8") {
		t.Errorf("got %s", got)
	}
}
