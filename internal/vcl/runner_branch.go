package vcl

import (
	"maps"
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// maxFacts keeps a long list of returns from slowing all that follows it.
const maxFacts = 48

func (x *runner) branch(s *statement) (ended bool) {
	x.flush()
	cond := x.resolve(s.value)
	if cond.Reads(forwardedFor) && x.out.readsForwardedFor == nil {
		x.out.readsForwardedFor = s.source()
	}
	if cond.Reads(isHealthy) {
		cond = x.assumeHealthy(s, cond)
	}
	if inner := slices.Concat(s.then, s.otherwise); cond.WhyUnknown() != "" && !slices.ContainsFunc(inner, hasEffect) {
		return x.block(inner)
	}
	if cond.WhyUnknown() != "" {
		return x.failClosed(s, cond)
	}
	return x.fork(cond, s.source(), x.running(s.then), x.running(s.otherwise))
}

func (x *runner) running(body []*statement) func() bool { return func() bool { return x.block(body) } }

func (x *runner) assumeHealthy(s *statement, cond *expr.Expr) *expr.Expr {
	cond = cond.With(isHealthy, expr.True)
	skipped := s.then
	if cond.Is(expr.True) {
		skipped = s.otherwise
	}
	if setsAnywhere(skipped, chosenOrigin) {
		x.remark(Lost, s.source(), "A rule cannot ask whether a server is healthy. List the other servers as the origin's backup.")
	} else {
		x.remark(Differs, s.source(), "A rule cannot ask whether a server is healthy, so edge acts as if it were. It serves stale copies by itself while an origin fails.")
	}
	x.cover(skipped...)
	return cond
}

// fork runs two sides, and joins what holds after them.
func (x *runner) fork(cond *expr.Expr, source *syntax.Source, then, otherwise func() bool) (ended bool) {
	if cond.Is(expr.True) {
		return then()
	} else if cond.Is(expr.False) {
		return otherwise()
	}
	before, at := x.clone(), x.at
	thenEnded := x.side(cond, source, true, then)
	afterThen := x.state
	x.state, x.at = before, at
	// No later rule sees a request that the first side has ended, so the second need not test for it.
	otherwiseEnded := x.side(expr.Not(cond), source, !thenEnded, otherwise)
	x.at = at
	switch {
	case otherwiseEnded:
		x.state = afterThen
	case !thenEnded:
		x.join(cond, &afterThen)
	}
	return thenEnded && otherwiseEnded
}

func (x *runner) side(cond *expr.Expr, source *syntax.Source, isTested bool, run func() bool) (ended bool) {
	x.facts = append(x.facts, cond.Operands(expr.OpAnd)...)
	if extra := len(x.facts) - maxFacts; extra > 0 {
		x.facts = slices.Delete(x.facts, 1, 1+extra) // the first holds for the whole phase
	}
	if !isTested {
		return run()
	}
	x.path = append(x.path, step{cond, source})
	defer func() { x.path = x.path[:len(x.path)-1] }()
	return run()
}

// join makes the state that holds after either side. The second side's is the runner's.
func (x *runner) join(cond *expr.Expr, then *state) {
	first := &runner{state: *then, initial: x.initial}
	valueIn := func(side *runner, v expr.Var) *expr.Expr {
		if value := side.current(v); value != nil {
			return value
		}
		return expr.Read(v, typeOf(v))
	}
	shadows := map[expr.Var]*expr.Expr{}
	for _, v := range slices.Concat(slices.Collect(maps.Keys(then.shadows)), slices.Collect(maps.Keys(x.shadows))) {
		shadows[v] = expr.Choose(cond, valueIn(first, v), valueIn(x, v))
	}
	var pending []write
	for _, w := range slices.Concat(then.pending, x.pending) {
		if slices.ContainsFunc(pending, func(done write) bool { return done.target == w.target }) {
			continue
		}
		sides := [2]write{{value: expr.Read(w.target, typeOf(w.target))}, {value: expr.Read(w.target, typeOf(w.target))}}
		for i, side := range []*runner{first, x} {
			if at := side.pendingWrite(w.target); at >= 0 {
				sides[i] = side.pending[at]
			}
		}
		pending = append(pending, write{w.target, expr.Choose(cond, sides[0].value, sides[1].value), appendNew(sides[0].from, sides[1].from...)})
	}
	x.pending, x.shadows, x.hasTTL = pending, shadows, x.hasTTL && then.hasTTL
	x.facts = slices.DeleteFunc(x.facts, func(fact *expr.Expr) bool { return !slices.ContainsFunc(then.facts, fact.Is) })
}

// failClosed runs a branch whose condition is known only in part. Where it is unknown, what either side
// refuses is refused, and what either might keep from the cache is kept from it.
func (x *runner) failClosed(s *statement, cond *expr.Expr) (ended bool) {
	surely, maybe := expr.Bound(cond, false), expr.Bound(cond, true)
	// A redirect that goes by the URL alone protects nothing.
	byVisitor := slices.ContainsFunc(cond.Nodes(), func(e *expr.Expr) bool {
		return e.Op == expr.OpUnknown && !e.ReadsOnly(expr.URL, expr.Host, expr.HostName)
	})
	then, otherwise := x.guardsIn(s.then, byVisitor), x.guardsIn(s.otherwise, byVisitor)
	consequence := " Until then, the block is left out where the condition cannot be told."
	if len(then)+len(otherwise) > 0 {
		consequence = " Until then, where the condition cannot be told, edge refuses or does not cache whatever either outcome might."
	}
	x.remark(Lost, s.source(), sentence(cond.WhyUnknown())+" Write a rule for it."+consequence)
	x.cover(s.then...)
	x.cover(s.otherwise...)
	// The second side runs whole unless it could let a request past a guard that the first leaves ahead.
	skipsGuards := anywhere(s.otherwise, func(s *statement) bool { return s.kind == exits && !isAnswer(s) }) && !alwaysExits(s.then)
	return x.fork(surely, s.source(), x.running(s.then), func() bool {
		if skipsGuards {
			return x.fork(maybe, s.source(), x.running(slices.Concat(then, otherwise)), x.running(s.otherwise))
		}
		return x.fork(maybe, s.source(), x.running(then), x.running(nil)) || x.block(s.otherwise)
	})
}

func isAnswer(s *statement) bool {
	return slices.Contains([]action{toSynth, toRefusal, toError, toAbandon, toRestart}, s.action)
}

// isEssential reports whether a request is no longer the same without the variable.
func isEssential(v expr.Var) bool { return v == expr.URL || v == expr.Host || v == expr.Cookies }

// guardsIn keeps of some statements only what restricts.
func (x *runner) guardsIn(body []*statement, answersGuard bool) []*statement {
	uncached := func(s *statement) []*statement {
		for _, v := range []expr.Var{passing, unstored} {
			if !x.isOnlyRemembered(v) {
				return only(assignment(s.from, v, expr.True).asGuard())
			}
		}
		return nil
	}
	return transform(body, func(s *statement) []*statement {
		switch v := s.target; {
		case s.kind == branches, s.kind == limits, s.kind == tags:
			return only(s.asGuard())
		case isAnswer(s):
			guard := s.asGuard()
			guard.onlyToRefuse = !answersGuard
			return only(guard)
		case answersGuard && !x.isOnlyRemembered(v) && (v == chosenOrigin || v == expr.URL && s.value.Op != expr.OpFilter):
			return only(exit(s.from, toRefusal).asGuard()) // it may lead a stranger to a login page
		case s.kind == hashes, s.action == toPass, s.action == toPipe, s.action == toDeliver,
			slices.Contains([]expr.Var{passing, unstored, expr.TTL, expr.Cookies}, v), v == cacheControl && !x.isLocal(unstored):
			return uncached(s)
		case s.kind != assigns, isEssential(v), v == setCookie:
		case v.IsResponseHeader() && s.value.Is(expr.Empty), v == cacheControl && forbidsStoring.MatchString(s.value.Text):
			return only(s.asGuard())
		case v.IsRequestHeader(), x.isOnlyRemembered(v) && v != template && v != grace:
			return only(assignment(s.from, v, expr.Unknown(typeOf(v), "it depends on the condition at "+x.placeOf(s.source()), fromModule)).asGuard())
		}
		return nil
	})
}
