package purge

import (
	"regexp"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/invalidator"
)

// A response is stored under the URL that the origin was asked for. So where rules rewrite URLs, a purge
// also takes those that its own may have been rewritten to.

// Respeller lists the other targets under which the answer to a URL may be stored. Its host may be
// empty. A part of a target that only the visitor's request could tell is a [Gap].
type Respeller func(url httpmsg.URL, isPrefix bool) []string

// Gap stands for any text.
const Gap = "\x00"

// respelled returns the ranges that a message takes beside its own.
func (s *Service) respelled(m *invalidator.Message) (ranges []store.Range) {
	for i, list := range [][]string{m.URLs, m.Prefixes} {
		for _, raw := range list {
			url, _ := purgeapi.ParseURL(raw) // the selector was made from it
			for _, target := range s.respell(url, i == 1) {
				// A prefix that reaches into the query has named its path in full.
				path, _, hasQuery := strings.Cut(url.Target, "?")
				isPrefix := i == 1 && (!hasQuery || target != path+"?"+Gap)
				ranges = append(ranges, s.rangesOf(httpmsg.URL{Host: url.Host, Target: target}, isPrefix)...)
			}
		}
	}
	return ranges
}

func (s *Service) rangesOf(url httpmsg.URL, isPrefix bool) []store.Range {
	switch hasGap := strings.Contains(url.Target, Gap); {
	case !hasGap && isPrefix:
		return s.prefixRanges(url)
	case !hasGap:
		return []store.Range{s.urlRange(url)}
	}
	// A name has only the parameters of its key, so the path alone is compared.
	path, _ := httpmsg.SplitTarget(url.Target)
	parts := strings.Split(path, Gap)
	start := parts[0]
	for i, part := range parts {
		parts[i] = regexp.QuoteMeta(httpmsg.Canonical(part))
	}
	expression := "^" + strings.Join(parts, ".*")
	if !isPrefix {
		expression += `(\?|$)`
	}
	return []store.Range{s.gapRange(httpmsg.URL{Host: url.Host, Target: start}, expression)}
}

// gapRange selects the names that match an expression, under a prefix without a query.
func (s *Service) gapRange(prefix httpmsg.URL, expression string) store.Range {
	r := s.prefixRanges(prefix)[0]
	matcher, err := regexp.Compile(expression)
	if err == nil { // or else the prefix is taken whole
		onHost := r.Where
		r.Where = func(record store.Record) bool {
			return onHost(record) && matcher.MatchString(store.PlaceOf(record).Name)
		}
		r.Size += expressionBytes + instructionBytes*len(expression)
		r.Recipe = recipeOf(gapRecipe, prefix.Host, prefix.Target, expression)
	}
	return r
}

// spellingsAfterWrite leaves out those with gaps, since a visitor must not be able to start a search.
func (s *Service) spellingsAfterWrite(host, target string) []string {
	all := []string{target}
	for _, other := range s.respell(httpmsg.URL{Host: host, Target: target}, false) {
		if !strings.Contains(other, Gap) {
			all = append(all, other)
		}
	}
	return all
}
