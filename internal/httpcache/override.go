package httpcache

import (
	"slices"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// overridesMethod reports whether an origin might answer a GET as it would another method. The
// answer to that, often a 404 or 405, must not become everybody's page.
func overridesMethod(request httpmsg.Header) bool {
	return slices.ContainsFunc(request, func(f httpmsg.Field) bool {
		return f.ReadsAsAny("X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override")
	})
}
