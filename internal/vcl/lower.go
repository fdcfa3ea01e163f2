package vcl

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// lowering makes statements of one stage.
type lowering struct {
	*translator
	stage stage
	// at is the statement in hand, and asides the remarks that its expressions have called for.
	at     *syntax.Source
	asides []*statement
	// setsMaxAge is true once a statement has put that into Cache-Control.
	setsMaxAge, inCondition bool
}

func (t *translator) lowerStage(s stage) []*statement {
	l := &lowering{translator: t, stage: s}
	body := l.sub(string(s))
	if s == inRecv || s == inResponse { // their built-in parts come later, after the idioms have been taken out
		return body
	}
	return append(body, t.builtInOf(s)...)
}

// builtInOf returns what Varnish does after the user's subroutine for a stage.
func (t *translator) builtInOf(s stage) []*statement {
	l := &lowering{translator: t, stage: s}
	return recognizeFilters(l.sub("vcl_builtin_" + strings.TrimPrefix(string(s), "vcl_")))
}

func (l *lowering) bodyOf(name string) (body []*statement) {
	for _, sub := range l.subs[name] {
		l.reached[&sub.Source] = true
		body = append(body, l.block(sub.Body)...)
	}
	return body
}

func (l *lowering) sub(name string) []*statement {
	return l.fallThrough(slices.Concat(l.bodyOf(name), l.builtInPart(name)), toCaller)
}

func (l *lowering) block(body []syntax.Stmt) (lowered []*statement) {
	for _, s := range body {
		if !l.spend(s.Where(), 1) {
			return nil
		}
		l.at, l.asides = s.Where(), nil
		lowered = append(lowered, l.statement(s)...)
	}
	return lowered
}

func (l *lowering) from() []*syntax.Source { return []*syntax.Source{l.at} }

func (l *lowering) say(kind Kind, message string) []*statement {
	return only(remarkOn(l.at, kind, message))
}

// aside notes that edge behaves otherwise for the statement in hand.
func (l *lowering) aside(message string) { l.asides = append(l.asides, l.say(Differs, message)...) }

// refusal is why edge has refused the translation of the statement in hand, or "".
func (l *lowering) refusal() string {
	if reason := l.refusals.reasons[l.at]; reason != "" {
		return "edge refuses its translation (" + reason + ")"
	}
	return ""
}

func (l *lowering) statement(s syntax.Stmt) (lowered []*statement) {
	switch s := s.(type) {
	case *syntax.If:
		return l.branch(s)
	case *syntax.CallSub:
		mark := &statement{kind: remarks, from: l.from()}
		return append(only(mark), l.sub(s.Name)...)
	case *syntax.Set:
		lowered = l.set(s.Target, s.Op, s.Value)
	case *syntax.Unset:
		lowered = l.set(s.Target, "=", syntax.String(""))
	case *syntax.Return:
		lowered = l.exit(s)
	case *syntax.Do:
		lowered = l.procedure(s.Call)
	case *syntax.InlineC:
		lowered = l.inlineC(s.Code)
	case *syntax.New:
		lowered = l.say(Lost, "An object can be made only in vcl_init.")
	}
	if slices.ContainsFunc(lowered, func(s *statement) bool { return s.kind != remarks }) {
		return append(l.asides, lowered...)
	}
	return lowered
}

func (l *lowering) branch(s *syntax.If) []*statement {
	if limit := l.rateLimit(s); limit != nil {
		return limit
	}
	l.inCondition = true
	cond := expr.Truth(l.value(s.Cond))
	l.inCondition = false
	if l.stage == inResponse || l.stage == inFetch {
		cond = cond.Rewrite(headAsGet)
	}
	if why := l.refusal(); why != "" {
		cond = expr.Unknown(expr.BoolType, why, cond.Vars()...)
	}
	b, asides := &statement{kind: branches, from: l.from(), value: cond}, l.asides
	b.then, b.otherwise = l.block(s.Then), l.block(s.Else)
	// A condition that chooses among needless things need not be understood.
	inner := slices.Concat(b.then, b.otherwise)
	if !slices.ContainsFunc(inner, hasEffect) {
		return append(only(&statement{kind: remarks, from: b.from}), inner...)
	}
	// Nor one that asks for the origin's tags in order to add more: a tag too many only purges more.
	if cond.Reads(ownTags) && !slices.ContainsFunc(inner, func(s *statement) bool { return s.kind != remarks && s.kind != tags }) {
		return append(only(&statement{kind: remarks, from: b.from}), inner...)
	}
	return append(asides, b)
}

// headAsGet is for the backend's side, where Varnish has made a GET of a HEAD that missed.
func headAsGet(e *expr.Expr) *expr.Expr {
	if e.Op != expr.OpIn || !e.Args[0].IsRead(expr.Method) || !slices.ContainsFunc(e.Args, expr.Text("GET").Is) {
		return nil
	}
	return expr.Or(e, expr.And(expr.Assume(expr.IsAny(expr.Method, "HEAD"), expr.Not(e)), expr.Not(isPassed)))
}

