package esi

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// escaping is how a value is written at one place: first for the language that will read
// it, and then, inside an attribute, for HTML.
type escaping struct {
	language language
	quoting  quoting
}

type language uint8

const (
	unclear language = iota // or in a tag, outside its attributes' values
	htmlText
	htmlComment
	scriptString
	scriptValue
	scriptOther // a comment, a regular expression, or right after a backslash
	scriptURL   // after javascript:
	style
	plainText // inside a JSON string, whose escape follows
	urlStart
	linkStart // of a URL that is followed, not loaded into the page
	urlAfterSlash
	urlInPath
	urlMaybeAfterSlash // or further into the path
	urlInQuery
	urlAnywhere
)

type quoting uint8

const (
	notAttribute quoting = iota
	quoted
	unquoted
	unquotedStart
)

// and returns an escaping that suits both. A loop's first round often starts a URL or an
// attribute that its later ones continue.
func (e escaping) and(other escaping) escaping {
	if e.quoting != other.quoting && min(e.quoting, other.quoting) == unquoted {
		e.quoting, other.quoting = unquoted, unquoted
	}
	switch low, high := min(e.language, other.language), max(e.language, other.language); {
	case low == high:
	case low >= urlAfterSlash && high <= urlMaybeAfterSlash:
		e.language, other.language = urlMaybeAfterSlash, urlMaybeAfterSlash
	case low >= urlStart:
		e.language, other.language = urlAnywhere, urlAnywhere
	}
	if e != other {
		return escaping{}
	}
	return e
}

// A follower is what comes after a value in its template. An empty value brings that
// together with what came before.
type follower uint8

const (
	textNext follower = iota
	spaceNext
	slashNext
	slashAndUnknownNext
	unknownNext // another value, an ESI tag, or the end
)

func followerOf(rest []byte) follower {
	rest = bytes.TrimPrefix(rest, []byte("</esi:vars>"))
	switch {
	case isUnknown(rest):
		return unknownNext
	case isSpace(rest[0]):
		return spaceNext
	case rest[0] != '/':
		return textNext
	case isUnknown(rest[1:]):
		return slashAndUnknownNext
	}
	return slashNext
}

func isUnknown(rest []byte) bool {
	return len(rest) == 0 || rest[0] == '$' || rest[0] == '<' || bytes.HasPrefix(rest, []byte(blockCloser))
}

// hostGuard returns what must follow a value so that a URL does not start with two slashes,
// which would make a host of its path. A dot segment changes nothing else.
func (l language) hostGuard(written []byte, next follower) string {
	atStart := l == urlStart || l == linkStart
	switch {
	case next < slashNext:
	case atStart && string(written) == "/", (l == urlAfterSlash || l == urlMaybeAfterSlash) && len(written) == 0:
		return "./"
	case atStart && len(written) == 0 && next == slashAndUnknownNext:
		return "/."
	}
	return ""
}

// maxExpansion is the most that one byte grows by in one round of escaping.
const maxExpansion = 8

// append writes a value. Where it is empty and all of an unquoted attribute, the
// attribute would otherwise take the next one for its value.
func (e escaping) append(dst []byte, v *value, next follower) []byte {
	start, s := len(dst), v.String()
	if v.form == htmlEncoded && e.language == htmlText && e.quoting <= quoted {
		return append(dst, s...)
	}
	if e.language == htmlText && e.quoting != notAttribute {
		dst = append(dst, s...)
	} else {
		dst = e.language.append(dst, v, s)
		dst = append(dst, e.language.hostGuard(dst[start:], next)...)
	}
	switch {
	case e.quoting == quoted:
		return appendHTML(dst[:start], string(dst[start:]))
	case e.quoting == unquotedStart && len(dst) == start && next == spaceNext:
		return append(dst, `""`...)
	case e.quoting != notAttribute:
		return appendReferences(dst[:start], string(dst[start:]))
	}
	return dst
}

func (l language) append(dst []byte, v *value, s string) []byte {
	switch l {
	case htmlText:
		return appendHTML(dst, s)
	case htmlComment:
		return appendReferences(dst, s)
	case scriptString:
		return appendScript(dst, s, " .,:@_-")
	case scriptValue:
		if s == "true" || s == "false" || isJSONNumber(s) {
			return append(dst, s...)
		}
		return append(appendScript(append(dst, '"'), s, ""), '"')
	case scriptOther:
		return appendScript(dst, s, "")
	case scriptURL:
		return appendPercent(dst, string(appendScript(nil, s, "")), "")
	case plainText:
		return append(dst, s...)
	case style:
		return appendStyle(dst, s)
	case urlStart, linkStart, urlAfterSlash, urlInPath, urlInQuery:
		return appendURL(dst, v, l)
	case urlMaybeAfterSlash, urlAnywhere:
		return appendComponent(dst, s)
	case unclear:
	}
	// A visitor must not get to name an element, an attribute or a function.
	if v.form != literal && s != "" && isLetter(s[0]) {
		dst, s = httpmsg.AppendEscape(dst, s[0]), s[1:]
	}
	return appendPercent(dst, s, "")
}

