package httpcache

import (
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// overridesMethod reports whether an origin might answer a GET as it would another method. The
// answer to that, often a 404 or 405, must not become everybody's page.
func overridesMethod(request httpmsg.Header) bool {
	return cachekey.HasHeader(request, "X-HTTP-Method-Override") || cachekey.HasHeader(request, "X-HTTP-Method") ||
		cachekey.HasHeader(request, "X-Method-Override")
}
