package esi

import (
	"bytes"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/esi-edge/edge/internal/charset"
)

type tokenKind uint8

const (
	endOfSource tokenKind = iota
	textToken
	startTag
	endTag
)

type token struct {
	kind        tokenKind
	start, end  int
	name        string // without "esi:"
	attributes  []attribute
	selfClosing bool
}

type attribute struct {
	name, value         string
	offset, valueOffset int
}

func (a attribute) trimmed() attribute {
	const space = " \t\r\n\f"
	value := strings.TrimLeft(a.value, space)
	a.valueOffset += len(a.value) - len(value)
	a.value = strings.TrimRight(value, space)
	return a
}

// scanner splits a source into text and ESI tags. It drops the delimiters of
// <!--esi ... -->, which need not nest with the elements.
type scanner struct {
	source  []byte
	charset charset.Charset
	pos     int
	isJSON  bool
	json    jsonState
	// nextTag and nextBlock are where the next tag and the next <!--esi start. They are
	// kept, as closer is, so that no byte is searched twice for one thing.
	nextTag, nextBlock int
	// opener and closer are where the current <!--esi and the next --> start, or -1.
	opener, closer int
	// miscased is where the first <ESI: or the like starts, or -1.
	miscased int
}

const (
	startTagMarker = "<esi:"
	endTagMarker   = "</esi:"
	// jsonEndTagMarker is how PHP's encoder writes an end tag.
	jsonEndTagMarker = `<\/esi:`
	blockOpener      = "<!--esi"
	blockCloser      = "-->"
)

func newScanner(source []byte, c charset.Charset, isJSON bool) scanner {
	return scanner{source: source, charset: c, isJSON: isJSON, nextTag: -1, nextBlock: -1, opener: -1, closer: -1, miscased: -1}
}

func (s *scanner) next() (token, *SyntaxError) {
	for {
		stop, err := s.nextStop()
		switch {
		case err != nil:
			return token{}, err
		case stop > s.pos:
			text := token{kind: textToken, start: s.pos, end: stop}
			s.pos = stop
			return text, nil
		case stop == len(s.source):
			return token{kind: endOfSource, start: stop, end: stop}, nil
		case s.opener >= 0 && stop == s.closer:
			s.pos, s.opener = stop+len(blockCloser), -1
		case !s.at(blockOpener):
			return s.tag()
		case s.opener >= 0:
			return token{}, errorAt(s.source, stop, "<!--esi inside another <!--esi")
		default:
			s.pos, s.opener = stop+len(blockOpener), stop
		}
	}
}

// nextStop returns where the text at pos ends.
func (s *scanner) nextStop() (int, *SyntaxError) {
	if s.nextTag < s.pos {
		s.nextTag = s.findTag()
	}
	if s.nextBlock < s.pos {
		s.nextBlock = findBlock(s.source, s.pos)
	}
	if s.opener < 0 {
		return min(s.nextTag, s.nextBlock), nil
	}
	if s.closer < s.pos {
		distance := bytes.Index(s.source[s.pos:], []byte(blockCloser))
		if distance < 0 {
			return 0, errorAt(s.source, s.opener, "<!--esi has no -->")
		}
		s.closer = s.pos + distance
	}
	return min(s.nextTag, s.nextBlock, s.closer), nil
}

// findTag and findBlock each search for their marker's rarest byte, which the processor
// does far faster than it would stop at every "<".
func (s *scanner) findTag() int {
	source, from := s.source, s.pos
	for at := from; ; {
		distance := bytes.IndexByte(source[at:], ':')
		if distance < 0 {
			return len(source)
		}
		switch at += distance + 1; {
		case bytes.HasSuffix(source[from:at], []byte(startTagMarker)):
			return at - len(startTagMarker)
		case s.endMarkerOf(source[from:at]) != "":
			return at - len(s.endMarkerOf(source[from:at]))
		case s.miscased < 0 && at-from >= len(startTagMarker) && source[at-len(startTagMarker)] == '<':
			if start := at - len(startTagMarker); bytes.EqualFold(source[start:at], []byte(startTagMarker)) {
				s.miscased = start
			}
		}
	}
}

