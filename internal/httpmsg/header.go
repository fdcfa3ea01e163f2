// Package httpmsg is the project's model of an HTTP message: headers, cookies,
// request targets and the interface between listeners and the proxy. Reading a
// message never allocates.
package httpmsg

import (
	"iter"
	"net/http"
	"slices"
	"strings"
)

// Field is one header line.
type Field struct{ Name, Value string }

// Is reports whether the field has this name, in any case.
func (f *Field) Is(name string) bool {
	return len(f.Name) == len(name) && sameName(f.Name, name)
}

// sameName compares names of one length. Most differ in their first letter, or not at all.
func sameName(a, b string) bool {
	return a == "" || a[0]|0x20 == b[0]|0x20 && (a == b || strings.EqualFold(a, b))
}

// IsAny reports whether the field has one of these names.
func (f *Field) IsAny(names ...string) bool {
	for _, name := range names {
		if f.Is(name) {
			return true
		}
	}
	return false
}

// Header is a message's fields in order, repeats kept apart.
type Header []Field

// FromHTTP converts net/http's form, sorting by name.
func FromHTTP(from http.Header) Header {
	h := make(Header, 0, len(from)+2)
	for name, values := range from {
		for _, value := range values {
			h = append(h, Field{name, value})
		}
	}
	slices.SortStableFunc(h, func(a, b Field) int { return strings.Compare(a.Name, b.Name) })
	return h
}

// AddTo adds the fields to a header in net/http's form.
func (h Header) AddTo(to http.Header) {
	for _, f := range h {
		to.Add(f.Name, f.Value)
	}
}

// ParseLines appends the fields of well-formed "Name: value" lines. They share
// the memory of lines.
func ParseLines(h Header, lines string) Header {
	for lines != "" {
		var line string
		line, lines, _ = strings.Cut(lines, "\n")
		if colon := strings.IndexByte(line, ':'); colon >= 0 {
			h = append(h, Field{line[:colon], TrimSpace(strings.TrimSuffix(line[colon+1:], "\r"))})
		}
	}
	return h
}

// AppendLines appends the fields in wire format.
func (h Header) AppendLines(dst []byte) []byte {
	for _, f := range h {
		dst = AppendLine(dst, f.Name, f.Value)
	}
	return dst
}

// AppendLine appends one field in wire format.
func AppendLine(dst []byte, name, value string) []byte {
	dst = append(dst, name...)
	dst = append(dst, ": "...)
	dst = append(dst, value...)
	return append(dst, "\r\n"...)
}

// Lookup returns the first line of a field.
func (h Header) Lookup(name string) (value string, ok bool) {
	for i := range h {
		if h[i].Is(name) {
			return h[i].Value, true
		}
	}
	return "", false
}

// Get returns the first line of a field, or "".
func (h Header) Get(name string) string {
	value, _ := h.Lookup(name)
	return value
}

// Has reports whether a field is present.
func (h Header) Has(name string) bool {
	_, ok := h.Lookup(name)
	return ok
}

// Values yields every line of a field.
func (h Header) Values(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range h {
			if h[i].Is(name) && !yield(h[i].Value) {
				return
			}
		}
	}
}

// Joined returns all the lines of a field as one.
func (h Header) Joined(name string) string {
	var buffer [4]string
	lines := buffer[:0]
	for line := range h.Values(name) {
		lines = append(lines, line)
	}
	if name == "Cookie" {
		return strings.Join(lines, "; ")
	}
	return strings.Join(lines, ", ")
}

// Members yields the non-empty members of a comma-separated field, over all its lines.
func (h Header) Members(name string) iter.Seq[string] {
	return func(yield func(string) bool) { h.eachMember(name, yield) }
}

func (h Header) eachMember(name string, yield func(string) bool) {
	for i := range h {
		if !h[i].Is(name) {
			continue
		}
		for rest := h[i].Value; rest != ""; {
			var member string
			member, rest = CutMember(rest)
			if member != "" && !yield(member) {
				return
			}
		}
	}
}

