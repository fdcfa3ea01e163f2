package vcl

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// runner follows every path through the statements of one phase, and writes the rules for them.
//
// A rule has no variables, and tests its condition anew. So a write must wait while a branch that it stands in
// still needs the old value. All expressions here are in terms of the request as the rules so far have left it.
type runner struct {
	*translator
	state
	rules []*rule
	// path is the branches that the statement in hand stands in.
	path []step

	// exit handles a return, and reports whether later rules are skipped then.
	exit func(*statement) bool
	// isLocal is true of the variables that rules of this phase cannot write.
	isLocal func(expr.Var) bool
	// initial holds the first value of a variable that no rule can read.
	initial map[expr.Var]*expr.Expr

	// place numbers the statements in the order of the text, and end gives the last number within each.
	// A variable is still needed if it is read after at.
	place, end         map[*statement]int
	lastRead           map[expr.Var]int
	at, lastTTLWrite   int
	inGuard, inAnswers bool
}

type step struct {
	cond   *expr.Expr
	source *syntax.Source
}

// state is what holds on one path.
type state struct {
	// pending are the writes that no rule has yet.
	pending []write
	// shadows are the values of the variables that a rule cannot read back.
	shadows map[expr.Var]*expr.Expr
	facts   []*expr.Expr
	// hasTTL is true once a rule has set one.
	hasTTL bool
}

func (s *state) clone() state {
	return state{slices.Clone(s.pending), maps.Clone(s.shadows), slices.Clone(s.facts), s.hasTTL}
}

// newRunner takes the statements that returns lead to as well, since those may read any variable at any time.
func (t *translator) newRunner(body []*statement, afterwards ...[]*statement) *runner {
	x := &runner{
		translator: t, place: map[*statement]int{}, end: map[*statement]int{}, lastRead: map[expr.Var]int{},
		isLocal: func(expr.Var) bool { return false }, initial: t.out.afterRequest(),
	}
	x.shadows, x.facts = map[expr.Var]*expr.Expr{}, []*expr.Expr{expr.Not(isBuiltInPurge)}
	n := 0
	note := func(s *statement) {
		for _, e := range s.expressions() {
			for _, v := range e.Vars() {
				x.lastRead[v] = n
			}
		}
	}
	var number func([]*statement)
	number = func(body []*statement) {
		for _, s := range body {
			n++
			place := n
			if s.target == expr.TTL {
				x.lastTTLWrite = n
			}
			note(s)
			number(s.then)
			number(s.otherwise)
			if x.place[s] == 0 { // a statement may stand in several branches
				x.place[s], x.end[s] = place, n
			}
		}
	}
	number(body)
	n = math.MaxInt
	for s := range every(slices.Concat(afterwards...)) {
		note(s)
	}
	return x
}

func typeOf(v expr.Var) expr.Type {
	switch v {
	case expr.TTL, grace:
		return expr.DurationType
	case passing, unstored, template, lacksTTL:
		return expr.BoolType
	case answerStatus:
		return expr.IntType
	}
	return expr.TextType
}

// isOnlyRemembered reports whether no rule writes a variable.
func (x *runner) isOnlyRemembered(v expr.Var) bool {
	return x.inAnswers || x.isLocal(v) || strings.HasPrefix(string(v), ofLocal)
}

func (x *runner) pendingWrite(v expr.Var) int {
	return slices.IndexFunc(x.pending, func(w write) bool { return w.target == v })
}

// current returns a variable's value, or nil if a rule can read that as it stands.
func (x *runner) current(v expr.Var) *expr.Expr {
	if value := x.shadows[v]; value != nil {
		return value
	}
	if at := x.pendingWrite(v); at >= 0 {
		return x.pending[at].value
	}
	if hosts, found := strings.CutPrefix(string(v), ofHosts); found {
		return expr.Unknown(expr.BoolType, "a rule looks up no host name, so write addresses in the ACL "+hosts, expr.Address)
	}
	if x.initial[v] == nil && strings.HasPrefix(string(v), ofLocal) {
		return expr.Empty
	}
	return x.initial[v]
}

