package pcre

import (
	"errors"
	"slices"
)

// maxWork bounds the nodes that are handled for one pattern.
const maxWork = 1 << 20

// explorer reasons about sequences one character at a time. Once its work is spent, its answers must not be used.
type explorer struct{ work int }

func (e *explorer) spend(work int) (left bool) {
	e.work += work
	return !e.spent()
}

func (e *explorer) spent() bool { return e.work > maxWork }

// opening is one way in which a sequence can start: with a character, or by being done.
type opening struct {
	// first is nil if the sequence is done.
	first *node
	rest  sequence
	// atEnd is true if it is done only at the subject's end.
	atEnd bool
	// guarded is true if the way leads through an assertion that was taken to hold.
	guarded bool
}

func (e *explorer) openings(s sequence) (all []opening) {
	for todo := []opening{{rest: s}}; len(todo) > 0; {
		way := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		if len(way.rest) == 0 {
			all = append(all, way)
			continue
		}
		n := way.rest[0]
		way.rest = way.rest[1:]
		var choices []sequence
		switch n.kind {
		case character:
			if !way.atEnd {
				way.first = n
				all = append(all, way)
			}
		case group, repeat:
			choices = n.choices()
		default:
			way.atEnd, way.guarded = way.atEnd || n.kind == end, way.guarded || n.kind != end
			todo = append(todo, way)
		}
		if !e.spend(1 + len(choices)*(1+len(way.rest))) {
			return nil
		}
		for _, choice := range slices.Backward(choices) {
			e.spend(len(choice))
			todo = append(todo, opening{rest: slices.Concat(choice, way.rest), atEnd: way.atEnd, guarded: way.guarded})
		}
	}
	return all
}

// choices opens a group, or the first round of a repeat.
func (n *node) choices() []sequence {
	var again sequence
	switch {
	case n.kind == group:
		return n.branches
	case n.max == 0:
		return []sequence{nil}
	case n.max == 1:
		again = sequence{n.body}
	case n.max == unbounded:
		again = sequence{n.body, repeated(n.body, max(n.min-1, 0), unbounded)}
	default:
		again = sequence{n.body, repeated(n.body, max(n.min-1, 0), n.max-1)}
	}
	if n.min > 0 {
		return []sequence{again}
	}
	return []sequence{again, nil}
}

// alwaysMatches reports whether s matches at any place, by taking nothing.
func (s sequence) alwaysMatches() bool {
	return !slices.ContainsFunc(s, func(n *node) bool { return !n.alwaysMatches() })
}

func (n *node) alwaysMatches() bool {
	if n.kind == repeat {
		return n.min == 0 || n.body.alwaysMatches()
	}
	return n.kind == group && slices.ContainsFunc(n.branches, sequence.alwaysMatches)
}

// hasOneEnd reports whether s, from a given place of a subject, can end at one place only. It follows two matches side
// by side, and looks for one that is done while the other goes on.
func (e *explorer) hasOneEnd(s sequence) bool {
	if s.has(repeatsNothing) {
		return false
	}
	// What all matches take alike needs no search, and is most often everything.
	for len(s) > 0 && s[0].kind != group && s[0].kind != repeat {
		s = s[1:]
	}
	seen := map[[2]string]bool{}
	for todo := [][2]sequence{{s, s}}; len(todo) > 0 && !e.spent(); todo = todo[1:] {
		key := [2]string{todo[0][0].String(), todo[0][1].String()}
		e.spend(len(key[0]) + len(key[1]))
		if seen[key] {
			continue
		}
		seen[key] = true
		others := e.openings(todo[0][1])
		for _, a := range e.openings(todo[0][0]) {
			if !e.spend(len(others)) {
				return false
			}
			for _, b := range others {
				switch {
				case a.first != nil && b.first != nil:
					if !a.first.set.and(b.first.set).isEmpty() {
						todo = append(todo, [2]sequence{a.rest, b.rest})
					}
				case a.first != nil && !b.atEnd, b.first != nil && !a.atEnd:
					return false
				}
			}
		}
	}
	return !e.spent()
}

// checkAtomic makes sure that each atomic group and possessive repeat within n could as well give back what it took.
// after is what follows n.
func (e *explorer) checkAtomic(n *node, after sequence) error {
	if !n.has(func(n *node) bool { return n.atomic }) {
		return nil
	}
	switch {
	case n.atomic && !e.neverGivesBack(n, after):
		if n.kind == repeat {
			return errors.New("a possessive repeat")
		}
		return errors.New("an atomic group")
	case n.atomic && n.kind == group:
		// What is within must choose as it would if the group were the end, so nothing is known of what follows.
		after = unknown
	case isLookaround(n):
		after = nil
	case n.kind == repeat && (n.min > 1 || n.atomic):
		return e.checkAtomic(n.body, unknown)
	case n.kind == repeat && n.max == 1:
		return e.checkAtomic(n.body, after)
	case n.kind == repeat:
		return e.checkAtomic(n.body, slices.Concat(sequence{repeated(n.body, 0, unbounded)}, after))
	}
	for _, branch := range n.branches {
		whole := slices.Concat(branch, after)
		e.spend(len(whole))
		for i, part := range branch {
			if err := e.checkAtomic(part, whole[i+1:]); err != nil {
				return err
			}
		}
	}
	return nil
}

// unknown may start with any character, and may fail.
var unknown = sequence{dot}

func (e *explorer) neverGivesBack(n *node, after sequence) bool {
	if !e.spend(len(after)) {
		return false
	}
	if after.alwaysMatches() {
		return true
	}
	run := sequence{n}.flat()
	if len(run) != 1 || run[0].kind != repeat || run[0].lazy || run[0].body.kind != character || run[0].min == run[0].max {
		return e.hasOneEnd(run)
	}
	// What follows cannot start with a character that the run has given back.
	return !slices.ContainsFunc(e.openings(after), func(way opening) bool {
		if way.first == nil {
			return !way.atEnd
		}
		return !way.first.set.and(run[0].body.set).isEmpty()
	}) && !e.spent()
}
