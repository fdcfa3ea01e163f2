package esi

import (
	"regexp"
	"slices"
)

// maxSteps bounds the work for one page. A step is a node, a round of a loop, an
// operation, or stepBytes of the text that an operation reads.
const (
	maxSteps  = 1_000_000
	stepBytes = 64
)

// evaluator is what expressions run against. Once err is set their results mean nothing.
type evaluator struct {
	variables []value
	request   interface {
		read(Input) string
		observeCookie(name string)
	}

	steps, made, maxMade int
	err                  error
}

// spend counts steps, and reports whether the page may go on.
func (e *evaluator) spend(steps int) bool {
	if e.steps += steps; e.steps > maxSteps && e.err == nil {
		e.err = limitError("steps in the page", maxSteps)
	}
	return e.err == nil
}

// reserve must come before making a value of this many bytes.
func (e *evaluator) reserve(bytes int) bool {
	if e.made += min(bytes, e.maxMade+1); e.made > e.maxMade && e.err == nil {
		e.err = limitError("bytes made by the page's expressions", e.maxMade)
	}
	return e.err == nil
}

// evaluate pays for a value as it gets it, so that reading it is paid for too.
func (e *evaluator) evaluate(x expression) value {
	if !e.spend(1) {
		return value{}
	}
	if v := x.evaluate(e); e.spend(v.size() / stepBytes) {
		return v
	}
	return value{}
}

func (e *evaluator) text(x expression) string {
	v := e.evaluate(x)
	return v.String()
}

func (e *evaluator) isTrue(x expression) bool {
	v := e.evaluate(x)
	return v.isTrue()
}

type expression interface{ evaluate(*evaluator) value }

type constant struct{ value }

func (c *constant) evaluate(*evaluator) value { return c.value }

type variable struct {
	fromRequest   bool
	request       requestVariable
	number        int
	key, fallback expression // either may be nil
	asCollection  bool
}

func (v *variable) evaluate(e *evaluator) (result value) {
	switch {
	case v.fromRequest:
		result = v.request.evaluate(e, v.key, v.asCollection)
	case v.key == nil:
		result = e.variables[v.number]
	default:
		key, whole := e.text(v.key), &e.variables[v.number]
		if whole.kind == list || e.spend(len(whole.members)/16+len(whole.text)/stepBytes) {
			result = whole.member(key)
		}
	}
	if v.fallback != nil && result.isEmpty() {
		return e.evaluate(v.fallback)
	}
	return result
}

// withMember returns a copy of a collection with one member set. What is not a list with
// that position, or one past its end, becomes a dictionary.
func (e *evaluator) withMember(whole, key, member value) value {
	if !e.reserve(len(whole.members)*valueBytes + 2*valueBytes) {
		return value{}
	}
	if !whole.isCollection() {
		whole = value{kind: dictionary}
	}
	name, members := key.String(), slices.Clone(whole.members)
	switch at, end := whole.position(name), integerOf(int64(len(members)), data); {
	case at >= 0:
		members[at] = member
	case whole.kind == dictionary:
		members = append(members, textOf(name, formOf(key)), member)
	case name == end.text:
		members = append(members, member)
	}
	return collectionOf(whole.kind, members)
}

// logic is a run of | or of &. It stops at the operand that decides it.
type logic struct {
	any      bool
	operands []expression
}

func (l *logic) evaluate(e *evaluator) value {
	for _, operand := range l.operands {
		if e.isTrue(operand) == l.any {
			return booleanOf(l.any)
		}
	}
	return booleanOf(!l.any)
}

type negation struct{ operand expression }

func (n *negation) evaluate(e *evaluator) value { return booleanOf(!e.isTrue(n.operand)) }

// chain applies operators from left to right.
type chain struct {
	first expression
	links []link
}

type link struct {
	operator operator
	operand  expression
	// For matches: the pattern if it is a literal, and the variable for its groups.
	pattern     *regexp.Regexp
	patternSize int
	groups      int
}

func (c *chain) evaluate(e *evaluator) value {
	result := e.evaluate(c.first)
	for i := range c.links {
		l := &c.links[i]
		if operand := e.evaluate(l.operand); e.err == nil {
			result = e.apply(l, result, operand)
		}
	}
	return result
}

type listLiteral struct{ members []span }

// span is one member, or with to the integers from..to.
type span struct{ from, to expression }

func (l *listLiteral) evaluate(e *evaluator) value {
	members := make([]value, 0, len(l.members))
	for _, s := range l.members {
		first := e.evaluate(s.from)
		if s.to == nil {
			members = append(members, first)
		} else {
			members = e.appendRange(members, first, e.evaluate(s.to))
		}
	}
	e.reserve(len(l.members) * valueBytes)
	return collectionOf(list, members)
}

func (e *evaluator) appendRange(members []value, first, last value) []value {
	from, to := asNumber(first), asNumber(last)
	if from.kind != integer || to.kind != integer {
		return members
	}
	step, distance := int64(1), uint64(to.number-from.number)
	if to.number < from.number {
		step, distance = -1, uint64(from.number-to.number)
	}
	count := int(min(distance, maxSteps)) + 1
	if !e.spend(count) || !e.reserve(count*valueBytes) {
		return members
	}
	members = slices.Grow(members, count)
	for i := range int64(count) {
		members = append(members, integerOf(from.number+i*step, formOf(first, last)))
	}
	return members
}

type dictionaryLiteral struct{ pairs [][2]expression }

func (d *dictionaryLiteral) evaluate(e *evaluator) value {
	members := make([]value, 0, 2*len(d.pairs))
	seen := make(map[string]int, len(d.pairs))
	for _, pair := range d.pairs {
		key, member := e.evaluate(pair[0]), e.evaluate(pair[1])
		name := key.String()
		if at, repeated := seen[name]; repeated {
			members[at] = member
		} else {
			seen[name], members = len(members)+1, append(members, textOf(name, formOf(key)), member)
		}
	}
	e.reserve(len(members) * valueBytes)
	return collectionOf(dictionary, members)
}

type call struct {
	function  function
	arguments []expression
}

func (c *call) evaluate(e *evaluator) value {
	args := arguments{evaluator: e, values: make([]value, len(c.arguments))}
	for i, argument := range c.arguments {
		args.values[i] = e.evaluate(argument)
	}
	if e.err != nil {
		return value{}
	}
	result := c.function.apply(args)
	e.reserve(result.size())
	return result
}

// deletion is $list_delitem.
type deletion struct {
	variable int
	index    expression
}

func (d *deletion) evaluate(e *evaluator) value {
	index, whole := e.text(d.index), &e.variables[d.variable]
	if at := whole.position(index); whole.kind == list && at >= 0 && e.reserve(len(whole.members)*valueBytes) {
		*whole = collectionOf(list, slices.Concat(whole.members[:at], whole.members[at+1:]))
	}
	return value{}
}
