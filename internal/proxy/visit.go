package proxy

import (
	"context"
	"net/http"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/store"
)

// visit is one visitor's request while it is being answered. One goroutine at a time touches
// it. Visits are pooled, so nothing that outlives one may point into it: see [engine.Request.Own].
type visit struct {
	proxy *Proxy
	visitState

	arena httpmsg.Arena
	// key is scratch space for one call, and means nothing after it.
	key      []byte
	contexts []knownContext
	assembly assembly
	reply    reply
	rules    rules.Run
	outlet   outlet
}

// visitState is the part of a visit that starts from zero each time.
type visitState struct {
	ctx      context.Context
	in       *httpmsg.Request
	settings *Settings
	tracer   Tracer // nil unless the visit is being explained
	// now is the time of the last wait's end. A hit reads the clock only at its start and its end.
	began, now time.Time

	from    forwarded.Visitor
	ruling  ruling
	request engine.Request
	// answered is true once result and remaining are those of an answer, and failing once an error takes its place.
	answered, failing bool
	// shared is true if the answer is one that the cache holds for others too.
	shared    bool
	remaining time.Duration
	result    httpcache.Result
	saved     time.Duration // what a hit on the page itself has spared the origin

	served   event.Served
	reported bool

	// These are nil until something has to be fetched.
	budget  *pageBudget
	watcher PageWatcher
}

func (p *Proxy) newVisit(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder) *visit {
	v, ok := p.visits.Get().(*visit)
	if !ok {
		v = &visit{proxy: p}
		v.assembly.visit, v.reply.visit, v.outlet.visit = v, v, v
		v.outlet.ttl = func() time.Duration { return v.remaining }
	}
	v.ctx, v.in, v.reply.w, v.settings = ctx, in, w, p.opts.Settings()
	v.began = p.engine.Now()
	v.now = v.began
	v.request.Events, v.request.Unleased = &p.engine.Events, !p.opts.MayServe()
	return v
}

// run serves the request and ends the visit. After a panic, which the listener logs, the request is
// still counted and logged, but the visit is not used again.
func (v *visit) run(trusted bool) {
	returned := false
	defer func() {
		if !returned && !v.reported {
			v.report(errPanicked)
		}
	}()
	err := v.serve(trusted)
	returned = true
	v.finish(err)
}

// serve takes a request through its phases. Forwarding headers count only if its peer is trusted.
func (v *visit) serve(trusted bool) error {
	// Receive.
	if v.in.Method == http.MethodConnect {
		return errConnect
	}
	v.from = forwarded.Identify(&v.arena, v.in, trusted, v.settings.TrustedProxies)
	v.runRules(v.tracer == nil)
	if p := v.ruling.Purge; p != nil {
		v.served.Own = event.PurgeAnswer
		v.settings.Purge(v.ctx, v.in, v.from, p, v.reply.w)
		return nil
	}
	v.served.Own = v.settings.Intercept(v.ctx, v.in, v.from, v.reply.w)
	if v.served.Own != event.NoOwnAnswer {
		return nil
	}

	if v.ruling.set != nil {
		v.outlet.Responder, v.reply.w = v.reply.w, &v.outlet
	}
	if v.ruling.Answer != nil {
		v.answerByRule()
		return nil
	}

	// Route.
	if err := v.route(kindOf(v.in)); err != nil {
		return err
	}
	v.addUserContext(&v.request, v.ruledHeader())

	// Look up. After a miss the engine goes on to fetch, decide and store.
	var a engine.Answer
	hit := v.proxy.lookUp(&a, &v.request, &v.key, v.now)
	if hit {
		v.saved = store.CostOf(a.Entry, a.Object)
	} else {
		var err error
		if a, err = v.obtainPage(); err != nil {
			return err
		}
		defer a.Close()
		v.now = v.proxy.engine.Now()
		v.rules.Add(a.AmendedBy)
	}
	v.result, v.remaining, v.answered = a.Outcome.Result(), a.Outcome.Remaining, true
	v.shared = a.Object.Shared
	v.proxy.countRead(a.UnseenRead())

	// Assemble and deliver.
	v.reply.conditional = v.request.IsRead() && conditions.IsIn(v.in.Header)
	switch a.Form() {
	case engine.Template:
		return v.assembly.run(&a, hit)
	case engine.Streaming:
		return v.reply.relay(&a)
	case engine.Upgraded:
		return v.reply.upgrade(&a)
	default:
		return v.reply.deliver(&a)
	}
}

