package syntax

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

var (
	comparisons = []string{"==", "!=", "<", "<=", ">", ">=", "~", "!~"}
	timeUnits   = map[string]time.Duration{
		"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour,
		"d": 24 * time.Hour, "w": 7 * 24 * time.Hour, "y": 365 * 24 * time.Hour,
	}
	sizeUnits = map[string]int64{
		"b": 1, "k": 1 << 10, "kb": 1 << 10, "m": 1 << 20, "mb": 1 << 20, "g": 1 << 30, "gb": 1 << 30,
		"t": 1 << 40, "tb": 1 << 40, "p": 1 << 50, "pb": 1 << 50,
	}
)

func (p *parser) expression() Expr { return p.chain(p.conjunction, "||") }

func (p *parser) conjunction() Expr { return p.chain(p.negation, "&&") }

func (p *parser) negation() Expr {
	if p.accept("!") {
		return &Not{p.comparison()}
	}
	return p.comparison()
}

func (p *parser) comparison() Expr {
	x := p.sum()
	if !slices.Contains(comparisons, p.tok.raw) {
		return x
	}
	op := p.operator()
	return &Binary{op, x, p.sum()}
}

func (p *parser) sum() Expr {
	x := p.chain(p.product, "+", "-")
	p.refuseJuxtaposition()
	return x
}

func (p *parser) product() Expr { return p.chain(p.value, "*", "/", "%") }

func (p *parser) chain(operand func() Expr, ops ...string) Expr {
	x := operand()
	for slices.Contains(ops, p.tok.raw) {
		op := p.operator()
		x = &Binary{op, x, operand()}
	}
	return x
}

func (p *parser) operator() string {
	p.operators++
	if p.operators > maxChain {
		failAt(p.tok.Pos, fmt.Sprintf("a statement has more than %d operators", maxChain))
	}
	return p.next().raw
}

// value is an operand with the methods that are called on it.
func (p *parser) value() Expr {
	x := p.operand()
	for p.tok.is(".") {
		x = p.method(x)
	}
	return x
}

// method takes ".name(args)", or an attribute, which has no parentheses.
func (p *parser) method(receiver Expr) *Call {
	p.operator()
	name := p.take(word, "a method's name").raw
	if !p.tok.is("(") {
		return &Call{Receiver: receiver, Func: name}
	}
	call := p.callOf(name)
	call.Receiver = receiver
	return call
}

func (p *parser) operand() Expr {
	p.refuseMagentoValue()
	switch {
	case p.tok.kind == quoted:
		return String(p.next().value)
	case p.tok.kind == blob:
		return Blob(p.next().value)
	case p.tok.kind == number:
		return p.number("")
	case p.accept("-"):
		if p.tok.kind == number {
			return p.number("-")
		}
		// In Varnish this minus covers all that follows it.
		p.descend()
		defer func() { p.nesting-- }()
		return &Binary{"*", p.expression(), Int(-1)}
	case p.accept("("):
		p.descend()
		x := p.expression()
		p.expect(")")
		p.nesting--
		return x
	}
	name := p.name("a value")
	if p.tok.is("(") {
		return p.callOf(name)
	}
	return Name(name)
}

// name takes a dotted name, whose parts may stand apart or in quotes.
func (p *parser) name(what string) string {
	p.refuseOldWord(oldNames)
	parts := []string{p.take(word, what).raw}
	for p.accept(".") {
		if p.tok.kind == quoted && p.tok.value != "" {
			parts = append(parts, p.next().value)
		} else {
			parts = append(parts, p.take(word, "a name after the dot").raw)
		}
	}
	return strings.Join(parts, ".")
}

func (p *parser) callOf(name string) *Call {
	call := &Call{Func: name}
	p.arguments(func() {
		first := p.tok
		arg := Arg{Value: p.expression()}
		if arg.Value == Name(first.raw) && p.accept("=") {
			arg = Arg{first.raw, p.expression()}
		} else if len(call.Args) > 0 && call.Args[len(call.Args)-1].Name != "" {
			failAt(first.Pos, "an argument without a name cannot follow one that has a name")
		}
		call.Args = append(call.Args, arg)
	})
	return call
}

func (p *parser) arguments(argument func()) {
	p.expect("(")
	p.descend()
	for !p.accept(")") {
		argument()
		if !p.tok.is(")") && !p.accept(",") {
			p.expected(`"," or ")"`)
		}
	}
	p.nesting--
}

func (p *parser) number(sign string) Expr {
	digits := p.next()
	tooLarge := func() { failAt(digits.Pos, fmt.Sprintf("the number %s is too large", shorten(digits.raw))) }
	amount, err := strconv.ParseFloat(sign+digits.raw, 64)
	if err != nil {
		tooLarge()
	}
	if p.tok.kind == word && (!strings.Contains(p.tok.gap, "\n") || timeUnits[p.tok.raw] != 0) {
		return p.quantity(amount)
	}
	if strings.ContainsAny(digits.raw, ".eE") {
		return Real(amount)
	}
	whole, err := strconv.ParseInt(sign+digits.raw, 10, 64)
	if err != nil {
		tooLarge()
	}
	return Int(whole)
}

// quantity takes the unit of an amount. People write 1000y for "for ever", so what does not fit becomes the most that does.
func (p *parser) quantity(amount float64) Expr {
	times := func(unit int64) int64 {
		const most = math.MaxInt64 - 1023 // The largest that a float64 holds exactly.
		return int64(max(-most, min(most, math.Round(amount*float64(unit)))))
	}
	duration, size := timeUnits[p.tok.raw], sizeUnits[strings.ToLower(p.tok.raw)]
	if duration == 0 && size == 0 {
		p.fail(fmt.Sprintf("%s is no unit: times have ms, s, m, h, d, w or y, and sizes B, KB, MB, GB or TB", p.tok.describe()))
	}
	p.next()
	if duration != 0 {
		return Duration(times(int64(duration)))
	}
	return Bytes(times(size))
}
