package esi

import (
	"strconv"
	"strings"
	"time"
)

// element appends what an element stands for.
func (p *parser) element(nodes []node, t *token) []node {
	switch t.name {
	case "include":
		return append(nodes, p.include(t))
	case "choose":
		return append(nodes, p.choose(t))
	case "try":
		return append(nodes, p.try(t))
	case "vars":
		return append(nodes, p.vars(t)...)
	case "assign":
		return append(nodes, p.assign(t))
	case "foreach":
		return append(nodes, p.foreach(t))
	case "break":
		return append(nodes, p.breakLoop(t))
	case "inline":
		return append(nodes, p.inline(t))
	case "text":
		return p.addText(nodes, t.end, p.rawContent(t))
	case "remove":
		p.rawContent(t)
	case "comment":
		p.skipOwnEndTag(t)
	case "when", "otherwise":
		p.fail(t.start, "esi:"+t.name+" must be directly inside esi:choose")
	case "attempt", "except":
		p.fail(t.start, "esi:"+t.name+" must be directly inside esi:try")
	default:
		p.unknownElement(t)
	}
	return nodes
}

func (p *parser) include(t *token) *includeNode {
	p.allow(t, "src", "alt", "onerror", "maxwait", "no-store")
	alt, _ := t.attribute("alt")
	n := &includeNode{src: p.url(p.required(t, "src")), alt: p.url(alt.trimmed()), maxWait: -1, point: p.newPoint()}
	n.inString = p.escapesFragments()
	if a, ok := t.attribute("onerror"); ok {
		if n.continues = a.value == "continue"; !n.continues {
			p.warn(a.offset, `onerror is ignored unless it is "continue"`)
		}
	}
	n.noStore = p.flag(t, "no-store", "on", "off")
	if a, ok := t.attribute("maxwait"); ok {
		milliseconds, err := strconv.ParseUint(a.trimmed().value, 10, 31)
		if err != nil {
			p.fail(a.valueOffset, "maxwait is a whole number of milliseconds")
		}
		n.maxWait, n.continues = time.Duration(milliseconds)*time.Millisecond, n.continues || milliseconds == 0
	}
	p.skipOwnEndTag(t)
	return n
}

// flag reads an attribute that has two values, and is off if absent.
func (p *parser) flag(t *token, name, on, off string) bool {
	a, ok := t.attribute(name)
	value := strings.ToLower(a.trimmed().value)
	if ok && value != on && value != off && value != "true" && value != "false" {
		p.fail(a.valueOffset, name+` is "`+on+`" or "`+off+`"`)
	}
	return value == on || value == "true"
}

func (p *parser) choose(t *token) *chooseNode {
	n := &chooseNode{start: t.start}
	if !p.enter(t.start) {
		return n
	}
	defer p.leave()
	p.branchesOf(t, "when", "otherwise", func(child *token) {
		p.count(child.start, 0)
		if child.name == "otherwise" {
			if n.hasOtherwise {
				p.fail(child.start, "a second esi:otherwise")
			}
			n.otherwise, n.hasOtherwise = p.branch(child), true
			return
		}
		p.allow(child, "test", "matchname")
		test := p.required(child, "test")
		x := p.reader(test.value, test.valueOffset)
		if a, ok := child.attribute("matchname"); ok {
			x.matchName = p.variableName(a.trimmed())
		}
		p.root.size += len(test.value)
		w := when{test: x.whole(), text: test.value}
		w.body = p.branch(child)
		n.whens = append(n.whens, w)
	})
	if len(n.whens) == 0 {
		p.fail(t.start, "esi:choose needs an esi:when")
	}
	return n
}

func (p *parser) try(t *token) *tryNode {
	n, order := &tryNode{}, ""
	if !p.enter(t.start) {
		return n
	}
	defer p.leave()
	p.branchesOf(t, "attempt", "except", func(child *token) {
		switch order += child.name; order {
		case "attempt":
			n.attempt = p.branch(child)
		case "attemptexcept":
			effects := p.effects
			n.except = p.branch(child)
			n.blocks = p.effects > effects
		default:
			p.fail(child.start, "esi:try holds one esi:attempt, and then one esi:except")
		}
	})
	if order != "attemptexcept" {
		p.fail(t.start, "esi:try holds one esi:attempt, and then one esi:except")
	}
	return n
}