// HasMember reports whether a comma-separated field lists token, in any case.
func (h Header) HasMember(name, token string) bool {
	for member := range h.Members(name) {
		if strings.EqualFold(member, token) {
			return true
		}
	}
	return false
}

// CutMember splits a list at its first comma outside quotes.
func CutMember(list string) (member, rest string) { return cutOutsideQuotes(list, ',') }

// CutParameter splits a member at its first semicolon outside quotes.
func CutParameter(member string) (parameter, rest string) { return cutOutsideQuotes(member, ';') }

func cutOutsideQuotes(list string, separator byte) (first, rest string) {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == separator && !quoted:
			return TrimSpace(list[:i]), list[i+1:]
		}
	}
	return TrimSpace(list), ""
}

// TrimSpace removes the spaces and tabs around s.
func TrimSpace(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

// Without returns a copy that lacks the named fields.
func (h Header) Without(names ...string) Header {
	return slices.DeleteFunc(slices.Clone(h), func(f Field) bool { return f.IsAny(names...) })
}

// With returns a copy in which the field has this one value.
func (h Header) With(name, value string) Header {
	with := make(Header, 0, len(h)+1)
	for i := range h {
		if !h[i].Is(name) {
			with = append(with, h[i])
		}
	}
	return append(with, Field{name, value})
}

// Clone returns a copy that shares no memory with h.
func (h Header) Clone() Header { return slices.Clip(h.CloneWith()) }

// CloneWith is Clone, and also replaces some other strings by copies. All take one allocation. The
// copy has room for one more field.
func (h Header) CloneWith(others ...*string) Header {
	size := 0
	for i := range h {
		size += len(h[i].Name) + len(h[i].Value)
	}
	for _, s := range others {
		size += len(*s)
	}
	all := make([]byte, 0, size)
	keep := func(s string) string {
		all = append(all, s...)
		return View(all[len(all)-len(s):])
	}
	clone := make(Header, len(h), len(h)+1)
	for i := range h {
		clone[i] = Field{keep(h[i].Name), keep(h[i].Value)}
	}
	for _, s := range others {
		*s = keep(*s)
	}
	return clone
}

// AppendEndToEnd appends to dst the fields that a proxy passes on (RFC 9110, 7.6.1).
func (h Header) AppendEndToEnd(dst Header) Header {
	// Sorted, or a head with thousands of both fields and options would cost their product.
	options := make([]string, 0, 8)
	for option := range h.Members("Connection") {
		options = append(options, option)
	}
	if len(options) > 1 {
		slices.SortFunc(options, compareFold)
	}
	for i := range h {
		listed := false
		if len(options) > 0 {
			_, listed = slices.BinarySearchFunc(options, h[i].Name, compareFold)
		}
		if !listed && !hopByHop.Has(&h[i]) {
			dst = append(dst, h[i])
		}
	}
	return dst
}

// compareFold orders names by length, and then without regard to case.
func compareFold(a, b string) int {
	order := len(a) - len(b)
	for i := 0; order == 0 && i < len(a); i++ {
		order = int(Lower(a[i])) - int(Lower(b[i]))
	}
	return order
}

var hopByHop = NamesOf("Connection", "Keep-Alive", "Proxy-Connection", "TE", "Trailer", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization")

// MediaType returns the Content-Type in lower case, without parameters.
func (h Header) MediaType() string {
	mediaType := TrimSpace(h.Get("Content-Type"))
	// Browsers also take "text/html, text/html" for HTML.
	for i := range len(mediaType) {
		if c := mediaType[i]; c == ';' || c == ',' || c == ' ' || c == '\t' {
			return strings.ToLower(mediaType[:i])
		}
	}
	return strings.ToLower(mediaType)
}

// AppendLower appends s with its ASCII letters in lower case.
func AppendLower(dst []byte, s string) []byte {
	for i := range len(s) {
		dst = append(dst, Lower(s[i]))
	}
	return dst
}

// Lower returns an ASCII letter in lower case, and any other byte as it is.
func Lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c | 0x20
	}
	return c
}