func (x *runner) resolve(e *expr.Expr) *expr.Expr {
	return expr.Assume(e.Rewrite(func(part *expr.Expr) *expr.Expr {
		if part.Op != expr.OpRead {
			return nil
		}
		return x.current(expr.Var(part.Text))
	}), x.facts...)
}

// block reports whether every path through it has ended the phase.
func (x *runner) block(body []*statement) (ended bool) {
	for _, s := range body {
		if !x.spend(s.source(), 1+len(x.path)+len(x.shadows)) {
			return true
		}
		for _, source := range s.from {
			x.reached[source] = true
		}
		at, wasInGuard := x.at, x.inGuard
		x.at, x.inGuard = max(at, x.place[s]-1), x.inGuard || s.isGuard
		ended = x.statement(s)
		x.at, x.inGuard = max(at, x.end[s]), wasInGuard
		if ended {
			return true
		}
		if s.kind == exits {
			break
		}
	}
	x.flush()
	return false
}

func (x *runner) statement(s *statement) (ended bool) {
	switch s.kind {
	case assigns:
		return x.assign(s)
	case branches:
		return x.branch(s)
	case exits:
		return x.exit(s)
	case hashes, tags:
		x.addEffect(s)
	case limits:
		x.addLimit(s)
	case purges:
		x.remark(Lost, s.source(), "A rule can purge only in place of answering a request. Have the application send the purge to edge.")
	case remarks:
		if s.remark.Source != nil {
			x.remark(s.remark.Kind, s.remark.Source, s.remark.Message)
		}
	}
	return false
}

func (x *runner) conditions() (all []*expr.Expr) {
	for _, s := range x.path {
		all = append(all, s.cond)
	}
	return all
}

const standsIn = "This stands in for a line that was not carried over, and errs on the safe side."

// newRule starts one for the path in hand, and some further conditions.
func (x *runner) newRule(from []*syntax.Source, conditions ...*expr.Expr) *rule {
	r := &rule{when: expr.Conjoin(append(x.conditions(), conditions...)...), from: from}
	for _, s := range x.path {
		r.tests = append(r.tests, s.source)
	}
	if x.inGuard {
		r.note = standsIn
	}
	x.rules = append(x.rules, r)
	return r
}

// stop ends the phase with all that is pending.
func (x *runner) stop(s *statement) bool {
	x.shadows, x.at = map[expr.Var]*expr.Expr{}, math.MaxInt
	x.flush()
	r := x.newRule(s.from)
	r.writes, r.stop = x.withTTL(x.pending, expr.True), true
	return true
}

func (x *runner) addEffect(s *statement) {
	x.flush()
	value := x.resolve(s.value).With(isHealthy, expr.True)
	switch why := value.WhyUnknown(); {
	case why != "":
		x.remark(Lost, s.source(), sentence(why)+" "+untilThenUncached)
		target := passing
		if s.kind == tags {
			target = unstored
		}
		x.block(only(assignment(s.from, target, expr.True).asGuard()))
	case s.kind == tags:
		x.newRule(s.from).tags = value
	default:
		x.newRule(s.from).key = value
	}
}

func (x *runner) addLimit(s *statement) {
	x.flush()
	cond, key := x.resolve(s.value).With(isHealthy, expr.True), expr.AsText(x.resolve(s.args[0]))
	if why := cond.WhyUnknown() + key.WhyUnknown(); why != "" {
		x.remark(Lost, s.source(), sentence(why)+" Until then, the limit is for each address, wherever it might apply.")
		cond, key = expr.Bound(cond, true), text(expr.Address)
	}
	x.newRule(s.from, cond).limit = []*expr.Expr{key, s.args[1], s.args[2]}
	x.translateLimitPage(s)
}
