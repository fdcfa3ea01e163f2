package purgeapi

import (
	"fmt"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// ParseURL reads a URL of a purge or a push: a path, which stands for every host, or a whole URL.
func ParseURL(raw string) (httpmsg.URL, error) {
	raw, _, _ = strings.Cut(raw, "#")
	if strings.HasPrefix(raw, "/") {
		return httpmsg.URL{Target: raw}, nil
	}
	url, err := httpmsg.SplitURL(raw)
	if err != nil {
		return url, fmt.Errorf("%q: %w", raw, err)
	}
	if !strings.HasPrefix(url.Target, "/") {
		url.Target = "/" + url.Target
	}
	return url, nil
}
