package monitor

import (
	"regexp"
	"strings"
)

// hostAndPath is a URL as the page prints it, without its scheme.
var hostAndPath = regexp.MustCompile(`^(?:[\w.-]+|\[[[:xdigit:]:.]+\])(?::\d+)?/`)

// WithScheme makes a whole URL of host/path, and leaves any other text as it is. Searches and purges
// match either scheme.
func WithScheme(typed string) string {
	if hostAndPath.MatchString(typed) {
		return "http://" + typed
	}
	return typed
}

func addSchemes(urls []string) {
	for i, url := range urls {
		urls[i] = WithScheme(url)
	}
}

var fieldWords = strings.NewReplacer("ids[0]:", "the ID", "urls[0]:", "the URL", "prefixes[0]:", "the prefix")

// inFormsWords rewords the fault of a message for someone who has filled in one field, and has never
// seen the JSON that the page made of it.
func inFormsWords(fault error) string {
	field, rest, _ := strings.Cut(fault.Error(), " ")
	return fieldWords.Replace(field) + " " + strings.TrimPrefix(rest, `"" `)
}
