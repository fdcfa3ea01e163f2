package purgeapi

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestEndingsAreReadBack(t *testing.T) {
	t.Parallel()
	want := []string{"/books/1", `/a.b?c[]=\`, "(x)$"}
	if got, isList := Endings(EndingsExpression(want)); !isList || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, isList)
	}
}

func FuzzEndingsMeanWhatTheirExpressionDoes(f *testing.F) {
	for _, expression := range []string{"", `(?:a|b\.c)$`, `(?:a\|b)$`, `(?:a.)$`, `(?:\d)$`, `(?:a)|(?:b)$`, `(?:)$`, "a"} {
		f.Add(expression, "ab")
	}
	f.Fuzz(func(t *testing.T, expression, id string) {
		endings, isList := Endings(expression)
		got := slices.ContainsFunc(endings, func(ending string) bool { return strings.HasSuffix(id, ending) })
		if isList && got != regexp.MustCompile(expression).MatchString(id) {
			t.Errorf("%q is not the endings %q", expression, endings)
		}
	})
}
