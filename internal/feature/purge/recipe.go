package purge

import (
	"errors"
	"maps"
	"slices"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/wire"
	"github.com/esi-edge/edge/invalidator"
)

// A recipe is how the disk keeps the conditions of a range until it has swept it. It describes the
// range and not the message, since the rules that have respelled a URL may be gone by then.

// The first number of a recipe says what its texts are. Recipes are part of the disk's format.
const (
	urlRecipe     = iota + 1 // a host and a target
	prefixRecipe             // the same
	gapRecipe                // the same, and an expression for the name
	patternRecipe            // see patternRecipeOf
	writtenRecipe            // the recipe of a URL that a visitor has written to
)

var errUnknownRecipe = errors.New("the recipe is of an unknown kind")

func recipeOf(kind uint64, texts ...string) string {
	w := make(wire.Writer, 0, 128)
	w.Uint(kind)
	for _, text := range texts {
		w.String(text)
	}
	return string(w)
}

// patternFields is how many texts a pattern's recipe starts with. Pairs follow: a header's name with a
// colon, or nothing for a parameter, and then the expression.
const patternFields = 4

func patternRecipeOf(p *invalidator.Pattern) string {
	texts := []string{p.Prefix, p.URL, p.Host, p.ID}
	for _, expression := range p.Params {
		texts = append(texts, "", expression)
	}
	for _, name := range slices.Sorted(maps.Keys(p.Headers)) {
		texts = append(texts, name+":", p.Headers[name])
	}
	return recipeOf(patternRecipe, texts...)
}

func patternOf(texts []string) *invalidator.Pattern {
	p := &invalidator.Pattern{Prefix: texts[0], URL: texts[1], Host: texts[2], ID: texts[3], Headers: map[string]string{}}
	for pair := range slices.Chunk(texts[patternFields:], 2) {
		if name := pair[0]; name == "" {
			p.Params = append(p.Params, pair[1])
		} else {
			p.Headers[name[:len(name)-1]] = pair[1]
		}
	}
	return p
}

// markWritten makes the recipes of a write's URLs say what narrowToWritten has done to their ranges.
func markWritten(ranges []store.Range) {
	for i := range ranges {
		ranges[i].Recipe = recipeOf(writtenRecipe, ranges[i].Recipe)
	}
}

// revive returns a range with the conditions of a recipe.
func (s *Service) revive(recipe string) (none store.Range, _ error) {
	r := wire.NewReader([]byte(recipe))
	kind := r.Uint()
	var texts []string
	for r.More() && r.Err() == nil {
		texts = append(texts, string(r.Bytes()))
	}
	switch n := len(texts); {
	case r.Err() != nil:
		return none, r.Err()
	case kind == urlRecipe && n == 2:
		return s.urlRange(httpmsg.URL{Host: texts[0], Target: texts[1]}), nil
	case kind == prefixRecipe && n == 2:
		return s.prefixRanges(httpmsg.URL{Host: texts[0], Target: texts[1]})[0], nil
	case kind == gapRecipe && n == 3:
		return s.gapRange(httpmsg.URL{Host: texts[0], Target: texts[1]}, texts[2]), nil
	case kind == patternRecipe && n >= patternFields && n%2 == 0:
		ranges, err := s.patternRanges(patternOf(texts))
		if err != nil {
			return none, err
		}
		return ranges[0], nil
	case kind == writtenRecipe && n == 1:
		written, err := s.revive(texts[0])
		atURL := written.Where
		written.Where = func(record store.Record) bool { return atURL(record) && hasPlainLifetime(record) }
		return written, err
	}
	return none, errUnknownRecipe
}
