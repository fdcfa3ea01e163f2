package proxy

import (
	"context"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/invalidator"
)

// visit is one visitor's request while it is being answered. Visits are pooled, and
// nothing that outlives one may point into it: see [request.detach].
type visit struct {
	proxy *Proxy
	visitState

	arena   httpmsg.Arena
	key     []byte
	planKey []byte
	lines   []byte
	body    [][]byte
	page    assemble.Page
	joiner  coding.Joiner

	contexts   []knownContext
	contextKey []byte
}

type visitState struct {
	ctx        context.Context
	in         *httpmsg.Request
	w          httpmsg.Responder
	began, now time.Time

	// pushed is true if the origin describes the request, to say what a response answers.
	pushed bool
	trace  *trace // nil unless the visit is being explained
	client netip.Addr
	purger *Purger // nil unless the request is a purge
	// header is the visitor's as every origin may see it, before any route's edits.
	// For includes it gains the page's cookies, and asSent keeps it as it was.
	header, asSent httpmsg.Header
	// conditional is true if a GET or HEAD has conditions or asks for a range.
	conditional bool
	request     request
	outcome     httpcache.Outcome
	hit         bool // on the first lookup, whose key is still in the visit's

	includes, includeHits, includeFetches int
	tally                                 *pageTally
	// What the hits on the page itself, and on its includes, have spared the origin.
	saved, includesSaved time.Duration
	// irregular is true if the page has done what a plan cannot repeat.
	irregular bool
	// refetched has the targets that were not at hand, and what each has included this time.
	refetched map[string][]string
}

func (p *Proxy) newVisit(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder) *visit {
	v, ok := p.visits.Get().(*visit)
	if !ok {
		v = &visit{proxy: p}
	}
	v.ctx, v.in, v.w, v.began = ctx, in, w, p.now()
	v.now = v.began
	v.request.settings, v.request.unleased = p.settings.Load(), !p.MayServe()
	return v
}

// receive decides who is asking and for what, and routes the request.
func (v *visit) receive() error {
	in, r := v.in, &v.request
	if in.Method == http.MethodConnect {
		return errConnect
	}
	from := v.identify()
	v.client, v.header = from.client, from.header
	if r.settings.Purges != nil && invalidator.IsPurge(in.Method, in.Target) {
		v.purger = v.purgerOf(&from)
		return nil
	}
	if from.host != in.Host && !httpmsg.ValidHost(from.host) {
		return errForwardedHost
	}
	if v.refreshesWithToken() {
		// The origin must not see the token, and would answer it with a private response.
		v.header, from.mayRefresh = v.header.Without("Authorization"), true
	}
	if r.site = r.settings.Routes.Site(&v.arena, from.host); r.site == nil {
		return errUnknownHost
	}
	if !v.pushed && r.site.Hides(&v.arena, in.Method, in.Target, v.header) {
		return errInternal
	}
	if !v.pushed && forgesContext(r.site.UserContexts, v.header) {
		return errForgedContext
	}
	r.method, r.host, r.scope = in.Method, from.host, from.scope
	r.body, r.bodyLength, r.wantsTunnel = in.Body, in.BodyLength, wantsWebSocket(in)
	r.wish = httpcache.ParseRequestDirectives(v.header, from.mayRefresh)
	r.accept = coding.ParseAccept(v.header)
	v.route(r, in.Target)
	v.conditional = r.isRead() && isConditional(in.Header)
	return nil
}

// route sends a page, or an include of the visitor's own site, along its route.
func (v *visit) route(r *request, target string) {
	to := r.site.Route(&v.arena, r.method, target, v.header)
	if r.wantsTunnel || r.body != nil || r.noStore {
		to = to.Uncached()
	}
	r.follow(&v.arena, to, target, v.header)
}

func (v *visit) purgerOf(from *visitor) *Purger {
	in, settings := v.in, v.request.settings
	return &Purger{
		Client: from.client, Host: strings.Clone(from.host), Listed: contains(settings.PurgeFrom, from.client),
		Forwarded: !contains(settings.TrustedProxies, in.Peer) && (in.Header.Has("X-Forwarded-For") || in.Header.Has("Forwarded")),
	}
}

func (v *visit) refreshesWithToken() bool {
	authorization, holdsToken := v.in.Header.Get("Authorization"), v.request.settings.HoldsToken
	return authorization != "" && holdsToken != nil && httpcache.ParseRequestDirectives(v.header, true).Refresh && holdsToken(authorization)
}

func isConditional(header httpmsg.Header) bool {
	for i := range header {
		if header[i].IsAny("If-None-Match", "If-Modified-Since", "Range", "If-Match", "If-Unmodified-Since") {
			return true
		}
	}
	return false
}

// Access describes an answered request. Its strings are valid only during the call.
type Access struct {
	Request  *httpmsg.Request
	Client   netip.Addr
	Began    time.Time
	Duration time.Duration
	Status   int
	Bytes    int64
	Result   httpcache.Result
	Includes int
	// RequestID is the visitor's own, or the one made for the origin, or empty.
	RequestID string
}

// statusVisitorLeft is nginx's code for a request that got no answer.
const statusVisitorLeft = 499

func (v *visit) finish(err error) {
	p := v.proxy
	result, took := v.outcome.Result(), p.now().Sub(v.began)
	if err != nil {
		result = httpcache.Error
	}
	p.metrics.countPage(result, took, v.includeHits)
	p.metrics.countSaved(v.saved + v.includesSaved)
	if log := v.request.settings.AccessLog; log != nil {
		status, bytes := v.w.Sent()
		if status == 0 {
			status = statusVisitorLeft
		}
		log(&Access{v.in, v.client, v.began, took, status, bytes, result, v.includes, v.knownID()})
	}

	v.visitState = visitState{}
	v.arena.Reset()
	v.page.Reset()
	clear(v.body)
	clear(v.contexts[:cap(v.contexts)])
	v.body, v.contexts = v.body[:0], v.contexts[:0]
	if cap(v.lines) < 64<<10 && cap(v.body) < 8<<10 {
		p.visits.Put(v)
	}
}
