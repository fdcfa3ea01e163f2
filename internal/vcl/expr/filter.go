package expr

import (
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/route"
)

// Filter is an action on the cookies or the query, by its name in the configuration.
type Filter string

// The filters, in the order in which one rule applies them.
const (
	StripCookies Filter = "strip_cookies"
	KeepCookies  Filter = "keep_cookies"
	DropQuery    Filter = "drop_query"
	KeepQuery    Filter = "keep_query"
	SortQuery    Filter = "sort_query"
)

// Of applies the filter to a Cookie header or a URL. The patterns have * as their only wildcard.
func (f Filter) Of(x *Expr, patterns ...string) *Expr {
	switch {
	case x.IsConstant():
		return Text(f.apply(x.Text, patterns))
	case x.Op == OpFilter && x.Text == string(f) && !f.keeps():
		x, patterns = x.Args[0], slices.Concat(x.List, slices.DeleteFunc(slices.Clone(patterns), func(p string) bool { return slices.Contains(x.List, p) }))
	case f == KeepCookies && len(patterns) == 0, f == StripCookies && slices.Contains(patterns, "*"):
		return Empty
	case f != SortQuery && len(patterns) == 0:
		return x
	}
	return finish(&Expr{Op: OpFilter, Text: string(f), List: patterns, Args: []*Expr{x}}, func(a []*Expr) *Expr { return f.Of(a[0], patterns...) })
}

func (f Filter) keeps() bool { return f == KeepCookies || f == KeepQuery }

func (f Filter) isForCookies() bool { return f == StripCookies || f == KeepCookies }

func (f Filter) passes(patterns []string, name string) bool {
	return f == SortQuery || route.Globs(patterns).Match(name) == f.keeps()
}

// anyOf returns a regular expression for some patterns.
func anyOf(patterns []string, wildcard string) string {
	var each []string
	for _, pattern := range patterns {
		each = append(each, strings.ReplaceAll(regexp.QuoteMeta(strings.ToValidUTF8(pattern, "")), `\*`, wildcard))
	}
	return "(?:" + strings.Join(each, "|") + ")"
}

func splitCookies(header string) (cookies []string) {
	for cookie := range strings.SplitSeq(header, ";") {
		if trimmed := strings.TrimSpace(cookie); trimmed != "" {
			cookies = append(cookies, trimmed)
		}
	}
	return cookies
}

func (f Filter) apply(text string, patterns []string) string {
	nameOf := func(item string) string { return strings.SplitN(item, "=", 2)[0] }
	goes := func(item string) bool { return item == "" || !f.passes(patterns, nameOf(item)) }
	if f.isForCookies() {
		return strings.Join(slices.DeleteFunc(splitCookies(text), goes), "; ")
	}
	path, query, _ := strings.Cut(text, "?")
	params := slices.DeleteFunc(strings.Split(query, "&"), goes)
	if f == SortQuery {
		slices.SortStableFunc(params, func(a, b string) int { return strings.Compare(nameOf(a), nameOf(b)) })
	}
	if len(params) == 0 {
		return path
	}
	return path + "?" + strings.Join(params, "&")
}

// Tidy returns a Cookie header or a URL with its separators as a filter leaves them.
func (f Filter) Tidy(text string) string {
	if f.isForCookies() {
		return StripCookies.apply(text, nil)
	}
	return DropQuery.apply(text, nil)
}

// print is for a filter within another expression, where no action can stand. CEL cannot sort.
func (f Filter) print(x string, patterns []string) string {
	test := "item.matches(" + quotePattern("^"+anyOf(patterns, "[^=]*")+"(=|$)") + ")"
	if !f.keeps() {
		test = `item != "" && !` + test
	}
	switch {
	case f == SortQuery:
		return "sort_query(" + x + ")"
	case f == DropQuery && slices.Contains(patterns, "*"):
		return x + `.split("?")[0]`
	case f.isForCookies():
		return x + `.split(";").map(item, item.trim()).filter(item, ` + test + `).join("; ")`
	}
	query := `regex.replace(` + x + `, r"^[^?]*\??", "").split("&").filter(item, ` + test + `).join("&")`
	return `regex.replace(` + x + `.split("?")[0] + "?" + ` + query + `, r"^([^?]*)\?$", r"\1")`
}
