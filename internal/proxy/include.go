package proxy

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// Resolve implements [esi.Resolver]: an include is a request like any other.
func (as *assembly) Resolve(holder assemble.Part, include esi.Include) (assemble.Part, esi.Fetch[assemble.Part], error) {
	v := as.visit
	as.includes++
	as.inputs++
	kind := engine.Include
	if include.NoStore {
		kind = engine.NoStoreInclude
	}
	url, err := httpmsg.Resolve(&v.arena, holder.URL.Target, include.Src)
	if err != nil {
		return assemble.Part{}, nil, err
	}
	// Another host's fragment has no say over what is asked of this site.
	if holder.URL.Host != "" || url.Host != "" && !httpmsg.SameHost(url.Host, v.request.Host) && !httpmsg.SameHost(url.Host, v.in.Host) {
		url.Scheme = cmp.Or(url.Scheme, holder.URL.Scheme, as.header.Get("X-Forwarded-Proto"))
		url.Host = cmp.Or(url.Host, holder.URL.Host)
		return as.resolveForeign(kind, url)
	}

	inherits := v.request.Route.ESI.InheritQuery
	if inherits {
		url.Target = withQueryOf(&v.arena, url.Target, holder.URL.Target)
	}
	var r engine.Request
	ruled, err := as.initInclude(&r, kind, url.Target)
	if err != nil {
		return assemble.Part{}, nil, err
	}
	if ruled.answer != nil {
		if v.tracer != nil {
			v.tracer.Events().AnsweredByRule.Publish(ruled.answer.Status)
		}
		part, err := v.fragmentByRule(ruled.answer, httpmsg.URL{Target: url.Target})
		return part, nil, err
	}
	if source := as.inlineSourceOf(&r); source != nil {
		return as.resolveInline(&r, source)
	}
	if v.watcher != nil && r.Unrewritten == "" { // it would be rewritten twice
		v.watcher.Included(holder.URL.Target, r.Target)
	}
	part, fetch, err := as.resolve(&r, httpmsg.URL{Target: r.Target})
	part.Asked, part.Varies = url.Target, part.Varies || ruled.acted || ruled.perVisitor
	if fetch == nil && err == nil && !inherits {
		as.repeatable++ // the template alone says what it is, and it was in memory
	}
	return part, fetch, err
}

// FetchesPromptly implements [esitrace.Prompt].
func (*assembly) FetchesPromptly() {}

// initInclude makes the request for a fragment of the visitor's own site, unless a rule answers it.
func (as *assembly) initInclude(r *engine.Request, kind engine.Kind, target string) (ruled ruledInclude, err error) {
	v := as.visit
	if v.ruling.set == nil {
		r.Init(&v.arena, kind, &v.request.Sender, get(target, as.header), nil)
		ruled.header = as.header
	} else if ruled, err = v.ruleInclude(r, kind, target, as.header); err != nil || ruled.answer != nil {
		return ruled, err
	}
	if v.tracer != nil {
		r.Events = v.tracer.Events()
	}
	v.addUserContext(r, ruled.header)
	return ruled, nil
}

// resolveForeign tells another host how the visitor reads, and not who they are.
func (as *assembly) resolveForeign(kind engine.Kind, url httpmsg.URL) (assemble.Part, esi.Fetch[assemble.Part], error) {
	v := as.visit
	via := v.request.Site.ForeignRoute(url.Scheme, url.Host)
	if via == nil {
		return assemble.Part{}, nil, ErrForeignHost
	}
	header := v.arena.Header(func(dst httpmsg.Header) httpmsg.Header {
		for i := range as.header {
			if f := &as.header[i]; forwarded.IsAnonymous(f) || f.IsAny(forwarded.RequestIDHeader, "Traceparent") {
				dst = append(dst, *f)
			}
		}
		return append(dst, httpmsg.Field{Name: "Host", Value: url.Host})
	})
	sender := v.request.Sender
	sender.Host = url.Host
	sender.Scope = v.arena.String(func(dst []byte) []byte { return cachekey.AppendPart(cachekey.AppendPart(dst, url.Scheme), url.Host) })
	if v.tracer != nil {
		sender.Events = v.tracer.Events()
	}
	var r engine.Request
	r.Init(&v.arena, kind, &sender, get(url.Target, header), via)
	return as.resolve(&r, url)
}

