package httpcache

import (
	"slices"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// ForInclude returns the header of a page's request as the requests for its includes carry it:
// without the fields that [IsPageOnly] names. It does not change h.
func ForInclude(h httpmsg.Header) httpmsg.Header {
	return withoutFields(h, IsPageOnly)
}

// IsPageOnly reports whether a request field is about the page's own request, and would be false
// of the plain GET for a fragment. Those are the conditionals, Range, the method overrides, the
// fields that describe a body, and the fields that name the page's URL.
func IsPageOnly(name string) bool {
	f := httpmsg.Field{Name: name}
	// They are listed, since applications have fields of their own such as Content-Currency.
	return IsConditionOrRange(name) || methodOverride(httpmsg.Header{f}) != "" || namesOriginalURL(name) ||
		f.IsAny("Content-Length", "Content-Type", "Content-Encoding", "Content-Language", "Content-Location", "Content-Range",
			"Content-Disposition", "Content-MD5", "Content-Digest", "Repr-Digest", "Digest")
}

// IsConditionOrRange reports whether a request field can bring less than the whole response.
func IsConditionOrRange(name string) bool {
	f := httpmsg.Field{Name: name}
	return f.IsAny("Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since")
}

// WithoutOriginalURL is the part of [ForInclude] that must come before an include is routed: it
// drops the fields that some origins obey in place of the request's target. It allocates only if
// there are any.
func WithoutOriginalURL(h httpmsg.Header) httpmsg.Header { return withoutFields(h, namesOriginalURL) }

func namesOriginalURL(name string) bool {
	f := httpmsg.Field{Name: name}
	return f.IsAny("X-Original-URL", "X-Rewrite-URL")
}

// withoutFields returns h itself if it has none of the fields.
func withoutFields(h httpmsg.Header, unwanted func(name string) bool) httpmsg.Header {
	isUnwanted := func(f httpmsg.Field) bool { return unwanted(f.Name) }
	if !slices.ContainsFunc(h, isUnwanted) {
		return h
	}
	return slices.DeleteFunc(slices.Clone(h), isUnwanted)
}
