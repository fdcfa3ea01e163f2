package proxy

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/store"
)

// This file calls on_request and on_fetch, and outlet.go calls on_deliver.

// ruling is a visit's use of its site's rules.
type ruling struct {
	// set is nil if the site has none.
	set *rules.Set
	// page is the visitor's request as the rules have left it.
	page rules.Request
	rules.Decision
	err error
}

// runRules is on_request for the visitor's own request. It comes before all else, since a purge in a
// site's own dialect may look like any request. What it has decided is acted on later.
func (v *visit) runRules(counts bool) {
	book, from := v.settings.Rules, &v.from
	if book == nil || !httpmsg.ValidHost(from.Host) {
		return
	}
	r := &v.ruling
	if site := v.settings.Routes.Site(&v.arena, from.Host); site == nil {
		r.set = book.TopLevel()
	} else {
		r.set = book.Site(site.Index)
	}
	if r.set == nil {
		return
	}
	r.page = rules.Request{Method: v.in.Method, Scheme: schemeOf(from.IsSecure()), Host: from.Host, Target: v.in.Target, Header: from.Header, Client: from.Client}
	if v.refreshesWithToken() { // the token is for the edge alone
		r.page.Header = r.page.Header.Without("Authorization")
	}
	r.Decision, r.err = r.set.OnRequest(&v.rules, &v.arena, &r.page, rules.Occasion{Now: v.now, Counts: counts})
	if r.err == nil {
		r.page.Target, r.page.Header = r.Target, r.Header
	}
}

func schemeOf(secure bool) string {
	if secure {
		return "https"
	}
	return "http"
}

// answerByRule sends what on_request has made.
func (v *visit) answerByRule() {
	a := v.ruling.Answer
	v.served.Own = event.RuleAnswer
	if a.Refusal != "" {
		v.sendError(a.Status, a.Refusal, a.Header...)
		return
	}
	header := append(slices.Clip(a.Header), httpmsg.Field{Name: "Date", Value: v.now.UTC().Format(http.TimeFormat)})
	// A refusal or a page for maintenance must not outlast its rule in a browser.
	if a.Status >= http.StatusBadRequest && !header.Has("Cache-Control") {
		header = append(header, httpmsg.Field{Name: "Cache-Control", Value: "no-store"})
	}
	v.reply.w.Send(a.Status, header.AppendLines(nil), int64(len(a.Body)), [][]byte{a.Body})
}

// initRuled is [engine.Request.Init] for a message as it was before on_request, and that phase's decision.
func initRuled(r *engine.Request, arena *httpmsg.Arena, kind engine.Kind, from *engine.Sender, asked *engine.Message, d *rules.Decision) {
	sender, m := *from, *asked
	sender.Site, m.Target, m.Header = from.Site.Via(d.Origin), d.Target, d.Header
	via := sender.Site.Route(arena, m.Method, m.Target, m.Header)
	passes := d.PassedBy != "" && !via.Pass
	if passes {
		via = via.Uncached()
	}
	r.Init(arena, kind, &sender, &m, via)
	r.Variant = d.Variant
	if d.Target != asked.Target {
		r.Unrewritten = asked.Target
	}
	if passes && r.Bypass != httpcache.RefusedMethod && r.Bypass != httpcache.RefusedBody {
		r.Bypass, r.PassedBy = httpcache.RefusedByRule, new(httpcache.RefusalByRule(d.PassedBy, httpcache.PassedByRule))
		if d.Ambiguous {
			r.PassedBy.Detail = httpcache.AmbiguousToRule
		}
	}
}

// ruledInclude is what a page must know of the rules' decision on an include.
type ruledInclude struct {
	answer            *rules.Answer
	header            httpmsg.Header
	acted, perVisitor bool
}

// ruleInclude runs on_request for an include. Unless the decision has an answer, it makes the request.
func (v *visit) ruleInclude(r *engine.Request, kind engine.Kind, target string, header httpmsg.Header) (ruledInclude, error) {
	asked := v.ruling.page
	asked.Method, asked.Target, asked.Header, asked.Include = http.MethodGet, target, header, true
	d, err := v.ruling.set.OnRequest(&v.rules, &v.arena, &asked, rules.Occasion{Now: v.now, Ordinary: v.assembly.ordinary})
	if err == nil && d.Answer == nil {
		initRuled(r, &v.arena, kind, &v.request.Sender, get(target, header), &d)
	}
	return ruledInclude{d.Answer, d.Header, d.Acted, d.PerVisitor}, err
}

// Rerouter returns on_request for the requests that no visitor has made, or nil if there are no rules.
func Rerouter(book *rules.Book) engine.Rerouter {
	if book == nil {
		return nil
	}
	return func(r *engine.Request, arena *httpmsg.Arena, kind engine.Kind, from *engine.Sender, m *engine.Message) bool {
		d := rules.Decision{Target: m.Target, Header: m.Header}
		if set := book.Site(from.Site.Index); set != nil {
			var err error
			d, err = set.OnRequest(&rules.Run{Uncounted: true}, arena, asRead(kind, from, m), rules.Occasion{})
			if err != nil || d.Answer != nil {
				return false
			}
		}
		initRuled(r, arena, kind, from, m, &d)
		return true
	}
}

// asRead is what rules can read of a request that has left its visit.
func asRead(kind engine.Kind, from *engine.Sender, m *engine.Message) *rules.Request {
	return &rules.Request{
		Method: m.Method, Scheme: strings.ToLower(m.Header.Get("X-Forwarded-Proto")), Host: from.Host, Target: m.Target, Header: m.Header,
		Client: from.Client, Include: kind == engine.Include || kind == engine.NoStoreInclude,
	}
}

