package syntax

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

func (p *parser) declaration() {
	start := p.mark()
	switch {
	case p.tok.kind == inlineC:
		p.program.InlineC = append(p.program.InlineC, p.inlineC(start))
	case p.accept("vcl"):
		p.version()
	case p.accept("import"):
		p.importModule(start)
	case p.accept("probe"):
		name := p.define("probe")
		p.program.Probes = append(p.program.Probes, p.probe(p.since(start), name))
	case p.accept("backend"):
		p.backend(start)
	case p.accept("acl"):
		p.acl(start)
	case p.accept("sub"):
		p.subroutine(start)
	case p.tok.is("}"):
		p.fail(`this "}" closes nothing`)
	case slices.Contains([]string{"if", "set", "unset", "call", "return", "new"}, p.tok.raw):
		p.fail(fmt.Sprintf("%q stands outside any sub: if this file is a part of another, give the file that includes it", p.tok.raw))
	default:
		p.refuseForeignDeclaration()
		p.expected("sub, backend, probe, acl, import or include")
	}
}

func (p *parser) version() {
	version := p.take(number, "a version, such as 4.1")
	switch {
	case version.is("4.0"), version.is("4.1"):
	case version.raw[0] < '4':
		p.refuseOld(version.Pos, "vcl "+version.raw, "vcl 4.1;")
	default:
		failAt(version.Pos, fmt.Sprintf("there is no VCL %s: the versions are 4.0 and 4.1, whatever the release of Varnish", shorten(version.raw)))
	}
	p.semicolon()
	if p.program.Version == "" {
		p.program.Version = version.raw
	}
}

func (p *parser) importModule(start mark) {
	module := p.plainName("module").raw
	name := module
	if p.accept("as") {
		name = p.plainName("module").raw
	}
	if p.accept("from") {
		p.take(quoted, "a path in quotes")
	}
	p.semicolon()
	p.program.Imports = append(p.program.Imports, &Import{p.since(start), module, name})
}

func (p *parser) plainName(what string) token {
	if p.tok.kind == word && strings.Contains(p.tok.raw, ".") {
		p.fail(fmt.Sprintf("the %s's name cannot have a dot", what))
	}
	return p.take(word, fmt.Sprintf("the %s's name", what))
}

// define takes the name of a new thing. VCL 4.0 lets things of different kinds share one.
func (p *parser) define(what string) string {
	name := p.plainName(what)
	key := what + " " + name.raw
	first, twice := p.defined[key]
	if twice {
		failAt(name.Pos, fmt.Sprintf("the %s is defined twice: first at %s:%d", key, first.File, first.Line))
	}
	p.defined[key] = name.Pos
	return name.raw
}

func (p *parser) probe(source Source, name string) *Probe {
	probe := &Probe{Source: source, Name: name}
	p.braces(func() {
		start := p.mark()
		probe.Fields = append(probe.Fields, p.field(start, p.fieldName(probe.Fields)))
	})
	return probe
}

func (p *parser) backend(start mark) {
	backend := &Backend{Name: p.define("backend")}
	p.program.Backends = append(p.program.Backends, backend)
	if p.accept("none") || p.accept("None") {
		p.semicolon()
		backend.Source, backend.None = p.since(start), true
		return
	}
	backend.Source = p.since(start)
	p.braces(func() {
		start := p.mark()
		name := p.fieldName(backend.Fields)
		switch {
		case name == "probe" && backend.Probe != nil:
			failAt(start.Pos, ".probe is set twice")
		case name == "probe" && p.tok.is("{"):
			backend.Probe = p.probe(p.since(start), "")
			p.accept(";")
		default:
			if name == "host" || name == "port" || name == "path" {
				refusePlaceholderIn(p.tok)
			}
			backend.Fields = append(backend.Fields, p.field(start, name))
		}
	})
}

// fieldName takes ".name =".
func (p *parser) fieldName(earlier []*Field) string {
	const maxFields = 100
	if p.tok.is("set") {
		p.refuseOld(p.tok.Pos, "set backend.host", `.host = "...";`)
	}
	if !p.tok.is(".") {
		p.expected(`a field such as .host or .url, or "}"`)
	}
	dot := p.next()
	name := p.take(word, "a field's name").raw
	switch {
	case slices.ContainsFunc(earlier, func(f *Field) bool { return f.Name == name }):
		failAt(dot.Pos, fmt.Sprintf(".%s is set twice", name))
	case len(earlier) == maxFields:
		failAt(dot.Pos, fmt.Sprintf("there are more than %d fields", maxFields))
	}
	p.expect("=")
	return name
}

func (p *parser) field(start mark, name string) *Field {
	var values []Expr
	for p.tok.kind == quoted {
		values = append(values, String(p.next().value))
	}
	if values == nil {
		values = []Expr{p.operand()}
	}
	// The name of a probe would have taken the next field for a part of itself.
	if p.tok.is("=") {
		failAt(start.Pos, fmt.Sprintf(`a ";" is missing after the value of .%s`, name))
	}
	p.semicolon()
	return &Field{p.since(start), name, values}
}

func (p *parser) acl(start mark) {
	acl := &ACL{Name: p.define("ACL")}
	for p.accept("+") || p.accept("-") {
		p.take(word, "a flag, such as pedantic")
		if p.tok.is("(") {
			p.arguments(p.aclFlagOption)
		}
	}
	acl.Source = p.since(start)
	p.braces(func() { acl.Entries = append(acl.Entries, p.aclEntry()) })
	p.program.ACLs = append(p.program.ACLs, acl)
}

// aclFlagOption takes the "-report" of "+fold(-report)".
func (p *parser) aclFlagOption() {
	if !p.accept("+") {
		p.expect("-")
	}
	p.take(word, "an option of the flag")
}

func (p *parser) aclEntry() *ACLEntry {
	start := p.mark()
	entry := &ACLEntry{Bits: -1}
	entry.Negated = p.accept("!")
	entry.Optional = p.accept("(")
	entry.Negated = entry.Negated || p.accept("!")
	refusePlaceholderIn(p.tok)
	address := p.take(quoted, `an address in quotes, or "}"`)
	host, mask, masked := strings.Cut(address.value, "/")
	if p.accept("/") {
		if masked {
			failAt(p.last.Pos, "this address has a mask already, within its quotes")
		}
		mask, masked = p.take(number, "the number of bits in the mask").raw, true
	}
	entry.Host = host
	if masked {
		bits, err := strconv.ParseUint(mask, 10, 8)
		if err != nil || bits > 128 {
			failAt(address.Pos, fmt.Sprintf("the mask /%s is not a number of bits from 0 to 128", shorten(mask)))
		}
		entry.Bits = int(bits)
	}
	if entry.Optional {
		p.expect(")")
	}
	p.semicolon()
	entry.Source = p.since(start)
	return entry
}

func (p *parser) subroutine(start mark) {
	p.refuseOldWord(oldSubs)
	switch {
	case slices.Contains(builtInSubs, p.tok.raw):
		p.sub = p.next().raw
	case strings.HasPrefix(p.tok.raw, "vcl_"):
		p.fail(fmt.Sprintf("Varnish has no sub %s, and names that start with vcl_ are kept for its own", shorten(p.tok.raw)))
	default:
		p.sub = p.define("sub")
	}
	source := p.since(start)
	p.program.Subs = append(p.program.Subs, &Sub{source, p.sub, p.block()})
}
