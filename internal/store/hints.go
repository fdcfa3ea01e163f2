package store

import (
	"regexp"
	"slices"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// maxHintBytes keeps a 103 within what proxies in front accept.
const maxHintBytes = 4 << 10

var (
	// A link's URL may hold commas, so the list cannot be split as others are.
	linkMember = regexp.MustCompile(`<[^>]*>(?:[^,"]|"(?:[^"\\]|\\.)*")*`)
	hintLink   = regexp.MustCompile(`(?i)>.*;\s*rel\s*=\s*(?:"[^"]*)?\b(?:preload|modulepreload|preconnect)\b`)
)

// EarlyHints returns the header of a 103 response for a template.
func EarlyHints(header httpmsg.Header, template *esi.Template) (lines []byte) {
	var links []string
	for line := range header.Values("Link") {
		links = append(links, linkMember.FindAllString(line, -1)...)
	}
	var sent []string
	for _, link := range append(links, template.Preloads()...) {
		if hintLink.MatchString(link) && !slices.Contains(sent, link) && len(lines)+len(link) <= maxHintBytes {
			lines, sent = httpmsg.AppendLine(lines, "Link", link), append(sent, link)
		}
	}
	return lines
}
