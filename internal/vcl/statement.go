package vcl

import (
	"iter"
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// stage is one of Varnish's built-in subroutines.
type stage string

const (
	inRecv     stage = "vcl_recv"
	inHash     stage = "vcl_hash"
	inHit      stage = "vcl_hit"
	inMiss     stage = "vcl_miss"
	inPass     stage = "vcl_pass"
	inPipe     stage = "vcl_pipe"
	inPurge    stage = "vcl_purge"
	inFetch    stage = "vcl_backend_fetch"
	inResponse stage = "vcl_backend_response"
	inError    stage = "vcl_backend_error"
	inDeliver  stage = "vcl_deliver"
	inSynth    stage = "vcl_synth"
)

// action is what a return asks for.
type action string

const (
	toCaller  action = "" // the bare return of a user's subroutine
	toHash    action = "hash"
	toLookup  action = "lookup"
	toPass    action = "pass"
	toPipe    action = "pipe"
	toMiss    action = "miss"
	toFetch   action = "fetch"
	toDeliver action = "deliver"
	toSynth   action = "synth"
	toError   action = "error"
	toAbandon action = "abandon"
	toRetry   action = "retry"
	toRestart action = "restart"
	// toRefusal is a bare 503, which stands in for what could not be carried over.
	toRefusal action = "refusal"
	// toOrigin ends the stages that come before a fetch.
	toOrigin action = "origin"
)

// The variables that rules can set but not read, and those that only the translation knows.
const (
	chosenOrigin expr.Var = "origin"
	passing      expr.Var = "pass"
	grace        expr.Var = "grace"
	unstored     expr.Var = "unstored"
	template     expr.Var = "esi"

	cookieJar    expr.Var = "local.cookies"
	answerStatus expr.Var = "local.status"
	answerReason expr.Var = "local.reason"
	answerBody   expr.Var = "local.body"
	// ofAnswer and ofVariable start the names of a synthetic response's headers, and of the var module's variables.
	ofLocal    = "local."
	ofAnswer   = "local.http."
	ofVariable = "local.var."

	retries      expr.Var = "retries"
	inBackground expr.Var = "background"
	isHealthy    expr.Var = "healthy"
	// lacksTTL is true until the VCL has set one.
	lacksTTL expr.Var = "lacks ttl"
	ownTags  expr.Var = "tags"
	// fromModule is read by all that a module or inline C computes.
	fromModule expr.Var = "module"
)

type statementKind uint8

const (
	assigns  statementKind = iota // target = value
	branches                      // if value { then } else { otherwise }
	exits                         // action, with args
	hashes                        // value joins the key
	tags                          // value holds dependency IDs
	limits                        // where value holds, with the key, the count and the period as args; then refuses
	purges
	remarks
)

// statement is VCL with its subroutines inlined, and its names resolved. None changes once it is made.
type statement struct {
	kind statementKind
	// from has several sources if it stands for a run of statements.
	from            []*syntax.Source
	target          expr.Var
	value           *expr.Expr
	then, otherwise []*statement
	action          action
	args            []*expr.Expr
	purge           *purge
	remark          Remark
	// isGuard is true if it stands in for what could not be carried over.
	isGuard bool
	// onlyToRefuse is true of an answer that is given only if its status is an error's.
	onlyToRefuse bool
}

// hasEffect is false of a remark, unless that is about something lost.
func hasEffect(s *statement) bool {
	if s.kind == branches {
		return slices.ContainsFunc(s.then, hasEffect) || slices.ContainsFunc(s.otherwise, hasEffect)
	}
	return s.kind != remarks || s.remark.Kind == Lost && s.remark.Source != nil
}

func (s *statement) source() *syntax.Source { return s.from[0] }

func assignment(from []*syntax.Source, target expr.Var, value *expr.Expr) *statement {
	return &statement{kind: assigns, from: from, target: target, value: value}
}

func exit(from []*syntax.Source, to action, args ...*expr.Expr) *statement {
	return &statement{kind: exits, from: from, action: to, args: args}
}

func remarkOn(source *syntax.Source, kind Kind, message string) *statement {
	return &statement{kind: remarks, from: []*syntax.Source{source}, remark: Remark{kind, source, message}}
}

// with returns a branch with other parts.
func (s *statement) with(cond *expr.Expr, then, otherwise []*statement) *statement {
	changed := *s
	changed.value, changed.then, changed.otherwise = cond, then, otherwise
	return &changed
}

func (s *statement) asGuard() *statement {
	changed := *s
	changed.isGuard = true
	return &changed
}

// every yields the statements in the order of the text, with those within branches.
func every(body []*statement) iter.Seq[*statement] {
	return func(yield func(*statement) bool) { visit(body, yield) }
}

func visit(body []*statement, yield func(*statement) bool) bool {
	return !slices.ContainsFunc(body, func(s *statement) bool { return !yield(s) || !visit(s.then, yield) || !visit(s.otherwise, yield) })
}

func anywhere(body []*statement, test func(*statement) bool) bool {
	return !visit(body, func(s *statement) bool { return !test(s) })
}

func (s *statement) expressions() []*expr.Expr {
	if s.value == nil {
		return s.args
	}
	return append(slices.Clip(s.args), s.value)
}

func readsAnywhere(body []*statement, vars ...expr.Var) bool {
	return anywhere(body, func(s *statement) bool {
		return slices.ContainsFunc(s.expressions(), func(e *expr.Expr) bool { return e.Reads(vars...) })
	})
}

func setsAnywhere(body []*statement, v expr.Var) bool {
	return anywhere(body, func(s *statement) bool { return s.kind == assigns && s.target == v })
}

// transform replaces each statement, the innermost first. A branch with nothing left in it goes.
func transform(body []*statement, replace func(*statement) []*statement) (result []*statement) {
	for _, s := range body {
		if s.kind == branches {
			s = s.with(s.value, transform(s.then, replace), transform(s.otherwise, replace))
		}
		if s.kind != branches || len(s.then)+len(s.otherwise) > 0 {
			result = append(result, replace(s)...)
		}
	}
	return result
}

func only(s ...*statement) []*statement { return s }

// alwaysExits reports whether no path comes to the end.
func alwaysExits(body []*statement) bool {
	return slices.ContainsFunc(body, func(s *statement) bool {
		return s.kind == exits || s.kind == branches && alwaysExits(s.then) && alwaysExits(s.otherwise)
	})
}

// fallThrough does away with the returns for some actions, so that more can follow the body: what they would
// skip moves into the branches that do not take them.
func (t *translator) fallThrough(body []*statement, actions ...action) []*statement {
	leaves := func(s *statement) bool { return s.kind == exits && slices.Contains(actions, s.action) }
	at := slices.IndexFunc(body, func(s *statement) bool { return anywhere(only(s), leaves) })
	if at < 0 || !t.spend(body[at].source(), len(body)) {
		return body
	}
	s, rest := body[at], body[at+1:]
	if s.kind == exits {
		return append(slices.Clip(body[:at]), &statement{kind: remarks, from: s.from})
	}
	side := func(block []*statement) []*statement {
		if !alwaysExits(block) {
			block = slices.Concat(block, rest)
			for range every(rest) {
				t.spend(s.source(), 1)
			}
		}
		return t.fallThrough(block, actions...)
	}
	return append(slices.Clip(body[:at]), s.with(s.value, side(s.then), side(s.otherwise)))
}
