// Package jsonstring puts fragments into the strings of a JSON document. The edge and the origin
// library both use it, so that a page is the same whichever of them assembles it.
package jsonstring

import (
	"strings"
	"unicode/utf8"

	"github.com/esi-edge/edge/internal/charset"
)

// IsJSON reports whether a Content-Type is JSON or made of it.
func IsJSON(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.HasSuffix(strings.ToLower(strings.TrimSpace(mediaType)), "json")
}

// Position is where a reader of JSON stands.
type Position uint8

// The positions. A document starts Outside its strings.
const (
	Outside Position = iota
	Inside
	afterBackslash
)

// After returns the position that follows some text.
func (p Position) After(text []byte) Position {
	for _, c := range text {
		switch {
		case p == afterBackslash, p == Outside && c == '"':
			p = Inside
		case p == Inside && c == '"':
			p = Outside
		case p == Inside && c == '\\':
			p = afterBackslash
		}
	}
	return p
}

// maxTimes keeps lengths from overflowing. One quote escaped that often is past any limit.
const maxTimes = 32

// escapeOf returns what stands for a byte that is escaped one or more times: some backslashes, and then the rest.
func escapeOf(c byte, times int) (backslashes int64, rest string) {
	half := int64(1) << (min(times, maxTimes) - 1)
	switch {
	case c == '"':
		return 2*half - 1, `"`
	case c == '\\':
		return 2 * half, ""
	case c >= utf8.RuneSelf:
		return half, "ufffd"
	}
	return half, controls[c]
}

var controls = [' ']string{
	"u0000", "u0001", "u0002", "u0003", "u0004", "u0005", "u0006", "u0007", "b", "t", "n", "u000b", "f", "r", "u000e", "u000f",
	"u0010", "u0011", "u0012", "u0013", "u0014", "u0015", "u0016", "u0017", "u0018", "u0019", "u001a", "u001b", "u001c", "u001d", "u001e", "u001f",
}

func needsEscape(c byte) bool { return c < ' ' || c == '"' || c == '\\' }

// nextEscape returns the offset of the first byte from an offset on that cannot stay as it is, or the
// text's length. Beyond ASCII, that is a byte which is no part of a character: a strict reader would refuse
// the whole document for it, and in Shift-JIS it would swallow a backslash that follows.
func nextEscape(text []byte, at int, page charset.Charset) int {
	for at < len(text) {
		c, isLast := text[at], at == len(text)-1
		size := 1
		switch {
		case needsEscape(c):
			return at
		case c < utf8.RuneSelf:
		case page == charset.UTF8:
			_, size = utf8.DecodeRune(text[at:])
			if size == 1 {
				return at
			}
		case !isLast && page.Pairs(c, text[at+1]):
			size = 2
		case page.Pairs(c, '\\') && (isLast || needsEscape(text[at+1])):
			return at
		}
		at += size
	}
	return at
}

// Escape returns text as it is written inside a string that is nested so many times, or false if
// that is longer than limit. Unless it is the text itself, it has been appended to the buffer.
func Escape(buffer *[]byte, text []byte, page charset.Charset, times, limit int) (escaped []byte, fits bool) {
	if times == 0 {
		return text, len(text) <= limit
	}
	length := int64(len(text))
	for i := nextEscape(text, 0, page); i < len(text) && length <= int64(limit); i = nextEscape(text, i+1, page) {
		backslashes, rest := escapeOf(text[i], times)
		length += backslashes + int64(len(rest)) - 1
	}
	if length == int64(len(text)) || length > int64(limit) {
		return text, length <= int64(limit)
	}
	out, start, from := *buffer, len(*buffer), 0
	for i := nextEscape(text, 0, page); i < len(text); i = nextEscape(text, from, page) {
		out, from = append(out, text[from:i]...), i+1
		backslashes, rest := escapeOf(text[i], times)
		for range backslashes {
			out = append(out, '\\')
		}
		out = append(out, rest...)
	}
	out = append(out, text[from:]...)
	*buffer = out
	return out[start:], true
}

// maxKept is the largest buffer that is worth keeping for the next page.
const maxKept = 256 << 10

// Recycled returns a buffer of [Escape] for another page.
func Recycled(buffer []byte) []byte {
	if cap(buffer) > maxKept {
		return nil
	}
	return buffer[:0]
}
