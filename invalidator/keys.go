package invalidator

import (
	"errors"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/purgeapi"
)

// decodeKeys reads the plain lists of tags: those of Varnish's xkey module, and Surrogate-Key.
func decodeKeys(r *request) ([]Message, error) {
	messages := slices.DeleteFunc([]Message{
		{IDs: listedTags(slices.Concat(r.header.Values("Xkey"), r.header.Values("Xkey-Purge"))...)},
		{IDs: listedTags(r.header.Values(purgeapi.SurrogateKeyHeader)...), Soft: asksForSoft(r.header)},
		{IDs: listedTags(r.header.Values("Xkey-Softpurge")...), Soft: true},
	}, func(m Message) bool { return len(m.IDs) == 0 })
	if len(messages) == 0 {
		return nil, errors.New("no tag is named in xkey, xkey-purge, xkey-softpurge or Surrogate-Key")
	}
	return messages, nil
}

// listedTags splits lists on commas, white space and pipes. A response's tag may hold a
// pipe, so a word with pipes counts whole as well.
func listedTags(lines ...string) (tags []string) {
	for _, word := range words(lines...) {
		parts := strings.FieldsFunc(word, func(r rune) bool { return r == '|' })
		tags = append(tags, parts...)
		if len(parts) > 0 && parts[0] != word {
			tags = append(tags, word)
		}
	}
	return tags
}

// words splits texts as the tag headers of a response are split.
func words(texts ...string) (found []string) {
	for _, text := range texts {
		found = append(found, strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })...)
	}
	return found
}
