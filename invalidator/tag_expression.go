package invalidator

import (
	"errors"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/purgeapi"
)

// A tagSet is the tags that a request names, one by one or by regular expressions.
type tagSet struct {
	ids, expressions []string
}

// A tagReader returns the tags in an expression, if it has a shape that clients generate.
type tagReader func(expression string) (tags tagSet, generated bool)

// addExpression adds an expression. If it is of a shape that clients generate, its tags are looked up
// in the index and it is never run.
func (s *tagSet) addExpression(expression string, read tagReader) {
	if tags, generated := read(expression); generated {
		s.ids, s.expressions = append(s.ids, tags.ids...), append(s.expressions, tags.expressions...)
	} else if expression != "" {
		s.expressions = append(s.expressions, expression)
	}
}

// addList reads a list that may also be an expression: post-[0-9]+ could be a tag. The
// members that are only text match whole, and the others are tried both ways.
func (s *tagSet) addList(list string) {
	s.ids = append(s.ids, listedTags(list)...)
	doubtful := slices.DeleteFunc(alternatives(list), func(branch string) bool { return !mayBeExpression(branch) })
	if len(doubtful) > 0 {
		s.expressions = append(s.expressions, strings.Join(doubtful, "|"))
	}
}

func mayBeExpression(tag string) bool { return hasOperator(tag) && checkExpression("", tag) == nil }

// selectIn adds to m the responses that have one of the tags and meet the conditions.
func (s *tagSet) selectIn(m *Message, conditions Pattern) error {
	if len(s.ids)+len(s.expressions) == 0 {
		return errors.New("no tag is named: the list or the pattern is empty")
	}
	if len(s.ids) > 0 {
		byID := conditions
		byID.IDs = s.ids
		m.add(byID)
	}
	for _, expression := range s.expressions {
		if err := checkExpression("the tag pattern", expression); err != nil {
			return err
		}
		conditions.ID = expression
		m.add(conditions)
	}
	return nil
}

// quotedTags reads tags that have been through PHP's preg_quote:
//
//	(^|,)(a|b)(,|$)                         FOSHttpCache
//	(a|b)(,.+)?$                            its earlier versions
//	(a|b)($|\,)                             API Platform
//	((^|\,)a($|\,))|((^|\,)b($|\,))         its earlier versions
func quotedTags(expression string) (tags tagSet, generated bool) {
	for _, branch := range alternatives(expression) {
		list, bounded := cutBoundaries(branch)
		if !bounded {
			inner, _ := cutAround(branch, "(", ")")
			list, bounded = cutBoundaries(inner)
			if !bounded {
				return tagSet{}, false
			}
		}
		for _, quoted := range alternatives(list) {
			tag, isText := unquote(quoted)
			if !isText {
				return tagSet{}, false
			}
			tags.ids = append(tags.ids, words(tag)...)
		}
	}
	return tags, true
}

// tagEndings reads API Platform's expressions. One with no mark for the start of a tag names
// how tags end, so /books/1 takes /shelves/2/books/1 too.
func tagEndings(expression string) (tags tagSet, generated bool) {
	tags, generated = quotedTags(expression)
	if len(tags.ids) > 0 && !strings.Contains(expression, "(^|") {
		tags.expressions = []string{purgeapi.EndingsExpression(tags.ids)}
	}
	return tags, generated
}

// unquotedTags reads Magento's ((^|,)a(,|$))|((^|,)b(,|$)), in which nothing is escaped.
func unquotedTags(expression string) (tags tagSet, generated bool) {
	const opening, closing = "((^|,)", "(,|$))"
	list, generated := cutAround(expression, opening, closing)
	if !generated {
		return quotedTags(expression)
	}
	var doubtful []string
	for tag := range strings.SplitSeq(list, closing+"|"+opening) {
		if strings.Contains(tag, opening) || strings.Contains(tag, closing) {
			return tagSet{}, false
		}
		tags.ids = append(tags.ids, words(tag)...)
		// A module may have meant cat_p_.* as Varnish reads it.
		if mayBeExpression(tag) {
			doubtful = append(doubtful, tag)
		}
	}
	if doubtful != nil {
		tags.expressions = []string{"^(?:" + strings.Join(doubtful, "|") + ")$"}
	}
	return tags, true
}

// cutBoundaries returns what stands between the marks for the start and the end of a tag.
// A group needs no mark for the start.
func cutBoundaries(branch string) (list string, bounded bool) {
	for _, end := range []string{`(,|$)`, `($|,)`, `($|\,)`, `(\,|$)`, `(\s|$)`, `(,.+)?$`} {
		for _, start := range []string{`(^|,)`, `(^|\,)`, `(^|\s)`, ""} {
			inner, found := cutAround(branch, start, end)
			if list, grouped := cutAround(inner, "(", ")"); found && (grouped || start != "") {
				return list, true
			}
		}
	}
	return "", false
}

func cutAround(s, start, end string) (inner string, found bool) {
	if len(s) < len(start)+len(end) || !strings.HasPrefix(s, start) || !strings.HasSuffix(s, end) {
		return s, false
	}
	return s[len(start) : len(s)-len(end)], true
}

// alternatives splits an expression at each pipe that is not escaped, in a group or in a class.
func alternatives(expression string) (branches []string) {
	start, depth := 0, 0
	for i := 0; i < len(expression); i++ {
		switch c := expression[i]; {
		case c == '\\':
			i++
		case c == '(', c == '[':
			depth++
		case c == ')', c == ']':
			depth--
		case c == '|' && depth == 0:
			branches, start = append(branches, expression[start:i]), i+1
		}
	}
	return append(branches, expression[start:])
}

// unquote undoes preg_quote. It reports false for an expression that is more than text.
func unquote(quoted string) (text string, isText bool) {
	const escapable = operators + `.=!<>:-#/, `
	var b strings.Builder
	for i := 0; i < len(quoted); i++ {
		if quoted[i] == '\\' && i+1 < len(quoted) && strings.IndexByte(escapable, quoted[i+1]) >= 0 {
			i++
		} else if strings.IndexByte(operators+".", quoted[i]) >= 0 {
			return "", false
		}
		b.WriteByte(quoted[i])
	}
	return b.String(), true
}

// operators leaves out the dot, which in a path or a tag that nobody has escaped is a dot.
const operators = `\+*?()|[]{}^$`

func hasOperator(text string) bool { return strings.ContainsAny(text, operators) }
