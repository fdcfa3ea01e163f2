package invalidator

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp/syntax"
	"slices"

	"github.com/esi-edge/edge/internal/purgeapi"
)

// A Pattern selects the responses that meet all of its conditions. Prefix and IDs are looked up in an
// index. The other fields are regular expressions in Go's syntax, not anchored. They are tried on each
// response that Prefix and IDs select, or on every response if neither is set.
type Pattern struct {
	// Prefix is written like one of [Message.Prefixes].
	Prefix string `json:"prefix,omitempty"`
	// IDs are dependency IDs, of which a response must have one.
	IDs []string `json:"ids,omitempty"`

	// URL must match the path and query, and Host the host name with or without its port.
	URL  string `json:"url,omitempty"`
	Host string `json:"host,omitempty"`
	// Params must each match one parameter of the query, written as name=value.
	Params []string `json:"params,omitempty"`
	// ID must match one of the dependency IDs.
	ID string `json:"id,omitempty"`
	// Headers must match the response headers of these names.
	Headers map[string]string `json:"headers,omitempty"`
}

// These bound the work that one message causes for each stored response.
const (
	maxPatterns   = 1000
	maxExpression = 32 << 10
	// Repeats such as x{1000} make a short expression a long program.
	maxInstructions = 2 * maxExpression
)

func (p *Pattern) hasExpression() bool {
	return p.URL+p.Host+p.ID != "" || len(p.Params)+len(p.Headers) > 0
}

// add adds a decoder's pattern to m, as the simplest selector that means the same.
func (m *Message) add(p Pattern) {
	switch {
	case p.hasExpression(), p.Prefix != "" && len(p.IDs) > 0:
		m.Patterns = append(m.Patterns, p)
	case p.Prefix != "":
		m.Prefixes = append(m.Prefixes, p.Prefix)
	case len(p.IDs) > 0:
		m.IDs = append(m.IDs, p.IDs...)
	default:
		m.All = true
	}
}

func (p *Pattern) validate() error {
	if p.IDs != nil && len(p.IDs) == 0 {
		return errors.New("ids is empty: leave it out to match any ID")
	}
	if p.Prefix == "" && len(p.IDs) == 0 && !p.hasExpression() {
		return errors.New("has no condition")
	}
	if p.Prefix != "" {
		if err := checkTarget(p.Prefix); err != nil {
			return fmt.Errorf("prefix %s %w", excerpt(p.Prefix), err)
		}
	}
	faults := []error{checkEach("ids", p.IDs, checkText), checkExpression("url", p.URL), checkExpression("host", p.Host), checkExpression("id", p.ID)}
	for _, expression := range p.Params {
		faults = append(faults, checkExpression("params", expression))
	}
	for _, name := range slices.Sorted(maps.Keys(p.Headers)) {
		faults = append(faults, checkExpression("header "+excerpt(name), p.Headers[name]))
	}
	return cmp.Or(faults...)
}

func checkExpression(what, expression string) error {
	if len(expression) > maxExpression {
		return fmt.Errorf("%s is longer than %s", what, formatSize(maxExpression))
	}
	size, err := purgeapi.RegexpSize(expression)
	if fault, ok := errors.AsType[*syntax.Error](err); ok {
		// The fault's own message quotes the expression, which may be long.
		return fmt.Errorf("%s %s is not a regular expression: %s", what, excerpt(expression), fault.Code)
	}
	if size > maxInstructions {
		return fmt.Errorf("%s %s repeats too much", what, excerpt(expression))
	}
	return err
}
