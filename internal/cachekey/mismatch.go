package cachekey

import (
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// Mismatch is a term of a cacheid rule that a request does not satisfy.
type Mismatch struct {
	// Rule holds that one term.
	Rule surrogate.Rule
	// Ambiguous is true if the request has a name that an origin might read as the term's.
	// Otherwise it lacks the term, or has a value that the term does not list.
	Ambiguous bool
}

// Mismatches says why [AppendRule] finds no rule. It gives one term for each rule, or only the
// ambiguous term if that is what ended the search.
func Mismatches(id surrogate.CacheID, query string, h httpmsg.Header) (found []Mismatch) {
	for i := range id {
		failed := false
		for _, term := range eachTerm(&id[i]) {
			var m ruleMatch
			m.take(&term, query, h)
			if m.ambiguous {
				return []Mismatch{{term, true}}
			}
			if m.failed && !failed {
				found, failed = append(found, Mismatch{Rule: term}), true
			}
		}
	}
	return found
}

func eachTerm(rule *surrogate.Rule) (rules []surrogate.Rule) {
	for i := range rule.Params {
		rules = append(rules, surrogate.Rule{Params: rule.Params[i : i+1]})
	}
	for i := range rule.Cookies {
		rules = append(rules, surrogate.Rule{Cookies: rule.Cookies[i : i+1]})
	}
	for i := range rule.Headers {
		rules = append(rules, surrogate.Rule{Headers: rule.Headers[i : i+1]})
	}
	return rules
}
