package httpcache

import (
	"slices"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
)

func TestAnIncludeGetsNothingThatIsAboutThePagesRequest(t *testing.T) {
	kept := header("Accept: */*|Cookie: a=b|Authorization: Basic eA==|If-Tenant: 1|Content-Currency: EUR|Want-Digest: sha-256|X-Range: 1")
	for _, name := range []string{
		"If-Match", "If-None-Match", "if-modified-since", "If-Unmodified-Since", "If-Range", "RANGE",
		"X-HTTP-Method-Override", "X-Http-Method", "X_Method_Override",
		"Content-Type", "content-length", "Content-Digest", "Digest", "Repr-Digest",
		"X-Original-Url", "X-Rewrite-URL",
	} {
		page := slices.Insert(slices.Clone(kept), 1, httpmsg.Field{Name: name, Value: "x"})
		if got := ForInclude(page); !slices.Equal(got, kept) {
			t.Errorf("with %s: %v", name, got)
		}
		if page[1].Name != name {
			t.Errorf("with %s the page's header became %v", name, page)
		}
	}
}

func TestWithoutOriginalURLLeavesTheRest(t *testing.T) {
	got := WithoutOriginalURL(header("X-Original-URL: /a|Range: bytes=0-1|x-rewrite-url: /b"))
	if !slices.Equal(got, header("Range: bytes=0-1")) {
		t.Error(got)
	}
}
