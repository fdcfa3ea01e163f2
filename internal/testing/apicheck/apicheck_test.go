package apicheck

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const root = "../../.."

// importable returns the files of each folder that another module could import, tests included.
func importable(t *testing.T, positions *token.FileSet) map[string][]*ast.File {
	folders := map[string][]*ast.File{}
	err := filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == root:
			return err
		case entry.IsDir() && (entry.Name() == "internal" || entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return filepath.SkipDir
		case filepath.Ext(name) != ".go":
			return nil
		}
		file, err := parser.ParseFile(positions, name, nil, parser.ParseComments)
		if err == nil && strings.TrimSuffix(file.Name.Name, "_test") != "main" {
			folder := strings.TrimPrefix(filepath.ToSlash(filepath.Dir(name)), root+"/")
			folders[folder] = append(folders[folder], file)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return folders
}

// internalNames returns what a file's declarations use of internal packages. It is for a file
// that has been cut down to its exports.
func internalNames(file *ast.File) (names []string) {
	isInternal := map[string]bool{}
	for _, spec := range file.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		isInternal[path.Base(imported)] = strings.Contains(imported, "/internal/")
	}
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.FuncDecl:
			node.Body = nil
			return node.Recv == nil || isExported(node.Recv.List[0].Type)
		case *ast.SelectorExpr:
			if from, ok := node.X.(*ast.Ident); ok && isInternal[from.Name] {
				names = append(names, from.Name+"."+node.Sel.Name)
			}
		}
		return true
	})
	return names
}

// isExported judges a receiver by its first name, which is its type's.
func isExported(receiver ast.Expr) bool {
	for node := range ast.Preorder(receiver) {
		if name, ok := node.(*ast.Ident); ok {
			return name.IsExported()
		}
	}
	return false
}

func TestEachPublicPackageIsDocumentedAndExportsNothingInternal(t *testing.T) {
	positions := token.NewFileSet()
	var public []string
	folders := importable(t, positions)
	for _, folder := range slices.Sorted(maps.Keys(folders)) {
		var exports, hasComment, hasExample bool
		for _, file := range folders[folder] {
			name := positions.File(file.Pos()).Name()
			if strings.HasSuffix(name, "_test.go") {
				hasExample = hasExample || slices.ContainsFunc(doc.Examples(file), func(e *doc.Example) bool { return e.Output != "" })
				continue
			}
			hasComment = hasComment || strings.HasPrefix(file.Doc.Text(), "Package "+file.Name.Name+" ")
			exports = ast.FileExports(file) || exports
			if leaked := internalNames(file); len(leaked) > 0 {
				t.Errorf("%s exports %v", name, leaked)
			}
		}
		if !exports {
			continue
		}
		if public = append(public, folder); !hasComment || !hasExample {
			t.Errorf("%s needs a package comment and an example with output", folder)
		}
	}
	const want = "conformance esi esi/esihttp fragcache fragcache/disk invalidator invalidator/cluster loadtest " +
		"origin origin/cachespec origin/originprom surrogate"
	if got := strings.Join(public, " "); got != want {
		t.Errorf("the public packages are %s; one that is released stays for good", got)
	}
}
