// Package charset tells the charsets of pages apart, as far as finding and escaping ASCII in them needs.
package charset

import (
	"bytes"
	"slices"
	"strings"
)

// Charset matters most if the second byte of a character can look like ASCII. In
// Shift-JIS, for one, many common characters end in a backslash or a bar.
type Charset uint8

// The kinds of charset. A page that names none is taken for UTF8.
const (
	UTF8      Charset = iota
	asciiSafe         // any other in which no character has an ASCII byte
	shiftJIS
	doubleByte // GBK or Big5
)

// maxMetaOffset is how far into a page browsers look for its charset.
const maxMetaOffset = 1024

// Of goes by a byte-order mark, then the content type, then a meta element. In JSON such an element is
// only the text of a string, which anyone may have written.
func Of(source []byte, contentType string) Charset {
	if bytes.HasPrefix(source, []byte("\ufeff")) {
		return UTF8
	}
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	if c, declared := declaredCharset(contentType); declared || strings.HasSuffix(strings.TrimSpace(mediaType), "json") {
		return c
	}
	for tag := range bytes.SplitSeq(source[:min(len(source), maxMetaOffset)], []byte("<")) {
		if len(tag) > len("meta") && bytes.EqualFold(tag[:len("meta")], []byte("meta")) {
			if c, declared := declaredCharset(string(tag)); declared {
				return c
			}
		}
	}
	return UTF8
}

// Named returns the charset that a content type or a meta element names, in lower case, or else "".
func Named(text string) string {
	_, name, _ := strings.Cut(strings.ToLower(text), "charset=")
	name = strings.TrimLeft(name, `"' `)
	if end := strings.IndexAny(name, "\"';, />\t\r\n"); end >= 0 {
		name = name[:end]
	}
	return name
}

func declaredCharset(text string) (_ Charset, declared bool) {
	switch Named(text) {
	case "":
		return UTF8, false
	case "utf-8", "utf8":
		return UTF8, true
	case "shift_jis", "shift-jis", "sjis", "x-sjis", "windows-31j", "ms932", "cp932", "ms_kanji", "csshiftjis":
		return shiftJIS, true
	case "gbk", "x-gbk", "gb2312", "gb18030", "big5", "big5-hkscs":
		return doubleByte, true
	}
	return asciiSafe, true
}

// Pairs reports whether two bytes are one character. No quote or angle bracket is a second byte.
func (c Charset) Pairs(first, second byte) bool {
	isKatakana := c == shiftJIS && 0xA0 <= first && first < 0xE0
	return c >= shiftJIS && first > 0x80 && second >= 0x40 && !isKatakana
}

// Width returns how many bytes at the start of s must stay together.
func (c Charset) Width(s string) int {
	if len(s) > 1 && c.Pairs(s[0], s[1]) {
		return 2
	}
	return 1
}

// Masked returns text in which no second byte looks like ASCII.
func (c Charset) Masked(text []byte) []byte {
	if c < shiftJIS {
		return text
	}
	text = slices.Clone(text)
	for i := 1; i < len(text); i++ {
		if c.Pairs(text[i-1], text[i]) {
			text[i] = 0x80
		}
	}
	return text
}
