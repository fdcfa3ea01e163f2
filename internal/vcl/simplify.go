package vcl

import (
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// simplify leaves as rules only what needs one.
func (t *translator) simplify() {
	o := &t.out
	o.request, o.fetch, o.deliver = tidied(t.withoutOversized(o.request)), tidied(t.withoutOversized(o.fetch)), tidied(t.withoutOversized(o.deliver))
	o.deliver = slices.DeleteFunc(o.deliver, func(r *rule) bool { return r.answer != nil }) // on_deliver cannot answer
	o.piped = slices.DeleteFunc(o.piped, func(r *rule) bool { return r.when.WhyUnknown() != "" })
	o.request = t.withoutNeedlessPasses(withoutNeedlessStops(o.request, passing, passing))
	o.fetch = withoutNeedlessStops(o.fetch, unstored, unstored, expr.TTL, grace)
	o.deliver = withoutNeedlessStops(o.deliver, "")
	for _, rules := range []*[]*rule{&o.fetch, &o.deliver} {
		if slices.ContainsFunc(*rules, func(r *rule) bool { return !r.onlyWrites(unstored, expr.TTL, grace) }) {
			*rules = slices.Concat(o.piped, *rules)
		}
	}
	if !t.refusals.onlyRules {
		t.liftIgnoredCookies()
		t.liftRequestRules()
		t.liftFetchRules()
		t.liftDeliverRules()
	}
	t.setVarnishDefaults()
	t.spareOwnAnswers()
	o.deliver = slices.Concat(o.limitHeaders, o.deliver)
	for _, rules := range []*[]*rule{&o.request, &o.fetch, &o.deliver} {
		*rules = merged(*rules)
	}
}

// spareOwnAnswers keeps on_deliver from the answers of on_request, as vcl_deliver does not run after vcl_synth.
func (t *translator) spareOwnAnswers() {
	var statuses []*expr.Expr
	for _, r := range t.out.request {
		if r.answer != nil {
			statuses = append(statuses, expr.Int(r.answer.status))
		} else if r.limit != nil {
			statuses = append(statuses, expr.Int(t.out.limitStatus))
		}
	}
	if statuses == nil || !slices.ContainsFunc(t.out.deliver, func(r *rule) bool { return !r.isIdle() }) {
		return
	}
	when := expr.And(expr.In(status, statuses...), isOwnAnswer)
	t.out.deliver = slices.Insert(t.out.deliver, 0, &rule{when: when, stop: true, note: "vcl_deliver does not run for the answers of vcl_synth."})
}

// withoutOversized is for expressions that have grown too long only as paths were joined.
func (t *translator) withoutOversized(rules []*rule) []*rule {
	for _, r := range rules {
		at := slices.IndexFunc(r.expressions(), func(e **expr.Expr) bool { return (*e).WhyUnknown() != "" })
		if at < 0 {
			continue
		}
		from := slices.Concat(r.sources(), r.tests)
		t.remark(Lost, from[0], sentence((*r.expressions()[at]).WhyUnknown())+" Take this out of the if that tests what it changes.")
		*r = rule{when: expr.Bound(r.when, true), from: from, note: standsIn, answer: new(*unavailable)}
	}
	return rules
}

// tidied brings each rule into a form that edge takes.
func tidied(given []*rule) (rules []*rule) {
	unsorted := func(e *expr.Expr) *expr.Expr { // only an action can sort
		for slices.ContainsFunc(e.Nodes(), isSort) {
			e = e.Rewrite(func(part *expr.Expr) *expr.Expr {
				if isSort(part) {
					return part.Args[0]
				}
				return nil
			})
		}
		return e
	}
	for _, r := range merged(given) {
		for _, e := range r.expressions() {
			filters, base := filtersOf(*e)
			if w := r.written(expr.URL); w == nil || e != &w.value {
				filters, base = nil, *e
			}
			*e = unsorted(base)
			for _, f := range filters {
				*e = expr.Filter(f.Text).Of(*e, f.List...)
			}
		}
		if w := r.written(expr.TTL); w != nil && w.value.IsConstant() && w.value.Number < int64(time.Millisecond) && r.written(unstored) == nil {
			w.target, w.value = unstored, expr.True
		} else if w != nil && slices.ContainsFunc(w.value.Nodes(), mayBeNegative) {
			w.value = expr.Choose(expr.Truth(w.value), w.value, expr.Duration(0))
		}
		if w := r.written(grace); w != nil && !w.value.IsConstant() {
			w.value = expr.Choose(expr.Truth(w.value), w.value, expr.Duration(time.Millisecond))
		}
		r.settleLifetime()
		// A switch is a constant, so a computed one takes a rule of its own.
		if w := r.written(template); w != nil && !w.value.IsConstant() {
			rules = append(rules, &rule{when: expr.Conjoin(r.when, w.value), tests: r.tests, writes: []write{{template, expr.True, w.from}}})
			r.unwrite(template)
		}
		rules = append(rules, r)
	}
	return slices.DeleteFunc(rules, (*rule).isIdle)
}

func mayBeNegative(e *expr.Expr) bool { return e.Op == expr.OpArithmetic || e.Number < 0 }

func isSort(e *expr.Expr) bool { return e.Op == expr.OpFilter && e.Text == string(expr.SortQuery) }

// merged joins neighbours with the same condition, and the built-in VCL's with the same action.
func merged(given []*rule) (rules []*rule) {
	isBuiltIn := func(r *rule) bool {
		return r.onlyWrites(unstored) && len(r.writes) == 1 && !r.stop && r.note == "" && !slices.ContainsFunc(r.sources(), func(s *syntax.Source) bool { return s != builtIn })
	}
	for _, r := range given {
		switch last := len(rules) - 1; {
		case r.isIdle():
		case last >= 0 && rules[last].absorb(r):
			rules[last].settleLifetime()
		case last >= 0 && isBuiltIn(rules[last]) && isBuiltIn(r):
			rules[last].when = expr.Or(rules[last].when, r.when)
		default:
			rules = append(rules, r)
		}
	}
	if at := slices.IndexFunc(rules, func(r *rule) bool { return r.when.Is(expr.True) && r.stop }); at >= 0 {
		return rules[:at+1]
	}
	return rules
}

// withoutNeedlessStops lets a request go on where all later rules are without effect on it: because there
// are none, or because it has a variable set after which some others do not matter.
func withoutNeedlessStops(rules []*rule, settling expr.Var, settled ...expr.Var) []*rule {
	isLast, onlySettled := true, true
	for _, r := range slices.Backward(rules) {
		if isLast || onlySettled && r.written(settling) != nil {
			r.stop = false
		}
		isLast, onlySettled = isLast && r.isIdle(), onlySettled && r.onlyWrites(settled...)
	}
	return slices.DeleteFunc(rules, (*rule).isIdle)
}

// withoutNeedlessPasses drops the rules that pass what edge passes by itself, or what the next rule does.
func (t *translator) withoutNeedlessPasses(rules []*rule) []*rule {
	onlyPasses := func(r *rule) bool { return r.onlyWrites(passing) && len(r.writes) == 1 && r.key == nil }
	isWebSocket := func(way *expr.Expr) bool {
		return way.ReadsOnly(upgrade) && way.With(upgrade, expr.Empty).Is(expr.False) && way.With(upgrade, expr.Text("websocket")).Is(expr.True)
	}
	for i, r := range rules {
		if !onlyPasses(r) {
			continue
		}
		isMethodPass := r.when.ReadsOnly(expr.Method) && expr.Assume(r.when, isRead).Is(expr.False)
		for j := i + 1; isMethodPass && r.stop && j < len(rules) && onlyPasses(rules[j]); j++ {
			if rules[j].stop && rules[j].when.Is(expr.Not(isRead)) {
				r.stop = false
			}
		}
		// A WebSocket is tunnelled as it would have been piped, unless later rules change it.
		if isWebSocket(r.when) && !slices.ContainsFunc(rules[i+1:], func(r *rule) bool {
			return slices.ContainsFunc(r.targets(), func(v expr.Var) bool { return isEssential(v) || v == chosenOrigin })
		}) {
			r.stop = false
		}
		if r.stop {
			if isWebSocket(r.when) {
				r.note = "edge tunnels WebSockets by itself. This only keeps the rules below from changing them."
			}
			continue
		}
		ways := slices.DeleteFunc(slices.Clone(r.when.Operands(expr.OpOr)), func(way *expr.Expr) bool {
			return isWebSocket(way) || expr.Assume(way, isRead).Is(expr.False)
		})
		if isWebSocket(r.when) {
			t.remark(Needless, r.sources()[0], tunnelsItself)
		} else if len(ways) == 0 {
			t.remark(Needless, r.sources()[0], "edge passes every method but GET and HEAD.")
		}
		r.when = expr.Or(ways...)
	}
	return slices.DeleteFunc(rules, (*rule).isIdle)
}
