package vcl

import (
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// edge has no rules for a hit. What people do in vcl_hit is to limit grace, and to leave a mark for vcl_deliver.

// staleLimit is how stale a copy may be served while the origin is healthy.
type staleLimit struct {
	most   time.Duration
	source *syntax.Source
}

func (t *translator) limitStale(most time.Duration, source *syntax.Source) {
	if t.out.staleLimit == nil || most < t.out.staleLimit.most {
		t.out.staleLimit = &staleLimit{max(most, 0), source}
	}
}

// takeGraceLimit returns vcl_recv without its settings of req.grace.
func (t *translator) takeGraceLimit(body []*statement) (rest []*statement) {
	for _, s := range body {
		if anywhere(only(s), func(s *statement) bool { return s.kind != branches && s.kind != remarks && s.target != graceLimit }) || !setsAnywhere(only(s), graceLimit) {
			if s.kind == branches {
				s = s.with(s.value, t.takeGraceLimit(s.then), t.takeGraceLimit(s.otherwise))
			}
			rest = append(rest, s)
			continue
		}
		t.cover(s)
		t.limitsIn(only(s))
	}
	return rest
}

func (t *translator) limitsIn(body []*statement) {
	for _, s := range body {
		switch {
		case s.kind == assigns && s.value.Number >= 0:
			t.limitStale(time.Duration(s.value.Number), s.source())
		case s.kind == branches:
			whenHealthy := s.value.With(isHealthy, expr.True)
			if !whenHealthy.IsConstant() {
				t.remark(Differs, s.source(), "The shortest req.grace holds for every request. A route can have a grace of its own.")
			}
			if !whenHealthy.Is(expr.False) {
				t.limitsIn(s.then)
			}
			if !whenHealthy.Is(expr.True) {
				t.limitsIn(s.otherwise)
			}
		}
	}
}

// takeHitLogic reads the limit on grace from vcl_hit, and returns what else that does to a request.
func (t *translator) takeHitLogic() []*statement {
	body := t.stages[inHit]
	isOfAge := func(s *statement) bool {
		return s.kind == branches && len(s.value.Vars()) > 0 && !anywhere(only(s), func(s *statement) bool {
			return s.kind == branches && !s.value.ReadsOnly(expr.TTL, grace, isHealthy)
		})
	}
	whenFresh := outcome(body, func(cond *expr.Expr) *expr.Expr { return atAge(cond, -time.Second) })
	if at := slices.IndexFunc(body, isOfAge); at >= 0 && (whenFresh == toCaller || whenFresh == toDeliver) {
		t.limitByTrial(body, body[at].source())
		t.cover(body...)
		body = slices.DeleteFunc(slices.Clone(body), func(s *statement) bool { return isOfAge(s) || s.kind == exits })
	}
	return t.fallThrough(transform(body, func(s *statement) []*statement {
		switch {
		case s.kind == branches:
			return only(s.with(ofStoredCopy(s.value), s.then, s.otherwise))
		case s.kind == assigns && slices.Contains(t.marks, s.target):
			t.cover(s)
			return nil
		case s.kind == assigns:
			return only(remarkOn(s.source(), Needless, "Nothing reads this after a hit."))
		case s.action == toPass:
			return only(remarkOn(s.source(), Differs, "edge passes these requests on a miss too."), s)
		case s.action == toMiss, s.action == toFetch, s.action == toRestart:
			const why = "edge refreshes a copy only for a request from purge_from that says Cache-Control: no-cache. Have the client send that. "
			return only(remarkOn(s.source(), Lost, why+untilThenUncached), exit(s.from, toPass).asGuard())
		case isAnswer(s):
			const why = "edge's rules run before it knows whether a request is a hit. Decide in on_request for misses too. Until then, misses get this answer as well."
			return only(remarkOn(s.source(), Lost, why), s.asGuard())
		}
		return only(s)
	}), toDeliver)
}

func isAnswerBeyondRestart(s *statement) bool { return isAnswer(s) && s.action != toRestart }

func ofStoredCopy(cond *expr.Expr) *expr.Expr {
	return cond.Rewrite(func(e *expr.Expr) *expr.Expr {
		if v := expr.Var(e.Text); e.Op == expr.OpRead && (v.IsResponseHeader() || slices.Contains([]expr.Var{expr.TTL, grace, expr.Status, expr.CacheStatus}, v)) {
			return expr.Unknown(e.Type, "edge's rules run before the stored copy is found", v)
		}
		return nil
	})
}

// atAge returns a condition for a copy that has been stale for some time, and whose origin is healthy.
func atAge(cond *expr.Expr, stale time.Duration) *expr.Expr {
	const forever = 100 * 365 * 24 * time.Hour
	return cond.With(expr.TTL, expr.Duration(-stale)).With(grace, expr.Duration(forever)).With(isHealthy, expr.True)
}

// limitByTrial finds the staleness from which vcl_hit no longer delivers. That is one of the times that it names.
func (t *translator) limitByTrial(body []*statement, source *syntax.Source) {
	limits := []time.Duration{0}
	for s := range every(body) {
		for i := 0; s.kind == branches && i < len(s.value.Nodes()); i++ {
			if e := s.value.Nodes()[i]; e.IsConstant() && e.Type == expr.DurationType {
				limits = appendNew(limits, time.Duration(e.Number).Abs())
			}
		}
	}
	slices.Sort(limits)
	for _, limit := range limits {
		known := func(cond *expr.Expr) *expr.Expr { return atAge(cond, limit+time.Millisecond) }
		if to := outcome(body, known); to != toCaller && to != toDeliver {
			t.limitStale(limit, source)
			return
		}
	}
	t.remark(Needless, source, "edge serves a stale copy during its grace by itself.")
}

// outcome returns the action that some statements end with. A condition that is not known is taken as false.
func outcome(body []*statement, known func(*expr.Expr) *expr.Expr) (to action) {
	for _, s := range body {
		switch {
		case s.kind == exits:
			to = s.action
		case s.kind != branches:
		case known(s.value).Is(expr.True):
			to = outcome(s.then, known)
		default:
			to = outcome(s.otherwise, known)
		}
		if to != toCaller {
			break
		}
	}
	return to
}

// findMarks notes the headers in which the stages after the lookup tell vcl_deliver what has happened.
func (t *translator) findMarks() {
	body := slices.Concat(t.stages[inHit], t.stages[inMiss], t.stages[inPass], t.stages[inPipe])
	for s := range every(body) {
		isRemoved := func(other *statement) bool { return other.target == s.target && other.value.Is(expr.Empty) } // which is for the origin's sake
		if s.target.IsRequestHeader() && !isEssential(s.target) && readsAnywhere(t.stages[inDeliver], s.target) && !anywhere(body, isRemoved) {
			t.marks = appendNew(t.marks, s.target)
		}
	}
}

// marking returns statements that set the marks as the stage that a request took would have.
func (t *translator) marking() []*statement {
	if t.marks == nil {
		return nil
	}
	in := func(name stage) []*statement {
		whole := t.fallThrough(t.stages[name], toDeliver, toPass, toPipe, toMiss, toFetch, toSynth, toRestart, toRefusal)
		return transform(whole, func(s *statement) []*statement {
			switch {
			case s.kind == branches && s.value.Is(expr.Compare(">=", ttl, expr.Duration(0))):
				return only(s.with(expr.IsAny(expr.CacheStatus, "hit"), s.then, s.otherwise))
			case s.kind == branches:
				return only(s.with(s.value.With(isHealthy, expr.True), s.then, s.otherwise))
			case s.kind == assigns && slices.Contains(t.marks, s.target):
				return only(s)
			}
			return nil
		})
	}
	notHit := builtInIf(isPassed).with(isPassed, in(inPass), in(inMiss))
	return only(builtInIf(isHit).with(isHit, in(inHit), only(notHit)))
}
