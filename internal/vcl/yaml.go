package vcl

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// page is YAML as it is written. A library would choose the quotes, but could say neither where a comment's
// lines break nor which statement a line has come from.
type page struct {
	text []byte
	// mark makes the comment for some sources.
	mark func([]*syntax.Source) []string
	// suspects has an item for each line, and blamed is the one for the next.
	suspects [][]*syntax.Source
	blamed   []*syntax.Source
}

const lineWidth = 120

func (p *page) suspectsOf(line int) []*syntax.Source {
	if line < 1 || line > len(p.suspects) {
		return nil
	}
	return p.suspects[line-1]
}

func (p *page) line(text string) {
	p.text, p.suspects = append(append(p.text, text...), '\n'), append(p.suspects, p.blamed)
}

func isUnprintable(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }

// printable keeps whatever a file holds from ending a comment, or steering a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if isUnprintable(r) {
			return ' '
		}
		return r
	}, text)
}

func (p *page) comment(indent string, lines ...string) {
	for _, line := range lines {
		p.line(strings.TrimRight(indent+"# "+printable(line), " "))
	}
}

// paragraph is a comment that is broken into lines.
func (p *page) paragraph(bullet, text string) {
	line := bullet
	for i, word := range strings.Fields(text) {
		if i > 0 && len(line)+len(word) > lineWidth-2 {
			p.comment("", line)
			line = strings.Repeat(" ", len(bullet))
		}
		line += word + " "
	}
	p.comment("", line)
}

func (p *page) section(m mapping) {
	if len(m) > 0 {
		p.line("")
		p.entries(m, "", "")
	}
}

func (p *page) annotate(indent string, from []*syntax.Source, note string) {
	if len(from) > 0 {
		p.comment(indent, p.mark(from)...)
	}
	if note != "" {
		p.comment(indent, note)
	}
}

// entries takes the indentation of the first line apart, since an item starts with a dash.
func (p *page) entries(m mapping, first, indent string) {
	outer := p.blamed
	for _, e := range m {
		p.annotate(indent, e.from, e.note)
		p.blamed = slices.Concat(e.suspects, outer)
		p.entry(first+quoted(e.key, false)+":", e.value, indent+"  ")
		first, p.blamed = indent, outer
	}
}

func (p *page) entry(start string, value node, indent string) {
	switch value := value.(type) {
	case bare:
		p.line(start + " " + string(value))
	case scalar:
		p.scalar(start, string(value), indent)
	case list:
		p.list(start, value, indent)
	case mapping:
		p.line(start)
		p.entries(value, indent, indent)
	case items:
		p.line(start)
		for _, it := range value {
			p.annotate(indent, it.from, it.note)
			p.entries(it.mapping, indent+"- ", indent+"  ")
		}
	}
}

func (p *page) list(start string, values list, indent string) {
	if len(values) == 1 {
		p.line(start + " " + quoted(values[0], false))
		return
	}
	line := start + " ["
	for i, value := range values {
		word := quoted(value, true) + ","
		switch {
		case i == 0:
			line += word
		case len(line)+len(word) >= lineWidth:
			p.line(line)
			line = indent + word
		default:
			line += " " + word
		}
	}
	p.line(strings.TrimSuffix(line, ",") + "]")
}

// operator is where a long expression is broken.
var operator = regexp.MustCompile(`(&&|\|\|| [?:]) \S`)

func (p *page) scalar(start, text, indent string) {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	isReadable := !strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && r != '\t' && isUnprintable(r) })
	switch {
	case len(lines) > 1 && isReadable && strings.TrimSpace(text) != "":
		head := " |"
		if strings.ContainsAny(text[:1], " \t\n") {
			head += "2"
		}
		if !strings.HasSuffix(text, "\n") {
			head += "-"
		} else if lines[len(lines)-1] == "" { // a block would keep the blank line after it too
			p.line(start + " " + quoted(text, false))
			return
		}
		p.line(start + head)
		for _, line := range lines {
			if line != "" {
				line = indent + line
			}
			p.line(line)
		}
	case len(start)+len(text) > lineWidth && operator.MatchString(text) && !strings.ContainsFunc(text, isUnprintable) && strings.TrimSpace(text) == text:
		// YAML folds each break back into the one space that it stands for.
		p.line(start + " >-")
		from, last := 0, 0
		for _, found := range append(operator.FindAllStringIndex(text, -1), []int{0, len(text) + 2}) {
			if last > from && text[last-1] != ' ' && len(indent)+found[1]-2-from > lineWidth {
				p.line(indent + text[from:last])
				from = last + 1
			}
			last = found[1] - 2
		}
		p.line(indent + text[from:])
	default:
		p.line(start + " " + quoted(text, false))
	}
}

var (
	plainInList = regexp.MustCompile(`^[\w/][\w./*-]*$`)
	plainStart  = regexp.MustCompile(`^[\w/$]`)
	// notText is what YAML would read as a number, a switch or nothing.
	notText = regexp.MustCompile(`^(?i:[-+]?[\d._]+(e[-+]?\d+)?|0[xob]\w+|true|false|yes|no|on|off|null)$`)
)

// quoted returns text on one line, with the least quoting that keeps it whole.
func quoted(text string, inList bool) string {
	isAddress := strings.Count(text, ".") == 3
	switch {
	case strings.ContainsFunc(text, isUnprintable):
		return strconv.Quote(strings.ToValidUTF8(text, string(unicode.ReplacementChar)))
	case notText.MatchString(text) && !isAddress:
	case plainInList.MatchString(text):
		return text
	case !inList && plainStart.MatchString(text) && !strings.Contains(text+" ", ": ") && !strings.Contains(text, " #") && !strings.HasSuffix(text, " "):
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}
