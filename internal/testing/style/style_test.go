// Package style holds the repository's code to the conventions that no linter checks.
package style

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const root = "../../.."

// exempt are the folders that keep a style of their own. "/..." includes those below.
var exempt = []string{"esi", "fragcache/..."}

func isExempt(folder string) bool {
	return slices.ContainsFunc(exempt, func(pattern string) bool {
		top, isTree := strings.CutSuffix(pattern, "/...")
		return folder == top || isTree && strings.HasPrefix(folder, top+"/")
	})
}

func TestNoActionIsHiddenInAHeader(t *testing.T) {
	t.Parallel()
	positions, checked := token.NewFileSet(), 0
	err := fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case entry.IsDir() && (entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") || isExempt(path.Dir(name)):
			return nil
		}
		file, err := parser.ParseFile(positions, path.Join(root, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		checked++
		for node := range ast.Preorder(file) {
			if action := hiddenAction(node); action != nil {
				t.Errorf("%s:%d: put this action on a line of its own, before the header", name, positions.Position(action.Pos()).Line)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d files: %v", checked, err)
	}
}

func TestWhichHeadersHideAnAction(t *testing.T) {
	t.Parallel()
	for header, want := range map[string]bool{
		"if ok {}":                           false,
		"if n, ok := f(); ok {}":             false,
		"if err = f(); err != nil {}":        false,
		"if a.b, err = f(); err != nil {}":   false,
		"switch n := f(); { case n > 0: }":   false,
		"switch v := f(); v.(type) {}":       false,
		"for i := 0; ; i++ {}":               false,
		"if x.Do(); ok {}":                   true,
		"if x.Do(); err != nil {}":           true,
		"if a.b = f(); a.b > 0 {}":           true,
		"if err = f(); ok {}":                true,
		"if n := f(); ok {}":                 true,
		"if n++; n > 1 {}":                   true,
		"if ok {} else if n++; n > 1 {}":     true,
		"switch <-c; {}":                     true,
		"switch x.Do(); v.(type) {}":         true,
		"switch n := f(); k { case 1: n++ }": true,
		"for a.b = f(); a.b > 0; {}":         true,
	} {
		body, err := parser.ParseExpr("func() { " + header + " }")
		if err != nil {
			t.Fatal(err)
		}
		got := false
		for node := range ast.Preorder(body) {
			got = got || hiddenAction(node) != nil
		}
		if got != want {
			t.Errorf("%s: got %t", header, got)
		}
	}
}

// hiddenAction returns the statement in the header of an if, switch or for that belongs on a line
// of its own, or nil. A header may declare a loop's variables or variables that it tests, and may
// assign an error that it tests.
func hiddenAction(node ast.Node) ast.Stmt {
	switch s := node.(type) {
	case *ast.IfStmt:
		if !declaresFor(s.Init, s.Cond) && !testsError(s) {
			return s.Init
		}
	case *ast.SwitchStmt:
		tests := []ast.Node{s.Tag}
		for _, clause := range s.Body.List {
			for _, test := range clause.(*ast.CaseClause).List {
				tests = append(tests, test)
			}
		}
		if !declaresFor(s.Init, tests...) {
			return s.Init
		}
	case *ast.TypeSwitchStmt:
		if !declaresFor(s.Init, s.Assign) {
			return s.Init
		}
	case *ast.ForStmt:
		if declared(s.Init) == nil {
			return s.Init
		}
	}
	return nil
}

// declared returns the names to the left of a :=.
func declared(s ast.Stmt) (names []string) {
	if assignment, ok := s.(*ast.AssignStmt); ok && assignment.Tok == token.DEFINE {
		for _, name := range assignment.Lhs {
			names = append(names, types.ExprString(name))
		}
	}
	return names
}

// declaresFor reports whether init declares a variable that one of the tests reads.
func declaresFor(init ast.Stmt, tests ...ast.Node) bool {
	names := declared(init)
	for _, test := range tests {
		if test == nil {
			continue
		}
		for node := range ast.Preorder(test) {
			if name, ok := node.(*ast.Ident); ok && slices.Contains(names, name.Name) {
				return true
			}
		}
	}
	return false
}

// testsError reports whether a header has the form "if x, err = f(); err != nil", or tests
// that err is nil.
func testsError(s *ast.IfStmt) bool {
	assignment, ok := s.Init.(*ast.AssignStmt)
	if !ok || len(assignment.Rhs) != 1 || types.ExprString(assignment.Lhs[len(assignment.Lhs)-1]) != "err" {
		return false
	}
	condition := types.ExprString(s.Cond)
	return strings.HasPrefix(condition, "err != nil") || strings.HasPrefix(condition, "err == nil")
}
