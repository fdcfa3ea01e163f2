package httpmsg

import "strings"

// Origins read names more loosely than HTTP does. CGI cannot tell X_User from X-User, and PHP
// also turns dots, spaces and brackets into underscores. If the edge ignored such a spelling
// while the origin obeyed it, one visitor could choose what is stored for others. This file is
// the only place that says which spellings are alike.

// foldSeparator returns an underscore for each byte that an origin may read as one.
func foldSeparator(c byte) byte {
	switch c {
	case '-', '.', ' ', '+', '[':
		return '_'
	}
	return c
}

// FoldNameByte returns the same byte for all those that an origin may confuse in a name.
func FoldNameByte(c byte) byte { return Lower(foldSeparator(c)) }

// FoldSeparators spells a name with underscores only. It keeps the case.
func FoldSeparators(name string) string {
	folded := []byte(name)
	for i, c := range folded {
		folded[i] = foldSeparator(c)
	}
	return string(folded)
}

// ReadsAs reports whether an origin might take one name for another.
func ReadsAs(written, name string) bool {
	if len(written) != len(name) {
		return false
	}
	for i := range len(name) {
		if FoldNameByte(written[i]) != FoldNameByte(name[i]) {
			return false
		}
	}
	return true
}

// ReadsAsAny reports whether an origin might take the field for one of these.
func (f *Field) ReadsAsAny(names ...string) bool {
	for _, name := range names {
		if ReadsAs(f.Name, name) {
			return true
		}
	}
	return false
}

// Names is a fixed list of field names for the hit path. It rules most fields out by their length
// and their first letter.
type Names struct {
	names    []string
	initials [32]uint32 // a bit for each letter, by length
}

// NamesOf returns the list of these names, which start with letters.
func NamesOf(names ...string) *Names {
	n := &Names{names: names}
	for _, name := range names {
		n.initials[len(name)%32] |= 1 << (name[0] % 32)
	}
	return n
}

func (n *Names) mayHave(name string) bool {
	return name != "" && n.initials[len(name)%32]>>(name[0]%32)&1 != 0
}

// Has is [Field.IsAny] for the list.
func (n *Names) Has(f *Field) bool { return n.mayHave(f.Name) && f.IsAny(n.names...) }

// HasLookalike is [Field.ReadsAsAny] for the list.
func (n *Names) HasLookalike(f *Field) bool { return n.mayHave(f.Name) && f.ReadsAsAny(n.names...) }

// DropFrom returns a header without the fields. That is h itself if it has none of them.
func (n *Names) DropFrom(h Header) Header {
	if !n.IsIn(h) {
		return h
	}
	return h.Without(n.names...)
}

// IsIn reports whether a header has any of the fields.
func (n *Names) IsIn(h Header) bool {
	for i := range h {
		if n.mayHave(h[i].Name) && h[i].IsAny(n.names...) {
			return true
		}
	}
	return false
}

// IsRespelled reports whether the field's name has another separator in place of a hyphen.
func (f *Field) IsRespelled() bool {
	return strings.ContainsFunc(f.Name, func(r rune) bool { return r != '-' && r < 0x80 && foldSeparator(byte(r)) == '_' })
}

// HasLookalike reports whether an origin might find a field of this name.
func (h Header) HasLookalike(name string) bool {
	for i := range h {
		if ReadsAs(h[i].Name, name) {
			return true
		}
	}
	return false
}