// endMarkerOf returns the start of an end tag if text ends in one, and else "".
func (s *scanner) endMarkerOf(text []byte) string {
	switch {
	case bytes.HasSuffix(text, []byte(endTagMarker)):
		return endTagMarker
	case s.isJSON && bytes.HasSuffix(text, []byte(jsonEndTagMarker)):
		return jsonEndTagMarker
	}
	return ""
}

func findBlock(source []byte, from int) int {
	for at := from + 1; at < len(source); at++ {
		distance := bytes.IndexByte(source[at:], '!')
		if distance < 0 {
			break
		}
		at += distance
		rest, opens := bytes.CutPrefix(source[at-1:], []byte(blockOpener))
		if opens && (len(rest) == 0 || !isNameByte(rest[0]) || bytes.HasPrefix(rest, []byte(blockCloser))) {
			return at - 1
		}
	}
	return len(source)
}

func (s *scanner) tag() (token, *SyntaxError) {
	t := token{kind: startTag, start: s.pos}
	if s.acceptEndMarker() {
		t.kind = endTag
	} else {
		s.accept(startTagMarker)
	}
	t.name = s.name()
	for {
		s.skipSpace()
		t.selfClosing = t.kind == startTag && s.acceptDecoded("/>")
		if t.selfClosing || s.acceptDecoded(">") {
			t.end = s.pos
			return t, nil
		}
		if t.kind == endTag || s.pos == len(s.source) || !isNameByte(s.source[s.pos]) {
			return t, errorAt(s.source, t.start, "the tag esi:"+shorten(t.name)+" does not end in > or />")
		}
		a, err := s.attribute()
		if err == nil {
			err = s.checkRepeat(&t, a)
		}
		if err != nil {
			return t, err
		}
		t.attributes = append(t.attributes, a)
	}
}

const maxAttributes = 32

func (s *scanner) checkRepeat(t *token, a attribute) *SyntaxError {
	if _, repeated := t.attribute(a.name); repeated {
		return errorAt(s.source, a.offset, "the attribute "+shorten(a.name)+" is given twice")
	}
	if len(t.attributes) == maxAttributes {
		return errorAt(s.source, t.start, "more than "+strconv.Itoa(maxAttributes)+" attributes")
	}
	return nil
}

func (s *scanner) attribute() (attribute, *SyntaxError) {
	a := attribute{offset: s.pos}
	a.name = s.name()
	if s.skipSpace(); !s.acceptDecoded("=") {
		return a, errorAt(s.source, a.offset, "the attribute "+shorten(a.name)+" has no value")
	}
	s.skipSpace()
	start := s.pos
	quote, size := s.character(start)
	if quote != '"' && quote != '\'' {
		for s.pos < len(s.source) && !s.atSpace() && s.decodedLength(">") == 0 && s.decodedLength("/>") == 0 {
			s.skipCharacter()
		}
		a.value, a.valueOffset = decodeEntities(s.decoded(start, s.pos)), start
		return a, nil
	}
	a.valueOffset, s.pos = start+size, start+size
	value, closed := s.quotedValue(byte(quote), size > 1)
	if !closed {
		return a, errorAt(s.source, start, "the value of "+shorten(a.name)+" has no closing quote")
	}
	a.value = decodeEntities(value)
	return a, nil
}

// quotedValue moves past the closing quote. No encoder leaves a bare double quote in a JSON string,
// so a value in such quotes has not been encoded, and one in escaped quotes cannot hold any.
func (s *scanner) quotedValue(quote byte, escaped bool) (value string, closed bool) {
	start := s.pos
	if !s.inString() || quote == '"' && !escaped {
		raw, _, closed := bytes.Cut(s.source[start:], []byte{quote})
		s.pos = min(start+len(raw)+1, len(s.source))
		return string(raw), closed
	}
	for ; s.pos < len(s.source) && (!escaped || !s.at(`"`)); s.skipCharacter() {
		if c, size := s.character(s.pos); c == rune(quote) {
			s.pos += size
			return s.decoded(start, s.pos-size), true
		}
	}
	return "", false
}

