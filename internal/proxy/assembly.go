package proxy

import (
	"net/http"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// assembly is the assemble phase: it evaluates a visit's template, and resolves the includes and
// variables in it.
type assembly struct {
	visit   *visit
	page    assemble.Page
	planKey []byte
	assemblyState
}

type assemblyState struct {
	// header is what includes are sent with: the visitor's, plus the cookies that the page has set.
	header httpmsg.Header
	// ordinary is true if that is the header for which on_request has singled nobody out.
	ordinary bool

	includes, hits, fetches int
	saved                   time.Duration // what the hits have spared the origin
	// inputs counts the includes and variables that the page has asked for, and repeatable those
	// of them that have said that a plan can repeat them. See [assembly.rememberPlan].
	inputs, repeatable int
}

func (as *assembly) reset() {
	as.assemblyState = assemblyState{}
	as.page.Reset()
}

// maxLoggedFailures keeps one page from flooding the log.
const maxLoggedFailures = 3

// run sends the page that a template describes. Only a template that was a hit can have a plan.
func (as *assembly) run(template *engine.Answer, hit bool) error {
	v, page := as.visit, &as.page
	r, object := &v.request, template.Object
	if len(object.SetCookies) > 0 {
		v.contexts = v.contexts[:0] // the page may have logged the visitor in or out
	}
	as.header = httpcache.WithoutOriginalURL(v.from.Header).WithCookiesSet(object.SetCookies, v.now)
	as.ordinary = v.ruling.Ordinary && len(object.SetCookies) == 0 && len(as.header) == len(v.from.Header)
	page.Limits, page.Holes = v.settings.Page, r.Route.ESI.Holes
	if len(object.Hints) > 0 && r.Method == http.MethodGet {
		v.reply.w.Inform(http.StatusEarlyHints, object.Hints)
	}
	var stream *pageStream
	if r.Route.ESI.Stream && !v.reply.conditional && r.Method != http.MethodHead {
		stream = &pageStream{assembly: as, template: *template}
		page.Flush = stream.flush
	}

	state, terms := unplannable, planTerms{}
	if hit && r.Directives == (httpcache.RequestDirectives{}) && v.tracer == nil {
		terms = planTerms{v.settings, v.proxy.inlines.Load()}
		state = as.recallPlan(template.Entry, terms)
	}
	if state != recalled {
		if err := as.evaluate(template); err != nil {
			return err
		}
	}
	// Reads are counted from the finished page, since a fragment may be looked up more than once.
	for i := 1; i < len(page.Documents); i++ {
		v.proxy.countRead(page.Documents[i].Read)
	}
	if stream != nil && stream.body != nil {
		return stream.finish()
	}
	page.Finish(as.clock())
	if state == wantsPlan {
		as.rememberPlan(terms)
	}
	return as.send(template)
}

func (as *assembly) evaluate(template *engine.Answer) error {
	v, page := as.visit, &as.page
	var resolver esi.Resolver[assemble.Part] = as
	if v.tracer != nil {
		resolver = struct {
			esi.Resolver[assemble.Part]
			esitrace.Observer
		}{as, v.tracer}
	}
	if err := page.Run(v.ctx, partOf(template, httpmsg.URL{Target: v.request.Target}), resolver); err != nil {
		return err
	}
	if v.watcher != nil {
		v.watcher.Assembled(page.Documents[1:])
	}
	for _, failure := range page.Swallowed[:min(len(page.Swallowed), maxLoggedFailures)] {
		v.proxy.engine.Logger.Warn("an include failed, and the page is served without it", "url", v.request.URL(), "error", failure)
	}
	return nil
}

// send delivers the finished page.
func (as *assembly) send(template *engine.Answer) (err error) {
	v, page, re := as.visit, &as.page, &as.visit.reply
	c := page.Coding(re.offered())
	// The body comes before the conditions, since its size decides the coding, and so the ETag.
	re.body, err = page.AppendBody(v.ctx, re.body, c, v.proxy.encodings, v.now)
	if err == nil && c != coding.Identity && lengthOf(re.body) >= page.Length() {
		c = coding.Identity
		re.body, err = page.AppendBody(v.ctx, re.emptyBody(), c, v.proxy.encodings, v.now)
	}
	if err != nil {
		return err
	}
	as.beginReply(template, c, v.arena.String(func(dst []byte) []byte { return page.AppendETag(dst, c) }))
	if re.answerConditions(template.Object) {
		return nil
	}
	re.sendBody()
	return nil
}

func (as *assembly) beginReply(template *engine.Answer, c coding.Coding, etag string) {
	re := &as.visit.reply
	re.beginHeader(template.Object, c, httpcache.Validators{ETag: etag})
	re.lines = as.page.AppendHeader(re.lines, as.visit.now)
	re.endHeader(template)
}

// clock returns the time, reading it again only if the page may have waited.
func (as *assembly) clock() time.Time {
	if as.fetches > 0 {
		as.visit.now = as.visit.proxy.engine.Now()
	}
	return as.visit.now
}

// fetched counts the includes that went to the origin.
func (as *assembly) fetched() int64 {
	if as.visit.budget == nil {
		return 0
	}
	return int64(as.fetches) - as.visit.budget.lateHits.Load()
}