func (p *parser) vars(t *token) []node {
	p.allow(t, "name")
	a, short := t.attribute("name")
	if !short {
		return p.expanding(t)
	}
	if a = a.trimmed(); !strings.HasPrefix(a.value, "$") {
		a.value, a.valueOffset = "$("+a.value+")", a.valueOffset-len("$(")
	}
	value := p.reader(a.value, a.valueOffset).whole()
	p.skipOwnEndTag(t)
	return []node{p.output(value, p.pos)}
}

func (p *parser) assign(t *token) *assignNode {
	p.allow(t, "name", "value")
	n, name := &assignNode{}, p.required(t, "name")
	if brace := strings.IndexByte(name.value, '{'); brace > 0 {
		x := p.reader(name.value[brace:], name.valueOffset+brace)
		if n.key = x.key(); n.key == nil || x.pos < len(x.text) {
			p.fail(name.valueOffset+brace, "expected one key in braces")
		}
		name.value = name.value[:brace]
	}
	value, inAttribute := t.attribute("value")
	switch {
	case inAttribute:
		p.skipOwnEndTag(t)
	case t.selfClosing:
		p.fail(t.start, "esi:assign needs a value")
	default:
		value = attribute{value: p.decoded(t.end, p.rawContent(t)), valueOffset: t.end}
	}
	n.value = &constant{authored("")}
	if value.trimmed().value != "" {
		n.value = p.reader(value.value, value.valueOffset).whole()
	}
	n.variable = p.declare(p.variableName(name))
	p.effects++
	return n
}

// variableName checks a name that the template is about to assign.
func (p *parser) variableName(a attribute) string {
	if _, reserved := requestVariableNamed(a.value); reserved {
		p.fail(a.valueOffset, shorten(a.value)+" comes from the request, and cannot be assigned")
	} else if a.value == "" || identifierLength(a.value) != len(a.value) {
		p.fail(a.valueOffset, "a variable's name is a letter, then letters, digits or _")
	}
	return a.value
}

func (p *parser) foreach(t *token) *foreachNode {
	p.allow(t, "collection", "item")
	collection := p.required(t, "collection")
	n, item := &foreachNode{collection: p.reader(collection.value, collection.valueOffset).whole()}, "item"
	if v, ok := n.collection.(*variable); ok {
		v.asCollection = true
	}
	if a, ok := t.attribute("item"); ok {
		item = p.variableName(a.trimmed())
	}
	n.item, n.index, n.number = p.declare(item), p.declare(item+"_index"), p.declare(item+"_number")
	n.start, n.end = p.declare(item+"_start"), p.declare(item+"_end")
	p.loops++
	n.body = p.branch(t)
	p.loops--
	return n
}

func (p *parser) breakLoop(t *token) *breakNode {
	if p.loops == 0 {
		p.fail(t.start, "esi:break must be inside esi:foreach")
	}
	p.effects++
	p.skipOwnEndTag(t)
	return &breakNode{}
}

// inline parses the content as a template of its own, since it can be included without
// what surrounds it.
func (p *parser) inline(t *token) *inlineNode {
	p.allow(t, "name", "fetchable")
	n := &inlineNode{conditional: p.branches > 0, point: p.newPoint(), inString: p.escapesFragments()}
	template := &Template{source: p.source, charset: p.root.charset, start: p.root.start, isPlain: p.root.isPlain || p.inString()}
	n.Inline = Inline{p.required(t, "name").value, p.flag(t, "fetchable", "yes", "no"), template}
	outer := p.scope
	p.scope = scope{template: n.Template, expands: outer.expands, decodes: p.inString()}
	n.Template.nodes = p.content(t)
	n.Template.span, p.scope = p.pos-t.end, outer
	if p.count(t.start, 0); !n.conditional {
		p.root.inlines = append(p.root.inlines, n.Inline)
	}
	return n
}

// url parses an attribute in which variables may stand among text.
func (p *parser) url(a attribute) urlTemplate {
	u := urlTemplate{text: a.value}
	if strings.HasPrefix(a.value, `\"`) {
		p.fail(a.valueOffset, "the quotes of "+a.name+" are escaped, which works only in a string of a template whose type is JSON")
	}
	if !strings.Contains(a.value, "$") {
		return u
	}
	x := p.reader(a.value, a.valueOffset)
	x.inURL = true
	for from := 0; ; from = x.pos {
		at, found := x.nextReference()
		if found == nil && from == 0 {
			return u
		}
		if u.parts = append(u.parts, &constant{authored(a.value[from:at])}); found == nil {
			return u
		}
		u.parts = append(u.parts, found)
	}
}
