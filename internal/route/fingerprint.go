package route

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// FingerprintBytes is the length of every fingerprint.
const FingerprintBytes = 8

// Fingerprint stands for the settings that decide what a key means and what is stored under it.
// It is part of every key, so entries outlive a reload only if the fingerprint does: see [Lineage].
func (r *Route) Fingerprint() string { return r.fingerprint }

// fingerprintOf hashes a text that is part of the disk's format: if the text changes for a route
// that an earlier release could have, an upgrade drops that route's entries. To add a setting,
// append a section only when the setting is in use.
func fingerprintOf(r *Route) string {
	context := cmp.Or(r.UserContext, &UserContext{})
	sections := []string{
		r.Origin.Name,
		texts(r.ESI.Types),
		words(filterText(r.Query.Filter), flags(r.Query.Sort)),
		words(
			tuple(texts(r.Key.Cookies), texts(r.Key.Headers), texts(r.Key.VisitorCookies), texts(r.Key.VisitorHeaders)),
			filterText(r.Cookies),
			texts(r.IgnoredCookies),
			list(r.CookieHeaders, func(c CookieHeader) string { return pair(c.Cookie, c.Header) }),
			tuple(list(r.Request.Set, func(f httpmsg.Field) string { return pair(f.Name, f.Value) }), texts(r.Request.Remove)),
			tuple(conditionsText(r.PassIf.Cookies), conditionsText(r.PassIf.Headers), conditionsText(r.PassIf.Params), texts(r.PassIf.Paths)),
			unstoredText(r.Unstored),
			list(r.Guards, guardText),
		),
		tuple(strconv.Quote(context.Path), strconv.Quote(context.Accept), strconv.Quote(context.Header)),
		r.Lifetime.TTLHeader,
		flags(r.StripSetCookie, r.Lifetime.ShareWithCookies, r.Lifetime.ForcedTTL > 0, r.ESI.EarlyHints),
	}
	if r.Rules != "" {
		sections = append(sections, r.Rules)
	}
	return digestOf(texts(sections))
}

// RulesDigest returns the value of [Route.Rules] for a text of the rules.
func RulesDigest(text string) string {
	if text == "" {
		return ""
	}
	return digestOf(text)
}

func filterText(f Filter) string { return tuple(texts(f.Drop), texts(f.Keep)) }

func unstoredText(u Unstored) string { return tuple(texts(u.Statuses), conditionsText(u.Headers)) }

func guardText(g Guard) string { return tuple(matchText(&g.Match), unstoredText(g.Unstored)) }

func matchText(m *Match) string {
	return tuple(texts(m.Paths), texts(m.Methods), conditionsText(m.Cookies), conditionsText(m.Headers))
}

func conditionsText(all []Condition) string {
	return list(all, func(c Condition) string { return pair(c.Name, c.Value) })
}

// The notation: strings are quoted, a list is [a b], and a tuple is {a b}.

func words(items ...string) string { return strings.Join(items, " ") }
func tuple(items ...string) string { return "{" + words(items...) + "}" }
func pair(a, b string) string      { return tuple(strconv.Quote(a), strconv.Quote(b)) }
func texts(items []string) string  { return list(items, strconv.Quote) }
func flags(items ...bool) string   { return words(each(items, strconv.FormatBool)...) }

func list[T any](items []T, text func(T) string) string {
	return "[" + words(each(items, text)...) + "]"
}

func each[T any](items []T, text func(T) string) []string {
	all := make([]string, len(items))
	for i, item := range items {
		all[i] = text(item)
	}
	return all
}
