package pcre

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxLength  = 64 << 10
	maxNesting = 250
)

type options struct{ fold, extended, ungreedy bool }

// parser builds the tree of a pattern, and writes the pattern for Go as it goes. Its first error ends the text.
type parser struct {
	rest string
	out  strings.Builder
	err  error
	options
	depth int
	// quoting is true between \Q and \E.
	quoting bool
	// drops is true if text may be left out, so that a literal brace could become a repeat.
	drops bool
	names map[string]bool
}

// parse returns a group with the whole pattern, and its text for Go, which is of use if it has no lookaround.
func parse(pattern string) (tree *node, text string, err error) {
	switch {
	case len(pattern) > maxLength:
		return nil, "", fmt.Errorf("a pattern of more than %d KiB", maxLength>>10)
	case !utf8.ValidString(pattern):
		return nil, "", errors.New("a byte that is not UTF-8")
	}
	p := &parser{rest: pattern, names: map[string]bool{}, drops: droppable.MatchString(pattern)}
	tree = &node{kind: group, branches: p.branches()}
	if p.rest != "" {
		p.malformed(`a ")" closes nothing`)
	}
	if p.err == nil {
		p.err = new(explorer).checkAtomic(tree, nil)
	}
	return tree, p.out.String(), p.err
}

func (p *parser) refuse(construct string) {
	if p.err == nil {
		p.err = errors.New(construct)
	}
	p.rest = ""
}

func (p *parser) malformed(why string) { p.refuse("a malformed pattern (" + why + ")") }

func (p *parser) accept(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

// match takes what an anchored pattern matches, and returns its groups.
func (p *parser) match(pattern *regexp.Regexp) []string {
	found := pattern.FindStringSubmatch(p.rest)
	if found != nil {
		p.rest = p.rest[len(found[0]):]
	}
	return found
}

func (p *parser) branches() []sequence {
	branches := []sequence{nil}
	p.skip()
	for ; p.rest != "" && (p.quoting || p.rest[0] != ')'); p.skip() {
		if !p.quoting && p.accept("|") {
			p.out.WriteByte('|')
			branches = append(branches, nil)
			continue
		}
		if n := p.atom(); n != nil {
			last := &branches[len(branches)-1]
			*last = append(*last, p.quantified(n))
		}
	}
	return branches
}

// skip passes what means nothing.
func (p *parser) skip() {
	for p.rest != "" {
		switch {
		case p.accept(`\E`):
			p.quoting = false
		case p.quoting:
			return
		case p.accept(`\Q`):
			p.quoting = true
		case p.accept("(?#"):
			_, after, closed := strings.Cut(p.rest, ")")
			p.rest = after
			if !closed {
				p.malformed("a comment is never closed")
			}
		case p.extended && p.accept("#"):
			_, p.rest, _ = strings.Cut(p.rest, "\n")
		case p.extended && strings.IndexByte(" \t\n\v\f\r", p.rest[0]) >= 0:
			p.rest = p.rest[1:]
		default:
			return
		}
	}
}

var (
	droppable = regexp.MustCompile(`\(\?(#|\w*x)|\\[QE]`)
	counted   = regexp.MustCompile(`^\{([0-9]+)(,([0-9]*))?\}`)
	// newlyCounted has what PCRE2 reads as a repeat from 10.43 on.
	newlyCounted = regexp.MustCompile(`^\{[ \t]*([0-9]+[ \t]*(,[ \t]*[0-9]*)?|,[ \t]*[0-9]+)[ \t]*\}`)
	groupName    = regexp.MustCompile(`^\?(?:P?<([A-Za-z_]\w*)>|'([A-Za-z_]\w*)')`)
	optionSwitch = regexp.MustCompile(`^\?([imsxU]*)(?:-([imsxU]*))?([:)])`)
)

// atom returns nil for a switch of options, and after an error.
func (p *parser) atom() *node {
	first, size := utf8.DecodeRuneInString(p.rest)
	switch {
	case first >= beyondASCII:
		p.rest = p.rest[size:]
		return p.wide(first)
	case p.quoting:
		p.rest = p.rest[1:]
		return p.character(only(int(first)), literal(int(first)))
	case first == '*', first == '+', first == '?', counted.MatchString(p.rest):
		p.malformed(fmt.Sprintf(`a "%c" has nothing to repeat`, first))
		return nil
	case newlyCounted.MatchString(p.rest):
		p.refuse(newlyCounted.FindString(p.rest) + ", which is a repeat from PCRE2 10.43 on and plain text before")
		return nil
	case p.accept("("):
		return p.group()
	case first == '[':
		return p.class()
	case first == '\\':
		return p.escapeAtom()
	case p.accept("^"):
		return p.emit(startNode, "^")
	case p.accept("$"):
		return p.emit(endNode, "$")
	case p.accept("."):
		return p.emit(dot, ".")
	case p.drops && p.accept("{"):
		return p.character(only('{'), `\{`)
	}
	p.rest = p.rest[1:]
	p.out.WriteRune(first)
	return &node{kind: character, set: p.cased(only(int(first))), text: literal(int(first)), fold: p.fold}
}

func (p *parser) emit(n *node, text string) *node {
	p.out.WriteString(text)
	return n
}

func (p *parser) cased(s set) set {
	if p.fold {
		return s.folded()
	}
	return s
}

func (p *parser) character(s set, text string) *node {
	return p.emit(&node{kind: character, set: p.cased(s), text: text, fold: p.fold}, text)
}

// wide is a character beyond ASCII, whose case PCRE never ignores.
func (p *parser) wide(r rune) *node {
	n := &node{kind: character, set: only(beyondASCII), text: string(r), wide: true}
	switch {
	case r == utf8.RuneError:
		p.refuse("the character U+FFFD, which Go takes for any broken byte")
	case p.extended && strings.Contains(n.text, "\x85"):
		p.refuse(fmt.Sprintf("the character %c under (?x), where PCRE drops one of its bytes", r))
	case p.fold:
		return p.emit(n, "(?-i:"+n.text+")")
	}
	return p.emit(n, n.text)
}

func (p *parser) quantified(body *node) *node {
	p.skip()
	if p.quoting {
		return body
	}
	n := p.quantifier(body)
	switch {
	case n == nil:
		return body
	case body.wide:
		p.refuse("a repeat of a character beyond ASCII, which repeats only its last byte")
	case isLookaround(body):
		p.refuse("a repeat of " + body.lookaroundName())
	case body.kind != character && body.kind != group:
		p.malformed("an anchor cannot be repeated")
	}
	p.skip()
	switch {
	case !p.quoting && p.accept("+"):
		n.atomic = true
	case !p.quoting && p.accept("?"):
		n.lazy = !p.ungreedy
	default:
		n.lazy = p.ungreedy
	}
	if n.lazy != p.ungreedy {
		p.out.WriteByte('?')
	}
	return n
}

func (p *parser) quantifier(body *node) *node {
	switch {
	case p.accept("*"):
		return p.emit(repeated(body, 0, unbounded), "*")
	case p.accept("+"):
		return p.emit(repeated(body, 1, unbounded), "+")
	case p.accept("?"):
		return p.emit(repeated(body, 0, 1), "?")
	}
	found := p.match(counted)
	if found == nil {
		return nil
	}
	// Go takes a count with a leading zero for plain text, so the numbers are written anew.
	least := p.count(found[1])
	switch {
	case found[2] == "":
		return p.emit(repeated(body, least, least), fmt.Sprintf("{%d}", least))
	case found[3] == "":
		return p.emit(repeated(body, least, unbounded), fmt.Sprintf("{%d,}", least))
	}
	most := p.count(found[3])
	if most < least {
		p.malformed("the numbers of " + found[0] + " are out of order")
	}
	return p.emit(repeated(body, least, most), fmt.Sprintf("{%d,%d}", least, most))
}

func (p *parser) count(digits string) int {
	n, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		p.malformed("a count is too large")
	}
	return int(n)
}

