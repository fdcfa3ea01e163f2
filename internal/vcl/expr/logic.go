package expr

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// Not returns the opposite of a condition.
func Not(x *Expr) *Expr {
	switch x.Op {
	case OpConstant:
		return Bool(x.Number == 0)
	case OpNot:
		return x.Args[0]
	case OpCompare:
		opposite := map[string]string{"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
		return Compare(opposite[x.Text], x.Args[0], x.Args[1])
	case OpAnd, OpOr:
		var each []*Expr
		for _, arg := range x.Args {
			each = append(each, Not(arg))
		}
		return junction(OpAnd+OpOr-x.Op, each)
	}
	return finish(&Expr{Op: OpNot, Type: BoolType, Args: []*Expr{x}}, func(a []*Expr) *Expr { return Not(a[0]) })
}

// And is true without arguments.
func And(all ...*Expr) *Expr { return junction(OpAnd, all) }

// Or is false without arguments.
func Or(all ...*Expr) *Expr { return junction(OpOr, all) }

func junction(op Op, given []*Expr) *Expr {
	decisive := Bool(op == OpOr)
	var args []*Expr
	seen := map[string]bool{}
	for _, outer := range given {
		for _, x := range outer.Operands(op) {
			switch {
			case x.Is(decisive):
				return decisive
			case !x.IsConstant() && !seen[x.cel]:
				args, seen[x.cel] = append(args, x), x.unknown == nil
			}
		}
	}
	if slices.ContainsFunc(args, func(x *Expr) bool { return x.Op == OpNot && seen[x.Args[0].cel] }) {
		return decisive
	}
	args = joinLists(args, op == OpAnd)
	switch len(args) {
	case 0:
		return Not(decisive)
	case 1:
		return args[0]
	}
	return finish(&Expr{Op: op, Type: BoolType, Args: args}, func(a []*Expr) *Expr { return junction(op, a) })
}

// joinLists makes one test of those that compare one value with constants.
func joinLists(args []*Expr, negated bool) (joined []*Expr) {
	lists, places := map[string][]*Expr{}, map[string]int{}
	for _, x := range args {
		test := x
		if x.Op == OpNot {
			test = x.Args[0]
		}
		if test.Op != OpIn || (x.Op == OpNot) != negated {
			joined = append(joined, x)
			continue
		}
		subject := test.Args[0].cel
		if lists[subject] == nil {
			lists[subject], places[subject], joined = test.Args[:1:1], len(joined), append(joined, x)
		}
		lists[subject] = append(lists[subject], test.Args[1:]...)
	}
	for subject, list := range lists {
		test := In(list[0], list[1:]...)
		if negated {
			test = Not(test)
		}
		joined[places[subject]] = test
	}
	return joined
}

// intoChoice applies a test to both sides of a choice if one of them then simplifies. Otherwise it returns nil.
func intoChoice(x *Expr, test func(*Expr) *Expr) *Expr {
	if x.Op != OpChoose || !slices.ContainsFunc(x.Args[1:], func(side *Expr) bool { return side.IsConstant() || side.IsRead(Host) }) {
		return nil
	}
	return Choose(x.Args[0], test(x.Args[1]), test(x.Args[2]))
}

// In tests whether a value is one of some constants.
func In(x *Expr, constants ...*Expr) *Expr {
	if x.IsConstant() {
		return Bool(slices.ContainsFunc(constants, x.Is))
	}
	if split := intoChoice(x, func(side *Expr) *Expr { return In(side, constants...) }); split != nil {
		return split
	}
	if !slices.ContainsFunc(constants, func(c *Expr) bool { return strings.Contains(c.Text, ":") }) {
		x = WithoutPort(x)
	}
	args, seen := []*Expr{x}, map[string]bool{Empty.cel: slices.ContainsFunc(x.Operands(OpConcat), isNeverEmpty)}
	for _, c := range constants {
		if x.IsRead(HostName) {
			c = Text(strings.ToLower(c.Text))
		}
		if !seen[c.cel] && (!x.IsRead(HostName) || !strings.Contains(c.Text, ":") || strings.HasPrefix(c.Text, "[")) {
			args, seen[c.cel] = append(args, c), true
		}
	}
	if len(args) == 1 {
		return False
	}
	return finish(&Expr{Op: OpIn, Type: BoolType, Args: args}, func(a []*Expr) *Expr { return In(a[0], a[1:]...) })
}

func isNeverEmpty(e *Expr) bool {
	return e.IsConstant() || e.IsRead(URL) || e.IsRead(HostName) || e.IsRead(RequestHeader("X-Forwarded-For"))
}

// IsAny is [In] for a variable and some texts.
func IsAny(v Var, texts ...string) *Expr {
	var constants []*Expr
	for _, text := range texts {
		constants = append(constants, Text(text))
	}
	return In(Read(v, TextType), constants...)
}

// WithoutPort reads the host's name where an expression reads the Host header.
func WithoutPort(x *Expr) *Expr { return x.With(Host, Read(HostName, TextType)) }

// Truth returns a value as VCL tests it.
func Truth(x *Expr) *Expr {
	switch x.Type {
	case TextType:
		return Not(In(x, Empty))
	case IntType:
		return Compare(">", x, Int(0))
	case DurationType:
		return Compare(">", x, Duration(0))
	}
	return x
}

// Compare takes one of == != < <= > >=, and two values of one type.
func Compare(op string, x, y *Expr) *Expr {
	switch {
	case x.IsConstant() && y.IsConstant():
		order := cmp.Or(cmp.Compare(x.Number, y.Number), cmp.Compare(x.Text, y.Text))
		return Bool(strings.Contains(op, [...]string{"<", "=", ">"}[order+1]) != (op == "!="))
	case x.IsConstant():
		return Compare(strings.NewReplacer("<", ">", ">", "<").Replace(op), y, x)
	case x.Type == BoolType && (op == "==" || op == "!="):
		return Choose(y, Choose(x, Bool(op == "=="), Bool(op != "==")), Choose(x, Bool(op != "=="), Bool(op == "==")))
	case y.IsConstant() && op == "==":
		return In(x, y)
	case y.IsConstant() && op == "!=":
		return Not(In(x, y))
	}
	if split := intoChoice(x, func(side *Expr) *Expr { return Compare(op, side, y) }); split != nil {
		return split
	}
	return finish(&Expr{Op: OpCompare, Type: BoolType, Text: op, Args: []*Expr{x, y}}, func(a []*Expr) *Expr { return Compare(op, a[0], a[1]) })
}

// Match tests text against a pattern.
func Match(x *Expr, pattern *regexp.Regexp) *Expr {
	if x.IsConstant() {
		return Bool(pattern.MatchString(x.Text))
	}
	if split := intoChoice(x, func(side *Expr) *Expr { return Match(side, pattern) }); split != nil {
		return split
	}
	if !mentionsPort(pattern) {
		x = WithoutPort(x)
	}
	switch l, ok := literalOf(pattern.String(), x.IsRead(HostName)); {
	case ok && l.atStart && l.atEnd:
		return In(x, Text(l.text))
	case ok && l.text == "", ok && l.text == "/" && !l.atEnd && x.IsRead(URL):
		return True
	}
	return finish(&Expr{Op: OpMatch, Type: BoolType, Text: pattern.String(), pattern: pattern, Args: []*Expr{x}}, func(a []*Expr) *Expr { return Match(a[0], pattern) })
}

// Pattern returns that of a match or a replacement.
func (e *Expr) Pattern() *regexp.Regexp { return e.pattern }

// Within tests an address against networks.
func Within(x *Expr, networks []netip.Prefix) *Expr {
	if x.IsConstant() || len(networks) == 0 {
		address, _ := netip.ParseAddr(x.Text)
		return Bool(slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(address) }))
	}
	if split := intoChoice(x, func(side *Expr) *Expr { return Within(side, networks) }); split != nil {
		return split
	}
	e := &Expr{Op: OpWithin, Type: BoolType, Args: []*Expr{x}}
	for _, network := range networks {
		e.List = append(e.List, network.String())
	}
	return finish(e, func(a []*Expr) *Expr { return Within(a[0], networks) })
}

