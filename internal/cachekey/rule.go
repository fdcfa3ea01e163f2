package cachekey

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// NoRule is the index for a request that matches no rule.
const NoRule = -1

// AppendRule appends what the first matching rule takes from a request, and returns
// that rule's index. A request that spells one of the names ambiguously matches none.
func AppendRule(key []byte, id surrogate.CacheID, query string, h httpmsg.Header) ([]byte, int) {
	for i := range id {
		m := ruleMatch{key: append(key, byte(i), byte(i>>8))}
		m.take(&id[i], query, h)
		switch {
		case m.ambiguous:
			return key, NoRule
		case !m.failed:
			return m.key, i
		}
	}
	return key, NoRule
}

type ruleMatch struct {
	key               []byte
	failed, ambiguous bool
	present           bool // whether the current term has been seen
}

func (m *ruleMatch) take(rule *surrogate.Rule, query string, h httpmsg.Header) {
	for i := range rule.Params {
		m.takeParam(&rule.Params[i], query)
	}
	for i := range rule.Cookies {
		term := &rule.Cookies[i]
		for cookie := range h.Cookies() {
			if cookie.Name == term.Name && !hasOpenQuote(cookie) {
				m.add(term, cookie.Raw, slices.Contains(term.Values, cookie.Value))
			} else if cookieMayBe(cookie, term.Name) {
				m.ambiguous = true
			}
		}
		m.endTerm(term)
	}
	for i := range rule.Headers {
		term := &rule.Headers[i]
		for _, f := range h {
			if f.Is(term.Name) {
				m.add(term, f.Value, slices.Contains(term.Values, f.Value))
			} else if httpmsg.ReadsAs(f.Name, term.Name) {
				m.ambiguous = true
			}
		}
		m.endTerm(term)
	}
}

func (m *ruleMatch) takeParam(term *surrogate.Term, query string) {
	if term.Name == surrogate.WholeQuery {
		if query != "" {
			m.add(term, query, slices.Contains(term.Values, query))
		}
		m.endTerm(term)
		return
	}
	for param := range httpmsg.Params(query) {
		if httpmsg.ParamEquals(param.Name, term.Name) && !hasFragment(param) {
			m.add(term, param.Raw, listsParam(term.Values, param.Value))
		} else if paramMayBe(param, term.Name) {
			m.ambiguous = true
		}
	}
	m.endTerm(term)
}

func listsParam(values []string, encoded string) bool {
	return slices.ContainsFunc(values, func(value string) bool { return httpmsg.ParamEquals(encoded, value) })
}

func (m *ruleMatch) add(term *surrogate.Term, raw string, listed bool) {
	m.failed = m.failed || len(term.Values) > 0 && !listed
	switch {
	case !term.IgnoreValue:
		m.key = AppendPart(m.key, raw)
	case !m.present:
		m.key = AppendPart(m.key, "")
	}
	m.present = true
}

func (m *ruleMatch) endTerm(term *surrogate.Term) {
	m.failed = m.failed || !m.present && !term.Optional
	m.key, m.present = append(m.key, endOfList), false
}

// NamesVisitor reports whether a rule keys this request on a value that can tell one
// visitor from all others.
func NamesVisitor(rule *surrogate.Rule, h httpmsg.Header) bool {
	open := func(t surrogate.Term) bool { return !t.IgnoreValue && len(t.Values) == 0 }
	return slices.ContainsFunc(rule.Cookies, func(t surrogate.Term) bool { return open(t) && HasCookie(h, t.Name) }) ||
		slices.ContainsFunc(rule.Headers, func(t surrogate.Term) bool {
			return open(t) && h.Get(t.Name) != "" && !DescribesClient(t.Name)
		})
}

// HasCookie reports whether a request has this cookie, with a value.
func HasCookie(h httpmsg.Header, name string) bool {
	for cookie := range h.Cookies() {
		if cookie.Name == name && cookie.Value != "" && cookie.Value != `""` {
			return true
		}
	}
	return false
}

// DescribesClient reports whether many visitors share each value of a header.
func DescribesClient(name string) bool {
	name = strings.ToLower(name)
	for _, prefix := range []string{"accept", "sec-", "x-forwarded-", "cloudfront-"} {
		if strings.HasPrefix(name, prefix) {
			return !slices.Contains([]string{
				"x-forwarded-user", "x-forwarded-email", "x-forwarded-preferred-username",
				"x-forwarded-access-token", "x-forwarded-client-cert",
			}, name)
		}
	}
	return slices.Contains([]string{
		"host", "user-agent", "origin", "referer", "content-type", "dnt", "save-data", "via", "forwarded",
		"x-real-ip", "x-requested-with", "surrogate-capability", "true-client-ip", "cf-connecting-ip", "cf-ipcountry",
	}, name)
}

// Influence reports what, beside the URL, decided that a request has the key it has:
// the terms of its own rule, and of the earlier ones that its URL alone does not rule
// out. It is personal if that could be who the visitor is.
func Influence(id surrogate.CacheID, matched int, query string) (headers []string, personal bool) {
	if matched != NoRule {
		id = id[:matched+1]
	}
	for _, rule := range id {
		var m ruleMatch
		m.take(&surrogate.Rule{Params: rule.Params}, query, nil)
		if m.failed {
			continue
		}
		personal = personal || len(rule.Cookies) > 0
		for _, term := range rule.Headers {
			headers = append(headers, term.Name)
			personal = personal || !DescribesClient(term.Name)
		}
	}
	return headers, personal
}
