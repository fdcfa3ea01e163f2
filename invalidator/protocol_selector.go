package invalidator

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

func selectorsOf(parent *element) []*element {
	return append(parent.all("BASICSELECTOR"), parent.all("ADVANCEDSELECTOR")...)
}

// decodeSelector returns the valid message for the one selector in an element.
func decodeSelector(parent *element) (m Message, err error) {
	selectors := selectorsOf(parent)
	if len(selectors) != 1 {
		return m, parent.fault(errors.New("it needs one BASICSELECTOR or one ADVANCEDSELECTOR"))
	}
	if selector := selectors[0]; selector.name == "BASICSELECTOR" {
		m.URLs = []string{selector.attribute("URI")}
		err = checkAttribute("URI", m.URLs[0])
	} else {
		var p Pattern
		p, err = advancedPattern(selector)
		m.add(p)
	}
	if err != nil {
		return m, selectors[0].fault(err)
	}
	return m, nil
}

func checkAttribute(name, target string) error {
	if err := checkTarget(target); err != nil {
		return fmt.Errorf("%s %s %w", name, excerpt(target), err)
	}
	return nil
}

// advancedPattern leaves out the conditions on the request that filled an entry: its method,
// body, cookies and headers are not kept. That selects more, never less.
func advancedPattern(selector *element) (Pattern, error) {
	p := Pattern{Prefix: selector.attribute("URIPREFIX"), URL: selector.attribute("URIEXP")}
	if err := cmp.Or(checkAttribute("URIPREFIX", p.Prefix), checkExpression("URIEXP", p.URL)); err != nil {
		return p, err
	}
	if host := selector.attribute("HOST"); host != "" && p.Prefix[0] == '/' {
		p.Prefix = "http://" + host + p.Prefix
		if strings.ContainsAny(host, "/?#") {
			return p, fmt.Errorf("HOST %s is not name:port", excerpt(host))
		}
	}
	for _, other := range selector.all("OTHER") {
		if err := p.narrowBy(other); err != nil {
			return p, fmt.Errorf("OTHER: %w", err)
		}
	}
	return p, p.validate()
}

// narrowBy adds an OTHER element. Of several conditions on the URI, or on search keys, the
// first counts.
func (p *Pattern) narrowBy(other *element) error {
	value, kind := other.attribute("VALUE"), other.attribute("TYPE")
	expression := value
	switch kind {
	case "SUBSTRING", "":
		expression = regexp.QuoteMeta(value)
	case "REGEX":
	default:
		return errors.New("TYPE must be SUBSTRING or REGEX")
	}
	switch other.attribute("NAME") {
	case "URI":
		p.URL = cmp.Or(p.URL, expression)
	case "QUERYSTRING_PARAMETER":
		if value != "" {
			p.Params = append(p.Params, expression)
		}
	case "SEARCHKEY":
		switch {
		case value == "":
			return errors.New("SEARCHKEY has no VALUE")
		case kind == "REGEX":
			p.ID = cmp.Or(p.ID, expression)
		case p.IDs == nil:
			p.IDs = []string{value}
		}
	case "BODY":
	default:
		return errors.New("NAME must be URI, BODY, QUERYSTRING_PARAMETER or SEARCHKEY")
	}
	return checkExpression("VALUE", expression)
}
