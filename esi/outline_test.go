package esi_test

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/esi"
)

// withValues runs a template whose fragments each print a value, which shows where they stand.
func withValues(t *testing.T, template *esi.Template) string {
	t.Helper()
	var page strings.Builder
	err := template.Execute(t.Context(), &page, withValue("<é'\"\x83\\ >"), func(_ context.Context, u *url.URL) (esi.Fragment, error) {
		if u.Path == "/down" {
			return esi.Fragment{}, errors.New("down")
		}
		return esi.Fragment{Template: parsed(t, u.Path+vars(v)).template}, nil
	})
	return fmt.Sprint(page.String(), err)
}

func TestOutlineBringsTheTemplateBack(t *testing.T) {
	for _, c := range [][2]string{
		{"text/html", ""},
		{"text/html", `<link rel="preload" as="style" href="/a.css">` + up + `<script>"` + up + `"</script><!--esi a--><esi:remove>b</esi:remove>`},
		{"text/html", `<esi:include src="/down" alt="/alt"/><esi:include src="/down" onerror="continue"/>` + up},
		{"text/html", "a" + down},
		{"text/html; charset=shift_jis", "<script>'\x95\\'+'" + up + "'</script>"},
		{"application/json", `{"a": "<esi:include src=\"/up\"/>", "b": ` + up + `}`},
		{"text/css", "a { b: " + up + " }"},
		{"text/plain", up},
	} {
		source := []byte(c[1])
		original, err := esi.Parse(source, c[0])
		if err != nil {
			t.Fatal(err)
		}
		outline, complete := original.Outline()
		if !complete {
			t.Fatalf("%q has no outline", source)
		}
		again := esi.FromOutline(source, outline)
		if got, want := withValues(t, again), withValues(t, original); got != want || !slices.Equal(again.Preloads(), original.Preloads()) {
			t.Errorf("%q gives %q and %q, want %q and %q", source, got, again.Preloads(), want, original.Preloads())
		}
	}
}

func TestOutlineIsNotCompleteIfAnythingWouldBeLost(t *testing.T) {
	for _, source := range []string{
		vars(v), try(up, ""), assign("a", "1"), `<esi:include src="/` + v + `"/>`, `<esi:include src="/a" alt="/` + v + `"/>`,
		`<esi:inline name="/i">a</esi:inline>`, strings.Repeat("a"+up, 1000),
	} {
		if outline, complete := parsed(t, source).template.Outline(); outline != nil || complete {
			t.Errorf("%.80q has an outline", source)
		}
	}
	holder := parsed(t, up).template
	withValues(t, holder)
	if outline, complete := holder.Outline(); outline == nil || complete {
		t.Error("the place of a fragment's value is taken to be in the outline")
	}
}
