package httpcache

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// WithStrongTag returns a request whose If-Match has the origin's tag in place of its weak form.
// The edge weakens a tag when it changes the body's coding, and If-Match never holds for a weak
// tag, so the edge undoes its own weakening before tags are compared.
func WithStrongTag(request httpmsg.Header, tag string) httpmsg.Header {
	tags := slices.Collect(request.Members("If-Match"))
	i := slices.Index(tags, "W/"+tag)
	if i < 0 {
		return request
	}
	tags[i] = tag
	return request.With("If-Match", strings.Join(tags, ", "))
}
