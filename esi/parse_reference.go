package esi

import (
	"strconv"
	"strings"
)

// reader parses expressions, and finds references in text. A reference is $(variable)
// or $function(...). In text, what only looks like the start of one stays text.
type reader struct {
	parser *parser
	text   string
	pos    int
	base   int // the offset of text in the source

	matchName string
	// inURL and inExpression are true where no script can be meant, so any name counts.
	inURL, inExpression bool
}

func (p *parser) reader(text string, base int) *reader {
	return &reader{parser: p, text: text, base: base, matchName: "MATCHES"}
}

func (x *reader) fail(message string) { x.parser.fail(x.base+x.pos, message) }

func (x *reader) failed() bool { return x.parser.err != nil }

func (x *reader) rest() string { return x.text[x.pos:] }

func (x *reader) accept(text string) bool {
	if !strings.HasPrefix(x.rest(), text) {
		return false
	}
	x.pos += len(text)
	return true
}

func (x *reader) takeWhile(wanted func(byte) bool) string {
	start := x.pos
	for x.pos < len(x.text) && wanted(x.text[x.pos]) {
		x.pos += x.parser.root.charset.Width(x.rest())
	}
	return x.text[start:x.pos]
}

func identifierLength(s string) (n int) {
	for n < len(s) && (isLetter(s[n]) || n > 0 && (isDigit(s[n]) || s[n] == '_')) {
		n++
	}
	return n
}

// identifier returns a copy, as all that is kept of the text must be: it may be huge.
func (x *reader) identifier() string {
	name := x.rest()[:identifierLength(x.rest())]
	x.pos += len(name)
	return strings.Clone(name)
}

// nextReference moves past the next reference, and returns where it starts. If there is
// none it returns the length of the text, and nil.
func (x *reader) nextReference() (at int, found expression) {
	for !x.failed() {
		distance := strings.IndexByte(x.rest(), '$')
		if distance < 0 {
			break
		}
		at = x.pos + distance
		x.pos = at
		if found = x.reference(); found != nil {
			return at, found
		}
		x.pos = at + 1
	}
	return len(x.text), nil
}

// reference returns nil if what is at pos is not one.
func (x *reader) reference() expression {
	start := x.pos
	if !x.accept("$") || !x.parser.enter(x.base+start) {
		return nil
	}
	defer x.parser.leave()
	if x.accept("(") {
		return x.variable(start)
	}
	name := x.identifier()
	if !x.accept("(") {
		return nil
	}
	f, known := functionNamed(name)
	switch {
	case known:
		return x.call(start, name, f)
	case isLeftOutFunction(name):
		x.parser.fail(x.base+start, "$"+name+leftOut)
	case x.inExpression:
		x.parser.fail(x.base+start, "unknown function $"+shorten(name))
	}
	return nil
}

func (x *reader) variable(start int) expression {
	name, v := x.identifier(), &variable{}
	if name == "" {
		return nil
	}
	if strings.HasPrefix(x.rest(), "{") {
		if v.key = x.key(); v.key == nil {
			return nil
		}
	}
	if x.accept("|") {
		if v.fallback = x.word(')'); v.fallback == nil {
			return nil
		}
	}
	if !x.accept(")") {
		return nil
	}
	if v.request, v.fromRequest = requestVariableNamed(name); !v.fromRequest {
		if _, assigned := x.parser.names[name]; !assigned {
			// $(document) and $(this) are jQuery's.
			if !x.inURL && !x.inExpression && v.key == nil && v.fallback == nil && name != strings.ToUpper(name) {
				return nil
			}
			x.parser.unknownVariable(x.base+start, name)
		}
		v.number = x.parser.declare(name)
	}
	x.parser.count(x.base+start, x.pos-start)
	return v
}

// key reads {key}, or returns nil.
func (x *reader) key() expression {
	if !x.accept("{") {
		return nil
	}
	if key := x.word('}'); key != nil && x.accept("}") {
		return key
	}
	return nil
}

// word reads a key or a default: a reference, a quoted string or a bare word.
func (x *reader) word(closer byte) expression {
	switch {
	case strings.HasPrefix(x.rest(), "$"):
		was := x.inExpression
		x.inExpression = x.inExpression || strings.HasPrefix(x.rest(), "$(")
		defer func() { x.inExpression = was }()
		return x.reference()
	case strings.HasPrefix(x.rest(), "'"):
		if text, closed := x.quoted(); closed {
			return &constant{authored(text)}
		}
		return nil
	}
	bare := x.takeWhile(func(c byte) bool { return c != closer && !isSpace(c) && strings.IndexByte(`$|'"(`, c) < 0 })
	if bare == "" {
		return nil
	}
	return &constant{unquotedValue(strings.Clone(bare))}
}

// quoted reads 'text', in which a backslash escapes, or raw text in triple quotes.
func (x *reader) quoted() (text string, closed bool) {
	if x.accept("'''") {
		if text, _, closed = strings.Cut(x.rest(), "'''"); closed {
			x.pos += len(text) + len("'''")
		}
		return strings.Clone(text), closed
	}
	var b strings.Builder
	for i := x.pos + 1; i < len(x.text); {
		if x.text[i] == '\'' {
			x.pos = i + 1
			return b.String(), true
		}
		if x.text[i] == '\\' && i+1 < len(x.text) {
			i++
		}
		end := i + x.parser.root.charset.Width(x.text[i:])
		b.WriteString(x.text[i:end])
		i = end
	}
	return "", false
}

func (x *reader) call(start int, name string, f function) expression {
	was := x.inExpression
	x.inExpression = true
	defer func() { x.inExpression = was }()
	x.parser.count(x.base+start, 0)
	if name == "list_delitem" {
		return x.deletion(start)
	}
	c := &call{function: f}
	x.items(")", func() { c.arguments = append(c.arguments, x.expression()) })
	if n := len(c.arguments); n < f.fewest || n > f.most {
		wanted := strconv.Itoa(f.fewest)
		if f.most > f.fewest {
			wanted += " to " + strconv.Itoa(f.most)
		}
		x.parser.fail(x.base+start, "$"+name+" was given "+strconv.Itoa(n)+" arguments, and takes "+wanted)
	}
	return c
}

// deletion reads the arguments of $list_delitem, the one function that changes a variable.
func (x *reader) deletion(start int) expression {
	x.skipSpace()
	wrapped := x.accept("$(")
	number, assigned := x.parser.names[x.identifier()]
	if !assigned || wrapped && !x.accept(")") {
		x.parser.fail(x.base+start, "$list_delitem needs a variable that has been assigned")
	}
	x.expect(",")
	d := &deletion{number, x.expression()}
	x.expect(")")
	x.parser.effects++
	return d
}
