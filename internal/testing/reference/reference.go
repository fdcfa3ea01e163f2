// Package reference ties the manual to the code. Its own tests check the manual's links, follow its
// tutorials, check docs/reference/configuration.md against the configuration's types, and generate
// docs/edge.schema.json from both. The tests of commands and of metrics use its helpers.
package reference

import (
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the generated files in docs/")

// Generated fails unless the file holds this text. With -update it writes the file instead.
// The package is named as go test takes it, for the failure's advice.
func Generated(t testing.TB, file, text, pkg string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(file, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if Read(t, file) != text {
		t.Errorf("%s is generated, and out of date. Run: go test %s -run %s -update", file, pkg, t.Name())
	}
}

// Read returns a file's text with Unix line ends, whatever Git has checked out.
func Read(t testing.TB, file string) string {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

var (
	cell = regexp.MustCompile(`((?:\\\||[^|])*)\|`)
	code = regexp.MustCompile("`([^`]+)`")
)

// Cells splits a line of a Markdown table. It returns nil unless the line is a row that starts with code.
func Cells(line string) (cells []string) {
	if !strings.HasPrefix(line, "| `") {
		return nil
	}
	for _, match := range cell.FindAllStringSubmatch(line[1:], -1) {
		cells = append(cells, strings.ReplaceAll(strings.TrimSpace(match[1]), `\|`, "|"))
	}
	return cells
}

// Code returns what stands between backquotes in Markdown text.
func Code(text string) (spans []string) {
	for _, match := range code.FindAllStringSubmatch(text, -1) {
		spans = append(spans, match[1])
	}
	return spans
}
