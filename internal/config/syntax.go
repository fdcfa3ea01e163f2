package config

import (
	"bytes"
	"regexp"
	"sort"
	"strings"
)

var yamlPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

// commonMistakes explains the mistakes for which the YAML library's message is least helpful.
var commonMistakes = []struct {
	line        *regexp.Regexp
	explanation string
}{
	{regexp.MustCompile(`^ *\t`), "the line is indented with a tab, and YAML allows only spaces"},
	{regexp.MustCompile("^\\s*```"), "the line is a Markdown fence: remove it"},
	{regexp.MustCompile(`^[^#"']*?(: +|- +|\[ *|, *)\*([^\w]|$)`), `a value that starts with * needs quotes in YAML, as in "*.css"`},
	{regexp.MustCompile(`: +-\s*(#|$)`), `a lone - needs quotes in YAML: write "-"`},
	{regexp.MustCompile(`^[^#"']*\bwhen: +!`), "when starts with !, which YAML takes for a tag: put the whole value in single quotes"},
	{regexp.MustCompile(`^[\s-]*when: +"[^"]*" *[^\s#]`), "when starts with a quote, which YAML takes for that of the whole value: put the whole value in single quotes"},
	{regexp.MustCompile(`^[^#"'$]*[{\[][^"']*\$\{`), "inside { } or [ ], a value that holds ${ needs single quotes in YAML"},
	{regexp.MustCompile(`^[^#"']*[{\[][^#"'}\]]*\?`), "inside { } or [ ], a value that holds ? needs quotes in YAML"},
	{regexp.MustCompile(`^[\s-]*[\w-]+: +[^\s"'\[{#][^#]*: `), `a value that holds ": " needs quotes in YAML`},
}

// keyWithoutSpace matches "key:value". YAML reads that as text, and reports an error only at the
// next setting.
var keyWithoutSpace = regexp.MustCompile(`^[\s-]*[\w-]+:[^\s/\d]\S*\s*$|^[\s-]*[a-z_]+:\d+\w*\s*$|^[\s-]*[\w-]+:[/\x{a0}]`)

// settingBefore returns the nearest line before at that is neither blank nor a comment, or else at.
func settingBefore(lines [][]byte, at int) int {
	for i := at - 1; i >= 0; i-- {
		if text := bytes.TrimSpace(lines[i]); len(text) > 0 && text[0] != '#' {
			return i
		}
	}
	return at
}

// syntaxFault puts the library's error in file:line form.
func syntaxFault(file string, text []byte, err error) error {
	lines := bytes.SplitAfter(text, []byte("\n"))
	// The library names the line where the enclosing block began, or none at all. The
	// line at fault is the first at which the text so far fails in the same way.
	at := sort.Search(len(lines)-1, func(i int) bool {
		_, early := documents(bytes.Join(lines[:i+1], nil))
		return early != nil && early.Error() == err.Error()
	})
	line, message := string(bytes.TrimSuffix(lines[at], []byte("\n"))), yamlPrefix.ReplaceAllString(err.Error(), "")
	for _, mistake := range commonMistakes {
		if mistake.line.MatchString(line) {
			return Position{file, at + 1}.fault(mistake.explanation)
		}
	}
	for _, i := range []int{at, settingBefore(lines, at)} {
		if bytes.ContainsRune(lines[i], '\u00a0') {
			return Position{file, i + 1}.fault("the line holds a non-breaking space, which YAML does not take for a space")
		}
		if keyWithoutSpace.Match(lines[i]) {
			return Position{file, i + 1}.fault("a key needs a space after its colon")
		}
	}
	switch {
	case strings.HasPrefix(message, "unknown anchor"):
		message += "; a value that starts with * needs quotes in YAML"
	case strings.HasPrefix(message, "did not find expected key"), strings.HasPrefix(message, "did not find expected '-'"),
		strings.HasPrefix(message, "mapping values are not allowed"):
		message += "; check the indentation"
	}
	return Position{file, at + 1}.fault(message)
}
