package proxy

import (
	"net/http"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// maxLoggedFailures keeps one page from flooding the log.
const maxLoggedFailures = 3

// assemble sends the page that a template describes.
func (v *visit) assemble(a *answer) error {
	r, page := &v.request, &v.page
	if len(a.object.SetCookies) > 0 {
		v.contexts = v.contexts[:0] // the page may have logged the visitor in or out
	}
	v.asSent, v.header = v.header, headerForIncludes(v.header, a.object.SetCookies, v.now)
	page.Limits, page.Holes = r.settings.Page, r.route.ESI.Holes
	if len(a.object.Hints) > 0 && r.method == http.MethodGet {
		v.w.Hint(a.object.Hints)
	}
	var stream *pageStream
	if r.route.ESI.Stream && !v.conditional && r.method != http.MethodHead {
		stream = &pageStream{visit: v, template: *a}
		page.Flush = stream.flush
	}
	recalled, terms := v.recallPlan(a)
	if !recalled {
		if err := page.Run(v.ctx, a.part(httpmsg.URL{Target: r.target}), v.resolver()); err != nil {
			return err
		}
		v.rememberIncludes()
	}
	v.countIncludedReads()
	for _, failure := range page.Swallowed[:min(len(page.Swallowed), maxLoggedFailures)] {
		v.proxy.logger.Warn("the page goes on without a part", "url", r.url(), "error", failure)
	}
	if stream != nil && stream.body != nil {
		return stream.finish()
	}
	if page.Finish(v.clock()); terms.settings != nil {
		v.rememberPlan(terms)
	}

	c := coding.Identity
	if !v.asksForRange() {
		c = page.Coding(r.accept)
	}
	re := reply{status: a.object.Status, coding: c}
	re.validators.ETag = v.arena.String(func(dst []byte) []byte { return page.AppendETag(dst, c) })
	v.lines = page.AppendHeader(append(v.lines[:0], a.object.Lines[:a.object.BriefLength]...), v.now)
	v.endLines(a, &re)
	if v.answerConditions(a.object, &re) {
		return nil
	}
	var err error
	if v.body, err = page.AppendBody(v.ctx, v.body, c, v.proxy.encodings, v.now); err != nil {
		return err
	}
	v.sendBody(&re)
	return nil
}

// clock returns the time, reading it again only if the visit may have waited.
func (v *visit) clock() time.Time {
	if v.includeFetches > 0 {
		v.now = v.proxy.now()
	}
	return v.now
}

// headerForIncludes returns the visitor's header as it will be once the page's own
// cookies are set, and without what names the page's URL.
func headerForIncludes(header httpmsg.Header, setCookies []string, now time.Time) httpmsg.Header {
	return httpcache.WithoutOriginalURL(header).WithCookiesSet(setCookies, now)
}
