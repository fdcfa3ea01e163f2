package proxy

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
)

// A user context lets visitors with the same roles share pages. The origin is asked for the
// visitor's, the answer is cached for that visitor, and pages vary by it.

var errForgedContext = refusal{http.StatusBadRequest, "only the edge may ask for or state a user context"}

// How long an origin is not asked again, since every hit would wait for its answer.
const (
	unknownLookupPause = time.Minute
	failedLookupPause  = 5 * time.Second
)

func forgesContext(contexts []route.UserContext, header httpmsg.Header) bool {
	for i := range contexts {
		if cachekey.HasHeader(header, contexts[i].Header) || accepts(header, contexts[i].Accept) {
			return true
		}
	}
	return false
}

// accepts reports whether Accept names a media type, whatever the parameters of either.
func accepts(header httpmsg.Header, mediaType string) bool {
	mediaType, _, _ = strings.Cut(mediaType, ";")
	for member := range header.Members("Accept") {
		if named, _, _ := strings.Cut(member, ";"); mediaType != "" && strings.EqualFold(httpmsg.TrimSpace(named), mediaType) {
			return true
		}
	}
	return false
}

// knownContext is an answer that a visit has had, which its other requests can use.
type knownContext struct {
	route.UserContext
	lookup, value string
}

// addContext puts the visitor's user context into the header of a page or an include. If
// there is none to be had, no response that varies by it is stored, or has been.
func (v *visit) addContext(r *request) {
	wanted := r.route.UserContext
	if wanted == nil || r.bypass() != httpcache.Storable {
		return
	}
	lookup := r.route.ContextLookup()
	at := slices.IndexFunc(v.contexts, func(k knownContext) bool { return k.lookup == lookup.Fingerprint() && k.UserContext == *wanted })
	if at < 0 {
		at, v.contexts = len(v.contexts), append(v.contexts, knownContext{*wanted, lookup.Fingerprint(), v.lookUpContext(lookup, wanted, r.step)})
	}
	if value := v.contexts[at].value; value != "" {
		r.header = v.arena.Header(func(dst httpmsg.Header) httpmsg.Header {
			return append(append(dst, r.header...), httpmsg.Field{Name: wanted.Header, Value: value})
		})
	}
}

func (v *visit) lookUpContext(lookup *route.Route, wanted *route.UserContext, asker *step) string {
	r := request{step: asker.contextLookup(wanted.Path)}
	v.beginInclude(&r)
	r.wish, r.route = httpcache.RequestDirectives{}, lookup
	v.contextKey = r.beginKey(v.contextKey, store.NoContextKey, wanted.Path)
	pause := v.proxy.cache.Get(httpmsg.View(v.contextKey), v.now)
	if pause != nil && !pause.Value().(*store.NoContext).Failing {
		return ""
	}
	r.follow(&v.arena, lookup, wanted.Path, v.header)
	if a, hit := v.proxy.answerFromCache(&r, &v.contextKey, v.now); hit {
		return contextIn(a.object, wanted)
	}
	if pause != nil {
		return ""
	}
	value := v.proxy.fetchContext(v.ctx, v.detachInclude(&r), wanted)
	v.now = v.proxy.now()
	return value
}

func contextIn(o *store.Object, wanted *route.UserContext) string {
	if o.Status/100 != 2 {
		return ""
	}
	return o.Line(wanted.Header)
}

func (p *Proxy) fetchContext(visitor context.Context, r *request, wanted *route.UserContext) string {
	ctx, cancel := context.WithTimeoutCause(visitor, r.settings.IncludeTimeout, errIncludeTimeout)
	defer cancel()
	a, err := p.obtain(ctx, r)
	if err == nil {
		if value := contextIn(a.object, wanted); value != "" {
			return value
		}
		// One visitor's bad token or odd header must not pause the lookups of all.
		if a, err = p.obtain(ctx, r.fromNobody()); err == nil && contextIn(a.object, wanted) != "" {
			return ""
		}
	}
	if err == nil && (a.object.Status >= 500 || a.object.Status == http.StatusTooManyRequests) {
		err = statusError(a.object.Status)
	}
	if visitor.Err() == nil {
		p.pauseLookups(r, err)
	}
	return ""
}

// fromNobody returns the request with only the fields that the edge and the route give it.
func (r *request) fromNobody() *request {
	bare := *r
	bare.step = nil
	bare.header = slices.DeleteFunc(slices.Clone(r.header), func(f httpmsg.Field) bool {
		return !f.IsAny("Host", "Via") && !isProxyField(f.Name) && !r.route.Request.Set.Has(f.Name)
	})
	return &bare
}

func (p *Proxy) pauseLookups(r *request, failure error) {
	pause := unknownLookupPause
	if failure != nil {
		pause = failedLookupPause
		p.logger.Warn("requests go on without a user context", "url", r.url(), "for", pause, "error", failure)
	}
	_, _ = p.cache.Put(p.cache.Stamp(), &store.Item{
		Key: string(r.beginKey(nil, store.NoContextKey, r.target)), Value: &store.NoContext{Failing: failure != nil},
		Expires: p.now().Add(pause), Cost: recordCost, Auxiliary: true,
	})
}