// fragmentByRule makes a fragment of an answer. It has no entry, so its page is put together anew each time.
func (v *visit) fragmentByRule(a *rules.Answer, url httpmsg.URL) (assemble.Part, error) {
	if a.Status/100 != 2 {
		return assemble.Part{}, answeredByRule(a.Status)
	}
	head := store.NewHead(&store.Description{Status: a.Status, Header: a.Header, Received: v.now, Length: int64(len(a.Body)), Policy: httpcache.Policy{Born: v.now}})
	body := &store.Body{Bytes: a.Body, ContentLength: int64(len(a.Body)), Digest: sha256.Sum256(a.Body)}
	return assemble.Part{Object: &store.Object{Head: head, Body: body}, Decoded: a.Body, URL: url, Varies: true}, nil
}

func answeredByRule(status int) error {
	return httpmsg.Rejection{Status: http.StatusBadGateway, Reason: "a rule has answered it with " + http.StatusText(status)}
}

// ruleFailure returns what a visitor may know of one. The log has the rest.
func ruleFailure(err error) (status int, reason string, failed bool) {
	_, failed = errors.AsType[*rules.Error](err)
	if !failed {
		return 0, "", false
	}
	if r, ok := errors.AsType[httpmsg.Rejection](err); ok {
		return r.Status, r.Reason, true
	}
	return http.StatusInternalServerError, "a rule has failed: see the edge's log", true
}

// Amender returns on_fetch as the engine calls it, or nil if no site has such rules.
func Amender(book *rules.Book) engine.Amender {
	if !book.ActsOnFetches() {
		return nil
	}
	return func(r *engine.Request, resp *engine.Response) (*engine.Amendment, error) {
		// Another host's fragment has a route without rules.
		set := book.Site(r.Site.Index)
		if !set.ActsOnFetches() || r.Route.Rules == "" || r.For == engine.UserContext || resp.Status == http.StatusSwitchingProtocols {
			return nil, nil
		}
		status := resp.Status
		if status == http.StatusPartialContent { // a range is treated as the whole would be
			status = http.StatusOK
		}
		asked := asRead(r.For, &r.Sender, &r.Message)
		asked.Pass = !r.MayBeStored()
		t, err := set.OnFetch(asked,
			rules.Response{Status: status, Header: resp.Header, TTL: lifetimeOf(r, resp), KeyedByOrigin: resp.Control.CacheID != nil, Variant: r.Variant})
		if err != nil || t.IsEmpty() {
			return nil, err
		}
		return amendmentOf(t, r, resp, status), nil
	}
}

func lifetimeOf(r *engine.Request, resp *engine.Response) func(httpmsg.Header) time.Duration {
	return func(header httpmsg.Header) time.Duration { return resp.LifetimeWith(r, header) }
}

func amendmentOf(t *rules.Treatment, r *engine.Request, resp *engine.Response, status int) *engine.Amendment {
	a := &engine.Amendment{
		By: t.Acted, Header: t.Header, EditedBy: t.EditedBy, IsTemplate: resp.IsTemplate, IDs: t.Tags, Lifetime: r.Route.Lifetime,
		Retry: t.Retry, UseStale: t.UseStale,
	}
	a.Lifetime.Grace = cmp.Or(t.Grace, a.Lifetime.Grace)
	if t.TTL > 0 {
		a.Lifetime.ForcedTTL, a.Lifetime.ForcesAnyStatus = t.TTL, t.TTLForStatus
	}
	if answer := t.Answer; answer != nil {
		// The rest of the origin's header stays, since it says for whom the response is.
		a.Header = slices.DeleteFunc(slices.Clone(t.Header), func(f httpmsg.Field) bool { return describesBody(&f) || answer.Header.Has(f.Name) })
		a.Header, a.Status, a.IsTemplate = append(a.Header, answer.Header...), cmp.Or(answer.Status, status), false
		a.Body, a.Length = io.NopCloser(bytes.NewReader(answer.Body)), int64(len(answer.Body))
	}
	if t.ESI != nil && resp.Header.MediaType() != "text/event-stream" {
		a.IsTemplate = *t.ESI && t.Answer == nil
	}
	hidesFailure := t.Answer != nil && status >= http.StatusInternalServerError && a.Status < http.StatusInternalServerError
	switch {
	case t.TailoredBy != "":
		a.Unstored = httpcache.RefusalByRule(t.TailoredBy, httpcache.TailoredToVisitor)
	case t.UnstoredBy != "":
		a.Unstored = httpcache.RefusalByRule(t.UnstoredBy, httpcache.UnstoredByRule)
	case t.MisledBy != "":
		a.Unstored = httpcache.RefusalByRule(t.MisledBy, httpcache.ByAmbiguousPath)
	case t.QueryIn != "":
		a.Unstored = httpcache.RefusalByRule(t.QueryIn, httpcache.QueryOutsideKey)
	case hidesFailure:
		a.Unstored = httpcache.RefusalByRule(t.EditedBy, httpcache.HidesFailure)
	}
	if hidesFailure {
		a.Header = httpcache.WithoutTargeted(a.Header).With("Cache-Control", "no-store")
	}
	return a
}

func describesBody(f *httpmsg.Field) bool {
	return f.IsAny("Content-Type", "Content-Length", "Content-Encoding", "Content-Range", "Content-Language", "Content-Disposition", "Content-Location",
		"Content-MD5", "Digest", "Content-Digest", "Repr-Digest", "ETag", "Last-Modified", "Location", "Trailer", "Accept-Ranges")
}
