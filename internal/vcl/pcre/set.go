package pcre

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"
)

// set is a set of characters. All that are beyond ASCII count as one, at the index beyondASCII.
type set [beyondASCII + 1]bool

const beyondASCII = utf8.RuneSelf

// spans makes a set from pairs of first and last characters.
func spans(pairs string) (s set) {
	for i := 0; i < len(pairs); i += 2 {
		s.add(int(pairs[i]), int(pairs[i+1]))
	}
	return s
}

var (
	anything = set{}.not()
	letters  = spans("AZaz")
)

func (s *set) add(first, last int) {
	for c := first; c <= last; c++ {
		s[c] = true
	}
}

func (s set) not() set {
	for c := range s {
		s[c] = !s[c]
	}
	return s
}

func (s set) and(other set) set {
	for c := range s {
		s[c] = s[c] && other[c]
	}
	return s
}

func (s set) or(other set) set { return s.not().and(other.not()).not() }

func (s set) isEmpty() bool { return s == set{} }

// folded adds the other case of each letter.
func (s set) folded() set {
	for upper := 'A'; upper <= 'Z'; upper++ {
		either := s[upper] || s[upper|0x20]
		s[upper], s[upper|0x20] = either, either
	}
	return s
}

// String writes the set as Go reads it.
func (s set) String() string {
	open := "["
	switch {
	case s == anything:
		return "."
	case s.isEmpty():
		return `[^\s\S]`
	case s[beyondASCII]:
		open, s = "[^", s.not()
	}
	var members strings.Builder
	for c := 0; c < beyondASCII; c++ {
		if !s[c] {
			continue
		}
		first := c
		for s[c+1] {
			c++
		}
		if open == "[" && s == only(c) {
			return literal(c)
		}
		members.WriteString(member(first))
		if c > first+1 {
			members.WriteByte('-')
		}
		if c > first {
			members.WriteString(member(c))
		}
	}
	return open + members.String() + "]"
}

func literal(c int) string {
	if c == '\t' {
		return `\t`
	}
	if c < ' ' || c > '~' {
		return fmt.Sprintf(`\x%02x`, c)
	}
	return regexp.QuoteMeta(string(rune(c)))
}

// member writes a character within a class.
func member(c int) string {
	switch {
	case strings.ContainsRune(`\[]^-`, rune(c)):
		return `\` + string(rune(c))
	case c < ' ' || c > '~':
		return literal(c)
	}
	return string(rune(c))
}

// goReads reports whether text is, to Go, one character of exactly this set.
func goReads(text string, fold bool, want set) bool {
	flags := syntax.Perl
	if fold {
		flags |= syntax.FoldCase
	}
	parsed, err := syntax.Parse(text, flags)
	if err != nil {
		return false
	}
	single := syntax.Inst{Op: syntax.InstRune, Rune: parsed.Rune, Arg: uint32(parsed.Flags & syntax.FoldCase)}
	switch {
	case parsed.Op == syntax.OpAnyChar:
		return want == anything
	case parsed.Op == syntax.OpAnyCharNotNL:
		return want == only('\n').not()
	case parsed.Op != syntax.OpCharClass && (parsed.Op != syntax.OpLiteral || len(parsed.Rune) != 1):
		return false
	}
	for c, in := range want {
		if single.MatchRune(rune(c)) != in {
			return false
		}
	}
	return single.MatchRune(utf8.MaxRune) == want[beyondASCII]
}

func only(c int) (s set) {
	s[c] = true
	return s
}
