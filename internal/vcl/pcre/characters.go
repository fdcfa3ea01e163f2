package pcre

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	wordCharacters = spans("09AZ__az")
	// The \s here is Go's, which lacks the vertical tab that no subject has.
	escapedSets = map[byte]set{
		'd': spans("09"), 'w': wordCharacters, 's': spans("\t\n\f\r  "), 'h': spans("\t\t  "), 'v': spans("\n\r"),
	}
	posixSets = map[string]set{
		"alnum": spans("09AZaz"), "alpha": letters, "ascii": spans("\x00\x7f"), "blank": spans("\t\t  "),
		"cntrl": spans("\x00\x1f\x7f\x7f"), "digit": spans("09"), "graph": spans("!~"), "lower": spans("az"),
		"print": spans(" ~"), "punct": spans("!/:@[`{~"), "space": spans("\t\r  "), "upper": spans("AZ"),
		"word": wordCharacters, "xdigit": spans("09AFaf"),
	}
	escapedControls = map[byte]int{'a': '\a', 'b': '\b', 'e': 0x1b, 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}
	refusedEscapes  = map[byte]string{
		'g': "a backreference", 'k': "a backreference", 'p': "a Unicode property", 'P': "a Unicode property",
		'K': `a \K`, 'G': `a \G`, 'X': `a \X`, 'C': `a \C`, 'R': `a \R`,
	}

	hexEscape     = regexp.MustCompile(`^x(?:\{([0-9A-Fa-f]+)\}|([0-9A-Fa-f]{0,2}))`)
	octalEscape   = regexp.MustCompile(`^(?:o\{([0-7]+)\}|([0-7]{1,3}))`)
	backreference = regexp.MustCompile(`^\\([1-9][0-9]?([^0-9]|$)|[89])`)
	// closedEscape cannot take in what follows it, once the text between them is left out.
	closedEscape = regexp.MustCompile(`^\\([^0-7]|[0-7]{3})`)
	posixClass   = regexp.MustCompile(`^\[(?::(\^?)([^]\[]*):|\.[^]\[]*\.|=[^]\[]*=)\]`)
)

// piece is one byte, or else a set of characters.
type piece struct {
	code int
	set  *set
}

// escapeAtom reads an escape outside a class.
func (p *parser) escapeAtom() *node {
	before := p.rest
	switch {
	case p.accept(`\A`):
		return p.emit(startNode, `\A`)
	case p.accept(`\z`), p.accept(`\Z`):
		return p.emit(endNode, `\z`)
	case p.accept(`\b`), p.accept(`\B`):
		return p.emit(&node{kind: boundary, text: before[:2]}, before[:2])
	case p.accept(`\N`):
		if strings.HasPrefix(p.rest, "{") && !counted.MatchString(p.rest) {
			p.malformed(`\N takes no name`)
		}
		return p.emit(dot, ".")
	case backreference.MatchString(p.rest):
		p.refuse("a backreference")
		return nil
	}
	escaped := p.escape()
	written := before[:len(before)-len(p.rest)]
	switch {
	case p.err != nil:
		return nil
	case escaped.code >= beyondASCII:
		p.refuse("a byte beyond ASCII")
		return nil
	case escaped.set == nil:
		escaped.set = new(only(escaped.code))
	}
	if !closedEscape.MatchString(written) || !goReads(written, p.fold, p.cased(*escaped.set)) {
		written = escaped.set.String()
	}
	return p.character(*escaped.set, written)
}