// group continues after the parenthesis.
func (p *parser) group() *node {
	outer, n := p.options, &node{kind: group}
	switch {
	case p.accept("?="):
		n.kind = lookahead
	case p.accept("?!"):
		n.kind, n.negative = lookahead, true
	case p.accept("?<="):
		n.kind = lookbehind
	case p.accept("?<!"):
		n.kind, n.negative = lookbehind, true
	case p.accept("?>"):
		n.atomic = true
		p.out.WriteString("(?:")
	case groupName.MatchString(p.rest):
		p.name(p.match(groupName))
	case optionSwitch.MatchString(p.rest):
		found := p.match(optionSwitch)
		p.switchOptions(found[1], found[2], found[3])
		if found[3] == ")" {
			return nil
		}
	default:
		p.refuseSpecialGroup()
		p.out.WriteByte('(')
	}
	p.depth++
	if p.depth > maxNesting {
		p.refuse(fmt.Sprintf("groups that are nested more than %d deep", maxNesting))
	}
	n.branches = p.branches()
	p.depth--
	p.options = outer
	if !p.accept(")") {
		p.malformed(`a "(" is never closed`)
	}
	return p.emit(n, ")")
}

func (p *parser) name(found []string) {
	name := found[1] + found[2]
	if p.names[name] {
		p.malformed("two groups are named " + name)
	}
	p.names[name] = true
	if found[2] != "" {
		p.out.WriteString("(?P<" + name + ">")
	} else {
		p.out.WriteString("(" + found[0])
	}
}

func (p *parser) switchOptions(on, off, closer string) {
	if strings.Contains(on, "xx") {
		p.refuse("the option (?xx)")
	}
	for letter, option := range map[string]*bool{"i": &p.fold, "x": &p.extended, "U": &p.ungreedy} {
		*option = (*option || strings.Contains(on, letter)) && !strings.Contains(off, letter)
	}
	switches := strings.TrimSuffix(strings.ReplaceAll(on+"-"+off, "x", ""), "-")
	if switches != "" || closer == ":" {
		p.out.WriteString("(?" + switches + closer)
	}
}

var specialGroups = []struct {
	opening *regexp.Regexp
	name    string
}{
	{regexp.MustCompile(`^\?P=`), "a backreference"},
	{regexp.MustCompile(`^\?(R|[-+]?[0-9]|&|P>)`), "a recursion"},
	{regexp.MustCompile(`^\?\(`), "a conditional group"},
	{regexp.MustCompile(`^\?\|`), "a group whose branches share their numbers"},
	{regexp.MustCompile(`^\?C`), "a callout"},
	{regexp.MustCompile(`^\?<?\*`), "a non-atomic lookaround"},
	{regexp.MustCompile(`^\?[-imsxUnJ^]+[:)]`), "an option other than i, m, s, x and U"},
	{regexp.MustCompile(`^\*[A-Za-z:]`), "a verb, such as (*SKIP) or (*UTF)"},
	{regexp.MustCompile(`^\?`), `a malformed pattern (no group starts as this "(?" does)`},
}

func (p *parser) refuseSpecialGroup() {
	for _, special := range specialGroups {
		if special.opening.MatchString(p.rest) {
			p.refuse(special.name)
		}
	}
}
