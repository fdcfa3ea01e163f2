package explain

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Terminal is what a report is written for. The zero value is a pipe.
type Terminal struct {
	Colour bool
	// Width is where sentences are wrapped. With 0 they are not.
	Width int
}

// Printable spells out whatever could drive a terminal, reorder its text or forge a line.
func Printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return out.String()
}

// style is the parameters of an SGR sequence.
type style string

const (
	plain  style = ""
	bold   style = "1"
	faint  style = "2"
	red    style = "1;31"
	green  style = "1;32"
	yellow style = "1;33"
	purple style = "1;35"
	cyan   style = "1;36"
)

func (o Outcome) style() style {
	return map[Outcome]style{Hit: green, Stale: cyan, Miss: yellow, Pass: purple, Failed: red}[o]
}

// Text writes the report as a tree.
func (r *Report) Text(t Terminal) string {
	w := &textWriter{Terminal: t, said: map[Words]bool{}}
	w.line(w.paint(bold, r.URL))
	w.line(w.paint(plain, fmt.Sprintf("%d, %s in %s; %s", r.Status, Bytes(r.Size), r.Duration, r.tally())))
	if len(r.Rules) > 0 {
		w.field("", "rules", plain, strings.Join(r.Rules, ", "))
	}
	for _, note := range r.Notes {
		w.field("", "note", plain, note)
	}
	w.line("")
	w.part(r.Page, "", "")
	w.line("")
	if r.CacheControl != "" {
		w.line("Cache-Control: " + w.paint(bold, r.CacheControl))
	}
	for _, limit := range r.Limits {
		text := limit.URL + ": " + limit.Why
		if limit.Others > 0 {
			text = fmt.Sprintf("%s (and %s): %s", limit.URL, counted(limit.Others, "other part"), limit.Why)
		}
		w.field("  ", limit.Directive+" from", plain, text)
	}
	if r.Vary != "" {
		w.line("Vary: " + w.paint(plain, r.Vary))
	}
	if r.RequestID != "" {
		w.line(w.paint(faint, "X-Request-Id: "+r.RequestID))
	}
	return strings.TrimRight(w.out.String(), "\n") + "\n"
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func (r *Report) tally() string {
	total, counts := 0, map[Outcome]int{}
	r.Page.Walk(func(p *Part) {
		total++
		counts[p.Outcome]++
	})
	var each []string
	for _, outcome := range []Outcome{Hit, Stale, Miss, Pass, Failed} {
		if counts[outcome] > 0 {
			each = append(each, fmt.Sprint(counts[outcome], " ", outcome))
		}
	}
	return counted(total, "part") + ": " + strings.Join(each, ", ")
}

type textWriter struct {
	Terminal
	out  strings.Builder
	said map[Words]bool
}

// paint is the one way by which a report's text gets out.
func (w *textWriter) paint(s style, text string) string {
	text = Printable(text)
	if !w.Colour || s == plain || text == "" {
		return text
	}
	return "\x1b[" + string(s) + "m" + text + "\x1b[0m"
}

func (w *textWriter) line(painted string) { w.out.WriteString(painted + "\n") }

// minWrapped is the narrowest column that is worth wrapping to.
const minWrapped = 30

// field writes a labelled text, wrapped under itself.
func (w *textWriter) field(indent, label string, s style, text string) {
	if text == "" {
		return
	}
	label = fmt.Sprintf("%-4s ", Printable(label))
	room := w.Width - utf8.RuneCountInString(indent+label)
	for _, line := range wrap(Printable(text), room) {
		w.line(w.paint(faint, indent+label) + w.paint(s, line))
		label = strings.Repeat(" ", utf8.RuneCountInString(label))
	}
}

func wrap(text string, width int) (lines []string) {
	if width < minWrapped {
		return []string{text}
	}
	for word := range strings.SplitSeq(text, " ") {
		if last := len(lines) - 1; last >= 0 && utf8.RuneCountInString(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

// part writes a part after branch, and what belongs to it after trunk.
func (w *textWriter) part(p *Part, branch, trunk string) {
	w.line(w.paint(faint, branch) + w.paint(p.Outcome.style(), string(p.Outcome)) + " " + w.paint(bold, p.URL) + "  " + w.paint(plain, p.summary()))
	indent := trunk + "   "
	if len(p.Parts) > 0 {
		indent = trunk + "│  "
	}
	if p.Reason != Fresh {
		w.field(indent, "why", plain, p.Why)
	}
	if p.Outcome != Miss || !w.said[p.Words] { // on a cold page all have the same
		w.field(indent, "fix", plain, p.Remedy)
		w.said[p.Words] = true
	}
	if !strings.Contains(p.Why, p.Error) {
		w.field(indent, "fail", red, p.Error)
	}
	w.field(indent, "then", plain, p.Recovery)
	if p.Outcome == Pass {
		w.field(indent, "sent", faint, p.sent())
	}
	if p.Key != nil {
		w.field(indent, "key", faint, p.Key.String())
	}
	w.field(indent, "ids", faint, p.someIDs())
	for i := 0; i < len(p.Branches); {
		b, times := p.Branches[i], 0
		for ; i < len(p.Branches) && p.Branches[i] == b; i++ {
			times++
		}
		w.field(indent, "took", plain, b.text(times))
	}
	for i, part := range p.Parts {
		if i < len(p.Parts)-1 {
			w.part(part, trunk+"├─ ", trunk+"│  ")
		} else {
			w.part(part, trunk+"└─ ", trunk+"   ")
		}
	}
}

func (p *Part) summary() string {
	var facts []string
	add := func(applies bool, fact string) {
		if applies {
			facts = append(facts, fact)
		}
	}
	add(p.Role == RoleAlt, "as alt")
	add(p.Role == RoleExcept, "in esi:except")
	add(p.Role == RoleContext, "user context")
	add(p.Status != 0 && p.Status != 200, fmt.Sprint("status ", p.Status))
	if p.TTL != nil {
		left := time.Duration(*p.TTL) * time.Second
		add(left > 0, "fresh for "+Span(left))
		add(left < 0, "stale for "+Span(-left))
	}
	add(p.Private, "private")
	add(p.Status != 0, Bytes(p.Size))
	add(p.Tier != "", string(p.Tier))
	add(p.Peer != "", "from peer "+p.Peer)
	add(p.Collapsed, "joined an in-flight request")
	add(p.Route != "", "route "+p.Route)
	add(true, p.Duration.String())
	return strings.Join(facts, ", ")
}

func (p *Part) sent() string {
	var lines []string
	if p.CacheControl != "" {
		lines = append(lines, "Cache-Control: "+p.CacheControl)
	}
	if p.SurrogateControl != "" {
		lines = append(lines, "Surrogate-Control: "+p.SurrogateControl)
	}
	return strings.Join(lines, "; ")
}

const maxWrittenIDs = 20

func (p *Part) someIDs() string {
	shown := p.IDs[:min(len(p.IDs), maxWrittenIDs)]
	text := strings.Join(shown, " ")
	if more := len(p.IDs) - len(shown) + p.MoreIDs; more > 0 {
		return fmt.Sprintf("%s and %d more", text, more)
	}
	return text
}

func (b Branch) text(times int) string {
	text := "otherwise"
	switch b.Taken {
	case TookWhen:
		text = "when " + strings.Join(strings.Fields(b.Test), " ")
	case TookNone:
		text = "no branch"
	case TookOtherwise:
	}
	if times > 1 {
		return fmt.Sprintf("%s (esi:choose on line %d, %d times)", text, b.Line, times)
	}
	return fmt.Sprintf("%s (esi:choose on line %d)", text, b.Line)
}
