package surrogate

import (
	"fmt"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

// The headers of piggybacked validation. Both are Structured Field lists (RFC 9651).
const (
	// ValidateHeader lists, on any request, the tokens of responses that have expired.
	ValidateHeader = "Surrogate-Validate"
	// ValidatedHeader gives, on the response to that request, a [Validation] of each.
	ValidatedHeader = "Surrogate-Validated"
)

// MaxTokens is how many members of either header count. The rest are ignored.
const MaxTokens = 256

const maxTokenBytes = 128

// Verdict is what an origin says of the response that a token names.
type Verdict uint8

// The verdicts. An origin that cannot tell leaves the token out.
const (
	Changed Verdict = iota
	Unchanged
	Uncacheable
)

// Validation is an origin's answer for one [Control.Token].
type Validation struct {
	Token   string
	Verdict Verdict
	// MaxAge is the new lifetime of a response that is [Unchanged].
	MaxAge time.Duration
}

func checkToken(token string) error {
	unfit := func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }
	if token == "" || len(token) > maxTokenBytes || strings.ContainsFunc(token, unfit) {
		return fmt.Errorf("%.40q is not 1 to %d visible ASCII characters without a quote or a backslash", token, maxTokenBytes)
	}
	return nil
}

// FormatTokens returns the value of a [ValidateHeader]. It leaves out invalid tokens.
func FormatTokens(tokens []string) string {
	var members []string
	for _, token := range tokens {
		if checkToken(token) == nil {
			members = append(members, `"`+token+`"`)
		}
	}
	return strings.Join(members, ", ")
}

// ParseTokens reads the lines of a [ValidateHeader].
func ParseTokens(lines []string) ([]string, error) {
	members, err := parseTokenList(lines)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", ValidateHeader, err)
	}
	var tokens []string
	for _, member := range members {
		tokens = append(tokens, member.token)
	}
	return tokens, nil
}

// FormatValidations returns the value of a [ValidatedHeader]. Lifetimes are rounded down, and an
// answer with an invalid token is left out.
func FormatValidations(answers []Validation) string {
	var members []string
	for _, v := range answers {
		if checkToken(v.Token) != nil {
			continue
		}
		verdict := "changed"
		switch v.Verdict {
		case Unchanged:
			verdict = fmt.Sprintf("max-age=%d", max(v.MaxAge/time.Second, 0))
		case Uncacheable:
			verdict = "no-store"
		}
		members = append(members, `"`+v.Token+`";`+verdict)
	}
	return strings.Join(members, ", ")
}

// ParseValidations reads the lines of a [ValidatedHeader]. It skips a member whose verdict
// it does not know, and of several verdicts in one member takes the strictest.
func ParseValidations(lines []string) ([]Validation, error) {
	members, err := parseTokenList(lines)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", ValidatedHeader, err)
	}
	var answers []Validation
	for _, member := range members {
		if v, known := member.validation(); known {
			answers = append(answers, v)
		}
	}
	return answers, nil
}

type listedToken struct {
	token  string
	params *httpsfv.Params
}

func (l listedToken) validation() (_ Validation, known bool) {
	param := func(name string) any {
		value, _ := l.params.Get(name)
		return value
	}
	seconds, isNumber := param("max-age").(int64)
	switch {
	case param("no-store") == true:
		return Validation{Token: l.token, Verdict: Uncacheable}, true
	case param("changed") == true:
		return Validation{Token: l.token, Verdict: Changed}, true
	case isNumber && seconds >= 0:
		return Validation{l.token, Unchanged, time.Duration(min(seconds, maxNumber)) * time.Second}, true
	}
	return Validation{}, false
}

func parseTokenList(lines []string) ([]listedToken, error) {
	var members []listedToken
	err := eachQuoted(lines, func(token string, params *httpsfv.Params) bool {
		members = append(members, listedToken{token, params})
		return len(members) < MaxTokens
	})
	if err != nil {
		return nil, err
	}
	return members, nil
}