// escape reads what a backslash starts both within a class and outside.
func (p *parser) escape() piece {
	p.rest = p.rest[1:]
	if p.rest == "" {
		p.malformed("it ends in a backslash")
		return piece{}
	}
	if found := p.match(hexEscape); found != nil {
		if found[0] == "x" && strings.HasPrefix(p.rest, "{") {
			p.malformed(`\x{ needs hexadecimal digits and a "}"`)
		}
		return p.numbered(found[1]+found[2], 16)
	}
	if found := p.match(octalEscape); found != nil {
		return p.numbered(found[1]+found[2], 8)
	}
	letter := p.rest[0]
	p.rest = p.rest[1:]
	members, isSet := escapedSets[letter|0x20]
	switch {
	case letter >= beyondASCII:
		p.refuse("an escaped character beyond ASCII")
	case !letters[letter]:
		return piece{code: int(letter)}
	case isSet:
		if letter < 'a' {
			members = members.not()
		}
		return piece{set: &members}
	case escapedControls[letter] != 0:
		return piece{code: escapedControls[letter]}
	case letter == 'c' && p.rest != "" && ' ' <= p.rest[0] && p.rest[0] <= '~':
		control := strings.ToUpper(p.rest[:1])[0] ^ 0x40
		p.rest = p.rest[1:]
		return piece{code: int(control)}
	case refusedEscapes[letter] != "":
		p.refuse(refusedEscapes[letter])
	default:
		p.malformed(`\` + string(letter) + " means nothing here")
	}
	return piece{}
}

func (p *parser) numbered(digits string, base int) piece {
	code, err := strconv.ParseUint("0"+digits, base, 8)
	if err != nil {
		p.malformed("a character's number is above 255")
	}
	return piece{code: int(code)}
}

func (p *parser) class() *node {
	before := p.rest
	switch {
	case p.accept("[[:<:]]"), p.accept("[[:>:]]"):
		p.refuse("a POSIX word boundary")
	case posixClass.MatchString(p.rest):
		p.malformed("a POSIX class needs brackets of its own round it")
	}
	p.accept("[")
	p.skipQuotes()
	var members set
	negated := !p.quoting && p.accept("^")
	p.skipQuotes()
	// The first member may be a "]".
	for first := true; p.err == nil && (first || p.quoting || !p.accept("]")); first = false {
		members = members.or(p.classItem())
		p.skipQuotes()
	}
	if p.err != nil {
		return nil
	}
	members = p.cased(members)
	if negated {
		members = members.not()
	}
	text := before[:len(before)-len(p.rest)]
	if !goReads(text, p.fold, members) {
		text = members.String()
	}
	return p.character(members, text)
}

func (p *parser) skipQuotes() {
	for {
		switch {
		case p.accept(`\E`):
			p.quoting = false
		case !p.quoting && p.accept(`\Q`):
			p.quoting = true
		default:
			return
		}
	}
}

// classItem reads a member or a range. A hyphen beside a set, as in [\w-.], is a member, as it was up to Varnish 6.
func (p *parser) classItem() (members set) {
	first := p.classPiece()
	if first.set != nil {
		if !p.quoting && p.accept("-") {
			return first.set.or(only('-'))
		}
		return *first.set
	}
	p.skipQuotes()
	last := first
	if !p.quoting && p.accept("-") {
		p.skipQuotes()
		last = piece{set: &set{}}
		if p.quoting || !strings.HasPrefix(p.rest, "]") {
			last = p.classPiece()
		}
	}
	switch {
	case last.set == nil && last.code < first.code:
		p.malformed("a range in a class is out of order")
	case last.code == 0xff && first.code <= beyondASCII:
		members.add(first.code, beyondASCII)
	case max(first.code, last.code) >= beyondASCII:
		p.refuse("a byte beyond ASCII")
	case last.set != nil:
		return last.set.or(only(first.code)).or(only('-'))
	default:
		members.add(first.code, last.code)
	}
	return members
}

func (p *parser) classPiece() piece {
	switch {
	case p.rest == "":
		p.malformed(`a "[" is never closed`)
		return piece{}
	case p.rest[0] >= beyondASCII:
		p.refuse("a character beyond ASCII in a class, where PCRE takes each of its bytes alone")
		return piece{}
	case p.quoting:
	case p.rest[0] == '\\':
		return p.escape()
	case posixClass.MatchString(p.rest):
		found := p.match(posixClass)
		members, known := posixSets[found[2]]
		if !known {
			p.malformed(found[0] + " is no POSIX class")
		}
		members = p.cased(members)
		if found[1] == "^" {
			members = members.not()
		}
		return piece{set: &members}
	}
	code := int(p.rest[0])
	p.rest = p.rest[1:]
	return piece{code: code}
}
