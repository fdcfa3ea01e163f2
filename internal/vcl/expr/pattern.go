package expr

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
)

func parse(pattern string) *syntax.Regexp {
	re, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return &syntax.Regexp{Op: syntax.OpNoMatch}
	}
	return re
}

// sequence returns a pattern's parts, without the groups around them.
func sequence(re *syntax.Regexp) (parts []*syntax.Regexp) {
	if re.Op != syntax.OpConcat && re.Op != syntax.OpCapture {
		return []*syntax.Regexp{re}
	}
	for _, sub := range re.Sub {
		parts = append(parts, sequence(sub)...)
	}
	return parts
}

func isAnything(re *syntax.Regexp) bool {
	return re.Op == syntax.OpStar && (re.Sub[0].Op == syntax.OpAnyChar || re.Sub[0].Op == syntax.OpAnyCharNotNL)
}

// literal is a pattern that is plain text, at the start of its subject, at the end, or anywhere.
type literal struct {
	text           string
	atStart, atEnd bool
}

// literalOf takes a pattern in any case as lower case if the subject is known to be.
func literalOf(pattern string, lowerSubject bool) (l literal, ok bool) {
	parts := sequence(parse(pattern))
	for i, part := range parts {
		switch {
		case part.Op == syntax.OpBeginText && i == 0:
			l.atStart = true
		case part.Op == syntax.OpEndText && i == len(parts)-1:
			l.atEnd = i == 0 || !isAnything(parts[i-1])
		case part.Op == syntax.OpLiteral && lowerSubject:
			l.text += strings.ToLower(string(part.Rune))
		case part.Op == syntax.OpLiteral && part.Flags&syntax.FoldCase == 0:
			l.text += string(part.Rune)
		case isAnything(part) && l.text == "":
			l.atStart = false
		case isAnything(part) && (i == len(parts)-1 || i == len(parts)-2 && parts[i+1].Op == syntax.OpEndText), part.Op == syntax.OpEmptyMatch:
		default:
			return l, false
		}
	}
	return l, true
}

// prefixOf returns text that every match starts its subject with.
func prefixOf(pattern string) (prefix string) {
	for i, part := range sequence(parse(pattern)) {
		switch {
		case i == 0 && part.Op == syntax.OpBeginText:
		case i > 0 && part.Op == syntax.OpLiteral && part.Flags&syntax.FoldCase == 0:
			prefix += string(part.Rune)
		default:
			return prefix
		}
	}
	return prefix
}

// literalsOf returns the characters that a pattern names one by one.
func literalsOf(pattern string) string {
	var text []rune
	for parts := []*syntax.Regexp{parse(pattern)}; len(parts) > 0; parts = append(parts[1:], parts[0].Sub...) {
		if parts[0].Op == syntax.OpLiteral {
			text = append(text, parts[0].Rune...)
		}
	}
	return string(text)
}

func mentionsPort(pattern *regexp.Regexp) bool {
	return strings.Contains(literalsOf(pattern.String()), ":") || strings.Contains(pattern.String(), "[^:]")
}

// The characters of a [Spellings] result that are not text.
const (
	Start = "\x01"
	End   = "\x02"
	// Anything is any text at all.
	Anything = "\x03"
	// Something is some text of a kind that the pattern restricts.
	Something = "\x04"
)

// maxSpellings bounds the list for a pattern with many alternatives in a row.
const maxSpellings = 600

// Spellings lists what a pattern matches, with an entry for each way through its alternatives. It returns nil
// if there are too many, or if the pattern ignores case.
func Spellings(pattern *regexp.Regexp) []string { return spell(parse(pattern.String())) }

func spell(re *syntax.Regexp) (all []string) {
	switch re.Op {
	case syntax.OpEmptyMatch:
		return []string{""}
	case syntax.OpBeginText:
		return []string{Start}
	case syntax.OpEndText:
		return []string{End}
	case syntax.OpLiteral:
		if text := string(re.Rune); re.Flags&syntax.FoldCase == 0 || strings.ToLower(text) == strings.ToUpper(text) {
			return []string{text}
		}
	case syntax.OpCharClass:
		return spellClass(re.Rune)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return []string{Something}
	case syntax.OpStar, syntax.OpPlus, syntax.OpRepeat:
		return spellRepeat(re)
	case syntax.OpQuest:
		if once := spell(re.Sub[0]); once != nil {
			return append(once, "")
		}
	case syntax.OpAlternate:
		for _, sub := range re.Sub {
			each := spell(sub)
			all = append(all, each...)
			if each == nil || len(all) > maxSpellings {
				return nil
			}
		}
	case syntax.OpCapture, syntax.OpConcat:
		all = []string{""}
		for _, sub := range re.Sub {
			all = product(all, spell(sub))
		}
	default:
	}
	return all
}

func product(starts, ends []string) (all []string) {
	if len(starts)*len(ends) > maxSpellings {
		return nil
	}
	for _, start := range starts {
		for _, end := range ends {
			all = append(all, start+end)
		}
	}
	return all
}

const whiteSpace = "\t\n\v\f\r "

// spellClass lists a small class, in which a space stands for all white space.
func spellClass(ranges []rune) (all []string) {
	for pair := range slices.Chunk(ranges, 2) {
		for r := pair[0]; r <= pair[1]; r++ {
			switch {
			case len(all) == 6:
				return []string{Something}
			case r == ' ' || !strings.ContainsRune(whiteSpace, r):
				all = append(all, string(r))
			}
		}
	}
	return all
}

// spellRepeat keeps repeated separators as they are, since they matter for where a name starts.
func spellRepeat(re *syntax.Regexp) []string {
	once := spell(re.Sub[0])
	switch {
	case isAnything(re):
		return []string{Anything}
	case once == nil, re.Op == syntax.OpRepeat && re.Min > 64:
		return nil
	case re.Op == syntax.OpRepeat && re.Max >= 0 && re.Max <= 3:
		return spell(re.Simplify())
	case strings.Trim(strings.Join(once, ""), ";&?| ") != "":
		return []string{Something}
	case re.Op == syntax.OpStar:
		return append(once, "")
	}
	return once
}
