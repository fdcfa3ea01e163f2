package loadtest

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/esi-edge/edge/internal/textfile"
)

// ReadURLs reads a file with one URL on each line, in UTF-8 or UTF-16. It skips blank lines,
// comments (a # at the start or after a space), and spaces and quotes around a URL. A line
// that starts with a slash is appended to base, which may otherwise be empty.
func ReadURLs(path, base string) ([]string, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	var urls []string
	number := 0
	for line := range strings.Lines(string(text)) {
		number++
		line = bareLine(line)
		if line == "" {
			continue
		}
		if line[0] == '/' {
			if base == "" {
				return nil, fmt.Errorf("%s:%d: %.200q is only a path: write the whole URL, or give a base URL", path, number, line)
			}
			line = strings.TrimRight(base, "/") + line
		}
		if _, err := parseURL(line); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, number, err)
		}
		urls = append(urls, line)
	}
	if len(urls) == 0 {
		return nil, fmt.Errorf("%s holds no URL", path)
	}
	return urls, nil
}

// blank also takes the invisible characters that pasting and joining files leave behind.
func blank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func bareLine(line string) string {
	previous := ' '
	for i, r := range line {
		if r == '#' && blank(previous) {
			line = line[:i]
			break
		}
		previous = r
	}
	line = strings.TrimFunc(line, blank)
	if len(line) >= 2 && line[0] == '"' && line[len(line)-1] == '"' {
		line = line[1 : len(line)-1]
	}
	return line
}

// A location is a URL taken apart for sending.
type location struct {
	secure                bool
	address, host, target string
}

// parseURL leaves only the authority to net/url, which would refuse or rewrite some targets.
func parseURL(raw string) (location, error) {
	scheme, rest, _ := strings.Cut(raw, "://")
	rest, _, _ = strings.Cut(rest, "#")
	authority, target := rest, ""
	if i := strings.IndexAny(rest, "/?"); i >= 0 {
		authority, target = rest[:i], rest[i:]
	}
	secure := strings.EqualFold(scheme, "https")
	switch {
	case strings.Contains(authority, "@"):
		// Not quoted, since it may hold a password.
		return location{}, errors.New("a URL must not hold credentials: send an Authorization header")
	case !secure && !strings.EqualFold(scheme, "http"):
		return location{}, fmt.Errorf("%.200q is not a URL: it must start with http:// or https://", raw)
	case strings.ContainsFunc(raw, func(r rune) bool { return blank(r) || unicode.IsControl(r) }):
		return location{}, fmt.Errorf("%.200q has a space or a control character: write a space as %%20", raw)
	}
	address, host, ok := parseAuthority(authority, secure)
	if !ok {
		return location{}, fmt.Errorf("%.200q has a bad host or port", raw)
	}
	return location{secure, address, host, "/" + escapeWide(strings.TrimPrefix(target, "/"))}, nil
}

func parseAuthority(authority string, secure bool) (address, host string, ok bool) {
	host, err := idna.ToASCII(authority)
	if name, port, splitErr := net.SplitHostPort(authority); splitErr == nil {
		name, err = idna.ToASCII(name)
		host = net.JoinHostPort(name, port)
	}
	u, parseErr := url.Parse("//" + host)
	if err != nil || parseErr != nil || u.Hostname() == "" {
		return "", "", false
	}
	port := cmp.Or(u.Port(), "80")
	if secure {
		port = cmp.Or(u.Port(), "443")
	}
	number, err := strconv.ParseUint(port, 10, 16)
	return net.JoinHostPort(u.Hostname(), port), host, err == nil && number > 0
}

// escapeWide percent-encodes what is not ASCII, as a browser does.
func escapeWide(target string) string {
	escaped := make([]byte, 0, len(target))
	for _, b := range []byte(target) {
		if b < utf8.RuneSelf {
			escaped = append(escaped, b)
		} else {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		}
	}
	return string(escaped)
}
