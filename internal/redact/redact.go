// Package redact takes secrets out of text that goes to a log or to the monitor.
package redact

import (
	"net/url"
	"regexp"
	"strings"
)

var (
	parameter  = regexp.MustCompile(`[?&;#][^=&;?#\s]+=[^&;#\s]+`)
	secretName = regexp.MustCompile(`(?i)token|secret|passw|pwd|sess|auth(?:oriz|entic)|credential|signature|api.?key|jwt|cookie` +
		`|nonce|hmac|verifier|assertion|saml|(?:^|[_.-])(?:key|otp|sig)$|^(?:code|sid|auth|pass|ticket|_hash)$`)
	userInfo = regexp.MustCompile(`://[^/?#\s]+@`)
)

// maxNesting is how deep URLs within parameters are searched. What lies deeper is hidden.
const maxNesting = 3

// URLs hides, in any URLs that a text holds, passwords and the values of parameters
// whose names suggest a secret, or that hold a URL with such a secret.
func URLs(text string) string { return redact(text, maxNesting) }

func redact(text string, depth int) string {
	if strings.Contains(text, "@") {
		text = userInfo.ReplaceAllString(text, "://")
	}
	if !strings.Contains(text, "=") {
		return text
	}
	return parameter.ReplaceAllStringFunc(text, func(pair string) string {
		name, value, _ := strings.Cut(pair, "=")
		value = unescape(value)
		if depth == 0 || secretName.MatchString(unescape(name[1:])) || redact(value, depth-1) != value {
			return name + "=REDACTED"
		}
		return pair
	})
}

func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}
