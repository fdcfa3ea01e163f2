// Package pcre turns the patterns of Varnish, which are PCRE2's, into those of Go's regexp.
//
// A result is exact for what a URL or a header can hold, which is text without line ends, form feeds and vertical tabs.
// Beyond ASCII, PCRE reads bytes and Go reads characters. What would only make sense for bytes is refused, and three
// differences remain on such text: a "." or a negated class takes a whole character, which shows if a pattern counts
// them; \h, \v and \B find nothing within a character; and (?i) lets k and s match the Kelvin sign and the long s.
//
// An error is a phrase that names what has no equivalent, such as "a backreference".
package pcre

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
)

// Translate returns a pattern that finds the same text, with the same groups. It changes only what Go would read otherwise.
func Translate(pattern string) (string, error) {
	tree, text, err := parse(pattern)
	if err != nil {
		return "", err
	}
	switch {
	case tree.has(isLookaround):
		return "", errors.New(tree.find(isLookaround).lookaroundName())
	case tree.has(repeatsNothing):
		// The engines agree on whether it matches, but not on what it then takes.
		return "", errors.New("a repeat of a group that may be empty")
	}
	if err := compiles(text); err != nil {
		return "", err
	}
	return text, nil
}

// Clause holds for a subject that matches every pattern of All, and none of None.
type Clause struct{ All, None []string }

// Condition returns clauses of which at least one holds exactly if the pattern matches. A pattern without lookarounds
// gives one clause with one pattern. One that can never match may give no clause.
func Condition(pattern string) ([]Clause, error) {
	tree, text, err := parse(pattern)
	if err != nil {
		return nil, err
	}
	clauses := []Clause{{All: []string{text}}}
	if tree.has(isLookaround) {
		clauses, err = solve(tree)
	}
	if err != nil {
		return nil, err
	}
	for i, clause := range clauses {
		if len(clause.All)+len(clause.None) == 0 {
			clauses[i].All = []string{"^"}
		}
		if err := errors.Join(compiles(clause.All...), compiles(clause.None...)); err != nil {
			return nil, err
		}
	}
	return clauses, nil
}

func repeatsNothing(n *node) bool {
	return n.kind == repeat && n.max == unbounded && n.body.mayBeEmpty()
}

func compiles(patterns ...string) error {
	for _, pattern := range patterns {
		_, err := regexp.Compile(pattern)
		refusal, refused := errors.AsType[*syntax.Error](err)
		switch {
		case !refused:
		case refusal.Code == syntax.ErrInvalidRepeatSize:
			return errors.New("a repeat of more than 1000 times")
		default:
			return fmt.Errorf("a pattern that Go refuses (%s)", refusal.Code)
		}
	}
	return nil
}
