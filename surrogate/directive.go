package surrogate

import (
	"fmt"
	"strings"
)

// directive is one member of either header: name[=value][;target].
type directive struct {
	name, value, target string
}

// parseDirectives returns the members that it could read, and the first fault.
func parseDirectives(lines []string) ([]directive, error) {
	var all []directive
	var fault error
	for _, rest := range lines {
		for rest != "" {
			var d directive
			var err error
			d, rest, err = cutDirective(rest)
			if err != nil && fault == nil {
				fault = err
			}
			if err == nil && d.name != "" {
				all = append(all, d)
			}
		}
	}
	return all, fault
}

func cutDirective(s string) (d directive, rest string, err error) {
	d.name, s = cutBefore(s, "=;,")
	if s != "" && s[0] == '=' {
		s = strings.TrimLeft(s[1:], " \t")
		if s != "" && s[0] == '"' {
			var closed bool
			d.value, s, closed = cutQuoted(s)
			if !closed {
				return d, "", fmt.Errorf("%s has no closing quote", d.name)
			}
			var extra string
			extra, s = cutBefore(s, ";,")
			if extra != "" {
				err = fmt.Errorf("%s is followed by %.40q instead of a comma", d.name, extra)
			}
		} else {
			d.value, s = cutBefore(s, ";,")
		}
	}
	if s != "" && s[0] == ';' {
		d.target, s = cutBefore(s[1:], ",")
	}
	// Skipped as unknown or as another device's, it could hide a no-store or a key.
	if err == nil && strings.ContainsAny(d.name+d.target, " \t\"=;") {
		err = fmt.Errorf("a comma is missing near %.40q", d.name)
	}
	return d, strings.TrimPrefix(s, ","), err
}

func cutBefore(s, delimiters string) (trimmed, rest string) {
	end := strings.IndexAny(s, delimiters)
	if end < 0 {
		end = len(s)
	}
	return strings.Trim(s[:end], " \t"), s[end:]
}

// cutQuoted reads a quoted string. A backslash escapes only a quote or another
// backslash: origins write IDs such as App\Entity\Book without escaping them.
func cutQuoted(s string) (value, rest string, closed bool) {
	// A copy, since the value may outlive a long header.
	if plain, rest, closed := strings.Cut(s[1:], `"`); closed && !strings.Contains(plain, `\`) {
		return strings.Clone(plain), rest, true
	}
	var b strings.Builder
	for i := 1; i < len(s); i++ {
		switch {
		case s[i] == '"':
			return b.String(), s[i+1:], true
		case s[i] == '\\' && i+1 < len(s) && (s[i+1] == '"' || s[i+1] == '\\'):
			i++
		}
		b.WriteByte(s[i])
	}
	return "", "", false
}

func quote(s string) string { return string(appendQuoted(nil, s)) }

func appendQuoted(dst []byte, s string) []byte {
	dst = append(dst, '"')
	for i := range len(s) {
		if s[i] == '"' || s[i] == '\\' {
			dst = append(dst, '\\')
		}
		dst = append(dst, s[i])
	}
	return append(dst, '"')
}

func isControl(c byte) bool { return c < ' ' || c == 0x7f }