// Choose is "c ? x : y".
func Choose(c, x, y *Expr) *Expr {
	switch {
	case c.Is(True), x.Is(y):
		return x
	case c.Is(False):
		return y
	case x.Type == BoolType && x.IsConstant() && y.IsConstant():
		return Or(And(c, x), And(Not(c), y))
	case x.Is(True), y.Is(False):
		return Or(And(c, x), y)
	case x.Is(False), y.Is(True):
		return Or(And(Not(c), y), x)
	case c.Op == OpNot:
		return Choose(c.Args[0], y, x)
	// The other side would give the same in this case too, as when an absent header is left alone or else removed.
	case c.Op == OpIn && len(c.Args) == 2 && c.Args[0].Op == OpRead && Assume(x, c).Is(Assume(y, c)):
		return y
	case y.Op == OpChoose && y.Args[1].Is(x):
		return Choose(Or(c, y.Args[0]), x, y.Args[2])
	case x.Op == OpChoose && x.Args[2].Is(y):
		return Choose(And(c, x.Args[0]), x.Args[1], y)
	}
	return finish(&Expr{Op: OpChoose, Type: x.Type, Args: []*Expr{c, x, y}}, func(a []*Expr) *Expr { return Choose(a[0], a[1], a[2]) })
}

// Bound returns a condition without its unknown parts: the widest that it could be, or else the narrowest.
func Bound(c *Expr, widest bool) *Expr {
	return c.Rewrite(func(part *Expr) *Expr {
		switch {
		case part.unknown == nil:
			return part
		case part.Op == OpAnd, part.Op == OpOr:
			return nil
		}
		return Bool(widest)
	})
}
