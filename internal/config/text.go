package config

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// Text is an expression, or text with expressions in ${...}. It knows where each of its characters
// stands in the file.
type Text struct {
	Position `yaml:"-"`
	Value    string
	// source is the file from the value's start on, which is in this column.
	source string
	column int
}

// IsComputed reports whether a text that is no expression itself holds one.
func (t Text) IsComputed() bool { return strings.Contains(t.Value, "${") }

func (t Text) String() string { return strconv.Quote(t.Value) }

// Fault returns an error with the line and column of the character at an offset in bytes.
func (t Text) Fault(offset int, message string) error {
	// YAML may have added quotes and escapes and changed the white space, but all else is in the file in order.
	visible := func(r rune) rune {
		if unicode.IsSpace(r) {
			return -1
		}
		return r
	}
	offset = min(offset, len(t.Value))
	wanted := []rune(strings.Map(visible, t.Value))
	wanted = wanted[:min(len([]rune(strings.Map(visible, t.Value[:offset])))+1, len(wanted))]
	line, column := t.Line, t.column
	for _, r := range t.source {
		if len(wanted) > 0 && r == wanted[0] {
			wanted = wanted[1:]
		}
		if len(wanted) == 0 {
			return fmt.Errorf("%s:%d:%d: %s", t.File, line, column, message)
		}
		column++
		if r == '\n' {
			line, column = line+1, 1
		}
	}
	return fmt.Errorf("%s:%d:%d: %s", t.File, t.Line, t.column, message)
}

func (d *decoder) ruleText(n *yaml.Node, t *Text, key string) {
	key = strings.TrimPrefix(key, "an item of ")
	switch stray := strayCharacter(n); {
	case n.Kind != yaml.ScalarNode:
		d.fault(n, key+" takes text here: put it in quotes, since YAML gives {, [ and ': ' a meaning")
	case strings.HasPrefix(n.Tag, "!") && !strings.HasPrefix(n.Tag, "!!"), n.Style&yaml.TaggedStyle != 0:
		d.fault(n, key+" starts with !, which YAML takes for a tag: put the whole value in single quotes")
	case stray != "":
		d.fault(n, fmt.Sprintf("%s: %+q %s", key, n.Value, stray))
	}
	t.Value, t.source, t.column = n.Value, d.sourceFrom(n.Line, n.Column), n.Column
	// YAML drops a lone !, which would turn a guard round.
	if n.Style == 0 && strings.HasPrefix(t.source, "! ") {
		d.fault(n, key+" starts with !, which YAML takes for a tag: put the whole value in single quotes")
	}
	if n.Style != 0 && t.source != "" { // a quote or the mark of a block
		t.source, t.column = t.source[1:], t.column+1
	}
}

func (d *decoder) sourceFrom(line, column int) string {
	if d.lineStarts == nil {
		start := 0
		for text := range strings.Lines(d.source) {
			d.lineStarts, start = append(d.lineStarts, start), start+len(text)
		}
	}
	if line > len(d.lineStarts) {
		return ""
	}
	rest := d.source[d.lineStarts[line-1]:]
	for at := range rest {
		column--
		if column == 0 {
			return rest[at:]
		}
	}
	return ""
}
