package esi

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/esi-edge/edge/internal/charset"
	"github.com/esi-edge/edge/internal/jsonstring"
)

const (
	maxNesting  = 100
	maxWarnings = 20
	// nodeBytes is about what one node of a template or of an expression takes.
	nodeBytes = 96
)

// Parse parses a template. Its content type tells where variables land if it is a whole
// page: JSON, JavaScript, CSS or, for any other and for "", HTML. In JSON, tags may
// stand in strings, with their quotes and slashes escaped.
//
// The template keeps source, which must not change. An error is a [*SyntaxError].
func Parse(source []byte, contentType string) (*Template, error) {
	t := &Template{source: source, charset: charset.Of(source, contentType), span: len(source), start: startOf(contentType)}
	t.isPlain = mediaTypeOf(contentType) == "text/plain"
	p := &parser{scanner: newScanner(source, t.charset, jsonstring.IsJSON(contentType)), root: t, scope: scope{template: t}}
	if t.nodes = p.content(nil); p.err != nil {
		return nil, p.err
	}
	if p.miscased >= 0 {
		p.warn(p.miscased, "ESI's names are in lower case, so this tag and its content are sent as they are")
	}
	if p.hasOutputs {
		t.analysisFrom(t.start)
	}
	t.fold()
	return t, nil
}

// parser stops at its first error, and from then on its methods return zero values.
type parser struct {
	scanner
	root *Template
	scope
	depth int
	// branches counts the enclosing elements whose content may not run.
	branches int
	// followed is how far into the source the JSON state has got.
	followed int
	err      *SyntaxError
}

// scope is the state of one template: the page's, or an inline fragment's.
type scope struct {
	template   *Template
	names      map[string]int
	expands    bool // whether text may hold variables
	decodes    bool // whether it is an inline fragment in a JSON string, whose text is held decoded
	loops      int
	effects    int // assignments, matches and breaks so far
	hasOutputs bool
}

func (p *parser) fail(offset int, message string) {
	if p.err == nil {
		p.err = errorAt(p.source, min(offset, len(p.source)), message)
	}
}

func (p *parser) warn(offset int, message string) {
	if len(p.root.warnings) < maxWarnings {
		p.root.warnings = append(p.root.warnings, errorAt(p.source, min(offset, len(p.source)), message))
	}
}

// count adds to the template's size. A page could never run more nodes than it has steps,
// and a few bytes of source make one.
func (p *parser) count(offset, extraBytes int) {
	if p.root.size += nodeBytes + extraBytes; p.root.size > maxSteps*nodeBytes {
		p.fail(offset, "the template has more than about "+strconv.Itoa(maxSteps)+" parts")
	}
}

// enter reports whether there is room for another level. If so, leave must follow.
func (p *parser) enter(offset int) bool {
	if p.depth == maxNesting {
		p.fail(offset, "nested more than "+strconv.Itoa(maxNesting)+" deep")
		return false
	}
	p.depth++
	return true
}

func (p *parser) leave() { p.depth-- }

// declare returns the number of a variable that the template assigns.
func (p *parser) declare(name string) int {
	if _, known := p.names[name]; !known {
		if p.names == nil {
			p.names = map[string]int{}
		}
		p.names[name] = p.template.variables
		p.template.variables++
	}
	return p.names[name]
}

func (p *parser) newPoint() int {
	p.template.points++
	p.root.pointsSize += pointBytes
	return p.template.points - 1
}

// child returns the next token inside an element, or false at its end tag. The source
// itself is the element nil.
func (p *parser) child(open *token) (token, bool) {
	if p.err != nil || open != nil && open.selfClosing {
		return token{}, false
	}
	var t token
	switch t, p.err = p.next(); {
	case p.err != nil:
	case t.kind == endOfSource && open != nil:
		p.err = p.unclosed(open)
	case t.kind == endTag && open == nil:
		p.fail(t.start, "</esi:"+shorten(t.name)+"> closes nothing")
	case t.kind == endTag && t.name != open.name:
		p.fail(t.start, "expected </esi:"+open.name+">, not </esi:"+shorten(t.name)+">")
	default:
		return t, t.kind == textToken || t.kind == startTag
	}
	return t, false
}

