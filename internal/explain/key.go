package explain

import (
	"strings"

	"github.com/esi-edge/edge/internal/cachekey"
)

// Key is a cache key as people may see it.
type Key struct {
	// URL has only those parameters that count.
	URL   string `json:"url"`
	Terms []Term `json:"terms,omitempty"`
}

// Term is what a key holds beside its URL.
type Term struct {
	Kind TermKind `json:"kind"`
	Name string   `json:"name"`
	// Value is [Masked] if it may be a secret, and empty if the request had none.
	Value string `json:"value"`
}

// TermKind is the part of a request that a term comes from.
type TermKind string

// The kinds.
const (
	Cookie TermKind = "cookie"
	Header TermKind = "header"
	// Rule is a rule's key, or a header that a rule has set.
	Rule TermKind = "rule"
)

// Masked stands for a value that is not shown.
const Masked = "***"

// CookieTerm returns the term for a cookie, without its value.
func CookieTerm(name string, present bool) Term {
	if !present {
		return Term{Kind: Cookie, Name: name}
	}
	return Term{Cookie, name, Masked}
}

// HeaderTerm returns the term for a header. It keeps the value only if many visitors
// share each, as with Accept-Language: credentials travel under too many names to list.
func HeaderTerm(name, value string) Term {
	if value != "" && !cachekey.DescribesClient(name) {
		value = Masked
	}
	return Term{Header, name, value}
}

// String writes the key on one line, as in "http://shop.example/cart + cookie session=***".
func (k *Key) String() string {
	var text strings.Builder
	text.WriteString(k.URL)
	for _, term := range k.Terms {
		if term.Value == "" {
			text.WriteString(" + no " + string(term.Kind) + " " + term.Name)
		} else {
			text.WriteString(" + " + string(term.Kind) + " " + term.Name + "=" + term.Value)
		}
	}
	return text.String()
}
