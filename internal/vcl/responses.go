package vcl

import (
	"regexp"
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/surrogate"
)

// varnishRetries is the default of its parameter max_retries.
const varnishRetries = 4

var (
	surrogateControl = expr.ResponseHeader(surrogate.ControlHeader)
	contentType      = expr.ResponseHeader("Content-Type")
)

// translateFetches makes on_fetch of vcl_backend_response, and of the answers in vcl_deliver.
func (t *translator) translateFetches() {
	body := t.keepingCacheControl(slices.Concat(t.answersOnDelivery(), t.stages[inResponse], t.builtInOf(inResponse), only(exit(ofBuiltIn, toDeliver))))
	x := t.newRunner(body, t.stages[inSynth], t.stages[inError])
	x.isLocal = func(v expr.Var) bool {
		return v == passing || v == expr.URL || v == chosenOrigin || v == surrogateControl || v.IsRequestHeader()
	}
	x.exit = x.leaveFetch
	x.block(body)
	// Once a rule has asked for retries, the others see only the last response.
	var most int64
	var sortsStatuses bool
	for _, r := range x.rules {
		most = max(most, r.retry)
	}
	for _, r := range x.rules {
		for _, e := range r.expressions() {
			*e = (*e).With(retries, expr.Int(most)).With(inBackground, expr.False)
		}
		t.limitTemplates(r)
		sortsStatuses = sortsStatuses || r.when.Reads(expr.Status)
		if w := r.written(expr.TTL); w != nil && w.value.Number > 0 && !sortsStatuses && r.written(unstored) == nil {
			t.noteOnce(w.from[0], "This TTL is not for a 302, a 403, a 5xx or the like, which Varnish would keep too. A rule that tests resp.status can give them one.")
		}
	}
	t.out.fetch = slices.Concat(t.out.fetch, []*rule{unstoredStatuses(x.rules)}, x.rules)
}

var keptCacheControl = expr.ResponseHeader("X-Fetched-Caching")

// keepingCacheControl gives vcl_deliver a copy of that header to read. By then edge has made the header itself
// private where the key holds a cookie, and a VCL that tests for that means what the origin has said.
func (t *translator) keepingCacheControl(body []*statement) []*statement {
	var reader *statement
	for s := range every(t.stages[inDeliver]) {
		if reader == nil && s.kind == branches && s.value.Reads(cacheControl) {
			reader = s
		}
	}
	if reader == nil {
		return body
	}
	t.out.keepsCacheControl = reader.from
	keep := assignment(reader.from, keptCacheControl, text(cacheControl))
	if !setsAnywhere(body, cacheControl) {
		return append(only(keep), body...)
	}
	return transform(body, func(s *statement) []*statement {
		if s.action == toDeliver || s.action == toPass {
			return only(keep, s)
		}
		return only(s)
	})
}

func (x *runner) leaveFetch(s *statement) (ended bool) {
	when := expr.Conjoin(x.conditions()...)
	switch s.action {
	case toRetry:
		x.retry(s, when)
		return false
	case toAbandon:
		if stale := when.With(inBackground, expr.True); !stale.IsConstant() {
			r := x.newRule(s.from)
			r.when, r.useStale = stale, true
		}
		if when.With(inBackground, expr.False).Is(expr.False) {
			return false
		}
		fallthrough
	case toSynth, toError:
		first := len(x.rules)
		ended = x.synthesize(s)
		for _, r := range x.rules[first:] {
			r.writes = []write{{unstored, expr.True, nil}, {setCookie, expr.Empty, nil}}
			x.noteOnce(s.source(), "An answer in place of the origin's response keeps that one's headers, but for Set-Cookie and those about the body.")
		}
		return ended
	case toRefusal:
		return x.refuse(s)
	case toPass:
		x.set(write{unstored, expr.True, s.from})
	default:
		if !x.resolve(expr.Read(unstored, expr.BoolType)).Is(expr.True) {
			x.noteOnce(s.source(), keepsPrivate)
		}
	}
	return x.stop(s)
}

