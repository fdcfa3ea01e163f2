package httpmsg

import (
	"iter"
	"strings"
)

// Pair is a cookie or a query parameter, as written.
type Pair struct {
	Name, Value string
	Raw         string // with the equals sign, if it had one
}

func newPair(raw string) Pair {
	name, value, _ := strings.Cut(raw, "=")
	return Pair{name, value, raw}
}

// Cookies yields the cookies of every Cookie line.
func (h Header) Cookies() iter.Seq[Pair] {
	return func(yield func(Pair) bool) { h.eachCookie(yield) }
}

func (h Header) eachCookie(yield func(Pair) bool) {
	for i := range h {
		if !h[i].Is("Cookie") {
			continue
		}
		for rest := h[i].Value; rest != ""; {
			var raw string
			raw, rest, _ = strings.Cut(rest, ";")
			cookie := newPair(TrimSpace(raw))
			cookie.Name = TrimSpace(cookie.Name)
			if cookie.Raw != "" && !yield(cookie) {
				return
			}
		}
	}
}

// Params yields the parameters of a query, still percent-encoded.
func Params(query string) iter.Seq[Pair] {
	return func(yield func(Pair) bool) { eachParam(query, yield) }
}

func eachParam(query string, yield func(Pair) bool) {
	for query != "" {
		var raw string
		raw, query, _ = strings.Cut(query, "&")
		if raw != "" && !yield(newPair(raw)) {
			return
		}
	}
}

// CutDecoded returns the first byte that a percent-encoded string stands for. A
// percent sign without two hexadecimal digits stands for itself.
func CutDecoded(s string) (c byte, rest string) {
	if s[0] == '%' && len(s) >= 3 {
		if high, low := unhex(s[1]), unhex(s[2]); high|low < 16 {
			return high<<4 | low, s[3:]
		}
	}
	return s[0], s[1:]
}

func unhex(c byte) byte {
	switch {
	case '0' <= c && c <= '9':
		return c - '0'
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return c | 0x20 - 'a' + 10
	}
	return 0xff
}

func cutDecodedParam(s string) (c byte, rest string) {
	if s[0] == '+' {
		return ' ', s[1:]
	}
	return CutDecoded(s)
}

// DecodeParam decodes a parameter's name or value.
func DecodeParam(s string) string {
	if !strings.ContainsAny(s, "%+") {
		return s
	}
	return string(AppendDecodedParam(make([]byte, 0, len(s)), s))
}

// AppendDecodedParam appends what DecodeParam returns.
func AppendDecodedParam(dst []byte, s string) []byte {
	for s != "" {
		var c byte
		c, s = cutDecodedParam(s)
		dst = append(dst, c)
	}
	return dst
}

// ParamEquals reports whether a parameter's name or value decodes to plain.
func ParamEquals(encoded, plain string) bool {
	for i := range len(plain) {
		if encoded == "" {
			return false
		}
		var c byte
		c, encoded = cutDecodedParam(encoded)
		if c != plain[i] {
			return false
		}
	}
	return encoded == ""
}

// Cookie returns the value of the first cookie of a name.
func (h Header) Cookie(name string) (value string, ok bool) {
	for cookie := range h.Cookies() {
		if cookie.Name == name {
			return cookie.Value, true
		}
	}
	return "", false
}
