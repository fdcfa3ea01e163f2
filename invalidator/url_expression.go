package invalidator

import (
	"regexp"
	"regexp/syntax"
	"strings"
)

// matchesAnything knows the expressions that senders use to leave a condition out.
func matchesAnything(expression string) bool {
	return expression == "" || strings.TrimSuffix(strings.TrimPrefix(expression, "^"), "$") == ".*"
}

// bareStar finds a star that does not repeat a dot, a group or a class.
var bareStar = regexp.MustCompile(`[^.)\]]\*`)

// wildcardExpression matches the URLs that start like a target in which a star stands for any text.
func wildcardExpression(target string) string {
	return "^" + strings.NewReplacer(`\.\*`, ".*", `\*`, ".*").Replace(regexp.QuoteMeta(target))
}

// urlPattern selects the URLs on a site, or on all, that an expression matches. The text that
// the expression must start with goes through the index, and may be all there is to it.
func urlPattern(site, expression string) Pattern {
	prefix, isAll := literalStart(expression)
	if isAll {
		return Pattern{Prefix: site + prefix}
	}
	// The index has its own spelling of queries and escapes.
	if end := strings.IndexAny(prefix, "?%#"); end >= 0 {
		prefix = prefix[:end]
	}
	return Pattern{Prefix: site + "/" + strings.TrimPrefix(prefix, "/"), URL: expression}
}

// literalStart returns the start of the path that an expression is anchored to, and whether
// anything may follow it.
func literalStart(expression string) (prefix string, isAll bool) {
	tree, err := syntax.Parse(expression, syntax.Perl)
	if err != nil || tree.Op != syntax.OpConcat || tree.Sub[0].Op != syntax.OpBeginText {
		return "", false
	}
	text, rest := tree.Sub[1], tree.Sub[2:]
	if text.Op != syntax.OpLiteral || text.Flags&syntax.FoldCase != 0 || text.Rune[0] != '/' {
		return "", false
	}
	if len(rest) > 0 && rest[0].Op == syntax.OpStar && rest[0].Sub[0].Op == syntax.OpAnyCharNotNL {
		rest = rest[1:]
		if len(rest) == 1 && rest[0].Op == syntax.OpEndText {
			rest = nil
		}
	}
	return string(text.Rune), len(rest) == 0
}
