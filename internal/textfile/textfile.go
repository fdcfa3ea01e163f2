// Package textfile reads text files the way that editors save them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const maxBytes = 16 << 20

// Read returns a file's text as UTF-8 with LF line ends and no byte-order mark.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxBytes {
		return nil, fmt.Errorf("%s: larger than %d MiB", path, maxBytes>>20)
	}
	return Decode(path, raw)
}

// Decode is Read for a file that has been read already.
func Decode(name string, raw []byte) ([]byte, error) {
	text, line, err := decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", name, line, err)
	}
	return text, nil
}

func decode(raw []byte) (text []byte, line int, err error) {
	text = raw
	if wide := WideEncoding(raw); wide != nil {
		if text, err = wide.NewDecoder().Bytes(raw); err != nil {
			return nil, 1, err
		}
	}
	text = bytes.TrimSuffix(bytes.TrimLeft(text, "\ufeff"), []byte("\x1a"))
	text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	for content := range bytes.Lines(text) {
		line++
		if !utf8.Valid(content) {
			return nil, line, errors.New("the text is not UTF-8 or UTF-16, and its code page cannot be told: save it as UTF-8")
		}
	}
	return text, 0, nil
}

// WideEncoding returns the UTF-16 or UTF-32 encoding that text is in, or nil. Without a
// byte-order mark it goes by the zero bytes of a first character that is ASCII.
func WideEncoding(text []byte) encoding.Encoding {
	starts := func(prefix string) bool { return bytes.HasPrefix(text, []byte(prefix)) }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case starts("\xff\xfe"), len(text) >= 2 && text[0] != 0 && text[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xfe\xff"), len(text) >= 2 && text[0] == 0 && text[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
