package rules

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/esi-edge/edge/internal/config"
)

// costLimit is in CEL's units, of which a comparison costs one. It takes some milliseconds to reach.
const costLimit = 100_000

// expression is a compiled one.
type expression struct {
	program cel.Program
	// One of these may do the program's work faster, for a request that is known.
	test directTest
	text directText
	kind *cel.Type
	// reads is all that it may read, and flow what of that can become part of its result.
	reads, flow inputs
	// headers are the names of the request's headers that it may read.
	headers []string
	// copies is true if it is nothing but one input.
	copies bool
	// negatesPath is true if it may hold because the path is not something.
	negatesPath bool
	// written is the author's texts that it joins to other values.
	written string
}

func (e *expression) eval(v *values) (ref.Val, error) {
	value, _, err := e.program.Eval(v)
	if err != nil && v.unknown == 0 && e.reads&(ofHeader|ofCookie|ofSetCookie) != 0 {
		// The message goes to the log, and its end may quote a credential.
		message := err.Error()
		if at := strings.IndexAny(message, `:"`); at >= 0 {
			err = errors.New(strings.TrimSpace(message[:at]) + " (the rest is left out, since it may quote a header)")
		}
	}
	return value, err
}

// source is an expression within a text of the file.
type source struct {
	text       config.Text
	start, end int
	phase      phase

	tree   *ast.AST
	result expression
	// multiplies is true if its cost may grow faster than the request's size.
	multiplies bool
	faults     []error
}

func (s *source) code() string { return s.text.Value[s.start:s.end] }

// fault takes an offset in characters, as CEL counts them.
func (s *source) fault(offset int32, message string) {
	code := []rune(s.code())
	s.faults = append(s.faults, s.text.Fault(s.start+len(string(code[:min(max(int(offset), 0), len(code))])), message))
}

func (s *source) faultAt(e ast.Expr, message string) {
	place, _ := s.tree.SourceInfo().GetOffsetRange(e.ID())
	s.fault(place.Start, message)
}

func (s *source) compile() (*expression, error) {
	env, err := language()
	if err != nil {
		return nil, err
	}
	checked, issues := env.Compile(s.code())
	if issues.Err() != nil {
		// The others mostly follow from the first.
		first := issues.Errors()[0]
		offset, _ := common.NewTextSource(s.code()).LocationOffset(first.Location)
		s.fault(offset, s.explain(env, first.Message, int(offset)))
		return nil, s.faults[0]
	}
	s.tree = checked.NativeRep()
	root := s.tree.Expr()
	ast.PostOrderVisit(root, ast.NewExprVisitor(s.inspect))
	if s.faults != nil {
		return nil, errors.Join(s.faults...)
	}
	ast.PostOrderVisit(root, ast.NewExprVisitor(s.askVisitorLast))
	options := []cel.ProgramOption{cel.CustomDecoratorV2(plan), cel.EvalOptions(cel.OptOptimize)}
	if s.multiplies { // counting slows an expression several times, and the others need no count
		options = append(options, cel.CostLimit(costLimit))
	}
	e := &s.result
	if e.program, err = env.Program(checked, options...); err != nil {
		return nil, s.text.Fault(s.start, err.Error())
	}
	e.test, e.text = testOf(root), textOf(root)
	e.kind, e.flow, e.copies = checked.OutputType(), s.flow(root), s.inputOf(root) != 0
	return e, nil
}

// nameOf returns that of a variable or a function.
func nameOf(e ast.Expr) string {
	if e.Kind() == ast.CallKind {
		return e.AsCall().FunctionName()
	}
	return e.AsIdent()
}

func declarationOf(name string) variable {
	if g, ok := getters[name]; ok {
		return g.variable
	}
	return variables[name]
}

func literalText(e ast.Expr) (text string, ok bool) {
	value, ok := e.AsLiteral().(types.String)
	return string(value), ok
}

// inputOf returns what a node reads by itself.
func (s *source) inputOf(e ast.Expr) inputs {
	name := nameOf(e)
	if name == "resp.header" {
		if header, _ := literalText(e.AsCall().Args()[0]); strings.EqualFold(header, "Set-Cookie") {
			return ofSetCookie
		}
	}
	return declarationOf(name).input
}