// content parses all that is inside an element.
func (p *parser) content(open *token) (nodes []node) {
	if open != nil {
		if !p.enter(open.start) {
			return nil
		}
		defer p.leave()
	}
	for t, more := p.child(open); more; t, more = p.child(open) {
		if t.kind == textToken {
			nodes = p.text(nodes, t.start, t.end)
		} else {
			p.count(t.start, t.end-t.start)
			nodes = p.element(nodes, &t)
		}
	}
	return nodes
}

// expanding parses content whose text may hold variables.
func (p *parser) expanding(open *token) []node {
	was := p.expands
	p.expands = true
	nodes := p.content(open)
	p.expands = was
	return nodes
}

// branch parses content that may not run.
func (p *parser) branch(open *token) []node {
	p.branches++
	defer func() { p.branches-- }()
	return p.expanding(open)
}

// branchesOf calls parse for each child of an element that holds only certain others.
func (p *parser) branchesOf(open *token, first, second string, parse func(*token)) {
	before := p.json
	for t, more := p.child(open); more; t, more = p.child(open) {
		switch {
		case t.kind == textToken && p.skipFiller(t.start, t.end) == t.end:
		case t.kind == startTag && (t.name == "comment" || t.name == "remove"):
			p.element(nil, &t)
		case t.kind == startTag && (t.name == first || t.name == second):
			p.json = before // only one of them is part of the page
			parse(&t)
		default:
			p.fail(p.skipFiller(t.start, t.end), "esi:"+open.name+" may hold only esi:"+first+" and esi:"+second)
		}
	}
}

// skipFiller returns the offset past white space and HTML comments.
func (p *parser) skipFiller(start, end int) int {
	s := p.scanner
	s.source, s.pos = s.source[:end], start
	for {
		s.skipSpace()
		if !s.at("<!--") {
			return s.pos
		}
		length := bytes.Index(s.source[s.pos:], []byte("-->"))
		if length < 0 {
			return s.pos
		}
		s.pos += length + len("-->")
	}
}

func (p *parser) addText(nodes []node, start, end int) []node {
	if start == end {
		return nodes
	}
	if p.decodes {
		p.count(start, end-start)
		return append(nodes, &signNode{[]byte(p.decoded(start, end))})
	}
	p.count(start, 0)
	p.follow(start, end)
	return append(nodes, &textNode{start, end})
}

// text splits a span at its variables and functions, where those count.
func (p *parser) text(nodes []node, start, end int) []node {
	if !p.expands || bytes.IndexByte(p.source[start:end], '$') < 0 {
		return p.addText(nodes, start, end)
	}
	if p.isJSON {
		return p.jsonText(nodes, start, end)
	}
	x := p.reader(string(p.source[start:end]), start)
	for from := 0; ; {
		at, found := x.nextReference()
		if nodes = p.addText(nodes, start+from, start+at); found == nil {
			return nodes
		}
		from = x.pos
		nodes = append(nodes, p.output(found, start+from))
	}
}

func (p *parser) output(value expression, end int) node {
	if c, ok := value.(*call); ok && c.function.sign != "" {
		return &signNode{p.sign(c.function.sign)}
	}
	p.hasOutputs = true
	return &outputNode{value: value, point: p.newPoint(), next: followerOf(p.source[end:])}
}

// required returns an attribute that an element cannot do without.
func (p *parser) required(t *token, name string) attribute {
	a, _ := t.attribute(name)
	if a = a.trimmed(); a.value == "" {
		p.fail(t.start, "esi:"+t.name+" needs a "+name)
	}
	return a
}

// allow warns of the attributes that are not among names.
func (p *parser) allow(t *token, names ...string) {
	for _, a := range t.attributes {
		if !slices.Contains(names, a.name) && a.name != "xmlns:esi" {
			p.unknownAttribute(t, a)
		}
	}
}

// skipOwnEndTag lets an empty element be written <x/>, <x></x> or just <x>, as HTML
// serialisers variously do.
func (p *parser) skipOwnEndTag(t *token) {
	if t.selfClosing {
		return
	}
	p.skipSpace()
	if p.acceptEndMarker() && p.accept(t.name) {
		if p.skipSpace(); p.acceptDecoded(">") {
			return
		}
	}
	p.pos = t.end
}

// rawContent moves past an element whose content is not ESI, and returns where that ends.
func (p *parser) rawContent(t *token) (end int) {
	if t.selfClosing {
		return t.end
	}
	end, err := p.skipElement(t)
	if err != nil && p.err == nil {
		p.err = err
	}
	return max(end, t.end)
}
