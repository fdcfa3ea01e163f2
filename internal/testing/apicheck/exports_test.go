package apicheck

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// compiled returns an importer that reads what the compiler has made of these packages.
func compiled(t *testing.T, paths []string) types.Importer {
	list := exec.CommandContext(t.Context(), "go", append([]string{"list", "-export", "-deps", "-json=ImportPath,Export,Dir,GoFiles"}, paths...)...)
	list.Stderr = t.Output()
	output, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	exports := map[string]string{}
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var pkg struct {
			ImportPath, Export, Dir string
			GoFiles                 []string
		}
		err := decoder.Decode(&pkg)
		if err != nil {
			t.Fatal(err)
		}
		exports[pkg.ImportPath] = pkg.Export
		if strings.HasPrefix(pkg.ImportPath, module) {
			// go test reuses a result until a file changes that the test itself has looked at.
			for _, name := range pkg.GoFiles {
				_, _ = os.Stat(filepath.Join(pkg.Dir, name))
			}
		}
	}
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
}

func TestExportsAreThoseReleased(t *testing.T) {
	t.Parallel()
	var paths, lines []string
	for folder := range importable(t, token.NewFileSet()) {
		paths = append(paths, module+folder)
	}
	packages := compiled(t, paths)
	for _, path := range paths {
		pkg, err := packages.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		lines = append(lines, describe(pkg)...)
	}
	Match(t, "go.txt", lines)
}

// sources imports made-up packages, given by their path below the module.
type sources map[string]string

func (s sources) Import(path string) (*types.Package, error) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, "", "package "+filepath.Base(path)+";"+s[strings.TrimPrefix(path, module)], 0)
	if err != nil {
		return nil, err
	}
	return (&types.Config{Importer: s}).Check(path, positions, []*ast.File{file}, nil)
}

func TestEachKindOfChangeShowsInTheListing(t *testing.T) {
	t.Parallel()
	const (
		same, grows, breaks = "changes no line", "only adds lines", "takes a line away"
		moved               = `import "` + module + `internal/q"; `
	)
	list := func(source string) []string {
		pkg, err := sources{"p": source, "internal/q": "type U struct{ A int }; func (*U) M(*U) {}"}.Import(module + "p")
		if err != nil {
			t.Fatal(err)
		}
		return describe(pkg)
	}
	for _, c := range []struct{ before, after, want string }{
		{"func F(a int) {}", "func F(b int) {}; func g() {}", same},
		{"type T struct{ A int }; func (*T) M(*T) {}", moved + "type T = q.U", same},
		{"func F() {}", "func F() {}; func G() {}", grows},
		{"type T struct{ A int }", "type T struct{ A, B int }", grows},
		{"type I interface{ M(); m() }", "type I interface{ M(); N(); m() }", grows},
		{"func F() {}", "", breaks},
		{"func F([]int) {}", "func F(...int) {}", breaks},
		{"func F() (c chan int) { return }", "func F() (c <-chan int) { return }", breaks},
		{"func F[T any]() {}", "func F[T comparable]() {}", breaks},
		{"const C = 1", "const C = 2", breaks},
		{"const C = 1", "const C int = 1", breaks},
		{"var V int", "var V int64", breaks},
		{"type I interface{ M() }", "type I interface{ M(); N() }", breaks},
		{"type I interface{ M() }", "type I interface{ M(); m() }", breaks},
		{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", breaks},
		{"type T struct{ A int }", "type T struct{ A int; b []int }", breaks},
		{"type T struct{ A int `json:\"a\"` }", "type T struct{ A int }", breaks},
		{"type T struct{ A int }", "type T struct{ u }; type u struct{ A int }", breaks},
		{"type T struct{ u }; type u struct{ A int }", "type T struct{ u }; type u struct{}", breaks},
		{"type T struct{ u }; type u int; func (u) M() {}", "type T struct{ u }; type u int", breaks},
		{"var V u; type u int; func (u) M() {}", "var V u; type u int", breaks},
		{"type T struct{ A int }; func (*T) M() {}", moved + "type T = q.U", breaks},
	} {
		before, after, got := list(c.before), list(c.after), same
		if len(without(before, after)) > 0 {
			got = breaks
		} else if len(without(after, before)) > 0 {
			got = grows
		}
		if got != c.want {
			t.Errorf("going from %q to %q %s, want one that %s:\n%q\n%q", c.before, c.after, got, c.want, before, after)
		}
	}
}

// complaints is a test that keeps its errors.
type complaints struct {
	testing.TB
	text string
}

func (c *complaints) Errorf(format string, args ...any) {
	c.text += fmt.Sprintf(format, args...) + "\n"
}

func TestMatchNamesWhatIsGoneAndWhatIsNew(t *testing.T) {
	t.Parallel()
	text, err := listings.ReadFile("released/go.txt")
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	first, got := lines[0], &complaints{TB: t}
	lines[0] = "pkg esi, func MadeUp()"
	Match(got, "go.txt", lines)
	if !strings.Contains(got.text, "as they are:\n"+first+"\nthese are new") || !strings.HasSuffix(got.text, ":\n"+lines[0]+"\n") {
		t.Errorf("Match said %q", got.text)
	}
}
