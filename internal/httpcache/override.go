package httpcache

import "github.com/esi-edge/edge/internal/httpmsg"

var methodOverrides = httpmsg.NamesOf("X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override")

// methodOverride returns the header by which an origin might answer a GET as it would another
// method, or "". The answer to that, often a 404 or 405, must not become everybody's page.
func methodOverride(request httpmsg.Header) string {
	for i := range request {
		if f := &request[i]; methodOverrides.HasLookalike(f) {
			return f.Name
		}
	}
	return ""
}
