package vcl

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
)

var (
	authorization = expr.RequestHeader("Authorization")
	upgrade       = expr.RequestHeader("Upgrade")
)

// translateRequests makes on_request of vcl_recv, and of the subroutines between that and the origin.
func (t *translator) translateRequests() {
	t.findLocations()
	t.findMarks()
	body := slices.Concat(t.takeGraceLimit(t.stages[inRecv]), t.builtInOf(inRecv), only(exit(ofBuiltIn, toHash)))
	fetch := t.fallThrough(t.takeHeaderSettings(t.stages[inFetch]), toFetch)
	tails := map[action][]*statement{
		toHash: slices.Concat(t.takeKeySettings(), t.takeHitLogic(), t.beforeFetch(inMiss, toFetch), fetch),
		toPass: slices.Concat(t.beforeFetch(inPass, toFetch), fetch),
		toPipe: t.beforeFetch(inPipe, toPipe),
	}
	x := t.newRunner(body, tails[toHash], tails[toPass], tails[toPipe], t.stages[inSynth])
	x.isLocal = func(v expr.Var) bool { return v == unstored || v == expr.TTL || slices.Contains(t.out.locations, v) }
	for _, v := range t.out.locations {
		x.initial[v] = expr.Empty
	}
	x.exit = func(s *statement) bool {
		switch s.action {
		case toHash, toPass, toPipe:
			x.noteOutcome(s)
			return x.block(append(slices.Clip(tails[s.action]), exit(s.from, toOrigin)))
		case toOrigin:
			return x.stop(s)
		case toSynth, toAbandon, toError:
			return x.synthesize(s)
		case toRestart:
			x.remark(Lost, s.source(), hasNoRestart+" Write what the second round does as rules below this one. Until then, these requests get 503.")
			x.inGuard = true
		default:
		}
		return x.refuse(s)
	}
	x.initial[expr.Passed], x.initial[retries], x.initial[inBackground] = expr.False, expr.Int(0), expr.False
	x.block(body)
	t.out.request = append(t.out.request, x.rules...)
}

// noteOutcome does what a return from vcl_recv means for caching.
func (x *runner) noteOutcome(s *statement) {
	if s.action == toHash {
		if !x.resolve(expr.Truth(text(expr.Cookies))).Is(expr.False) && x.out.sharesWithCookies == nil {
			x.out.sharesWithCookies = s.source()
		}
		if !x.resolve(isRead).Is(expr.True) {
			x.noteOnce(s.source(), "A POST can come to this line, which Varnish would answer from the cache. edge passes every method but GET and HEAD.")
		}
		return
	}
	x.set(write{passing, expr.True, s.from})
	when := expr.Conjoin(x.conditions()...)
	// A tunnel has no response to edit, and hardly anyone sends the other methods.
	if s.action == toPipe && !when.With(upgrade, expr.Empty).Is(expr.False) && !expr.Assume(when, isOrdinary).Is(expr.False) {
		if slices.ContainsFunc(x.pending, func(w write) bool { return w.target != expr.Host && when.Reads(w.target) }) {
			kind := Differs
			if setsAnywhere(slices.Concat(x.stages[inResponse], x.stages[inDeliver]), setCookie) { // a login may depend on it
				kind = Lost
			}
			x.remark(kind, s.source(), "edge passes these requests instead of piping them, and cannot tell them once they are changed. "+
				"So on_fetch and on_deliver act on their responses. To spare those, start those lists with a rule that stops for the changed request.")
		}
		piped := expr.Conjoin(isPassed, when, expr.Assume(expr.Not(expr.Or(x.out.passedBefore...)), when))
		x.out.piped = append(x.out.piped, &rule{when: piped, from: s.from, stop: true, note: "Varnish leaves the response to a piped request alone."})
	} else if s.action == toPass {
		x.out.passedBefore = append(x.out.passedBefore, when)
	}
}

// beforeFetch returns vcl_miss, vcl_pass or vcl_pipe, without the marks that are only for vcl_deliver.
func (t *translator) beforeFetch(s stage, goesOn action) []*statement {
	return t.fallThrough(transform(t.stages[s], func(inner *statement) []*statement {
		switch {
		case inner.kind == assigns && slices.Contains(t.marks, inner.target):
			return only(remarkOn(inner.source(), Needless, "on_deliver tells hits, misses and passes apart without a header on the request."))
		case s == inMiss && isAnswer(inner):
			const why = "edge's rules run before it knows whether a request is a miss. Decide in on_request for hits too. Until then, hits get this answer as well."
			return only(remarkOn(inner.source(), Lost, why), inner.asGuard())
		}
		return only(inner)
	}), goesOn)
}

// takeHeaderSettings makes settings of the plain edits that vcl_backend_fetch starts with.
func (t *translator) takeHeaderSettings(body []*statement) (rest []*statement) {
	for i, s := range body {
		others := slices.Concat(body[:i], body[i+1:])
		if t.refusals.onlyRules || s.kind != assigns || !s.target.IsRequestHeader() || !s.value.IsConstant() || isEssential(s.target) ||
			readsAnywhere(slices.Concat(others, t.stages[inHash]), s.target) || setsAnywhere(slices.Concat(others, t.stages[inRecv]), s.target) ||
			anywhere(body[:i], func(s *statement) bool { return s.kind == exits }) {
			rest = append(rest, s)
			continue
		}
		t.cover(s)
		t.out.defaults.addHeaderEdit("request", write{s.target, s.value, s.from})
	}
	return rest
}

