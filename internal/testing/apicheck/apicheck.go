// Package apicheck holds the product to what every release must keep: the exported Go API,
// the commands and their flags, the configuration's keys and the metrics. Each has a listing
// in the folder released, with one fact a line.
package apicheck

import (
	"embed"
	"slices"
	"strings"
	"testing"
)

//go:embed released/*.txt
var listings embed.FS

// Match fails the test unless lines are those of the named listing, in any order.
func Match(t testing.TB, listing string, lines []string) {
	t.Helper()
	text, err := listings.ReadFile("released/" + listing)
	if err != nil {
		t.Fatal(err)
	}
	released := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	gone, added := without(released, lines), without(lines, released)
	if len(gone) > 0 {
		t.Errorf("these are released and must stay as they are:\n%s", strings.Join(gone, "\n"))
	}
	if len(added) > 0 {
		t.Errorf("these are new; if they are meant to stay for good, add them to internal/testing/apicheck/released/%s:\n%s",
			listing, strings.Join(added, "\n"))
	}
}

// without returns the lines that are not among others, sorted and each once.
func without(lines, others []string) []string {
	others = slices.Sorted(slices.Values(others))
	lines = slices.Compact(slices.Sorted(slices.Values(lines)))
	return slices.DeleteFunc(lines, func(line string) bool {
		_, found := slices.BinarySearch(others, line)
		return found
	})
}
