package route

import (
	"fmt"
	"slices"
	"strings"
)

// Drops says, in a sentence for each route, which stored responses are no longer used once this table
// takes the place of an earlier one. It must have been made with that one's lineages.
func (t *Table) Drops(earlier *Table) (sentences []string) {
	sites := map[string]*Site{}
	for _, site := range earlier.sites {
		if site.home == nil {
			sites[texts(site.Hosts)] = site
		}
	}
	for _, site := range t.sites {
		was := sites[texts(site.Hosts)]
		if was == nil || site.home != nil {
			continue
		}
		routes := map[string]*Route{}
		for _, r := range was.Routes {
			routes[matchText(&r.Match)] = r
		}
		say := func(r *Route, what string) {
			if what != "" && !r.Pass {
				sentences = append(sentences, site.nameOf(r)+": "+what)
			}
		}
		say(site.Default, site.Default.dropsOf(was.Default))
		for _, r := range site.Routes {
			match := matchText(&r.Match)
			if old := routes[match]; old != nil {
				say(r, r.dropsOf(old))
			} else if r.fingerprint != was.Default.fingerprint {
				say(r, "it is new, and does not use what was stored for its requests under other settings")
			}
			delete(routes, match)
		}
		for _, old := range was.Routes {
			if routes[matchText(&old.Match)] == old && old.fingerprint != site.Default.fingerprint {
				say(old, "it is gone, and other routes use its responses only if they have its settings")
			}
		}
	}
	return sentences
}

func (s *Site) nameOf(r *Route) string {
	name := "defaults"
	if r != s.Default {
		name = fmt.Sprintf("route %q", r.Name)
	}
	if len(s.Hosts) > 0 {
		name += " of " + s.Hosts[0]
	}
	return name
}

func (r *Route) dropsOf(old *Route) string {
	if old.Pass {
		return ""
	}
	if r.fingerprint != old.fingerprint {
		changed := r.changedSettings(old)
		if len(changed) == 0 {
			return "all responses, since it shared them with a route that has changed"
		}
		return "all responses, because of the change to " + strings.Join(changed, ", ")
	}
	var some []string
	if params := missing(r.Query.Drop, old.Query.Drop); len(params) > 0 {
		some = append(some, "whose URLs have the parameter "+strings.Join(params, " or "))
	}
	added := slices.DeleteFunc(slices.Clone(r.PassIf.Cookies), func(c Condition) bool { return slices.Contains(old.PassIf.Cookies, c) })
	if len(added) > 0 {
		some = append(some, "that were fetched with the cookie "+strings.Join(each(added, func(c Condition) string { return c.Name }), " or "))
	}
	if len(some) == 0 {
		return ""
	}
	return "only the responses " + strings.Join(some, ", and those ")
}

// changedSettings names the settings of the fingerprint that differ.
func (r *Route) changedSettings(old *Route) (keys []string) {
	was := old.keySettings()
	for i, setting := range r.keySettings() {
		if setting != was[i] {
			keys = append(keys, setting.key)
		}
	}
	return keys
}

type keySetting struct{ key, value string }

func (r *Route) keySettings() []keySetting {
	return []keySetting{
		{"origin", r.Origin.Name}, {"esi_types", texts(r.ESI.Types)}, {"esi_early_hints", flags(r.ESI.EarlyHints)},
		{"drop_query", texts(r.Query.Drop)}, {"keep_query", texts(r.Query.Keep)}, {"sort_query", flags(r.Query.Sort)},
		{"key_cookies", texts(r.Key.Cookies)}, {"key_headers", texts(r.Key.Headers)},
		{"visitor_cookies", texts(r.Key.VisitorCookies)}, {"visitor_headers", texts(r.Key.VisitorHeaders)},
		{"strip_cookies", texts(r.Cookies.Drop)}, {"keep_cookies", texts(r.Cookies.Keep)}, {"ignore_cookies", texts(r.IgnoredCookies)},
		{"cookie_headers", fmt.Sprint(r.CookieHeaders)}, {"strip_set_cookie", flags(r.StripSetCookie)},
		{"set_request_headers", fmt.Sprint(r.Request.Set)}, {"remove_request_headers", texts(r.Request.Remove)},
		{"pass_cookies", conditionsText(r.PassIf.Cookies)}, {"pass_headers", conditionsText(r.PassIf.Headers)},
		{"pass_query", conditionsText(r.PassIf.Params)},
		{"unstored_statuses", texts(r.Unstored.Statuses)}, {"unstored_headers", conditionsText(r.Unstored.Headers)},
		{"user_context", fmt.Sprint(r.UserContext)}, {"ttl_header", r.Lifetime.TTLHeader},
		{"share_with_cookies", flags(r.Lifetime.ShareWithCookies)}, {"force_ttl", flags(r.Lifetime.ForcedTTL > 0)},
		{"the rules", r.Rules},
		{"preset", texts(r.PassIf.Paths) + list(r.Guards, guardText)},
	}
}
