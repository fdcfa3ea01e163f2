//go:build peers

package pcre

import (
	"math/rand/v2"
	"strings"
)

// generator writes patterns over so few characters that short subjects tell them apart.
type generator struct {
	*rand.Rand
	// extras are the groups that are used beside the plain ones.
	extras []string
}

func newGenerator(seed uint64, extras ...string) generator {
	return generator{rand.New(rand.NewPCG(seed, 20)), extras}
}

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) pattern() string {
	return g.pick("", "", "", "", "(?i)", "(?U)") + g.pick("", "^") + g.branches(2) + g.pick("", "", "$")
}

func (g generator) branches(depth int) string {
	text := g.sequence(depth)
	for g.IntN(4) == 0 {
		text += "|" + g.sequence(depth)
	}
	return text
}

func (g generator) sequence(depth int) string {
	var text strings.Builder
	for range g.IntN(4) + depth/2 {
		switch roll := g.IntN(20); {
		case roll == 0:
			text.WriteString(g.pick("^", "$", "$", `\b`, `\B`, "(?i)", "(?-i)"))
		case roll < 3 && depth > 0:
			text.WriteString(g.pick("(", "(", "(?:", "(?i:") + g.branches(depth-1) + ")" + g.quantifier())
		case roll < 8 && depth > 0:
			text.WriteString(g.extra(depth))
		default:
			text.WriteString(g.character() + g.quantifier())
		}
	}
	return text.String()
}

func (g generator) extra(depth int) string {
	switch open := g.pick(g.extras...); open {
	case "(?<=", "(?<!":
		return open + g.pick("", "", "^") + g.character() + g.pick("", g.character(), "|"+g.character()+g.character(), "$") + ")"
	case "tempered":
		return g.pick("((?!"+g.branches(0)+")"+g.character()+")", "(."+"(?!"+g.branches(0)+"))") + g.pick("*$", "+$", "*", "{1,2}$")
	case "possessive":
		return g.pick(g.character(), g.character(), "("+g.branches(depth-1)+")") + g.pick("*+", "++", "?+", "{1,2}+", "{2}+")
	default:
		return open + g.pick("", "", "", ".*") + g.branches(depth-1) + ")"
	}
}

func (g generator) character() string {
	return g.pick("a", "a", "a", "b", "b", "/", "/", "A", ".", ".", "[ab]", "[^a]", "[^/]", `\w`, `\W`)
}

func (g generator) quantifier() string {
	if g.IntN(3) > 0 {
		return ""
	}
	return g.pick("*", "*", "+", "?", "?", "*?", "+?", "??", "{2}", "{0,2}", "{2,}", "{1,2}?")
}

// scramble strings together the pieces of the notation at random, so that much of it is malformed.
func (g generator) scramble() string {
	pieces := strings.Fields(`a b A z 0 1 2 , - - . / ^ $ * + ? | ( ) ) [ [ [ [^ ] ] ] { } {1} {01} {1,2} : # \ \\ \- \/ \] \_ \<
		\d \D \w \W \s \S \h \H \v \V \N \e \t \b \B \A \z \Z \Q \E \x41 \x{2d} \x2 \x \101 \0 \11 \o{101} \cI \ca \y \8
		[:alpha:] [:^upper:] [:punct:] [:lower:] \x80-\xff (?i) (?-i) (?x) (?x) (?x: (?s) (?m) (?i-x: (?: (?#c) (?<n> (?'m' (?P<o>`)
	pieces = append(pieces, " ", " ")
	var text strings.Builder
	for range 1 + g.IntN(7) {
		text.WriteString(g.pick(pieces...))
	}
	if g.IntN(3) == 0 {
		return g.pick("[", "[^", "(?i)[", "(?i)[^") + text.String() + "]"
	}
	return text.String()
}

// everySubject returns all strings of the alphabet up to a length.
func everySubject(alphabet string, length int) []string {
	all := []string{""}
	for i := 0; len(all[i]) < length; i++ {
		for _, c := range alphabet {
			all = append(all, all[i]+string(c))
		}
	}
	return all
}
