package proxy

import (
	"io"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// request is what the cache is asked for: a page, or one include.
type request struct {
	settings *Settings
	site     *route.Site
	route    *route.Route

	method, target string
	host           string // as the visitor named it
	scope          string // the start of its keys: scheme, host and what else was believed
	header         httpmsg.Header
	wish           httpcache.RequestDirectives
	accept         coding.Accept

	body        io.Reader
	bodyLength  int64
	wantsTunnel bool
	// unleased is true if the visit began while the node could not trust its cache.
	unleased bool
	// unread is true if the edge asks of its own accord, so that the origin counts no read.
	unread bool

	// expected is the status that an [errand] is to bring, and zero for a visitor's request.
	expected int

	// id is what the origin is told to know the visit by, if the visitor has not said.
	id string
	// step is nil unless the visit is being explained.
	step *step

	included bool
	noStore  bool       // the include says no-store
	page     *pageTally // of an include that has left the hit path
}

// follow applies a route's rewrites.
func (r *request) follow(arena *httpmsg.Arena, to *route.Route, target string, header httpmsg.Header) {
	r.route, r.target, r.header = to, to.Query.Apply(arena, target), to.RequestHeader(arena, header)
}

// detach returns a copy that owns its strings. Every way off the hit path starts here.
func (r *request) detach() *request {
	own := *r
	own.method, own.target = strings.Clone(r.method), strings.Clone(r.target)
	own.host, own.scope = strings.Clone(r.host), strings.Clone(r.scope)
	own.header = r.header.Clone()
	if r.included {
		own.header = httpcache.ForInclude(own.header)
	}
	return &own
}

// whole returns the GET for everything that a HEAD or a range request is part of.
func (r *request) whole() *request {
	whole := *r
	whole.method, whole.header = http.MethodGet, httpcache.ForWhole(r.header)
	return &whole
}

func (r *request) isRead() bool { return r.method == http.MethodGet || r.method == http.MethodHead }

// bypass returns why the cache has no part in a request, if it has none.
func (r *request) bypass() httpcache.Refusal {
	switch {
	case !r.isRead(), r.wantsTunnel:
		return httpcache.RefusedMethod
	case r.body != nil:
		return httpcache.RefusedBody
	case r.route.Pass:
		return httpcache.RefusedByRoute
	case r.noStore:
		return httpcache.RefusedByRequest
	case r.unleased:
		return httpcache.RefusedNoLease
	}
	return httpcache.Storable
}

func (r *request) hasCredentials() bool {
	return r.header.Has("Cookie") || r.header.Has("Authorization")
}

func (r *request) url() string { return r.host + r.target }

// siteURL is what goes before a target to purge it on the request's host.
func (r *request) siteURL() string {
	if r.host == "" {
		return ""
	}
	return "http://" + r.host
}