// resolve returns a fragment, or the fetch for it. The fragment's own includes are relative to url.
func (as *assembly) resolve(r *engine.Request, url httpmsg.URL) (assemble.Part, esi.Fetch[assemble.Part], error) {
	if part, inMemory, err := as.partInMemory(r, url); inMemory {
		return part, nil, err
	}
	as.fetches++
	as.visit.noteMiss(r)
	return assemble.Part{}, as.fetchLater(r, url), nil
}

// partInMemory is the hit path of an include.
func (as *assembly) partInMemory(r *engine.Request, url httpmsg.URL) (_ assemble.Part, inMemory bool, _ error) {
	v, now := as.visit, as.clock()
	var a engine.Answer
	if !v.proxy.lookUp(&a, r, &v.key, now) {
		return assemble.Part{}, false, nil
	}
	part, err := fragmentOf(&a, url)
	part.Varies = a.Varies || !r.Route.Key.IsEmpty() || r.Route.EditsRequest() && !a.Object.Policy.AdmitsAll()
	if err == nil && a.Object.Coding != coding.Identity {
		form := v.proxy.encodings.RecallRecoded(&v.key, a.Object, coding.Identity, now)
		if form == nil {
			return assemble.Part{}, false, nil
		}
		part.Decoded = form.Bytes
	}
	as.saved += store.CostOf(a.Entry, a.Object)
	if a.Outcome.Stale {
		r.Events.Included.Publish(httpcache.StaleHit)
	} else {
		as.hits++
	}
	return part, true, err
}

// fragmentFetch is all that an include's goroutine has. It may outlive the visit.
type fragmentFetch struct {
	proxy   *Proxy
	request *engine.Owned
	url     httpmsg.URL
	budget  *pageBudget
	timeout time.Duration
}

func (as *assembly) fetchLater(r *engine.Request, url httpmsg.URL) esi.Fetch[assemble.Part] {
	v := as.visit
	owned := v.ownFragment(r)
	url = httpmsg.URL{Scheme: strings.Clone(url.Scheme), Host: strings.Clone(url.Host), Target: owned.Target}
	return (&fragmentFetch{v.proxy, owned, url, v.budget, v.settings.IncludeTimeout}).run
}

// ownFragment is [visit.own] for a response that counts against the page's memory.
func (v *visit) ownFragment(r *engine.Request) *engine.Owned {
	if v.budget == nil {
		v.budget = &pageBudget{pageBytes: int64(v.settings.Page.Bytes)}
	}
	owned := v.own(r)
	owned.Budget = v.budget
	return owned
}

func (f *fragmentFetch) run(ctx context.Context) (_ assemble.Part, err error) {
	p, result := f.proxy, httpcache.Error
	defer func() {
		err = cmp.Or(p.engine.Recovered(recover()), err)
		f.request.Events.Included.Publish(result)
	}()
	ctx, cancel := context.WithTimeoutCause(ctx, f.timeout, ErrIncludeTimeout)
	defer cancel()
	a, err := p.obtain(ctx, f.request)
	if err != nil {
		return assemble.Part{}, err
	}
	result = a.Outcome.Result()
	f.budget.noteRules(a.AmendedBy)
	if a.Outcome.Forward == httpcache.NotForwarded {
		f.budget.lateHits.Add(1)
	}
	part, err := fragmentOf(&a, f.url)
	if err != nil {
		return assemble.Part{}, err
	}
	if err := f.budget.hold(a.Object); err != nil {
		return assemble.Part{}, err
	}
	part.NoStore = f.request.Kind == engine.NoStoreInclude
	if a.Object.Coding == coding.Identity {
		return part, nil
	}
	form, err := p.encodings.Recode(ctx, new([]byte), a.Object, a.Entry, coding.Identity, p.engine.Now())
	if err == nil {
		part.Decoded = form.Bytes
	}
	return part, err
}

// fragmentOf fails unless the answer is a complete success that the edge can read.
func fragmentOf(a *engine.Answer, url httpmsg.URL) (assemble.Part, error) {
	switch status := a.Object.Status; {
	case status/100 != 2 || status == http.StatusPartialContent:
		return assemble.Part{}, engine.StatusError(status)
	case a.Object.Coding == coding.Unknown:
		return assemble.Part{}, coding.ErrCorrupt
	}
	return partOf(a, url), nil
}

func partOf(a *engine.Answer, url httpmsg.URL) assemble.Part {
	return assemble.Part{
		Object: a.Object, Entry: a.Entry, Decoded: a.Object.Bytes, Template: a.Object.Template, URL: url,
		Stale: a.Outcome.Stale, Read: a.UnseenRead(),
	}
}