func (s *source) inspect(e ast.Expr) {
	name := nameOf(e)
	s.result.reads |= s.inputOf(e)
	if known := declarationOf(name).phases; known != nil && !slices.Contains(known, s.phase) {
		s.faultAt(e, fmt.Sprintf("%s is not known yet in %s: move the rule to %s", name, s.phase, known[0]))
	}
	s.multiplies = s.multiplies || e.Kind() == ast.ComprehensionKind
	if e.Kind() != ast.CallKind {
		return
	}
	args := e.AsCall().Args()
	switch g, isGetter := getters[name]; {
	case isGetter:
		field, ok := literalText(args[0])
		if !ok || field == "" {
			s.faultAt(args[0], name+" takes a name in quotes, so that edge can tell what the rule reads")
		} else if g.input == ofHeader {
			s.result.headers = append(s.result.headers, g.spell(field))
		}
	case name == "matches":
		s.pattern(args[len(args)-1])
	case regexFunctions[name] != nil:
		s.checkRegexCall(name, args)
	case name == operators.Add, name == operators.Conditional:
		for _, arg := range args {
			text, _ := literalText(arg)
			s.result.written += text + " "
		}
	case name == operators.Equals, name == operators.NotEquals:
		s.checkComparison(args[0], args[1])
		s.checkComparison(args[1], args[0])
	case name == operators.In && args[1].Kind() == ast.ListKind:
		for _, item := range args[1].AsList().Elements() {
			s.checkComparison(args[0], item)
		}
	}
	negates := name == operators.LogicalNot || name == operators.NotEquals || name == operators.Conditional ||
		name == operators.Equals && !s.tree.GetType(args[0].ID()).IsExactType(cel.StringType)
	s.result.negatesPath = s.result.negatesPath || negates && s.readsOf(e)&(ofPath|ofURL) != 0
}

// readsOf returns what a node and all below it read.
func (s *source) readsOf(e ast.Expr) (all inputs) {
	ast.PostOrderVisit(e, ast.NewExprVisitor(func(part ast.Expr) { all |= s.inputOf(part) }))
	return all
}

// askVisitorLast orders the operands of && and ||, which CEL lets commute. Where the URL decides alone,
// nothing of the visitor is then read, and the response need not leave as private.
func (s *source) askVisitorLast(e ast.Expr) {
	operator := nameOf(e)
	if operator != operators.LogicalAnd && operator != operators.LogicalOr {
		return
	}
	places := operandsOf(e, operator)
	var first, last []ast.Expr
	for _, operand := range places {
		if s.readsOf(*operand)&ofVisitor == 0 {
			first = append(first, *operand)
		} else {
			last = append(last, *operand)
		}
	}
	for i, operand := range append(first, last...) {
		*places[i] = operand
	}
}

func operandsOf(chain ast.Expr, operator string) (places []*ast.Expr) {
	args := chain.AsCall().Args()
	for i := range args {
		if nameOf(args[i]) == operator {
			places = append(places, operandsOf(args[i], operator)...)
		} else {
			places = append(places, &args[i])
		}
	}
	return places
}

// pattern returns nil after a fault.
func (s *source) pattern(e ast.Expr) *regexp.Regexp {
	text, ok := literalText(e)
	if !ok {
		s.faultAt(e, "a pattern must be a constant in quotes, or a visitor could choose one that is slow")
		return nil
	}
	compiled, err := regexp.Compile(text)
	if err != nil {
		s.faultAt(e, err.Error())
	}
	return compiled
}

func (s *source) checkRegexCall(name string, args []ast.Expr) {
	compiled := s.pattern(args[1])
	switch {
	case compiled == nil:
	case name != "regex.replace" && compiled.NumSubexp() > 1:
		s.faultAt(args[1], name+" takes a pattern with at most one group: write the others as (?:...)")
	case name == "regex.replace":
		with, _ := literalText(args[2])
		if err := checkReplacement(compiled, with); err != nil {
			s.faultAt(args[2], err.Error())
		} else if group := dollarGroup.FindStringSubmatch(with); group != nil && int(group[1][0]-'0') <= compiled.NumSubexp() {
			s.faultAt(args[2], fmt.Sprintf(`in a replacement, a group is written as r"\%s", and %s is only text`, group[1], group[0]))
		}
		s.result.written += with + " "
	}
}

// flow leaves out what only chooses among the author's own texts.
func (s *source) flow(e ast.Expr) (found inputs) {
	if kind := s.tree.GetType(e.ID()); kind.IsExactType(cel.BoolType) {
		return 0
	}
	parts := ast.NavigateExpr(s.tree, e).Children()
	switch nameOf(e) {
	case operators.Index, operators.OptIndex:
		parts = parts[:1]
	}
	for _, part := range parts {
		found |= s.flow(part)
	}
	return found | s.inputOf(e)
}
