package monitor

import "regexp"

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
