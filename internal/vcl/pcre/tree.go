package pcre

import (
	"fmt"
	"slices"
	"strings"
)

type kind int

const (
	character kind = iota
	start
	end
	boundary
	group
	repeat
	lookahead
	lookbehind
)

const unbounded = -1

// node is a part of a pattern. It does not change once it is built.
type node struct {
	kind kind
	// text is a character or a boundary as Go reads it, and fold whether it is to be read under (?i).
	text string
	fold bool
	set  set
	// wide is one character beyond ASCII, which its set cannot tell from the others.
	wide bool

	// branches are those of a group or a lookaround.
	branches []sequence
	negative bool

	body     *node
	min, max int
	lazy     bool
	// atomic is true of a possessive repeat too.
	atomic bool
}

type sequence []*node

var (
	startNode = &node{kind: start}
	endNode   = &node{kind: end}
	dot       = oneOf(anything)
)

func oneOf(s set) *node { return &node{kind: character, set: s, text: s.String()} }

func repeated(body *node, least, most int) *node {
	return &node{kind: repeat, body: body, min: least, max: most}
}

// either is a sequence that matches what any of the branches does.
func either(branches []sequence) sequence {
	switch len(branches) {
	case 0:
		return sequence{oneOf(set{})}
	case 1:
		return branches[0]
	}
	return sequence{{kind: group, branches: branches}}
}

func isLookaround(n *node) bool { return n.kind == lookahead || n.kind == lookbehind }

func (n *node) lookaroundName() string {
	if n.kind == lookahead {
		return "a lookahead"
	}
	return "a lookbehind"
}

// isAnyText is true of ".*".
func (n *node) isAnyText() bool {
	return n.kind == repeat && n.min == 0 && n.max == unbounded && n.body.kind == character && n.body.set == anything
}

// find returns the first node that passes a test, or nil.
func (n *node) find(test func(*node) bool) *node {
	switch {
	case test(n):
		return n
	case n.kind == repeat:
		return n.body.find(test)
	}
	for _, branch := range n.branches {
		for _, part := range branch {
			if found := part.find(test); found != nil {
				return found
			}
		}
	}
	return nil
}

func (n *node) has(test func(*node) bool) bool { return n.find(test) != nil }

func (s sequence) has(test func(*node) bool) bool {
	return slices.ContainsFunc(s, func(n *node) bool { return n.has(test) })
}

func (n *node) mayBeEmpty() bool {
	switch n.kind {
	case character:
		return false
	case repeat:
		return n.min == 0 || n.body.mayBeEmpty()
	case group:
		return slices.ContainsFunc(n.branches, sequence.mayBeEmpty)
	}
	return true
}

func (s sequence) mayBeEmpty() bool {
	return !slices.ContainsFunc(s, func(n *node) bool { return !n.mayBeEmpty() })
}

// flat drops the groups that only capture, which a test for a match does not need.
func (s sequence) flat() (flat sequence) {
	for _, n := range s {
		if n.kind == group && len(n.branches) == 1 {
			flat = append(flat, n.branches[0].flat()...)
		} else {
			flat = append(flat, n)
		}
	}
	return flat
}

var opposites = map[kind]kind{start: end, end: start, lookahead: lookbehind, lookbehind: lookahead}

// mirrored matches the subjects that s does, written backwards. It lets what is known of lookaheads serve for lookbehinds.
func (s sequence) mirrored() sequence {
	mirror := make(sequence, len(s))
	for i, n := range s {
		mirror[len(s)-1-i] = n.mirrored()
	}
	return mirror
}

func (n *node) mirrored() *node {
	if n.kind == character {
		return n
	}
	mirror := *n
	if opposite, ok := opposites[n.kind]; ok {
		mirror.kind = opposite
	}
	if n.kind == repeat {
		mirror.body = n.body.mirrored()
	}
	mirror.branches = nil
	for _, branch := range n.branches {
		mirror.branches = append(mirror.branches, branch.mirrored())
	}
	return &mirror
}

// mindsCase is true of a character whose text means something else if (?i) is switched.
func mindsCase(n *node) bool {
	if n.kind != character || n.text == "." {
		return false
	}
	return n.wide || n.set != n.set.folded() || n.fold && (n.set[beyondASCII] || !n.set.and(letters).isEmpty())
}

// String writes a sequence for a test of whether it matches: it keeps neither captures nor preferences.
func (s sequence) String() string {
	var text strings.Builder
	first := (&node{kind: group, branches: []sequence{s}}).find(mindsCase)
	fold := first != nil && first.fold
	if fold {
		text.WriteString("(?i)")
	}
	for _, n := range s {
		fold = n.write(&text, fold)
	}
	return text.String()
}

var caseSwitches = map[bool]string{true: "(?i)", false: "(?-i)"}

// write takes and returns whether (?i) is in force.
func (n *node) write(text *strings.Builder, fold bool) bool {
	switch n.kind {
	case character, boundary:
		if n.fold != fold && mindsCase(n) {
			fold = n.fold
			text.WriteString(caseSwitches[fold])
		}
		text.WriteString(n.text)
	case start:
		text.WriteByte('^')
	case end:
		text.WriteByte('$')
	case repeat:
		fold = n.body.write(text, fold)
		text.WriteString(quantifier(n.min, n.max))
	default:
		text.WriteString(n.opener())
		within := fold
		for i, branch := range n.branches {
			if i > 0 {
				text.WriteByte('|')
			}
			for _, part := range branch {
				within = part.write(text, within)
			}
		}
		text.WriteByte(')')
	}
	return fold
}

func (n *node) opener() string {
	sign := "="
	if n.negative {
		sign = "!"
	}
	return map[kind]string{group: "(?:", lookahead: "(?" + sign, lookbehind: "(?<" + sign}[n.kind]
}

func quantifier(least, most int) string {
	switch {
	case least == 0 && most == 1:
		return "?"
	case least == 0 && most == unbounded:
		return "*"
	case least == 1 && most == unbounded:
		return "+"
	case most == unbounded:
		return fmt.Sprintf("{%d,}", least)
	case least == most:
		return fmt.Sprintf("{%d}", least)
	}
	return fmt.Sprintf("{%d,%d}", least, most)
}
