package pcre

import "slices"

// maxLookahead is the most characters of a lookahead that are spelled out. Each nests the result one deeper.
const maxLookahead = 200

// merge returns the branches of a sequence without the lookahead that matches where "(?=look)s" or "(?!look)s" does.
// It walks both one character at a time until the lookahead is decided, and so needs one of a bounded length.
func (e *explorer) merge(look []sequence, negative bool, s sequence, depth int) (branches []sequence, ok bool) {
	matched := slices.ContainsFunc(look, sequence.alwaysMatches)
	switch {
	case matched && negative, len(look) == 0 && !negative:
		return nil, true
	case matched, len(look) == 0:
		return []sequence{s}, true
	case depth > maxLookahead:
		return nil, false
	}
	asked, ways := e.openings(either(look)), e.openings(s)
	if s.alwaysMatches() {
		ways = []opening{{atEnd: true}, {first: dot}}
	}
	if e.spent() || slices.ContainsFunc(slices.Concat(asked, ways), isOpaque) {
		return nil, false
	}
	// A way that is done here is done at the subject's end only, since neither sequence always matches.
	isDone := func(way opening) bool { return way.first == nil }
	if slices.ContainsFunc(ways, isDone) && slices.ContainsFunc(asked, isDone) != negative {
		branches = append(branches, sequence{endNode})
	}
	for _, way := range slices.DeleteFunc(ways, isDone) {
		for _, part := range e.partition(way.first.set, asked) {
			tails, ok := e.merge(part.look, negative, way.rest, depth+1)
			if !ok || !e.spend(1+len(way.rest)) {
				return nil, false
			}
			if len(tails) > 0 {
				branches = append(branches, slices.Concat(sequence{oneOf(part.set)}, either(tails)))
			}
		}
	}
	return branches, !e.spent()
}

func isOpaque(way opening) bool { return way.guarded || way.first != nil && way.first.wide }

// part is characters after any of which the same is left of a lookahead.
type part struct {
	set  set
	look []sequence
}

func (e *explorer) partition(whole set, asked []opening) []part {
	parts := []part{{set: whole}}
	for _, way := range asked {
		if way.first == nil || !e.spend(len(parts)) {
			continue
		}
		var finer []part
		for _, old := range parts {
			outside := part{old.set.and(way.first.set.not()), old.look}
			inside := part{old.set.and(way.first.set), append(slices.Clip(old.look), way.rest)}
			finer = append(finer, outside, inside)
		}
		parts = slices.DeleteFunc(finer, func(p part) bool { return p.set.isEmpty() })
	}
	return parts
}