// route finds the request's site, applies that site's guards, and makes the engine's request.
func (v *visit) route(kind engine.Kind) error {
	in, from, sender := v.in, &v.from, &v.request.Sender
	if from.Host != in.Host && !httpmsg.ValidHost(from.Host) {
		return errForwardedHost
	}
	if v.ruling.err != nil {
		return v.ruling.err
	}
	mayRefresh := !from.Unverified && v.settings.PurgeFrom.Contains(from.Client)
	if v.refreshesWithToken() {
		// The origin must not see the token, and would answer it with a private response.
		from.Header, mayRefresh = from.Header.Without("Authorization"), true
	}
	site := v.settings.Routes.Site(&v.arena, from.Host)
	switch {
	case site == nil:
		return ErrUnknownHost
	case kind == engine.Push: // an origin may push its internal fragments
	case site.Hides(&v.arena, in.Method, in.Target, from.Header), v.ruling.Acted && site.Hides(&v.arena, in.Method, v.ruling.Target, v.ruling.Header):
		return ErrInternal
	case forgesContext(site.UserContexts, from.Header):
		return errForgedContext
	}
	sender.Settings, sender.Site, sender.Host, sender.Scope = &v.settings.Settings, site, from.Host, from.Scope
	sender.Client, sender.Directives, sender.Accept = from.Client, httpcache.ParseRequestDirectives(v.ruledHeader(), mayRefresh), coding.ParseAccept(from.Header)
	message := engine.Message{Method: in.Method, Target: in.Target, Header: from.Header, Body: in.Body, BodyLength: in.BodyLength}
	if v.ruling.set == nil {
		v.request.Init(&v.arena, kind, sender, &message, nil)
	} else {
		initRuled(&v.request, &v.arena, kind, sender, &message, &v.ruling.Decision)
		v.ruling.page.Pass = !v.request.MayBeStored()
	}
	return nil
}

// ruledHeader is the visitor's, after any rules and before the route's edits.
func (v *visit) ruledHeader() httpmsg.Header {
	if v.ruling.set == nil {
		return v.from.Header
	}
	return v.ruling.Header
}

func (v *visit) refreshesWithToken() bool {
	authorization := v.in.Header.Get("Authorization")
	return authorization != "" && httpcache.ParseRequestDirectives(v.from.Header, true).Refresh && v.settings.HoldsToken(authorization)
}

// own copies a request that has to leave the hit path. All of a visit's fetches share one request
// ID, which a hit never pays for.
func (v *visit) own(r *engine.Request) *engine.Owned {
	httpmsg.WillWait(v.ctx)
	if v.request.ID == "" {
		v.request.ID = forwarded.NewRequestID()
	}
	owned := r.Own()
	owned.ID = v.request.ID
	return owned
}

// hasFetched reports whether the page, or a part of it, has left the hit path.
func (v *visit) hasFetched() bool { return v.request.ID != "" }

// noteMiss tells the page's watcher, if it gets one, of a request that is not in memory.
func (v *visit) noteMiss(r *engine.Request) {
	if v.watcher == nil {
		v.watcher = v.proxy.opts.WatchPage(v)
	}
	if v.watcher != nil && r.Scope == v.request.Scope {
		v.watcher.Missed(r.Target)
	}
}

// Request implements [Page].
func (v *visit) Request() *engine.Request { return &v.request }

// MaxFetches implements [Page].
func (v *visit) MaxFetches() int { return v.settings.Page.Fetches }

// Include implements [Page].
func (v *visit) Include(target string) (r engine.Request) {
	header := v.assembly.header
	if header == nil { // the template is not in yet
		header = v.from.Header
	}
	routed := r.InitAsVisitor(&v.arena, engine.Include, &v.request.Sender, get(target, header))
	if !routed { // a rule answers it, and so the cache has no part in it
		r.Init(&v.arena, engine.Include, &v.request.Sender, get(target, header), v.request.Site.Default.Uncached())
	}
	return r
}

func get(target string, header httpmsg.Header) *engine.Message {
	return &engine.Message{Method: http.MethodGet, Target: target, Header: header}
}

// report tells the visitor of a failure, and publishes how the request went.
func (v *visit) report(err error) {
	v.reported = true
	if failure := v.outlet.failure; failure != nil { // the visitor has been told
		err, v.result = failure, httpcache.Error
	} else if err != nil {
		v.fail(err)
		v.result = httpcache.Error
	}
	if topic := &v.request.Events.Served; topic.Wanted() {
		if v.budget != nil {
			v.rules.Add(v.budget.rules())
		}
		s, a := &v.served, &v.assembly
		s.In, s.Client, s.Scope, s.Route = v.in, v.from.Client, v.request.Scope, v.request.Route
		s.Began, s.Took, s.Result, s.Err = v.began, v.proxy.engine.Now().Sub(v.began), v.result, err
		s.Status, s.Bytes = v.reply.w.Sent()
		s.Page, s.AssembledAt, s.Includes, s.IncludeHits, s.Saved = &a.page, v.now, a.includes, a.hits, v.saved+a.saved
		s.Forwarded, s.MadeID, s.Rules = v.from.Header, v.request.ID, v.rules.Acted
		topic.Publish(s)
	}
}

// finish ends the visit, and recycles it.
func (v *visit) finish(err error) {
	if !v.reported {
		v.report(err)
	}
	if v.ruling.set != nil {
		v.rules.Reset()
		v.outlet.Responder, v.outlet.failure, v.outlet.omitted = nil, nil, nil
	}
	v.visitState = visitState{}
	v.arena.Reset()
	v.assembly.reset()
	clear(v.contexts[:cap(v.contexts)])
	v.contexts = v.contexts[:0]
	reusable := v.reply.reset()
	if reusable {
		v.proxy.visits.Put(v)
	}
}
