package expr

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// precedence is how tightly an expression holds together in CEL.
type precedence uint8

const (
	primary precedence = iota
	unary
	sum
	relation
	conjunction
	disjunction
	choice
)

// within returns the text for a place that takes nothing looser than some precedence.
func (e *Expr) within(loosest precedence) string {
	if e.binds > loosest {
		return "(" + e.cel + ")"
	}
	return e.cel
}

func join(args []*Expr, separator string, loosest precedence) string {
	var each []string
	for _, arg := range args {
		each = append(each, arg.within(loosest))
	}
	return strings.Join(each, separator)
}

func (e *Expr) print() (string, precedence) {
	switch e.Op {
	case OpConstant:
		return e.printConstant(), primary
	case OpRead:
		if e.IsRead(Host) {
			return "req.authority", primary
		}
		if name := Var(e.Text).Header(); name != "" {
			side, _, _ := strings.Cut(e.Text, ".")
			return side + ".header(" + quote(name) + ")", primary
		}
	case OpNot:
		if x := e.Args[0]; x.Op == OpIn && len(x.Args) == 2 {
			return join(x.Args, " != ", sum), relation
		}
		return "!" + e.Args[0].within(primary), unary
	case OpAnd:
		return join(e.Args, " && ", conjunction), conjunction
	case OpOr:
		return join(e.Args, " || ", relation), disjunction
	case OpIn:
		if len(e.Args) == 2 {
			return join(e.Args, " == ", sum), relation
		}
		return e.Args[0].within(sum) + " in [" + join(e.Args[1:], ", ", choice) + "]", relation
	case OpCompare:
		return join(e.Args, " "+e.Text+" ", sum), relation
	case OpMatch:
		return e.Args[0].within(primary) + e.printMatch(), primary
	case OpWithin:
		return e.printWithin()
	case OpChoose:
		return e.Args[0].within(disjunction) + " ? " + e.Args[1].within(disjunction) + " : " + e.Args[2].cel, choice
	case OpConcat:
		return join(e.Args, " + ", unary), sum
	case OpArithmetic:
		return join(e.Args, " "+e.Text+" ", unary), sum
	case OpReplace:
		return fmt.Sprintf("regex.replace(%s, %s, %s, 1)", e.Args[0], quotePattern(e.Text), quotePattern(e.List[0])), primary
	case OpReplaceAll:
		return fmt.Sprintf("regex.replace(%s, %s, %s)", e.Args[0], quotePattern(e.Text), quotePattern(e.List[0])), primary
	case OpCookie:
		if e.Args[0].IsRead(Cookies) {
			return "req.cookie(" + quote(e.Text) + ")", primary
		}
		return fmt.Sprintf(`regex.extract(%s, %s).orValue("")`, e.Args[0], quotePattern(`(?:^|;)\s*`+anyOf([]string{e.Text}, `\*`)+"=([^;]*)")), primary
	case OpFilter:
		return Filter(e.Text).print(e.Args[0].within(primary), e.List), primary
	case OpApply:
		return strings.ReplaceAll(e.Text, "%s", e.Args[0].within(primary)), primary
	case OpUnknown:
	}
	return e.Text, primary
}

func (e *Expr) printConstant() string {
	switch e.Type {
	case BoolType:
		return strconv.FormatBool(e.Number != 0)
	case IntType:
		return strconv.FormatInt(e.Number, 10)
	case DurationType:
		return `duration("` + FormatDuration(time.Duration(e.Number), false) + `")`
	}
	return quote(e.Text)
}

func (e *Expr) printMatch() string {
	switch l, ok := literalOf(e.Text, e.Args[0].IsRead(HostName)); {
	case !ok:
		return ".matches(" + quotePattern(e.Text) + ")"
	case l.atStart:
		return ".startsWith(" + quote(l.text) + ")"
	case l.atEnd:
		return ".endsWith(" + quote(l.text) + ")"
	default:
		return ".contains(" + quote(l.text) + ")"
	}
}

// printWithin lists the single addresses together where the subject is surely in their spelling.
func (e *Expr) printWithin() (string, precedence) {
	var tests, singles []string
	for _, network := range e.List {
		address, bits, _ := strings.Cut(network, "/")
		if e.Args[0].IsRead(Address) && (bits == "128" || bits == "32" && !strings.Contains(address, ":")) {
			singles = append(singles, quote(address))
		} else {
			tests = append(tests, "cidr("+quote(network)+").containsIP("+e.Args[0].cel+")")
		}
	}
	if singles != nil {
		tests = append([]string{"req.ip in [" + strings.Join(singles, ", ") + "]"}, tests...)
	}
	switch {
	case len(tests) > 1:
		return strings.Join(tests, " || "), disjunction
	case singles != nil:
		return tests[0], relation
	}
	return tests[0], primary
}

func quote(text string) string { return strconv.Quote(text) }

// quotePattern spares the reader doubled backslashes where it can.
func quotePattern(text string) string {
	if !strings.Contains(text, `\`) || strings.Contains(text, `"`) || !strconv.CanBackquote(text) {
		return quote(text)
	}
	return `r"` + text + `"`
}

// FormatDuration uses the largest unit that fits. CEL has no days.
func FormatDuration(d time.Duration, withDays bool) string {
	for _, unit := range []struct {
		name string
		size time.Duration
	}{{"d", 24 * time.Hour}, {"h", time.Hour}, {"m", time.Minute}, {"s", time.Second}} {
		if d%unit.size == 0 && (d != 0 || unit.name == "s") && (withDays || unit.name != "d") {
			return strconv.FormatInt(int64(d/unit.size), 10) + unit.name
		}
	}
	return strconv.FormatInt(d.Milliseconds(), 10) + "ms"
}

// Template returns a value as an action's text, with ${...} around what is computed.
func (e *Expr) Template() string {
	if e.IsConstant() && e.Type == DurationType {
		return FormatDuration(time.Duration(e.Number), true)
	}
	var text strings.Builder
	parts := e.Operands(OpConcat)
	for i, part := range parts {
		// A $ before a ${ would make text of that.
		if part.IsConstant() && (i == len(parts)-1 || !strings.HasSuffix(part.Text, "$")) {
			text.WriteString(strings.ReplaceAll(AsText(part).Text, "${", "$${"))
		} else {
			text.WriteString("${" + part.cel + "}")
		}
	}
	return text.String()
}
