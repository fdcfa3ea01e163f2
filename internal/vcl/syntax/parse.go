package syntax

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"
	"strings"
)

const (
	maxBytes        = 8 << 20
	maxIncludes     = 5000
	maxIncludeDepth = 30
	maxPath         = 1024
	maxNesting      = 100
	// maxChain bounds the depth of the tree that a flat run of operators or of "elsif"s becomes.
	maxChain = 20000
)

// Parse reads a file and all that it includes. A mistake in them is an [*Error].
func Parse(file string) (*Program, error) { return parse(hostFiles{}, file) }

func parse(files fs.FS, file string) (program *Program, err error) {
	p := &parser{loader: loader{files: files, top: file}, defined: map[string]Pos{}, calls: map[string][]*CallSub{}}
	top, err := p.loader.open(file, nil)
	if err != nil {
		return nil, err
	}
	p.reading = []*lexer{top}
	defer func() {
		switch failure := recover().(type) {
		case nil:
		case *Error:
			program, err = nil, failure
		default:
			panic(failure)
		}
	}()
	p.next()
	for p.tok.kind != endOfText {
		p.declaration()
	}
	p.refuseFastly()
	p.checkCalls()
	return &p.program, nil
}

// parser descends recursively, and leaves at the first mistake by a panic with an *Error.
type parser struct {
	loader  loader
	program Program
	// reading is the files that are not finished, with the current one last.
	reading []*lexer
	// tok is the token to take next, and last the one that was taken.
	tok, last token
	// taken is the text so far, with each include in its place.
	taken []byte
	// fastly is the first sign of that dialect in a comment.
	fastly *Pos

	nesting, operators, branches int

	sub     string
	defined map[string]Pos
	calls   map[string][]*CallSub
}

func failAt(pos Pos, message string) { panic(&Error{pos, message}) }

// fail reports that the grammar breaks at the current token, unless a template or another dialect explains it.
func (p *parser) fail(message string) {
	p.refusePlaceholder()
	p.refuseFastly()
	failAt(p.tok.Pos, message)
}

func (p *parser) expected(what string) {
	p.fail(fmt.Sprintf("expected %s, but found %s", what, p.tok.describe()))
}

// next takes the current token.
func (p *parser) next() token {
	taken := p.tok
	p.taken = append(append(p.taken, taken.gap...), taken.raw...)
	p.lex()
	for {
		switch {
		case p.tok.kind == endOfText && len(p.reading) > 1:
			p.reading = p.reading[:len(p.reading)-1]
			p.lex()
		case p.tok.is("include"):
			p.include()
		default:
			p.last = taken
			return taken
		}
		// The texts of two files must not run into each other.
		p.tok.gap = cmp.Or(p.tok.gap, " ")
	}
}

// lex moves on within the current file.
func (p *parser) lex() {
	var mistake string
	p.last = p.tok
	p.tok, mistake = p.reading[len(p.reading)-1].next()
	if p.fastly == nil {
		p.fastly = p.tok.in.fastly
	}
	if mistake != "" {
		p.fail(mistake)
	}
}

// include puts the text of other files in the place of the directive.
func (p *parser) include() {
	glob := false
	p.lex()
	for ; p.tok.is("+") || p.tok.is("-"); p.lex() {
		glob = p.tok.is("+")
		p.lex()
		if !p.tok.is("glob") {
			p.expected(`the flag "glob"`)
		}
	}
	path := p.tok
	if path.kind != quoted {
		p.expected(`a file's name in quotes after "include"`)
	}
	refusePlaceholderIn(path)
	p.lex()
	if !p.tok.is(";") {
		p.expected(`";" after the include`)
	}
	files, err := p.loader.find(path.value, glob, path.in)
	if err != nil {
		p.refuseFastly()
		failAt(path.Pos, err.Error())
	}
	for _, file := range slices.Backward(files) {
		opened, err := p.loader.open(file, path.in)
		if err != nil {
			failAt(path.Pos, err.Error())
		}
		p.reading = append(p.reading, opened)
	}
	p.lex()
}

func (p *parser) accept(raw string) bool {
	if !p.tok.is(raw) {
		return false
	}
	p.next()
	return true
}

func (p *parser) expect(raw string) token {
	if !p.tok.is(raw) {
		p.expected(`"` + raw + `"`)
	}
	return p.next()
}

func (p *parser) take(k kind, what string) token {
	if p.tok.kind != k {
		p.expected(what)
	}
	return p.next()
}

// semicolon reports a missing one where it belongs, which is often a line before the token that shows it.
func (p *parser) semicolon() {
	if p.accept(";") {
		return
	}
	if p.last.in != p.tok.in || !strings.Contains(p.tok.gap, "\n") {
		p.expected(`";"`)
	}
	p.refusePlaceholder()
	p.refuseFastly()
	end := lexer{text: p.last.raw, pos: p.last.Pos}
	end.advance(len(end.text))
	failAt(end.pos, `a ";" is missing at the end of this line`)
}

// braces calls item until the block ends.
func (p *parser) braces(item func()) {
	open := p.expect("{")
	p.descend()
	for !p.accept("}") {
		switch {
		case p.tok.kind == endOfText:
			p.refuseFastly()
			failAt(open.Pos, `this "{" is never closed`)
		case p.tok.in.from != nil && p.accept("vcl"):
			p.version()
		default:
			item()
		}
	}
	p.nesting--
}

func (p *parser) descend() {
	p.nesting++
	if p.nesting > maxNesting {
		failAt(p.last.Pos, fmt.Sprintf("blocks and parentheses are nested more than %d deep", maxNesting))
	}
}

// mark is where a construct starts.
type mark struct {
	Source
	offset int
}

func (p *parser) mark() mark {
	p.operators = 0
	return mark{Source{Pos: p.tok.Pos, Comment: p.tok.comment}, len(p.taken) + len(p.tok.gap)}
}

// since is the source from a mark to the last token that was taken.
func (p *parser) since(m mark) Source {
	m.Text = readable(string(p.taken[m.offset:]))
	return m.Source
}
