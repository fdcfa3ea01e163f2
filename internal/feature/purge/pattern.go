package purge

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/invalidator"
)

// matcher is the regular expressions of a pattern. One that is nil matches anything.
type matcher struct {
	url, host *regexp.Regexp
	params    []*regexp.Regexp
	headers   map[string]*regexp.Regexp
	size      int
	err       error
}

// What an expression takes once it is compiled.
const (
	expressionBytes  = 1024
	instructionBytes = 64
	endingBytes      = 32
)

func (m *matcher) compile(expression string) *regexp.Regexp {
	if expression == "" {
		return nil
	}
	compiled, err := regexp.Compile(expression)
	instructions, _ := purgeapi.RegexpSize(expression) // it fails only if Compile has
	m.size, m.err = m.size+expressionBytes+instructionBytes*instructions, errors.Join(m.err, err)
	return compiled
}

// compileID returns nil for no expression. API Platform sends a list of endings with each write.
// Compiled, a long one would be slow, and would take much of the fence's history.
func (m *matcher) compileID(expression string) func(id string) bool {
	if endings, isList := purgeapi.Endings(expression); isList {
		m.size += len(expression) + endingBytes*len(endings)
		return func(id string) bool {
			return slices.ContainsFunc(endings, func(ending string) bool { return strings.HasSuffix(id, ending) })
		}
	}
	if compiled := m.compile(expression); compiled != nil {
		return compiled.MatchString
	}
	return nil
}

// patternRanges narrows the ranges of a pattern's prefix by the rest of it.
func (s *Service) patternRanges(pattern *invalidator.Pattern) ([]store.Range, error) {
	m := &matcher{headers: map[string]*regexp.Regexp{}}
	m.url, m.host = m.compile(pattern.URL), m.compile(pattern.Host)
	whereID := m.compileID(pattern.ID)
	for _, expression := range pattern.Params {
		m.params = append(m.params, m.compile(expression))
	}
	for name, expression := range pattern.Headers {
		m.headers[name] = m.compile(expression)
	}
	var prefix httpmsg.URL
	if pattern.Prefix != "" && m.err == nil {
		prefix, m.err = purgeapi.ParseURL(pattern.Prefix)
	}
	if m.err != nil {
		return nil, m.err
	}
	ranges, recipe := s.prefixRanges(prefix), patternRecipeOf(pattern)
	for i := range ranges {
		r, inPrefix := &ranges[i], ranges[i].Where
		r.IDs, r.Size = pattern.IDs, r.Size+m.size
		r.Where = func(record store.Record) bool { return inPrefix(record) && m.matches(record) }
		r.WhereID, r.Recipe = whereID, recipe
	}
	return ranges, nil
}

func (m *matcher) matches(record store.Record) bool {
	place := store.PlaceOf(record)
	if m.url != nil && !matchesURL(m.url, place.Name) || m.host != nil && !m.matchesHost(place.Host) || !m.matchesQuery(place.Name) {
		return false
	}
	object, isObject := record.(*store.Object)
	if !isObject || len(m.headers) == 0 {
		// Losing a record of variants would lose those that do not match too.
		_, isInline := record.(*store.InlineSource)
		return isObject || isInline && len(m.headers) == 0
	}
	for name, expression := range m.headers {
		if !object.HasOriginal(name, func(value string) bool { return expression == nil || expression.MatchString(value) }) {
			return false
		}
	}
	return true
}

// matchesURL tries the spellings that a sender may have had in mind: the cache keeps only
// the canonical one.
func matchesURL(expression *regexp.Regexp, name string) bool {
	if expression.MatchString(name) {
		return true
	}
	if !strings.Contains(name, "%") {
		return false
	}
	lowerEscapes := []byte(name)
	for i := range lowerEscapes {
		if i > 0 && name[i-1] == '%' || i > 1 && name[i-2] == '%' {
			lowerEscapes[i] = httpmsg.Lower(name[i])
		}
	}
	decoded, _ := url.PathUnescape(name) // a canonical name has no broken escape
	return expression.Match(lowerEscapes) || expression.MatchString(decoded)
}

func (m *matcher) matchesQuery(name string) bool {
	_, query := httpmsg.SplitTarget(name)
	for _, expression := range m.params {
		matches := func(param string) bool { return matchesURL(expression, param) }
		if expression != nil && !slices.ContainsFunc(strings.Split(query, "&"), matches) {
			return false
		}
	}
	return true
}

func (m *matcher) matchesHost(host string) bool {
	lower := strings.ToLower(host)
	name, _ := httpmsg.SplitHost(lower)
	return m.host.MatchString(host) || m.host.MatchString(lower) || m.host.MatchString(name)
}
