package proxy

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/store"
)

// A user context lets visitors with the same roles share pages. The origin is asked for the
// visitor's, the answer is cached for that visitor, and pages vary by it.

// How long an origin is not asked again, since every hit would wait for its answer.
const (
	unknownLookupPause = time.Minute
	failedLookupPause  = 5 * time.Second
)

func forgesContext(contexts []route.UserContext, header httpmsg.Header) bool {
	for i := range contexts {
		if header.HasLookalike(contexts[i].Header) || accepts(header, contexts[i].Accept) {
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
	// sender is what rules have made of the visitor for one request. Others may have come without a cookie.
	sender [3]string
}

// addUserContext puts the visitor's user context into the header of a page or an include, which was
// made from header. If there is none to be had, no response that varies by it is stored, or has been.
func (v *visit) addUserContext(r *engine.Request, header httpmsg.Header) {
	wanted := r.Route.UserContext
	if wanted == nil || !r.MayBeStored() {
		return
	}
	via := r.Route.ContextLookup()
	var sender [3]string
	if via.Rules != "" {
		sender = [...]string{header.Joined("Cookie"), header.Joined("Authorization"), r.Variant}
	}
	at := slices.IndexFunc(v.contexts, func(k knownContext) bool {
		return k.lookup == via.Fingerprint() && k.UserContext == *wanted && k.sender == sender
	})
	if at < 0 {
		at = len(v.contexts)
		v.contexts = append(v.contexts, knownContext{*wanted, via.Fingerprint(), v.lookUpContext(via, wanted, header, r.Variant), sender})
	}
	if value := v.contexts[at].value; value != "" {
		r.Header = v.arena.Header(func(dst httpmsg.Header) httpmsg.Header {
			return append(append(dst, r.Header...), httpmsg.Field{Name: wanted.Header, Value: value})
		})
	}
}

func (v *visit) lookUpContext(via *route.Route, wanted *route.UserContext, header httpmsg.Header, variant string) string {
	var r engine.Request
	r.Init(&v.arena, engine.UserContext, &v.request.Sender, get(wanted.Path, header), via)
	r.Directives, r.Variant = httpcache.RequestDirectives{}, variant
	if v.tracer != nil {
		r.Events = v.tracer.UserContextEvents(wanted.Path)
	}
	v.key = r.BeginKey(v.key, store.NoContextKey, r.Target)
	pause := v.proxy.engine.Cache.Get(httpmsg.View(v.key), v.now)
	if pause != nil && !pause.Value().(*store.NoContext).Failing {
		return ""
	}
	var a engine.Answer
	if v.proxy.lookUp(&a, &r, &v.key, v.now) {
		return contextIn(a.Object, wanted)
	}
	if pause != nil {
		return ""
	}
	value := v.fetchContext(v.ownFragment(&r), wanted)
	v.now = v.proxy.engine.Now()
	return value
}

func contextIn(o *store.Object, wanted *route.UserContext) string {
	if o.Status/100 != 2 {
		return ""
	}
	return o.Line(wanted.Header)
}

func (v *visit) fetchContext(r *engine.Owned, wanted *route.UserContext) string {
	p := v.proxy
	ctx, cancel := context.WithTimeoutCause(v.ctx, v.settings.IncludeTimeout, ErrIncludeTimeout)
	defer cancel()
	a, err := p.obtain(ctx, r)
	if err == nil {
		if value := contextIn(a.Object, wanted); value != "" {
			return value
		}
		// One visitor's bad token or odd header must not pause the lookups of all.
		a, err = p.obtain(ctx, v.withoutVisitor(r))
		if err == nil && contextIn(a.Object, wanted) != "" {
			return ""
		}
	}
	if err == nil && (a.Object.Status >= 500 || a.Object.Status == http.StatusTooManyRequests) {
		err = engine.StatusError(a.Object.Status)
	}
	if v.ctx.Err() == nil {
		p.pauseLookups(r, err)
	}
	return ""
}

// withoutVisitor returns the request with only the fields that the edge, the rules and the route give it.
func (v *visit) withoutVisitor(r *engine.Owned) *engine.Owned {
	bare := new(*r)
	bare.Events, bare.Variant = &v.proxy.engine.Events, ""
	bare.Header = slices.DeleteFunc(slices.Clone(r.Header), func(f httpmsg.Field) bool {
		return !f.IsAny("Host", "Via") && !forwarded.IsProxyField(&f) && !r.Route.Request.Set.Has(f.Name)
	})
	if set := v.ruling.set; set != nil {
		d, err := set.OnRequest(&rules.Run{Uncounted: true}, new(httpmsg.Arena), asRead(engine.Include, &bare.Sender, &bare.Message), rules.Occasion{})
		if err == nil {
			bare.Header, bare.Variant = d.Header, d.Variant
		}
	}
	return bare
}

func (p *Proxy) pauseLookups(r *engine.Owned, failure error) {
	e, pause := p.engine, unknownLookupPause
	if failure != nil {
		pause = failedLookupPause
		e.Logger.Warn("the user context lookup failed, so requests continue without one", "url", r.URL(), "for", pause, "error", failure)
	}
	_, _ = e.Cache.Put(e.Cache.Stamp(), &store.Item{
		Key: string(r.BeginKey(nil, store.NoContextKey, r.Target)), Value: &store.NoContext{Failing: failure != nil},
		Expires: e.Now().Add(pause), Cost: store.RecordCost, Auxiliary: true,
	})
}
