package rules

import (
	"errors"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"

	"github.com/esi-edge/edge/internal/config"
)

// template is text with expressions in it.
type template struct {
	text     config.Text
	segments []segment
}

// segment is a literal, or else an expression.
type segment struct {
	literal string
	expr    *expression
	offset  int // in the text
	// bare is true of a value that stands in JSON outside a string.
	bare bool
}

func compileTemplate(text config.Text, p phase) (*template, error) {
	t := &template{text: text}
	var faults []error
	var literal strings.Builder
	flush := func() {
		if literal.Len() > 0 {
			t.segments = append(t.segments, segment{literal: literal.String()})
			literal.Reset()
		}
	}
	for at := 0; at < len(text.Value); at++ {
		switch rest := text.Value[at:]; {
		case strings.HasPrefix(rest, "$${"):
			literal.WriteString("${")
			at += 2
		case strings.HasPrefix(rest, "${"):
			end := closingBrace(text.Value, at+2)
			if end < 0 {
				return nil, text.Fault(at, "this ${ has no closing }; for the characters themselves write $${")
			}
			flush()
			expr, err := compileValue(&source{text: text, start: at + 2, end: end, phase: p})
			t.segments, faults, at = append(t.segments, segment{expr: expr, offset: at}), append(faults, err), end
		default:
			literal.WriteByte(rest[0])
		}
	}
	flush()
	return t, errors.Join(faults...)
}

func compileValue(s *source) (*expression, error) {
	e, err := s.compile()
	if err != nil {
		return nil, err
	}
	for _, kind := range []*cel.Type{cel.StringType, cel.IntType, cel.UintType, cel.DoubleType, cel.BoolType, cel.DurationType} {
		if e.kind.IsExactType(kind) {
			return e, nil
		}
	}
	return nil, s.text.Fault(s.start, "this gives a "+e.kind.String()+`, which cannot be written as text: end a list with .join(" "), and an optional with .orValue("")`)
}

// closingBrace skips the braces of maps, and those in CEL's strings. It returns -1 if there is none.
func closingBrace(text string, from int) int {
	depth, quote, raw := 0, byte(0), false
	for at := from; at < len(text); at++ {
		switch c := text[at]; {
		case quote != 0 && c == '\\' && !raw:
			at++
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '"' || c == '\'':
			quote, raw = c, text[at-1] == 'r' || text[at-1] == 'R'
		case c == '{':
			depth++
		case c == '}' && depth == 0:
			return at
		case c == '}':
			depth--
		}
	}
	return -1
}

// reads is all that its expressions may read. A nil template reads nothing.
func (t *template) reads() (all inputs) {
	if t == nil {
		return 0
	}
	for _, s := range t.segments {
		if s.expr != nil {
			all |= s.expr.reads
		}
	}
	return all
}

// sole returns the expression that is the whole template, or nil.
func (t *template) sole() *expression {
	if len(t.segments) != 1 {
		return nil
	}
	return t.segments[0].expr
}

func (s *segment) value(v *values) (string, error) {
	if s.expr == nil {
		return s.literal, nil
	}
	if s.expr.text != nil && v.unknown == 0 {
		return s.expr.text(v), nil
	}
	value, err := s.expr.eval(v)
	if err != nil {
		return "", err
	}
	if text, isText := value.(types.String); isText {
		return string(text), nil
	}
	text, _ := value.ConvertToType(types.StringType).(types.String) // every type that compiles has a text
	return string(text), nil
}

// An encoding appends the value of a segment to the text before it, in the form that is safe there.
type encoding func(before []byte, s *segment, value string) []byte

// render returns a string that lasts as long as the values' arena.
func (t *template) render(v *values, encode encoding) (string, error) {
	text := v.text[:0]
	for i := range t.segments {
		s := &t.segments[i]
		value, err := s.value(v)
		if err != nil {
			return "", err
		}
		text = encode(text, s, value)
		if len(text) > maxValueBytes {
			return "", errTooLong
		}
	}
	if cap(text) <= 4<<10 {
		v.text = text
	}
	return v.arena.String(func(dst []byte) []byte { return append(dst, text...) }), nil
}

func asIs(before []byte, _ *segment, value string) []byte { return append(before, value...) }

// isAuthors reports whether every character of the segment's value stands in the file.
func (s *segment) isAuthors() bool { return s.expr == nil || s.expr.flow == 0 }
