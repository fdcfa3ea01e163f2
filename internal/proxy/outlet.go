package proxy

import (
	"cmp"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/store"
)

// outlet is the responder of a site that has rules. It runs on_deliver, and tells caches beyond the edge
// what the response has depended on.
type outlet struct {
	httpmsg.Responder
	visit *visit
	lines []byte
	// omitted are the lines that a 304 goes without.
	omitted []byte
	// ttl is made once, so that a hit allocates no closure.
	ttl func() time.Duration
	// failure is that of on_deliver. The visitor has then had a 500, and gets nothing more.
	failure error
}

func (o *outlet) Send(status int, header []byte, length int64, body [][]byte) {
	if lines, ok := o.header(status, header); ok {
		o.Responder.Send(status, lines, length, body)
	}
}

func (o *outlet) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	lines, ok := o.header(status, header)
	if !ok {
		return o
	}
	return o.Responder.Stream(status, lines, length, first)
}

// Write takes the body of a response that has not been sent.
func (o *outlet) Write([]byte) (int, error) { return 0, o.failure }

func (o *outlet) Finish(trailer []byte) {
	if o.failure == nil {
		o.Responder.Finish(o.withheld(trailer))
	}
}

func (o *outlet) Inform(status int, header []byte) { o.Responder.Inform(status, o.withheld(header)) }

// withheld takes out what any rule may remove, since no rule runs for a trailer or an interim response.
func (o *outlet) withheld(lines []byte) []byte {
	if len(lines) == 0 {
		return lines
	}
	set := o.visit.ruling.set
	return slices.DeleteFunc(httpmsg.ParseLines(nil, httpmsg.View(lines)), func(f httpmsg.Field) bool { return set.Withholds(&f) }).AppendLines(nil)
}

func (o *outlet) Upgrade(header []byte, tunnel func(io.ReadWriteCloser)) bool {
	lines, ok := o.header(http.StatusSwitchingProtocols, header)
	return ok && o.Responder.Upgrade(lines, tunnel)
}

func (o *outlet) header(status int, lines []byte) (_ []byte, ok bool) {
	v := o.visit
	r, reads := &v.ruling, &v.rules.Reads
	if !r.set.ActsOnDelivery() && reads.IsEmpty() {
		return lines, true
	}
	// A 304 or a range updates the copy that a browser has, so the rules must make of it what they made of that.
	was := v.arena.Header(func(dst httpmsg.Header) httpmsg.Header {
		return httpmsg.ParseLines(httpmsg.ParseLines(dst, httpmsg.View(lines)), httpmsg.View(o.omitted))
	})
	if status == http.StatusNotModified || status == http.StatusPartialContent {
		status = http.StatusOK
	}
	header, err := r.set.OnDeliver(&v.rules, &v.arena, &r.page, &rules.Delivery{Status: status, Header: was, CacheStatus: v.cacheStatus(), TTL: o.ttl})
	if err != nil {
		o.failure = err
		v.reply.w = o.Responder
		v.fail(err)
		v.reply.w = o
		return nil, false
	}
	if reads.Personal && !httpcache.ParseDirectives(header).Private {
		header = httpcache.MakePrivate(header)
	}
	if r.set.EditsCaching() {
		header = v.keepPrivacy(was, header)
	}
	if len(o.omitted) > 0 {
		header = v.arena.Header(func(dst httpmsg.Header) httpmsg.Header { return store.AppendBrief(dst, header) })
	}
	o.lines = appendVarying(o.lines[:0], header, reads.Headers)
	return o.lines, true
}

// appendVarying writes the header with one Vary, which has these names too.
func appendVarying(dst []byte, header httpmsg.Header, names []string) []byte {
	if len(names) == 0 || header.HasMember("Vary", "*") {
		return header.AppendLines(dst)
	}
	for i := range header {
		if f := &header[i]; !f.Is("Vary") {
			dst = httpmsg.AppendLine(dst, f.Name, f.Value)
		}
	}
	separator := "Vary: "
	for name := range header.Members("Vary") {
		dst, separator = append(append(dst, separator...), name...), ", "
	}
	for _, name := range names {
		if !header.HasMember("Vary", name) {
			dst, separator = append(append(dst, separator...), name...), ", "
		}
	}
	return append(dst, "\r\n"...)
}

// keepPrivacy undoes what on_deliver has done to let other caches share more than they could before.
func (v *visit) keepPrivacy(was, header httpmsg.Header) httpmsg.Header {
	before, after := httpcache.DownstreamOf(was, v.now), httpcache.DownstreamOf(header, v.now)
	if before.NoStore && !after.NoStore {
		header = header.With("Cache-Control", was.Joined("Cache-Control"))
	}
	// The response may be this visitor's own, unless it comes from the cache or says that it is for all.
	stated := httpcache.ParseDirectives(was)
	mayBeOwn := !v.shared && (v.request.HasCredentials() || header.Has("Set-Cookie") || was.Has("Set-Cookie")) && !stated.Public && !stated.SharedMaxAge.Set
	private := before.Private || v.rules.Reads.Personal || mayBeOwn && !before.NoStore && cacheFields(was) != cacheFields(header)
	for name := range was.Members("Vary") {
		private = private || !header.HasMember("Vary", name)
	}
	if private {
		header = httpcache.MakePrivate(header)
	}
	if private || before.NoStore {
		return httpcache.WithoutTargeted(header).Without(overriding...)
	}
	return header
}

// overriding are the fields that some cache obeys before Cache-Control, beside those of RFC 9213.
var overriding = []string{"Surrogate-Control", "Edge-Control", "X-Accel-Expires"}

func cacheFields(header httpmsg.Header) (text string) {
	for i := range header {
		if f := &header[i]; f.Is("Expires") || f.IsAny(overriding...) || strings.HasSuffix(strings.ToLower(f.Name), "cache-control") {
			text += f.Name + ":" + f.Value + "\n"
		}
	}
	return text
}

// cacheStatus counts the edge's own answers as passes, since the cache has no part in them.
func (v *visit) cacheStatus() string {
	if !v.answered || v.failing {
		return httpcache.Pass.String()
	}
	return v.result.String()
}

// sendError answers with a failure of the edge's own, on the site's page for that if it has one.
func (v *visit) sendError(status int, reason string, more ...httpmsg.Field) {
	v.failing = true
	var page *rules.Answer
	if set := v.ruling.set; set != nil {
		page = set.ErrorPage(status)
	}
	if page == nil {
		httpmsg.SendError(v.reply.w, status, reason, more...)
		return
	}
	// Whatever its status and its headers, no cache may keep a failure.
	header := httpcache.WithoutTargeted(page.Header).Without(overriding...).With("Cache-Control", "no-store")
	for _, f := range append(slices.Clip(more), httpmsg.Field{Name: "Date", Value: v.now.UTC().Format(http.TimeFormat)}) {
		if !page.Header.Has(f.Name) {
			header = append(header, f)
		}
	}
	v.reply.w.Send(cmp.Or(page.Status, status), header.AppendLines(nil), int64(len(page.Body)), [][]byte{page.Body})
}
