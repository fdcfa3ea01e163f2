package purgeapi

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/redact"
)

const (
	maxSelectors = 8
	maxShown     = 300
	// maxSearched bounds the work of redacting. It is far past maxShown, so that a secret which
	// begins in the part that is shown is still recognised.
	maxSearched = 4 << 10
)

// A Selector is one thing that a purge named.
type Selector struct {
	// Kind is "id", "url", "prefix", "pattern" or "all". It is "request" for a purge that was not decoded.
	Kind  string `json:"kind"`
	Value string `json:"value,omitempty"`
}

// A Summary is what a purge asked for, as the log and the monitor show it: short, and redacted.
type Summary struct {
	// Selectors are the first few, and More is the number of the others.
	Selectors []Selector
	More      int
}

// Summarize takes the fields of an invalidator.Message, whose package imports this one.
func Summarize[Pattern any](all bool, ids, urls, prefixes []string, patterns []Pattern) (s Summary) {
	if all {
		s.Selectors = []Selector{{Kind: "all"}}
	}
	addSelectors(&s, "id", ids, Shown)
	addSelectors(&s, "url", urls, Shown)
	addSelectors(&s, "prefix", prefixes, Shown)
	addSelectors(&s, "pattern", patterns, shownPattern)
	return s
}

func addSelectors[T any](s *Summary, kind string, values []T, show func(T) string) {
	n := min(len(values), maxSelectors-len(s.Selectors))
	for _, value := range values[:n] {
		s.Selectors = append(s.Selectors, Selector{kind, show(value)})
	}
	s.More += len(values) - n
}

// String is for the log, as in "id product:42, url /news and 3 more".
func (s Summary) String() string {
	each := make([]string, len(s.Selectors))
	for i, selector := range s.Selectors {
		each[i] = strings.TrimSuffix(selector.Kind+" "+selector.Value, " ")
	}
	if s.More > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(each, ", "), s.More)
	}
	return strings.Join(each, ", ")
}

// jsonString captures a string's opening quote with any anchor after it, and then its text.
var jsonString = regexp.MustCompile(`("\^?)((?:[^"\\]|\\.)*)"?`)

// shownPattern writes a pattern as JSON. Each string is redacted as if it were a query, since a
// condition on a parameter is a bare name=value.
func shownPattern[Pattern any](p Pattern) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // an escaped & would hide the parameter after it
	_ = encoder.Encode(p)        // It holds only strings.
	return cut(jsonString.ReplaceAllStringFunc(cut(strings.TrimSpace(text.String()), maxSearched), func(literal string) string {
		parts := jsonString.FindStringSubmatch(literal)
		return parts[1] + redact.URLs("?" + parts[2])[1:] + `"`
	}), maxShown)
}

// DescribeRequest says what a purge asks for without decoding it: its method, its URL, and the
// headers that select. It leaves the body unread, since the sender may be a stranger.
func DescribeRequest(r *http.Request) string {
	url := cmp.Or(r.RequestURI, r.URL.RequestURI())
	if strings.HasPrefix(url, "/") {
		url = r.Host + url
	}
	text := Shown(r.Method + " " + url)
	for _, name := range slices.Concat(KeyHeaders(), MagentoHeaders(), BanTagHeaders(), BanConditionHeaders()) {
		if lines := r.Header.Values(name); len(lines) > 0 {
			text += ", " + name + ": " + Shown(strings.Join(lines, " "))
		}
	}
	return cut(text, 2*maxShown)
}

// Shown returns a copy of a sender's text that is short, and has no secret in its URLs.
func Shown(text string) string { return cut(redact.URLs(cut(text, maxSearched)), maxShown) }

func cut(text string, limit int) string {
	if len(text) <= limit {
		return strings.Clone(text)
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}