// actions are the returns that each stage has, beside fail.
var actions = map[stage][]action{
	inRecv:     {toHash, toPass, toPipe, toSynth, toRestart},
	inHash:     {toLookup},
	inHit:      {toDeliver, toPass, toMiss, toFetch, toSynth, toRestart},
	inMiss:     {toFetch, toPass, toSynth, toRestart},
	inPass:     {toFetch, toSynth, toRestart},
	inPipe:     {toPipe, toSynth},
	inPurge:    {toSynth, toRestart},
	inFetch:    {toFetch, toAbandon, toError},
	inResponse: {toDeliver, toPass, toRetry, toAbandon, toError},
	inError:    {toDeliver, toRetry, toAbandon},
	inDeliver:  {toDeliver, toSynth, toRestart},
	inSynth:    {toDeliver, toRestart},
}

func (l *lowering) exit(s *syntax.Return) []*statement {
	to := action(s.Action)
	var args []*expr.Expr
	for _, arg := range s.Args {
		args = append(args, l.value(arg))
	}
	switch why := l.refusal(); {
	case to == toCaller:
	case to == "fail":
		return only(exit(l.from(), toRefusal))
	case to == "purge" && l.stage == inRecv:
		own, answer := &statement{kind: purges, from: l.from(), purge: &purge{url: text(expr.URL), isOfHost: true}}, exit(l.from(), toSynth, expr.Int(200))
		if more := l.fallThrough(l.lowerStage(inPurge), actions[inPurge]...); anywhere(more, isPurge) {
			return slices.Concat(only(own), more, only(answer))
		}
		return only(own, answer)
	case to == "vcl":
		return l.refuse("edge has no labels. Import that VCL too, and make it an item of sites.")
	case !slices.Contains(actions[l.stage], to):
		return l.refuse(string(l.stage) + " cannot return " + s.Action + " in VCL 4.")
	case why != "":
		return l.refuse(sentence(why) + " Write a rule for it.")
	}
	return only(exit(l.from(), to, args...))
}

// refuse stands in for a return that might lead to any guard.
func (l *lowering) refuse(why string) []*statement {
	return append(l.say(Lost, why+" Until then, these requests get 503."), exit(l.from(), toRefusal).asGuard())
}

func sentence(phrase string) string {
	if !strings.HasPrefix(phrase, "edge") && !strings.ContainsAny(strings.SplitN(phrase, " ", 2)[0], "._") {
		phrase = strings.ToUpper(phrase[:1]) + phrase[1:]
	}
	return phrase + "."
}

// rateLimit returns nil unless the branch refuses those whom vsthrottle denies.
func (l *lowering) rateLimit(s *syntax.If) []*statement {
	tests := operands(s.Cond, "&&")
	at := slices.IndexFunc(tests, func(test syntax.Expr) bool {
		call, isCall := test.(*syntax.Call)
		return isCall && l.function(call) == "vsthrottle.is_denied" && len(call.Args) >= 3
	})
	if at < 0 || l.stage != inRecv || l.refusal() != "" {
		return nil
	}
	limit := &statement{kind: limits, from: l.from(), value: expr.True}
	for _, test := range slices.Delete(slices.Clone(tests), at, at+1) {
		limit.value = expr.And(limit.value, expr.Truth(l.value(test)))
	}
	limit.args = l.arguments(tests[at].(*syntax.Call), "key", "limit", "period", "block")
	asides, then := l.asides, l.block(s.Then)
	l.at, l.asides = s.Where(), nil
	count, period, last := limit.args[1], limit.args[2], len(then)-1
	if last < 0 || then[last].action != toSynth || len(then[last].args) == 0 || count == nil || period == nil || limit.args[0] == nil ||
		count.Type != expr.IntType || count.Number <= 0 || period.Type != expr.DurationType || period.Number <= 0 {
		return nil
	}
	limit.then = then
	if block := limit.args[3]; block != nil && !block.Is(expr.Duration(0)) {
		asides = append(asides, l.say(Differs, "edge blocks nobody beyond the rate: a visitor may ask again as soon as that allows.")...)
	}
	limit.args = limit.args[:3]
	return slices.Concat(asides, only(limit), l.block(s.Else))
}

// operands returns those of a chain such as a || b || c, which leans to the left.
func operands(e syntax.Expr, op string) (all []syntax.Expr) {
	for {
		b, isBinary := e.(*syntax.Binary)
		if !isBinary || b.Op != op {
			all = append(all, e)
			slices.Reverse(all)
			return all
		}
		all, e = append(all, b.Y), b.X
	}
}