func isAlphanumeric(c byte) bool { return isLetter(c) || isDigit(c) }

func isJSONNumber(s string) bool {
	whole, fraction, hasPoint := strings.Cut(strings.TrimPrefix(s, "-"), ".")
	return whole != "" && allDigits(whole) && (whole == "0" || whole[0] != '0') && allDigits(fraction) && hasPoint == (fraction != "")
}

// appendHTML also replaces control characters: an escape character can switch a charset.
func appendHTML(dst []byte, s string) []byte {
	for i := range len(s) {
		switch c := s[i]; {
		case c == '&':
			dst = append(dst, "&amp;"...)
		case c == '<':
			dst = append(dst, "&lt;"...)
		case c == '>':
			dst = append(dst, "&gt;"...)
		case c == '"':
			dst = append(dst, "&quot;"...)
		case c == '\'':
			dst = append(dst, "&#39;"...)
		case c < ' ' && !isSpace(c):
			dst = append(dst, "&#xFFFD;"...)
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

func appendReferences(dst []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; isAlphanumeric(c) || c >= 0x80 {
			dst = append(dst, c)
		} else {
			dst = fmt.Appendf(dst, "&#%d;", c)
		}
	}
	return dst
}

// appendScript writes ASCII only, which means the same in every charset and in JSON.
func appendScript(dst []byte, s, kept string) []byte {
	for _, r := range s {
		if r < 0x80 && (isAlphanumeric(byte(r)) || strings.ContainsRune(kept, r)) {
			dst = append(dst, byte(r))
			continue
		}
		var units [2]uint16
		for _, unit := range utf16.AppendRune(units[:0], r) {
			dst = fmt.Appendf(dst, `\u%04x`, unit)
		}
	}
	return dst
}

func appendStyle(dst []byte, s string) []byte {
	for _, r := range s {
		if r < 0x80 && (isAlphanumeric(byte(r)) || strings.ContainsRune("#.%-_", r)) {
			dst = append(dst, byte(r))
		} else {
			dst = fmt.Appendf(dst, `\%x `, r)
		}
	}
	return dst
}

func appendPercent(dst []byte, s, kept string) []byte {
	for i := range len(s) {
		if c := s[i]; isAlphanumeric(c) || strings.IndexByte(kept, c) >= 0 {
			dst = append(dst, c)
		} else {
			dst = httpmsg.AppendEscape(dst, c)
		}
	}
	return dst
}

// What keeps its meaning in each part of a URL. No quote or bracket does.
const (
	unreserved  = "-._~"
	keptInHost  = "-._:[]"
	keptInPath  = unreserved + "%/!$*+,;=:@"
	keptInQuery = keptInPath + "&?"
)

func appendComponent(dst []byte, s string) []byte { return appendPercent(dst, s, unreserved) }

func appendURL(dst []byte, v *value, at language) []byte {
	for _, part := range v.parts() {
		start := len(dst)
		if dst = appendURLPart(dst, &part, at); at == urlAfterSlash && bytes.HasPrefix(dst[start:], []byte("/")) {
			dst = slices.Insert(dst, start, '.', '/') // as hostGuard does
		}
		at = at.after(string(dst[start:]))
	}
	return dst
}

// after returns the place in a URL that follows some text.
func (l language) after(text string) language {
	atStart := l == urlStart || l == linkStart
	switch {
	case text == "", l == scriptURL:
		return l
	case atStart && hasScriptScheme(text):
		return scriptURL
	case l == urlInQuery, strings.ContainsAny(text, "?#"):
		return urlInQuery
	case atStart && text == "/":
		return urlAfterSlash
	}
	return urlInPath
}

func hasScriptScheme(url string) bool {
	scheme, _, found := strings.Cut(url, ":")
	scheme = strings.ToLower(strings.Join(strings.Fields(scheme), ""))
	return found && (scheme == "javascript" || scheme == "vbscript" || scheme == "data")
}

func appendURLPart(dst []byte, v *value, at language) []byte {
	s := v.String()
	switch {
	case v.form == literal, v.form == urlEncoded && at != scriptURL:
		return append(dst, s...)
	case at == scriptURL:
		return scriptURL.append(dst, v, s)
	case v.form == wholeQuery && at == urlInQuery:
		return appendPercent(dst, s, keptInQuery)
	case v.form == hostName && at == urlInPath:
		return appendPercent(dst, s, keptInHost)
	case v.form == urlPath && at != urlInQuery && strings.HasPrefix(s, "/"):
		// Two slashes at the start of a URL would make the path a host.
		if at != urlAfterSlash {
			dst = append(dst, '/')
		}
		return appendPercent(dst, strings.TrimLeft(s, "/"), keptInPath)
	case v.form == wholeURL && at == linkStart && (strings.HasPrefix(s, "https://") || strings.HasPrefix(s, "http://")):
		return appendPercent(dst, s, keptInQuery+"#[]")
	}
	return appendComponent(dst, s)
}
