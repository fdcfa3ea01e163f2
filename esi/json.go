package esi

import (
	"bytes"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/esi-edge/edge/internal/jsonstring"
)

// In a string of a JSON template, tags and references are read as the origin wrote them before it
// encoded the string. Only the "<" of a tag and the "$" of a reference must be there as they are:
// escaping those is how an origin disarms its users' text.

// jsonState is where the text that has been parsed so far leaves a reader of the page.
type jsonState struct {
	position jsonstring.Position
	// bySign is true in a string that $dquote() has opened, and so may close.
	bySign bool
}

func (s *scanner) inString() bool { return s.json.position != jsonstring.Outside }

// character returns the character at an offset, and how many bytes of the source it takes. In a
// string, that may be an escape. One that JSON does not have stays as it is.
func (s *scanner) character(at int) (decoded rune, size int) {
	rest := s.source[at:]
	if len(rest) == 0 {
		return -1, 0
	}
	if rest[0] != '\\' || len(rest) == 1 || !s.inString() {
		return rune(rest[0]), 1
	}
	if i := strings.IndexByte(`"\/bfnrt`, rest[1]); i >= 0 {
		return rune("\"\\/\b\f\n\r\t"[i]), 2
	}
	unit, ok := codeUnit(rest)
	if !ok {
		return '\\', 1
	}
	low, _ := codeUnit(rest[unitBytes:])
	if pair := utf16.DecodeRune(unit, low); pair != utf8.RuneError {
		return pair, 2 * unitBytes
	}
	return unit, unitBytes
}

const unitBytes = len(`\u0000`)

func codeUnit(text []byte) (_ rune, ok bool) {
	if len(text) < unitBytes || !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(text[len(`\u`):unitBytes]), 16, 16)
	return rune(unit), err == nil
}

// appendCharacter appends the character at an offset, and returns the offset of the next.
func (s *scanner) appendCharacter(dst []byte, at int) (_ []byte, next int) {
	if at+1 < len(s.source) && s.charset.Pairs(s.source[at], s.source[at+1]) {
		return append(dst, s.source[at:at+2]...), at + 2
	}
	c, size := s.character(at)
	if size == 1 {
		return append(dst, byte(c)), at + 1
	}
	return utf8.AppendRune(dst, c), at + size
}

// decoded returns a span of the source, without its escapes if it is in a string.
func (s *scanner) decoded(start, end int) string {
	if !s.inString() {
		return string(s.source[start:end])
	}
	text := make([]byte, 0, end-start)
	for start < end {
		text, start = s.appendCharacter(text, start)
	}
	return string(text)
}

// follow moves the JSON state over text that is part of the page.
func (p *parser) follow(start, end int) {
	if start = max(start, p.followed); p.isJSON && !p.decodes && start < end {
		p.json.position, p.followed = p.json.position.After(p.charset.Masked(p.source[start:end])), end
		p.json.bySign = p.json.bySign && p.inString()
	}
}

// escapesFragments reports whether a fragment that is put here must be escaped.
func (p *parser) escapesFragments() bool { return p.inString() && !p.decodes }

// sign returns the text for $dollar() or one of its kind.
func (p *parser) sign(text string) []byte {
	switch {
	case text != `"` || !p.isJSON || p.decodes:
	case !p.inString():
		p.json = jsonState{jsonstring.Inside, true}
	case p.json.bySign:
		p.json = jsonState{}
	default:
		text = `\"`
	}
	return []byte(text)
}

// jsonText is [parser.text] for a span that may go in and out of strings. It is decoded once, and
// a reference is read from that copy if it starts in a string.
func (p *parser) jsonText(nodes []node, start, end int) []node {
	inString := p.scanner
	inString.json.position = jsonstring.Inside
	raw, decoded := p.reader(string(p.source[start:end]), start), p.reader(inString.decoded(start, end), start)
	// These are the same place in the source and in the copy. They only move forward.
	inSource, inCopy, scratch := start, 0, []byte(nil)
	step := func() {
		scratch, inSource = inString.appendCharacter(scratch[:0], inSource)
		inCopy += len(scratch)
	}
	from := start
	for at := start; at < end && p.err == nil; at++ {
		if p.source[at] != '$' {
			continue
		}
		p.follow(from, at)
		x := raw
		x.pos = at - start
		if p.inString() {
			for inSource < at {
				step()
			}
			x, decoded.pos, decoded.base = decoded, inCopy, at-inCopy
		}
		found := x.reference()
		if found == nil {
			continue
		}
		nodes, from = p.addText(nodes, from, at), start+x.pos
		if x == decoded {
			for inCopy < x.pos {
				step()
			}
			from = min(inSource, end)
		}
		nodes, at = append(nodes, p.output(found, from)), from-1
	}
	return p.addText(nodes, from, end)
}

// startInString is where a fragment starts that is put into a JSON string. The reader of the page
// decodes the string first, and then has a document of the fragment's own type.
func (t *Template) startInString() place {
	if t.isPlain {
		return plainStart
	}
	return t.start
}

var plainStart = place{{grammar: plainGrammar, escaping: escaping{language: plainText}}}