// skipElement moves past the end tag of an element whose content is not ESI, and
// returns where that content ends.
func (s *scanner) skipElement(open *token) (contentEnd int, _ *SyntaxError) {
	closing := []byte("/esi:" + open.name)
	for {
		distance := bytes.Index(s.source[s.pos:], closing)
		if distance < 0 {
			return 0, s.unclosed(open)
		}
		nameStart := s.pos + distance + len("/esi:")
		marker := s.endMarkerOf(s.source[s.pos:nameStart])
		s.pos += distance + len(closing)
		if s.skipSpace(); marker != "" && s.acceptDecoded(">") {
			return nameStart - len(marker), nil
		}
	}
}

func (s *scanner) unclosed(open *token) *SyntaxError {
	return errorAt(s.source, open.start, "<esi:"+open.name+"> has no </esi:"+open.name+">")
}

func (s *scanner) at(text string) bool {
	return len(s.source)-s.pos >= len(text) && string(s.source[s.pos:s.pos+len(text)]) == text
}

func (s *scanner) accept(text string) bool {
	if !s.at(text) {
		return false
	}
	s.pos += len(text)
	return true
}

func (s *scanner) acceptEndMarker() bool {
	return s.accept(endTagMarker) || s.isJSON && s.accept(jsonEndTagMarker)
}

// decodedLength returns how many bytes at pos spell some ASCII text, or 0 if they do not.
func (s *scanner) decodedLength(text string) (length int) {
	for _, wanted := range text {
		c, size := s.character(s.pos + length)
		if c != wanted {
			return 0
		}
		length += size
	}
	return length
}

func (s *scanner) acceptDecoded(text string) bool {
	length := s.decodedLength(text)
	s.pos += length
	return length > 0
}

func (s *scanner) skipCharacter() {
	var scratch [utf8.UTFMax]byte
	_, s.pos = s.appendCharacter(scratch[:0], s.pos)
}

func (s *scanner) name() string {
	start := s.pos
	for s.pos < len(s.source) && isNameByte(s.source[s.pos]) {
		s.pos++
	}
	return string(s.source[start:s.pos])
}

func (s *scanner) skipSpace() {
	for s.atSpace() {
		s.skipCharacter()
	}
}

func (s *scanner) atSpace() bool {
	c, _ := s.character(s.pos)
	return 0 <= c && c <= ' ' && isSpace(byte(c))
}

func (t *token) attribute(name string) (attribute, bool) {
	for _, a := range t.attributes {
		if a.name == name {
			return a, true
		}
	}
	return attribute{}, false
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' || c == '\f' }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

func isNameByte(c byte) bool { return isLetter(c) || isDigit(c) || c == '-' || c == '_' || c == ':' }

// shorten keeps a message short whatever a template holds.
func shorten(s string) string { return shortenTo(s, 40) }

func shortenTo(s string, most int) string {
	if len(s) > most {
		return s[:most] + "..."
	}
	return s
}

// decodeEntities decodes only what XML defines, and only with its semicolon: origins
// write URLs such as ?a=1&reg=2 unescaped.
func decodeEntities(s string) string {
	if !strings.Contains(s, "&") {
		return s
	}
	var b strings.Builder
	for {
		before, after, found := strings.Cut(s, "&")
		b.WriteString(before)
		if !found {
			return b.String()
		}
		name, _, closed := strings.Cut(after[:min(len(after), len("#x0010FFFF;"))], ";")
		if r, ok := entity(name); ok && closed {
			b.WriteRune(r)
			s = after[len(name)+1:]
		} else {
			b.WriteByte('&')
			s = after
		}
	}
}

func entity(name string) (rune, bool) {
	switch name {
	case "amp":
		return '&', true
	case "lt":
		return '<', true
	case "gt":
		return '>', true
	case "quot":
		return '"', true
	case "apos":
		return '\'', true
	}
	digits, numeric := strings.CutPrefix(name, "#")
	base := 10
	if digits != "" && digits[0]|0x20 == 'x' {
		digits, base = digits[1:], 16
	}
	code, err := strconv.ParseUint(digits, base, 31)
	return rune(code), numeric && err == nil && code != 0 && utf8.ValidRune(rune(code))
}
