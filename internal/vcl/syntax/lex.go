package syntax

import (
	"encoding/base64"
	"fmt"
	"io/fs"
	"regexp"
	"strings"
	"unicode/utf8"
)

type kind int

const (
	endOfText kind = iota
	word
	number
	quoted
	blob
	inlineC
	operator
)

type token struct {
	Pos
	kind kind
	// raw is as it was written, and value is that without its delimiters.
	raw, value string
	// gap is the space and the comments before it.
	gap     string
	comment []string
	in      *lexer
	offset  int
}

func (t token) is(raw string) bool { return t.raw == raw }

// describe names the token in a message.
func (t token) describe() string {
	switch t.kind {
	case endOfText:
		return "the end of the file"
	case quoted:
		return "a string"
	case inlineC:
		return "inline C"
	}
	return `"` + shorten(t.raw) + `"`
}

func shorten(text string) string {
	const most = 60
	if utf8.RuneCountInString(text) > most {
		return fmt.Sprintf("%.*s...", most, text)
	}
	return text
}

// lexer reads the tokens of one file.
type lexer struct {
	text   string
	info   fs.FileInfo
	offset int
	pos    Pos
	// depth is how many includes led here.
	depth int
	from  *lexer
	// fastly is where a comment has given the file away as Fastly's.
	fastly *Pos
}

func (l *lexer) advance(n int) {
	for _, r := range l.text[l.offset : l.offset+n] {
		l.pos.Column++
		if r == '\n' {
			l.pos.Line, l.pos.Column = l.pos.Line+1, 1
		}
	}
	l.offset += n
}

// next returns a token, or else the place of a mistake and what is wrong there.
func (l *lexer) next() (t token, mistake string) {
	start := l.offset
	comment := l.skipGap()
	t = token{Pos: l.pos, gap: l.text[start:l.offset], comment: comment, in: l, offset: l.offset}
	rest := l.text[l.offset:]
	if rest == "" {
		return t, ""
	}
	length, mistake := t.scan(rest)
	t.raw = rest[:length]
	l.advance(length)
	return t, mistake
}

// skipGap passes space and comments, and returns the comment lines that stand directly above what follows.
func (l *lexer) skipGap() (comment []string) {
	startsLine, lineEnds := l.offset == 0, 0
	for {
		rest := l.text[l.offset:]
		length := commentLength(rest)
		switch {
		case length > 0:
			if l.fastly == nil && fastlyMacro.MatchString(rest[:length]) {
				l.fastly = new(l.pos)
			}
			if startsLine {
				comment = append(comment, commentLines(rest[:length])...)
			}
			lineEnds = 0
			l.advance(length)
			continue
		case strings.HasPrefix(rest, "\n"):
			startsLine = true
			lineEnds++
			if lineEnds > 1 {
				comment = nil
			}
		case rest == "" || !strings.ContainsRune(" \t\f\v", rune(rest[0])):
			return comment
		}
		l.advance(1)
	}
}

// commentLength is 0 unless text starts with a whole comment.
func commentLength(text string) int {
	switch {
	case strings.HasPrefix(text, "#"), strings.HasPrefix(text, "//"):
		line, _, _ := strings.Cut(text, "\n")
		return len(line)
	case strings.HasPrefix(text, "/*"):
		body, _, closed := strings.Cut(text[2:], "*/")
		if closed {
			return len(body) + len("/**/")
		}
	}
	return 0
}

func commentLines(comment string) []string {
	comment = readable(comment)
	if !strings.HasPrefix(comment, "/*") {
		return []string{strings.TrimSpace(strings.TrimLeft(comment, comment[:1]))}
	}
	lines := strings.Split(strings.Trim(comment[2:len(comment)-2], "* \t\n"), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimSpace(strings.TrimLeft(line, "* \t"))
	}
	return lines
}

var (
	delimited = []struct {
		open, close, name string
		kind              kind
	}{
		{"C{", "}C", "inline C", inlineC},
		{`{"`, `"}`, "long string", quoted},
		{`"""`, `"""`, "long string", quoted},
		{`"`, `"`, "string", quoted},
	}
	numberPattern = regexp.MustCompile(`^[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?`)
	blobPattern   = regexp.MustCompile(`^:[A-Za-z0-9+/=]*:`)
	operators     = strings.Fields("&& || <= == != >= += -= *= /= !~ { } ( ) * + - / % > < = ; ! . ~ ,")
)

// scan sets the kind and the value of the token that text starts with.
func (t *token) scan(text string) (length int, mistake string) {
	for _, d := range delimited {
		if !strings.HasPrefix(text, d.open) {
			continue
		}
		body, _, closed := strings.Cut(text[len(d.open):], d.close)
		t.kind, t.value = d.kind, body
		switch {
		case d.open == `"` && (!closed || strings.Contains(body, "\n")):
			return 1, `this string does not end on its line: close it with ", or write a long string as {"..."}`
		case !closed:
			return len(d.open), fmt.Sprintf("this %s is never closed with %s", d.name, d.close)
		case d.kind == quoted && strings.ContainsFunc(body, isStrayByte):
			return len(d.open), "this string is not UTF-8, and its code page cannot be told: save the file as UTF-8"
		}
		return len(d.open) + len(body) + len(d.close), ""
	}
	switch first := text[0]; {
	case isLetter(first):
		t.kind = word
		return wordLength(text), ""
	case isDigit(first):
		t.kind = number
		return len(numberPattern.FindString(text)), ""
	case first == ':' && blobPattern.MatchString(text):
		raw := blobPattern.FindString(text)
		t.kind, t.value = blob, strings.Trim(raw, ":")
		if _, err := base64.StdEncoding.DecodeString(t.value); err != nil {
			return len(raw), "this blob is not valid Base64"
		}
		return len(raw), ""
	case strings.HasPrefix(text, "/*"):
		return 2, "this comment is never closed with */"
	}
	t.kind = operator
	for _, op := range operators {
		if strings.HasPrefix(text, op) {
			return len(op), ""
		}
	}
	r, length := utf8.DecodeRuneInString(text)
	return length, strayCharacter(r)
}

// wordLength covers a whole dotted name.
func wordLength(text string) int {
	inName := func(i int) bool {
		return i < len(text) && (isLetter(text[i]) || isDigit(text[i]) || text[i] == '_' || text[i] == '-')
	}
	n := 0
	for inName(n) || inName(n+1) && text[n] == '.' {
		n++
	}
	return n
}

func strayCharacter(r rune) string {
	switch {
	case strings.ContainsRune("'`‘’“”„", r):
		return fmt.Sprintf(`%c does not start a string in VCL: use "`, r)
	case r == '\\':
		return `a backslash escapes nothing in VCL: write a string that holds a quote as {"..."}`
	case r == '&', r == '|':
		return fmt.Sprintf("%c is no operator in VCL: write %c%c", r, r, r)
	case r == '\u00a0':
		return "this is a no-break space, as text that was copied from a web page has: replace it with a plain space"
	case isStrayByte(r):
		return fmt.Sprintf("the byte 0x%X has no meaning here", r-strayBytes)
	}
	return fmt.Sprintf("the character %q has no meaning here", r)
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