// takeKeySettings makes settings of what vcl_hash adds for every request, and returns the rest.
func (t *translator) takeKeySettings() (rest []*statement) {
	body := t.stages[inHash]
	isExit := func(s *statement) bool { return s.kind == exits }
	if at := slices.IndexFunc(body, isExit); at >= 0 && body[at].action == toLookup {
		hashed := func(v expr.Var) bool {
			return anywhere(body, func(s *statement) bool {
				return s.kind == hashes && slices.ContainsFunc(s.value.Operands(expr.OpConcat), text(v).Is)
			})
		}
		if !hashed(expr.URL) || !hashed(expr.Host) {
			t.remark(Differs, body[at].source(), "edge's cache key always holds the host and the whole URL. So fewer requests may share a copy, "+
				"and the purge of a URL leaves those with another query. drop_query takes parameters out of the key.")
		}
		if !hashed(expr.Host) && t.out.top.has("purge_from") {
			t.out.purgesAnyHost = body[at].source()
		}
	}
	for i, s := range body {
		if anywhere(body[:i], func(s *statement) bool { return isExit(s) || s.kind == assigns }) || !t.takeKey(s, expr.True) {
			rest = append(rest, s)
		}
	}
	return t.fallThrough(rest, toLookup)
}

// inEveryKey is what edge's cache key holds anyway.
var inEveryKey = []expr.Var{expr.URL, expr.Host, expr.HostName, expr.Scheme, expr.RequestHeader("X-Forwarded-Proto"), expr.RequestHeader("X-Forwarded-Host"), expr.RequestHeader("X-Forwarded-Port")}

// takeKey reports whether settings now say all that a statement of vcl_hash does.
func (t *translator) takeKey(s *statement, cond *expr.Expr) bool {
	if !anywhere(only(s), func(s *statement) bool {
		return s.kind != branches && s.kind != hashes || !s.value.ReadsOnly(inEveryKey...)
	}) {
		t.cover(s)
		t.remark(Needless, s.source(), keysItself)
		return true
	}
	if s.kind == branches {
		taken := len(s.then) == 1 && len(s.otherwise) == 0 && s.then[0].kind == hashes && t.takeKey(s.then[0], s.value)
		t.reached[s.source()] = t.reached[s.source()] || taken
		return taken
	}
	// A setting reads the request as it goes to the origin.
	isEditedLater := func(v expr.Var) bool { return setsAnywhere(slices.Concat(t.stages[inMiss], t.stages[inFetch]), v) }
	if s.kind != hashes || t.refusals.onlyRules || slices.ContainsFunc(s.value.Vars(), isEditedLater) {
		return false
	}
	var settings [][2]string
	for _, part := range s.value.Operands(expr.OpConcat) {
		v, isAlways := expr.Var(part.Text), cond.Is(expr.True) || cond.Is(expr.Truth(part))
		switch name := cookieIn(part, cond); {
		case name != "":
			settings = append(settings, [2]string{"key_cookies", name})
			if cond.Op == expr.OpAnd {
				t.remark(Differs, s.source(), "This cookie joins the key of every request that has it, whatever else the condition asks.")
			}
		case part.IsConstant() && s.value.Op == expr.OpConcat:
		case !isAlways, part.WhyUnknown() != "":
			return false
		case part.ReadsOnly(inEveryKey...), part.IsRead(expr.RequestHeader("Accept-Encoding")):
		case part.IsRead(authorization):
			settings = append(settings, [2]string{"visitor_headers", v.Header()})
		case part.Op == expr.OpRead && v.IsRequestHeader() && v != expr.Cookies:
			settings = append(settings, [2]string{"key_headers", v.Header()})
		default:
			return false
		}
	}
	for _, setting := range settings {
		t.out.defaults.add(setting[0], s.from, setting[1])
	}
	t.cover(s)
	return true
}

// cookieIn returns the name of the cookie that a value is cut from the Cookie header for, under a test that it is there.
func cookieIn(value, cond *expr.Expr) string {
	if value.Op != expr.OpReplace && value.Op != expr.OpReplaceAll || !value.Args[0].IsRead(expr.Cookies) {
		return ""
	}
	var h shape
	isCookieTest := func(e *expr.Expr) bool { return e.Op == expr.OpMatch && e.Args[0].IsRead(expr.Cookies) }
	at := slices.IndexFunc(cond.Operands(expr.OpAnd), isCookieTest) // leaving out any other test only makes the key finer
	if at < 0 || !h.add(cond.Operands(expr.OpAnd)[at]) || len(h.names) != 1 || strings.Contains(h.names[0], "*") {
		return ""
	}
	for _, sample := range []string{h.names[0] + "=v1", "a=1; " + h.names[0] + "=v1; b=2"} {
		if !value.With(expr.Cookies, expr.Text(sample)).Is(expr.Text("v1")) {
			return ""
		}
	}
	// A pattern for SESSID= finds PHPSESSID too, unless the name is known to be a whole one.
	matchesLonger := !cond.Operands(expr.OpAnd)[at].With(expr.Cookies, expr.Text("x"+h.names[0]+"=v1")).Is(expr.False)
	if matchesLonger && !slices.Contains([]string{"X-Magento-Vary", "sw-cache-hash", "sw-currency"}, h.names[0]) {
		return ""
	}
	return h.names[0]
}
