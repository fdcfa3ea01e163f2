package surrogate

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// CacheID says which parts of a request make a response's key, beside scheme, host,
// path and Vary. The first rule that a request matches applies.
//
//	cacheid = "URL" | rule+
//	rule    = "(" parameters [ "," cookies [ "," headers ] ] ")"
//	list    = items separated by spaces
//	item    = term | "[" term "]"
//	term    = ( name | "<" name ">" ) [ "={" values separated by spaces "}" ]
type CacheID []Rule

// Rule lists the query parameters, cookies and headers that make a key. A request
// matches it if it satisfies every term.
type Rule struct {
	Params, Cookies, Headers []Term
}

// Term names one parameter, cookie or header.
type Term struct {
	Name string
	// Optional lets a request match without it. Written [name].
	Optional bool
	// IgnoreValue keys on its presence alone. Written <name>.
	IgnoreValue bool
	// Values, if any, are the only ones that match. Written name={a b}.
	Values []string
}

// WholeQuery is the parameter name that stands for the raw query string.
const WholeQuery = "*"

const (
	termDelimiters = " \t(),[]<>={}"
	// maxCacheIDBytes bounds the work that one rule set adds to every request.
	maxCacheIDBytes = 8 << 10
)

// ParseCacheID reads the value of a cacheid directive. "URL", which is the default
// key, gives nil.
func ParseCacheID(s string) (CacheID, error) {
	s = strings.TrimSpace(s)
	switch {
	case s == "URL":
		return nil, nil
	case s == "":
		return nil, errors.New("no rule")
	case len(s) > maxCacheIDBytes:
		return nil, fmt.Errorf("longer than %d bytes", maxCacheIDBytes)
	}
	p := ruleParser{rest: strings.Clone(s)} // the rules must not keep a long header in memory
	var id CacheID
	for p.rest != "" && p.err == nil {
		id = append(id, p.rule())
		p.skipSpace()
	}
	if p.err != nil {
		return nil, p.err
	}
	return id, nil
}

type ruleParser struct {
	rest string
	err  error
}

func (p *ruleParser) rule() (r Rule) {
	p.expect("(")
	r.Params = p.terms()
	if p.accept(",") {
		r.Cookies = p.terms()
	}
	if p.accept(",") {
		r.Headers = p.terms()
	}
	p.expect(")")
	return r
}

func (p *ruleParser) terms() (terms []Term) {
	p.skipSpace()
	for ; p.err == nil && p.rest != "" && p.rest[0] != ',' && p.rest[0] != ')'; p.skipSpace() {
		terms = append(terms, p.term())
	}
	return terms
}

func (p *ruleParser) term() (t Term) {
	t.Optional = p.accept("[")
	t.IgnoreValue = p.accept("<")
	t.Name, p.rest = cutBefore(p.rest, termDelimiters)
	if t.Name == "" {
		p.fail("a name")
	}
	if t.IgnoreValue {
		p.expect(">")
	}
	if p.accept("={") {
		var values string
		values, p.rest = cutBefore(p.rest, "}")
		t.Values = strings.FieldsFunc(values, isBlank)
		if len(t.Values) == 0 {
			p.fail("a value")
		}
		p.expect("}")
	}
	if t.Optional {
		p.expect("]")
	}
	return t
}

func isBlank(r rune) bool { return r == ' ' || r == '\t' }

func (p *ruleParser) skipSpace() { p.rest = strings.TrimLeftFunc(p.rest, isBlank) }

func (p *ruleParser) accept(token string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, token)
	return found
}

func (p *ruleParser) expect(token string) {
	if !p.accept(token) {
		p.fail(`"` + token + `"`)
	}
}

func (p *ruleParser) fail(wanted string) {
	if p.err == nil {
		p.err = fmt.Errorf("expected %s before %.20q", wanted, p.rest)
	}
}

// String returns the directive's value, without quotes.
func (id CacheID) String() string {
	if len(id) == 0 {
		return "URL"
	}
	text := make([]byte, 0, 128)
	for _, r := range id {
		text = appendTerms(append(text, '('), r.Params)
		text = appendTerms(append(text, ','), r.Cookies)
		text = appendTerms(append(text, ','), r.Headers)
		text = append(bytes.TrimRight(text, ","), ')')
	}
	return string(text)
}

func appendTerms(text []byte, terms []Term) []byte {
	for i, t := range terms {
		item := t.Name
		if t.IgnoreValue {
			item = "<" + item + ">"
		}
		if len(t.Values) > 0 {
			item += "={" + strings.Join(t.Values, " ") + "}"
		}
		if t.Optional {
			item = "[" + item + "]"
		}
		if i > 0 {
			text = append(text, ' ')
		}
		text = append(text, item...)
	}
	return text
}

// check refuses rules that would read back from their text as other rules: the grammar has no escapes.
func (id CacheID) check(text string) error {
	if len(text) > maxCacheIDBytes {
		return fmt.Errorf("longer than %d bytes", maxCacheIDBytes)
	}
	for _, r := range id {
		for _, t := range slices.Concat(r.Params, r.Cookies, r.Headers) {
			if t.Name == "" || strings.ContainsAny(t.Name, termDelimiters) {
				return fmt.Errorf("the name %q cannot be written", t.Name)
			}
			for _, value := range t.Values {
				if value == "" || strings.ContainsAny(value, " \t}") {
					return fmt.Errorf("the value %q of %s cannot be written", value, t.Name)
				}
			}
		}
	}
	return nil
}
