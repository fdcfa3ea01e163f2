package pcre

import (
	"errors"
	"fmt"
	"slices"
)

const (
	maxClauses = 32
	// maxResult bounds the patterns of all clauses together, in bytes.
	maxResult = 16 << 10
)

var errTooLarge = fmt.Errorf("a lookaround whose equivalent would take more than %d alternatives or %d KiB, or too long to find",
	maxClauses, maxResult>>10)

// solver removes lookarounds one at a time, by steps that each keep the meaning.
type solver struct{ explorer }

func solve(tree *node) ([]Clause, error) { return new(solver).anyOf(tree.branches) }

func (v *solver) anyOf(branches []sequence) (clauses []Clause, err error) {
	for _, branch := range branches {
		more, err := v.matches(branch)
		if err != nil {
			return nil, err
		}
		clauses, err = bounded(append(clauses, more...))
		if err != nil {
			return nil, err
		}
	}
	return clauses, nil
}

func (v *solver) matches(s sequence) ([]Clause, error) {
	// Each step costs enough to keep the recursion shallow.
	if !v.spend(1000 + s.size(maxWork)) {
		return nil, errTooLarge
	}
	s = trimmed(s.flat())
	if !s.has(isLookaround) {
		return plain(s), nil
	}
	s = anchored(untempered(s))
	if i := slices.IndexFunc(s, hidesLookaround); i >= 0 {
		if !s[i].isChoice() {
			return nil, errors.New(s[i].find(isLookaround).lookaroundName() + " within a repeat")
		}
		return v.anyOf(chosen(s, i))
	}
	for _, backwards := range []bool{false, true} {
		if with, without, negative, ok := v.separate(turned(s, backwards)); ok {
			return v.combine(turned(without, backwards), turned(with, backwards), negative)
		}
	}
	for _, backwards := range []bool{false, true} {
		if merged, ok := v.absorb(turned(s, backwards)); ok {
			return v.matches(turned(merged, backwards))
		}
	}
	// Each choice before a lookahead may give it a known place, or an anchor.
	i := slices.IndexFunc(s, isLookaround)
	choice := slices.IndexFunc(s[:i], (*node).isChoice)
	switch {
	case v.spent():
		return nil, errTooLarge
	case choice >= 0 && s[:i].has(func(n *node) bool { return n.kind == start }):
		return v.anyOf(chosen(s, choice))
	}
	return nil, errors.New(s[i].lookaroundName() + " at a place that varies")
}

// size counts the nodes of s, and stops soon after most.
func (s sequence) size(most int) (size int) {
	s.has(func(*node) bool {
		size++
		return size > most
	})
	return size
}

func turned(s sequence, backwards bool) sequence {
	if backwards {
		return s.mirrored()
	}
	return s
}

func hidesLookaround(n *node) bool { return !isLookaround(n) && n.has(isLookaround) }

func (n *node) isChoice() bool { return n.kind == group || n.kind == repeat && n.max == 1 }

// chosen returns s once for each choice of its node i.
func chosen(s sequence, i int) (branches []sequence) {
	for _, choice := range s[i].choices() {
		branches = append(branches, slices.Concat(s[:i], choice, s[i+1:]))
	}
	return branches
}

// trimmed drops from both ends what makes no difference to whether s matches.
func trimmed(s sequence) sequence { return trimmedEnd(trimmedEnd(s.mirrored()).mirrored()) }

func trimmedEnd(s sequence) sequence {
	for n := len(s); n > 0; n = len(s) {
		switch {
		case s[n-1].alwaysMatches():
			s = s[:n-1]
		case n > 1 && s[n-1].kind == end && s[n-2].isAnyText():
			s = s[:n-2]
		default:
			return s
		}
	}
	return s
}

func plain(s sequence) []Clause {
	switch {
	case len(s) == 0, len(s) == 1 && (s[0].kind == start || s[0].kind == end):
		return []Clause{{}}
	case slices.ContainsFunc(s, func(n *node) bool { return n.kind == character && n.set.isEmpty() }):
		return nil
	}
	return []Clause{{All: []string{s.String()}}}
}

// untempered writes "((?!x).)*$" as "(?!.*x).*$", and "(.(?!x))*$" as "(?!.+x).*$".
func untempered(s sequence) sequence {
	last := len(s) - 2
	if last < 0 || s[last+1].kind != end || s[last].kind != repeat {
		return s
	}
	round := sequence{s[last].body}.flat()
	step := slices.IndexFunc(round, func(n *node) bool { return n.kind == character })
	if step < 0 {
		return s
	}
	var looks sequence
	for i, n := range round {
		// Before the step, x is not tried at the very end, which is no matter unless it can be empty.
		switch {
		case i == step:
		case n.kind != lookahead || !n.negative || i < step && either(n.branches).mayBeEmpty():
			return s
		default:
			skipped := repeated(dot, min(max(i-step, 0), 1), unbounded)
			looks = append(looks, &node{kind: lookahead, negative: true, branches: []sequence{append(sequence{skipped}, either(n.branches)...)}})
		}
	}
	return slices.Concat(s[:last], looks, sequence{repeated(round[step], s[last].min, s[last].max), endNode})
}

