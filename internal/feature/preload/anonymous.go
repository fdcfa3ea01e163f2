// Package preload fetches shared responses before visitors ask for them. A [Keeper] does so for
// keep_fresh, and a [Prefetcher] for esi_prefetch.
package preload

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
)

// anonymous is a visitor's request without their cookies and credentials. A preload never acts in
// a visitor's name: it asks what anyone could, and is routed and keyed as that would be.
type anonymous struct {
	kind                engine.Kind
	host, scope, target string
	header              httpmsg.Header
	client              netip.Addr
}

// maxAnonymousBytes bounds what visitors can make the edge remember of one request.
const maxAnonymousBytes = 2 << 10

// anonymize returns nil if the request is too long to remember.
func anonymize(r *engine.Request) *anonymous {
	// The visitor's address stays: without it, an origin may take the edge's for a trusted one's.
	header := slices.DeleteFunc(slices.Clone(r.Header), func(f httpmsg.Field) bool {
		return !forwarded.IsAnonymous(&f) && !forwarded.IsScopeField(&f) && !choosesVersion(r, &f) &&
			!f.IsAny("Host", "Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host", "X-Forwarded-Port")
	})
	size := len(r.Host) + len(r.Scope) + len(r.AskedTarget())
	for _, f := range header {
		size += 32 + len(f.Name) + len(f.Value)
	}
	if size > maxAnonymousBytes {
		return nil
	}
	return &anonymous{r.For, strings.Clone(r.Host), strings.Clone(r.Scope), strings.Clone(r.AskedTarget()), header.Clone(), r.Client}
}

// choosesVersion reports whether a field is enough to make the origin render one shared version,
// as X-Device may be. In a request with credentials it may only label the version that they select.
func choosesVersion(r *engine.Request, f *httpmsg.Field) bool {
	return f.IsAny(r.Route.Key.Headers...) && !r.HasCredentials() &&
		!slices.ContainsFunc(r.Route.CookieHeaders, func(c route.CookieHeader) bool { return f.Is(c.Header) }) &&
		!slices.ContainsFunc(r.Site.UserContexts, func(u route.UserContext) bool { return f.Is(u.Header) })
}

// request routes it by the settings in force. It returns nil if a is nil, or the cache has no part
// in the request.
func (a *anonymous) request(e *engine.Engine) *engine.Request {
	if a == nil {
		return nil
	}
	var arena httpmsg.Arena
	sender := engine.Sender{Settings: e.Settings(), Events: &e.Events, Host: a.host, Scope: a.scope, Client: a.client, Accept: coding.ParseAccept(a.header)}
	sender.Site = sender.Settings.Routes.Site(&arena, a.host)
	if sender.Site == nil {
		return nil
	}
	var r engine.Request
	routed := r.InitAsVisitor(&arena, a.kind, &sender, &engine.Message{Method: http.MethodGet, Target: a.target, Header: a.header})
	if !routed || r.Bypass != httpcache.Storable {
		return nil
	}
	return &r
}

// isReusable reports whether a response would still be of use to a visitor who comes later.
func isReusable(o *store.Object) bool { return o.Status < 500 && !o.Policy.NeedsValidation() }

// fetch is [engine.Engine.Preload], with its result published.
func fetch(e *engine.Engine, r *engine.Request, status int, margin time.Duration, cause event.PreloadCause) engine.Copy {
	result, found := e.Preload(r, status, margin)
	if result != event.NothingFetched {
		e.Events.Preloaded.Publish(event.Preloaded{Cause: cause, Result: result})
	}
	return found
}
