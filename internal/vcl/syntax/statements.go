package syntax

import (
	"fmt"
	"slices"
)

var (
	assignments = []string{"=", "+=", "-=", "*=", "/="}
	elsifs      = []string{"elsif", "elseif", "elif"}
)

func (p *parser) block() (body []Stmt) {
	p.braces(func() {
		if p.tok.is("{") {
			p.refuseJinjaComment()
			body = append(body, p.block()...)
		} else {
			body = append(body, p.statement())
		}
	})
	return body
}

func (p *parser) statement() Stmt {
	start := p.mark()
	switch {
	case p.tok.kind == inlineC:
		return p.inlineC(start)
	case p.accept("if"):
		return p.ifChain(start)
	case p.accept("set"):
		target := p.name("a variable")
		if !slices.Contains(assignments, p.tok.raw) {
			p.expected(`"="`)
		}
		op := p.next().raw
		value := p.expression()
		return &Set{p.end(start), target, op, value}
	case p.accept("unset"):
		target := p.name("a variable")
		return &Unset{p.end(start), target}
	case p.accept("call"):
		name := p.plainName("sub").raw
		call := &CallSub{p.end(start), name}
		p.calls[p.sub] = append(p.calls[p.sub], call)
		return call
	case p.accept("return"):
		return p.returnStatement(start)
	case p.accept("new"):
		name := p.define("object")
		p.expect("=")
		constructor := p.callOf(p.name("a module's constructor"))
		return &New{p.end(start), name, constructor}
	}
	return p.do(start)
}

// end takes the semicolon of a statement, and returns its source.
func (p *parser) end(start mark) Source {
	p.semicolon()
	return p.since(start)
}

func (p *parser) inlineC(start mark) *InlineC {
	code := readable(p.next().value)
	return &InlineC{p.since(start), code}
}

func (p *parser) ifChain(start mark) *If {
	defer func(outer int) { p.branches = outer }(p.branches)
	first := p.branch(start)
	for last := first; p.tok.is("else") || slices.Contains(elsifs, p.tok.raw); {
		start = p.mark()
		if p.next().is("else") && !p.accept("if") {
			last.Else = p.block()
			break
		}
		next := p.branch(start)
		last.Else, last = []Stmt{next}, next
	}
	return first
}

func (p *parser) branch(start mark) *If {
	p.branches++
	if p.branches > maxChain {
		failAt(start.Pos, fmt.Sprintf(`an "if" has more than %d branches`, maxChain))
	}
	p.expect("(")
	cond := p.expression()
	if p.tok.is("=") {
		p.fail(`"=" assigns: compare with "=="`)
	}
	p.expect(")")
	source := p.since(start)
	return &If{Source: source, Cond: cond, Then: p.block()}
}

func (p *parser) returnStatement(start mark) *Return {
	if p.tok.is(";") {
		if slices.Contains(stateSubs, p.sub) {
			p.fail(fmt.Sprintf(`a "return" in %s needs an action in parentheses`, p.sub))
		}
		return &Return{Source: p.end(start)}
	}
	p.expect("(")
	p.refuseOldAction()
	ret := &Return{Action: p.take(word, "an action, such as pass or deliver").raw}
	if p.tok.is("(") {
		p.arguments(func() { ret.Args = append(ret.Args, p.expression()) })
	}
	p.expect(")")
	ret.Source = p.end(start)
	return ret
}

func (p *parser) do(start mark) *Do {
	switch {
	case p.tok.is("else"), slices.Contains(elsifs, p.tok.raw):
		p.fail(fmt.Sprintf(`this %q follows no "if"`, p.tok.raw))
	case p.tok.is("sub"):
		p.fail(fmt.Sprintf(`a sub cannot stand within another: is a "}" missing in %s?`, p.sub))
	}
	first := p.tok
	name := p.name(`a statement or "}"`)
	p.refuseForeignStatement(first)
	if slices.Contains(assignments, p.tok.raw) {
		p.fail(fmt.Sprintf(`an assignment starts with "set": write set %s %s ...`, shorten(name), p.tok.raw))
	}
	if !p.tok.is("(") {
		p.refusePlaceholder()
		p.refuseFastly()
		failAt(first.Pos, fmt.Sprintf("%s is no statement of VCL", first.describe()))
	}
	call := p.callOf(name)
	for p.tok.is(".") {
		call = p.method(call)
	}
	return &Do{p.end(start), call}
}