// anchored puts a "^" first where that changes nothing: in "(?!x)^y", and in "(?=.*x)(?=.*y)", which matches at the
// start if it does anywhere.
func anchored(s sequence) sequence {
	looks := 0
	for looks < len(s) && s[looks].kind == lookahead {
		looks++
	}
	startsAnywhere := func(s sequence) bool { return len(s) == 0 || s[0].isAnyText() }
	needsPlace := func(look *node) bool { return look.negative || !startsAnywhere(either(look.branches).flat()) }
	switch {
	case looks == 0:
		return s
	case looks < len(s) && s[looks].kind == start:
		return slices.Concat(s[looks:looks+1], s[:looks], s[looks+1:])
	case startsAnywhere(s[looks:]) && !slices.ContainsFunc(s[:looks], needsPlace):
		return slices.Concat(sequence{startNode}, s)
	}
	return s
}

// separate takes the first lookahead out of "^p(?=x)s", which is "^ps" and "^px" if p can end at one place only.
func (v *solver) separate(s sequence) (with, without sequence, negative, ok bool) {
	i := slices.IndexFunc(s, func(n *node) bool { return n.kind == lookahead })
	if i <= 0 || s[0].kind != start || !v.hasOneEnd(s[:i]) {
		return nil, nil, false, false
	}
	return slices.Concat(s[:i], either(s[i].branches)), slices.Concat(s[:i], s[i+1:]), s[i].negative, true
}

// absorb makes the last lookahead a part of what follows it.
func (v *solver) absorb(s sequence) (sequence, bool) {
	i := len(s) - 1
	for i >= 0 && s[i].kind != lookahead {
		i--
	}
	switch {
	case i < 0:
		return nil, false
	case i == len(s)-1 && !s[i].negative:
		return slices.Concat(s[:i], either(s[i].branches)), true
	}
	var look []sequence
	for _, branch := range s[i].branches {
		branch = trimmedEnd(branch.flat())
		// One round of a last repeat decides as well as all of them.
		if last := len(branch) - 1; last >= 0 && branch[last].kind == repeat {
			branch[last] = repeated(branch[last].body, branch[last].min, branch[last].min)
		}
		look = append(look, branch)
	}
	endless := func(n *node) bool { return n.kind == repeat && n.max == unbounded }
	if either(look).has(endless) || s[i+1:].has(repeatsNothing) {
		return nil, false
	}
	branches, ok := v.merge(look, s[i].negative, s[i+1:], 0)
	return slices.Concat(s[:i], either(branches)), ok
}

// combine is the condition that a matches, and that b does or, if negative, does not.
func (v *solver) combine(a, b sequence, negative bool) ([]Clause, error) {
	clauses, err := v.matches(a)
	if err != nil {
		return nil, err
	}
	others, err := v.matches(b)
	if err != nil {
		return nil, err
	}
	if !negative {
		return both(others, clauses)
	}
	for _, other := range others {
		var failures []Clause
		for _, pattern := range other.All {
			failures = append(failures, Clause{None: []string{pattern}})
		}
		for _, pattern := range other.None {
			failures = append(failures, Clause{All: []string{pattern}})
		}
		clauses, err = both(failures, clauses)
		if err != nil {
			return nil, err
		}
	}
	return clauses, nil
}

func both(these, those []Clause) (clauses []Clause, err error) {
	for _, a := range these {
		for _, b := range those {
			clause := Clause{union(a.All, b.All), union(a.None, b.None)}
			if !slices.ContainsFunc(clause.All, func(pattern string) bool { return slices.Contains(clause.None, pattern) }) {
				clauses = append(clauses, clause)
			}
		}
	}
	return bounded(clauses)
}

func union(a, b []string) []string {
	return slices.Concat(a, slices.DeleteFunc(slices.Clone(b), func(pattern string) bool { return slices.Contains(a, pattern) }))
}

func bounded(clauses []Clause) ([]Clause, error) {
	size := 0
	for _, clause := range clauses {
		for _, pattern := range slices.Concat(clause.All, clause.None) {
			size += len(pattern)
		}
	}
	if len(clauses) > maxClauses || size > maxResult {
		return nil, errTooLarge
	}
	return clauses, nil
}
