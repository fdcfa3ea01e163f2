package vcl

import (
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
)

// moveVisitorsHeaders has a response's header set on delivery if its value comes from the request's headers, which on_fetch may not read.
func (t *translator) moveVisitorsHeaders() {
	var tried []expr.Var
	for s := range every(t.stages[inResponse]) {
		if s.target.IsResponseHeader() && !isPersonal(s.target) && holdsHeader(s.value) && !slices.Contains(tried, s.target) {
			tried = append(tried, s.target)
			t.moveToDelivery(s)
		}
	}
}

// moveToDelivery moves all that sets a header, if the conditions on the way still give the same on delivery.
func (t *translator) moveToDelivery(first *statement) {
	body := t.stages[inResponse]
	setsIt := func(s *statement) bool { return s.target == first.target }
	moved := transform(t.fallThrough(body, actions[inResponse]...), func(s *statement) []*statement {
		if s.kind != branches && !setsIt(s) {
			return nil
		}
		return only(s)
	})
	changes := func(v expr.Var) bool {
		isKnown := v.Header() != "" && v != cacheControl && v != surrogateControl || slices.Contains([]expr.Var{expr.URL, expr.HostName, expr.Method, expr.Status, expr.Passed}, v)
		return !isKnown || setsAnywhere(body, v)
	}
	if readsAnywhere(body, first.target) || anywhere(moved, func(s *statement) bool { return slices.ContainsFunc(s.value.Vars(), changes) }) {
		return
	}
	t.stages[inResponse] = transform(body, func(s *statement) []*statement {
		if setsIt(s) {
			return only(&statement{kind: remarks, from: s.from})
		}
		return only(s)
	})
	t.remark(Differs, first.source(), "Each visitor gets this header with their own value, where Varnish stores that of the first.")
	t.stages[inDeliver] = append(moved, t.stages[inDeliver]...)
}

// noteEditsSeenOnDelivery is for the changes of the request that only the origin was to see.
func (t *translator) noteEditsSeenOnDelivery() {
	restricts := func(s *statement) bool {
		return s.kind == assigns && (s.value.Is(expr.Empty) || s.target == cacheControl)
	}
	for s := range every(slices.Concat(t.stages[inFetch], t.stages[inMiss], t.stages[inPass])) {
		switch {
		case s.kind != assigns || slices.Contains(t.marks, s.target) || !readsAnywhere(t.stages[inDeliver], s.target):
		case anywhere(t.stages[inDeliver], func(b *statement) bool {
			return b.kind == branches && b.value.Reads(s.target) && anywhere(only(b), restricts)
		}):
			t.remark(Lost, s.source(), "on_deliver sees this change of the request, which vcl_deliver does not, and goes by it to remove a header or to set Cache-Control. "+
				"Make the change in vcl_recv, and adapt the tests in vcl_deliver.")
		default:
			t.remark(Differs, s.source(), "on_deliver sees this change of the request, which vcl_deliver does not.")
		}
	}
}

// answersOnDelivery returns the part of vcl_deliver that replaces a response, which only on_fetch can do.
func (t *translator) answersOnDelivery() []*statement {
	edited := slices.Concat(t.stages[inResponse], t.stages[inDeliver])
	atFetch := func(e *expr.Expr) *expr.Expr {
		v := expr.Var(e.Text)
		if e.Op != expr.OpRead || slices.Contains([]expr.Var{expr.Status, expr.URL, expr.Host, expr.HostName, expr.Include}, v) || v.IsResponseHeader() && !setsAnywhere(edited, v) {
			return nil
		}
		return expr.Unknown(e.Type, "only on_fetch can replace a response, and what it makes is the same for all visitors", fromModule)
	}
	if !anywhere(t.stages[inDeliver], isAnswer) {
		return nil
	}
	return transform(t.fallThrough(t.stages[inDeliver], toDeliver), func(s *statement) []*statement {
		switch {
		case s.kind == branches && s.value.With(expr.Status, expr.Int(200)).Is(expr.False) && !anywhere(s.then, isAnswerBeyondRestart):
			return only(s.with(s.value.Rewrite(atFetch), nil, s.otherwise)) // to try again after an error guards nothing
		case s.kind == branches:
			return only(s.with(s.value.Rewrite(atFetch), s.then, s.otherwise))
		case s.action == toRestart:
			return only(exit(s.from, toRefusal).asGuard())
		case isAnswer(s):
			return only(s)
		}
		return nil
	})
}

// translateDeliveries makes on_deliver of vcl_deliver.
func (t *translator) translateDeliveries() {
	body := slices.Concat(t.marking(), t.stages[inDeliver], only(exit(ofBuiltIn, toDeliver)))
	x := t.newRunner(body)
	x.isLocal = func(v expr.Var) bool { return !v.IsResponseHeader() && v != addedCookie }
	x.initial[grace] = expr.Duration(t.out.longestGrace())
	if from := t.out.keepsCacheControl; from != nil {
		x.shadows[cacheControl] = text(keptCacheControl)
		x.set(write{keptCacheControl, expr.Empty, from})
	}
	x.exit = func(s *statement) bool {
		if s.action == toRestart {
			x.remark(Lost, s.source(), hasNoRestart+" To ask the origin again, use retry in on_fetch, and check access in the application. Until then, a success that would restart gets 503.")
		}
		return s.action == toDeliver && x.stop(s)
	}
	x.block(body)
	for s := range every(t.stages[inDeliver]) {
		if s.kind == assigns && slices.ContainsFunc(s.value.Nodes(), expr.AsText(hits).Is) {
			t.remark(Differs, s.source(), "edge does not count a copy's hits, so obj.hits is 1 for every hit.")
		}
	}
	t.noteEditsSeenOnDelivery()
	t.out.deliver = x.rules
}