func (x *runner) retry(s *statement, when *expr.Expr) {
	for v := range x.shadows {
		if v == expr.URL || v == chosenOrigin || v.IsRequestHeader() {
			x.remark(Lost, s.source(), "edge repeats a request only as it was. For other servers, give the origin a backup.")
			return
		}
	}
	r := x.newRule(s.from)
	r.when = when.With(retries, expr.Int(0)).With(inBackground, expr.False)
	for r.retry < varnishRetries && !when.With(retries, expr.Int(r.retry)).Is(expr.False) {
		r.retry++
	}
	if r.retry == varnishRetries && !when.With(retries, expr.Int(r.retry)).Is(expr.False) {
		x.remark(Differs, s.source(), "After four retries edge delivers the origin's last response, where Varnish gives a 503 of its own.")
	}
}

// storedByVarnish are the statuses to which it gives a TTL by itself.
var storedByVarnish = []int64{200, 203, 204, 300, 301, 302, 307, 404, 410, 414}

// unstoredStatuses is the rule for the others, to which edge would give the TTL that the origin states. It
// comes first, and spares those that the VCL gives a TTL by their status.
func unstoredStatuses(rules []*rule) *rule {
	var stored []*expr.Expr
	for _, code := range storedByVarnish {
		stored = append(stored, expr.Int(code))
	}
	ways, edited := []*expr.Expr{expr.In(status, stored...)}, []expr.Var{expr.TTL}
	for _, r := range rules {
		w := r.written(expr.TTL)
		if w != nil && !w.value.IsRead(expr.TTL) && (!w.value.IsConstant() || w.value.Number > 0) && r.written(unstored) == nil && r.when.Reads(expr.Status) {
			ways = append(ways, expr.Bound(r.when.Rewrite(func(e *expr.Expr) *expr.Expr {
				if e.Op == expr.OpRead && e.Reads(edited...) {
					return expr.Unknown(e.Type, "an earlier rule changes it")
				}
				return nil
			}), true))
		}
		edited = appendNew(edited, r.targets()...)
	}
	// A TTL for a status that is on the list adds nothing.
	ways = append(ways[:1], slices.DeleteFunc(ways[1:], func(way *expr.Expr) bool { return expr.Assume(way, expr.Not(ways[0])).Is(expr.False) })...)
	return &rule{when: expr.Not(expr.Or(ways...)), writes: []write{{unstored, expr.True, nil}}, note: "Varnish stores only these statuses."}
}

var isMarkup = expr.Match(text(contentType), regexp.MustCompile(`html|xml`))

// limitTemplates has ESI run only on markup, as Varnish does by looking for a < at the body's start.
func (t *translator) limitTemplates(r *rule) {
	w := r.written(template)
	switch {
	case w == nil:
	case w.value.Is(expr.True) && r.when.Reads(surrogateControl) && r.when.With(surrogateControl, expr.Empty).Is(expr.False):
		t.remark(Needless, w.from[0], announcesItself)
		t.out.assembles = w.from[0]
		r.unwrite(template)
	case !w.value.Is(expr.False):
		t.out.assembles = w.from[0]
		if !r.when.With(contentType, expr.Text("text/css")).Is(expr.False) {
			w.value = expr.And(w.value, isMarkup)
		}
	}
}

// dropLurkerHeaders takes out the copies of the URL and the host that a response is given so that bans can find it.
func (t *translator) dropLurkerHeaders() {
	var kept []expr.Var
	for s := range every(t.stages[inResponse]) {
		isRemoved := slices.ContainsFunc(t.stages[inDeliver], func(d *statement) bool { return d.target == s.target && d.kind == assigns && d.value.Is(expr.Empty) })
		if s.target.IsResponseHeader() && (s.value.IsRead(expr.URL) || s.value.IsRead(expr.Host)) && (isRemoved || slices.Contains(t.out.bannedBy, s.target)) &&
			!readsAnywhere(slices.Concat(t.stages[inResponse], t.stages[inDeliver], t.stages[inHit]), s.target) {
			kept = append(kept, s.target)
		}
	}
	for _, name := range []stage{inResponse, inDeliver} {
		t.stages[name] = transform(t.stages[name], func(s *statement) []*statement {
			switch {
			case s.kind != assigns:
			case slices.Contains(kept, s.target):
				return only(remarkOn(s.source(), Needless, forTheLurker))
			case name == inResponse && slices.Contains(t.out.tagHeaders, s.target) && !s.value.Is(expr.Empty):
				return only(&statement{kind: tags, from: s.from, value: s.value}, s)
			}
			return only(s)
		})
	}
}
