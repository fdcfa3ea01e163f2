package rules

import (
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"

	"github.com/esi-edge/edge/internal/config"
)

// checkComparison refuses a constant that a variable never has, since the rule would silently never act.
func (s *source) checkComparison(variable, constant ast.Expr) {
	text, isText := literalText(constant)
	if !isText {
		return
	}
	possible, hint := true, ""
	switch nameOf(variable) {
	case "cache.status":
		possible, hint = slices.Contains([]string{"hit", "stale", "miss", "pass"}, text), `"hit", "stale", "miss" or "pass"`
	case "req.scheme":
		possible, hint = text == "http" || text == "https", `"http" or "https"`
	case "req.method":
		possible, hint = text == strings.ToUpper(text), "in upper case"
	case "req.host":
		possible, hint = text == strings.ToLower(text) && (!strings.Contains(text, ":") || strings.HasSuffix(text, "]")), "in lower case, without a scheme or a port"
	case "req.path":
		possible, hint = strings.HasPrefix(text, "/") || text == "*", "a path that starts with a slash"
	case "req.ip":
		address, err := netip.ParseAddr(text)
		possible, hint = err == nil && address.String() == text, `one address in its shortest form: for a network, write cidr("10.0.0.0/8").containsIP(req.ip)`
	}
	if !possible {
		s.faultAt(constant, fmt.Sprintf("%s is never %q: it is %s", nameOf(variable), text, hint))
	}
}

// habits are what people write who know another language, by a part of CEL's message.
var habits = []struct{ message, advice string }{
	{"token recognition error at: '~", `for a regular expression, write .matches("...")`},
	{"token recognition error at: '= ", "to compare, write =="},
	{"(duration, int)", `write a length of time as duration("10s")`},
	{"(int, string)", "a status is a number, without quotes"},
}

var (
	undeclared  = regexp.MustCompile(`^undeclared reference to '([^']*)'`)
	dottedName  = regexp.MustCompile(`[\w.]*$`)
	dollarGroup = regexp.MustCompile(`\$\{?([1-9])\}?`)
	nameRest    = regexp.MustCompile(`^[\w.]*`)
)

// explain turns CEL's message about an unknown name into one with the nearest known name.
func (s *source) explain(env *cel.Env, message string, offset int) string {
	match := undeclared.FindStringSubmatch(message)
	if match == nil {
		if strings.Contains(message, "token recognition error") && strings.Contains(s.code(), `\`) {
			return message + `: write a pattern with backslashes as a raw string, such as r"\.css$"`
		}
		for _, habit := range habits {
			if strings.Contains(message, habit.message) {
				return message + ": " + habit.advice
			}
		}
		if strings.Contains(message, `token recognition error at: '"`) {
			return message + `: the quote is not closed; if the text holds " #", put the whole value in single quotes, or YAML takes that for a comment`
		}
		return message
	}
	code := []rune(s.code())
	offset = min(offset, len(code))
	written := dottedName.FindString(string(code[:offset])) + nameRest.FindString(string(code[offset:]))
	if parts := strings.Split(written, "."); parts[0] == match[1] {
		written = strings.Join(parts[:min(len(parts), 2)], ".")
	} else if declarationOf(parts[0]+"."+parts[min(len(parts)-1, 1)]).kind != nil || len(parts) != 2 {
		written = match[1] // a method of something that is known
	}
	known := slices.Concat(slices.Sorted(maps.Keys(variables)), slices.Sorted(maps.Keys(getters)), slices.Sorted(maps.Keys(env.Functions())))
	switch nearest := config.Closest(written, known); {
	case nearest == written:
		return fmt.Sprintf(`%s is a function, as in %s("name")`, written, written)
	case nearest != "":
		return fmt.Sprintf("unknown name %s: did you mean %s?", written, nearest)
	case strings.HasSuffix(strings.TrimSuffix(string(code[:offset]), written), "."):
		return fmt.Sprintf("unknown method %s: text has contains, startsWith, endsWith, matches, lowerAscii, upperAscii, replace, split, substring and trim", written)
	}
	return fmt.Sprintf("unknown name %s: put text in quotes; what a rule can read starts with req., resp. or cache.", written)
}
