package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/purgeapi"
)

// A Token is the operator's secret. If there is none, nothing matches it.
type Token struct {
	isSet  bool
	length int
	// Digests are compared, so that the time taken does not show the token's length.
	digest [sha256.Size]byte
}

// NewToken returns the token for a secret, which may be empty.
func NewToken(secret string) Token {
	return Token{isSet: secret != "", length: len(secret), digest: sha256.Sum256([]byte(secret))}
}

// Authorizes reports whether the value of an Authorization header holds the token.
func (t Token) Authorizes(authorization string) bool { return t.matches(secretIn(authorization)) }

func (t Token) matches(secret string) bool {
	digest := sha256.Sum256([]byte(secret))
	return t.isSet && subtle.ConstantTimeCompare(digest[:], t.digest[:]) == 1
}

// fault says why a request does not have the token, or is empty if it does.
func (t Token) fault(r *http.Request) string {
	secrets := []string{secretIn(r.Header.Get("Authorization")), r.Header.Get(fastlyKeyHeader)}
	switch {
	case slices.ContainsFunc(secrets, t.matches):
		return ""
	case slices.Max(secrets) == "":
		return "the token is missing: send it in Authorization, as Bearer or as the Basic password"
	}
	return "the token is wrong"
}

// describePurge hides the token, which a mistaken client may have put anywhere in its URL.
func (t Token) describePurge(r *http.Request) string {
	text := purgeapi.DescribeRequest(r)
	for i := 0; t.isSet && i+t.length <= len(text); i++ {
		if found := text[i : i+t.length]; t.matches(found) {
			return strings.ReplaceAll(text, found, "REDACTED")
		}
	}
	return text
}

const fastlyKeyHeader = "Fastly-Key"

func secretIn(authorization string) string {
	r := http.Request{Header: http.Header{"Authorization": {authorization}}}
	if _, password, ok := r.BasicAuth(); ok {
		return password
	}
	scheme, secret, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimLeft(secret, " ")
}
