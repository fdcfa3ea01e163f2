package purgeapi

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

// EndingsExpression returns the regular expression for a text that has one of these endings.
func EndingsExpression(endings []string) string {
	quoted := make([]string, len(endings))
	for i, ending := range endings {
		quoted[i] = regexp.QuoteMeta(ending)
	}
	return "(?:" + strings.Join(quoted, "|") + ")$"
}

var escaped = regexp.MustCompile(`\\(.)`)

// Endings undoes [EndingsExpression]. It reports false for any other expression, and if an
// ending holds a pipe.
func Endings(expression string) (endings []string, isList bool) {
	list := strings.TrimSuffix(strings.TrimPrefix(expression, "(?:"), ")$")
	endings = strings.Split(escaped.ReplaceAllString(list, "$1"), "|")
	// In an expression, RuneError also matches any byte that is not UTF-8.
	return endings, EndingsExpression(endings) == expression && !strings.ContainsRune(expression, utf8.RuneError)
}
