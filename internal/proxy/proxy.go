// Package proxy serves one visitor. It receives and routes the request, has package engine obtain
// the response, assembles that if it is a template, and delivers it. An include takes the same
// way as a page. The phases are in [visit.serve].
package proxy

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/store"
)

// Options is what a [Proxy] keeps for its whole life. All must be set.
type Options struct {
	// Settings returns those in force.
	Settings func() *Settings
	// MayServe reports false while the cache may hold what has been purged elsewhere.
	MayServe func() bool
	// Reads counts the responses that origins want to hear about.
	Reads  *readcount.Reporter
	Demand Demand
	// WatchPage is called when a page first lacks something. It may return nil.
	WatchPage func(Page) PageWatcher
}

// Settings is what a reload can change. All must be set.
type Settings struct {
	engine.Settings
	TrustedProxies forwarded.Networks
	PurgeFrom      forwarded.Clients
	IncludeTimeout time.Duration
	Page           esi.Limits
	// Intercept answers the requests that are for the edge itself, and leaves the others alone.
	Intercept func(context.Context, *httpmsg.Request, forwarded.Visitor, httpmsg.Responder) event.OwnAnswer
	// Rules is nil if there are none. Purge answers a request that they have found to be one.
	Rules *rules.Book
	Purge func(context.Context, *httpmsg.Request, forwarded.Visitor, *rules.Purge, httpmsg.Responder)
	// HoldsToken reports whether an Authorization value lets a request refresh.
	HoldsToken func(authorization string) bool
}

// Demand counts the hits of routes with keep_fresh. Its methods are on the hit path, so they must
// not allocate or wait.
type Demand interface {
	// Watches reports whether the reads of a key are of interest.
	Watches(key string) bool
	CountRead(key string)
}

// Page is a visitor's request while it is being answered.
type Page interface {
	Request() *engine.Request
	// Include returns the request that an include of the visitor's own site would make.
	Include(target string) engine.Request
	// MaxFetches is how many fetches the page may have in flight.
	MaxFetches() int
}

// PageWatcher follows a page that has to fetch something. The strings that it gets are valid
// until the page has been answered.
type PageWatcher interface {
	// Missed means that the page or one of its own site's includes is not in memory.
	Missed(target string)
	Included(holder, target string)
	Assembled(fragments []assemble.Part)
}

// Tracer follows one visitor's request, and gives each of its parts an event stream of its own.
type Tracer interface {
	esitrace.Observer
	// Events returns the stream for the include that was announced last, or before any for the page.
	Events() *event.Stream
	// UserContextEvents returns the stream for a lookup that this page or include needs.
	UserContextEvents(path string) *event.Stream
}

// Proxy is the handler for visitors.
type Proxy struct {
	opts      Options
	engine    *engine.Engine
	encodings *store.Encodings
	// inlines counts the inline fragments that other pages can include. While it is zero, includes
	// look for none.
	inlines atomic.Uint64
	visits  sync.Pool
}

// New attaches a proxy to an engine.
func New(e *engine.Engine, opts Options) *Proxy {
	p := &Proxy{opts: opts, engine: e, encodings: store.NewEncodings(e.Cache, &e.Codec)}
	p.encodings.OnEncode = e.Events.Compressed.Publish
	e.OnStore(p.learnTemplate)
	return p
}

// Serve answers one visitor's request.
func (p *Proxy) Serve(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder) {
	v := p.newVisit(ctx, in, w)
	v.run(v.settings.TrustedProxies.Contains(in.Peer))
}

// ServeTraced is Serve for a request that an operator has made up. If any proxy is trusted, the
// request is taken to come through one. Its page is evaluated even if it has a plan, so that the
// tracer sees every include.
func (p *Proxy) ServeTraced(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder, t Tracer) {
	v := p.newVisit(ctx, in, w)
	v.tracer, v.request.Events = t, t.Events()
	v.run(len(v.settings.TrustedProxies) > 0)
}

// ServeRehearsed is ServeTraced for a request that is to be treated as a real one: it has the trust of its
// peer's address, counts against rate limits, and may be a purge by a rule.
func (p *Proxy) ServeRehearsed(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder, t Tracer) {
	v := p.newVisit(ctx, in, w)
	settings, intercept := *v.settings, v.settings.Intercept
	// on_request spares a visit that has a tracer, so this one gets its own at the next step.
	settings.Intercept = func(ctx context.Context, in *httpmsg.Request, from forwarded.Visitor, w httpmsg.Responder) event.OwnAnswer {
		v.tracer = t
		return intercept(ctx, in, from, w)
	}
	v.settings, v.request.Events = &settings, t.Events()
	v.run(v.settings.TrustedProxies.Contains(in.Peer))
}

// RoutePush receives and routes the request that an origin says a pushed response answers. It also
// returns the header as it was before the route's edits.
func (p *Proxy) RoutePush(in *httpmsg.Request) (_ *engine.Owned, received httpmsg.Header, _ error) {
	v := &visit{proxy: p, visitState: visitState{in: in, settings: p.opts.Settings()}}
	v.request.Events = &p.engine.Events
	v.from = forwarded.Identify(&v.arena, in, true, v.settings.TrustedProxies)
	v.runRules(false)
	if v.ruling.Answer != nil {
		return nil, nil, errPushAnswered
	}
	if err := v.route(engine.Push); err != nil {
		return nil, nil, err
	}
	return v.request.Own(), v.from.Header, nil
}

// lookUp is the hit path of pages and includes alike.
func (p *Proxy) lookUp(a *engine.Answer, r *engine.Request, key *[]byte, now time.Time) (hit bool) {
	hit = p.engine.Lookup(a, r, key, now)
	if hit && r.Route.KeepFresh {
		p.opts.Demand.CountRead(a.Entry.Key())
	}
	return hit
}

// obtain is their way after that. It may still end in a hit, on disk or after another's fetch.
func (p *Proxy) obtain(ctx context.Context, r *engine.Owned) (engine.Answer, error) {
	// A fetch can outlive its visitor, but none starts without one. That visitor may have been a replay of early data.
	if cause := context.Cause(ctx); errors.Is(cause, httpmsg.ErrVisitorLeft) {
		return engine.Answer{}, cause
	}
	a, err := p.engine.Obtain(ctx, r)
	if err == nil && a.Outcome.Forward == httpcache.NotForwarded && r.Route.KeepFresh {
		p.opts.Demand.CountRead(a.Entry.Key())
	}
	return a, err
}

// ObtainForPeer answers a request that another node has routed. It counts as demand for keep_fresh.
func (p *Proxy) ObtainForPeer(ctx context.Context, r *engine.Owned) (engine.Answer, error) {
	r.Budget = &pageBudget{pageBytes: int64(p.opts.Settings().Page.Bytes)}
	if r.InBackground() {
		return p.engine.Obtain(ctx, r)
	}
	return p.obtain(ctx, r)
}

// CountRead is for an answer that goes to another node's visitor.
func (p *Proxy) CountRead(a *engine.Answer) { p.countRead(a.UnseenRead()) }

func (p *Proxy) countRead(c *readcount.Counter) {
	if c != nil {
		p.opts.Reads.Count(c)
	}
}
