package invalidator

import (
	"slices"

	"github.com/esi-edge/edge/internal/purgeapi"
)

// magentoFlush takes untagged responses too: pages whose list of tags is empty, and the
// files that Magento's VCL never caches.
const magentoFlush = ".*"

// decodeMagento selects what matches either header, as Magento's VCL does.
func decodeMagento(r *request) ([]Message, error) {
	pool, err := headerExpression(r.header, purgeapi.MagentoPoolHeader)
	if err != nil {
		return nil, err
	}
	var m Message
	if pool != "" {
		m.add(Pattern{Headers: map[string]string{purgeapi.MagentoPoolHeader: pool}})
	}
	if lines := r.header.Values(purgeapi.MagentoTagsHeader); slices.Equal(lines, []string{magentoFlush}) {
		m = Message{All: true}
	} else if len(lines) > 0 {
		var tags tagSet
		for _, line := range lines {
			tags.addExpression(line, unquotedTags)
		}
		err = tags.selectIn(&m, Pattern{})
	}
	return []Message{m}, err
}
