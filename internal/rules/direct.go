package rules

import (
	"net/netip"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
)

// Most conditions compare a part of the request with a constant, and every hit pays for all of them. So
// those forms, which cannot fail, run as plain functions: without CEL's interpreter, and without allocating.
// For any other form these return nil, and the whole expression is left to CEL.

type (
	directText func(*values) string
	directTest func(*values) bool
)

func textOf(e ast.Expr) directText {
	if literal, ok := literalText(e); ok {
		return func(*values) string { return literal }
	}
	if g, isGetter := getters[nameOf(e)]; isGetter {
		name, _ := literalText(e.AsCall().Args()[0])
		name = g.spell(name)
		return func(v *values) string { return g.get(v, name) }
	}
	if nameOf(e) == operators.Conditional {
		args := e.AsCall().Args()
		test, then, otherwise := testOf(args[0]), textOf(args[1]), textOf(args[2])
		if test == nil || then == nil || otherwise == nil {
			return nil
		}
		return func(v *values) string {
			if test(v) {
				return then(v)
			}
			return otherwise(v)
		}
	}
	return texts[e.AsIdent()]
}

var comparisons = map[string]func(a, b string) bool{
	operators.Equals:    func(a, b string) bool { return a == b },
	operators.NotEquals: func(a, b string) bool { return a != b },
	"startsWith":        strings.HasPrefix,
	"endsWith":          strings.HasSuffix,
	"contains":          strings.Contains,
}

func testOf(e ast.Expr) directTest {
	switch e.AsIdent() {
	case "req.include":
		return func(v *values) bool { return v.req.Include }
	case "req.pass":
		return func(v *values) bool { return v.req.Pass }
	}
	if e.Kind() != ast.CallKind {
		return nil
	}
	name, args := nameOf(e), e.AsCall().Args()
	if e.AsCall().IsMemberFunction() {
		args = append([]ast.Expr{e.AsCall().Target()}, args...)
	}
	switch name {
	case operators.LogicalNot, operators.LogicalAnd, operators.LogicalOr:
		return logicOf(name, args)
	case "containsIP":
		return networkTestOf(args[0], args[1])
	}
	if len(args) != 2 {
		return nil
	}
	subject, accepts := textOf(args[0]), acceptorOf(name, args[1])
	if subject == nil || accepts == nil {
		return nil
	}
	return func(v *values) bool { return accepts(subject(v)) }
}

func logicOf(operator string, args []ast.Expr) directTest {
	a, b := testOf(args[0]), testOf(args[len(args)-1])
	switch {
	case a == nil || b == nil || len(args) > 2:
		return nil
	case operator == operators.LogicalNot:
		return func(v *values) bool { return !a(v) }
	case operator == operators.LogicalAnd:
		return func(v *values) bool { return a(v) && b(v) }
	}
	return func(v *values) bool { return a(v) || b(v) }
}

func networkTestOf(network, address ast.Expr) directTest {
	if nameOf(network) != "cidr" || address.AsIdent() != "req.ip" {
		return nil
	}
	text, _ := literalText(network.AsCall().Args()[0])
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return nil
	}
	return func(v *values) bool {
		v.read.Personal = true
		return prefix.Contains(v.client())
	}
}

// acceptorOf is a function of two texts whose second argument is constant.
func acceptorOf(function string, argument ast.Expr) func(string) bool {
	if function == operators.In && argument.Kind() == ast.ListKind {
		var members []string
		for _, element := range argument.AsList().Elements() {
			member, ok := literalText(element)
			if !ok {
				return nil
			}
			members = append(members, member)
		}
		return func(text string) bool { return slices.Contains(members, text) }
	}
	constant, ok := literalText(argument)
	switch compare := comparisons[function]; {
	case ok && compare != nil:
		return func(text string) bool { return compare(text, constant) }
	case ok && function == "matches":
		return matcherOf(constant)
	}
	return nil
}

// matcherOf spares the regex engine a pattern that is only a choice among a few words, as most are.
func matcherOf(pattern string) func(string) bool {
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return nil
	}
	parts := []*syntax.Regexp{parsed}
	if parsed.Op == syntax.OpConcat {
		parts = parsed.Sub
	}
	atStart, atEnd := parts[0].Op == syntax.OpBeginText, parts[len(parts)-1].Op == syntax.OpEndText
	compare := strings.Contains
	switch {
	case atStart && atEnd:
		parts, compare = parts[1:len(parts)-1], comparisons[operators.Equals]
	case atStart:
		parts, compare = parts[1:], strings.HasPrefix
	case atEnd:
		parts, compare = parts[:len(parts)-1], strings.HasSuffix
	}
	words := wordsOf(&syntax.Regexp{Op: syntax.OpConcat, Sub: parts})
	if words == nil {
		return regexp.MustCompile(pattern).MatchString
	}
	return func(text string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return compare(text, word) })
	}
}

const maxWords = 32

// wordsOf lists all that a pattern of ASCII matches, or returns nil.
func wordsOf(re *syntax.Regexp) (words []string) {
	switch re.Op {
	case syntax.OpEmptyMatch:
		return []string{""}
	case syntax.OpLiteral:
		if re.Flags&syntax.FoldCase != 0 || slices.Max(re.Rune) > '~' {
			return nil
		}
		return []string{string(re.Rune)}
	case syntax.OpCapture:
		return wordsOf(re.Sub[0])
	case syntax.OpQuest:
		return wordsOf(&syntax.Regexp{Op: syntax.OpAlternate, Sub: []*syntax.Regexp{re.Sub[0], {Op: syntax.OpEmptyMatch}}})
	case syntax.OpConcat:
		words = []string{""}
	case syntax.OpAlternate:
	default:
		return nil
	}
	for _, sub := range re.Sub {
		more := wordsOf(sub)
		if re.Op == syntax.OpAlternate {
			words = append(words, more...)
		} else {
			words = joined(words, more)
		}
		if more == nil || len(words) > maxWords {
			return nil
		}
	}
	return words
}

func joined(starts, ends []string) (words []string) {
	for _, start := range starts {
		for _, end := range ends {
			words = append(words, start+end)
		}
	}
	return words
}
