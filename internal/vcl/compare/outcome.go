package compare

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// outcome says whether a response came from the cache, and which header tells so.
type outcome struct {
	hit      bool
	evidence string
}

var untold outcome

func (o outcome) String() string {
	if o.hit {
		return "hit (" + o.evidence + ")"
	}
	return "miss (" + o.evidence + ")"
}

var (
	hitParameter = regexp.MustCompile(`;\s*hit\s*(=\?1\s*)?(;|$)`)
	marker       = regexp.MustCompile(`(?i)(?:^|[^a-z])(?:(hit|stale)|miss|pass|bypass|uncacheable)(?:$|[^a-z])`)
)

// outcomeOf tries the surest signs first, since an application may send markers about a cache of its own.
func outcomeOf(h http.Header) outcome {
	nearest := ""
	for member := range httpmsg.FromHTTP(h).Members("Cache-Status") {
		nearest = member
	}
	byStatus := outcome{hitParameter.MatchString(nearest), "Cache-Status: " + nearest}
	ids := h.Values("X-Varnish")
	switch {
	case strings.HasPrefix(nearest, "edge;"):
		return byStatus
	case len(ids) > 0:
		last := ids[len(ids)-1]
		return outcome{len(strings.Fields(last)) == 2, "X-Varnish: " + last}
	case nearest != "":
		return byStatus
	}
	// An Age of 0 tells nothing: the second request comes within a second of the first.
	age, _ := strconv.Atoi(h.Get("Age"))
	if age > 0 {
		return outcome{true, "Age: " + h.Get("Age")}
	}
	return byMarker(h)
}

// byMarker reads a header such as X-Cache: HIT. Of several that disagree, none can be believed.
func byMarker(h http.Header) outcome {
	found := untold
	for _, name := range slices.Sorted(maps.Keys(h)) {
		word := marker.FindStringSubmatch(h.Get(name))
		if word == nil || !strings.Contains(name, "Cache") || strings.Contains(name, "Control") || strings.Contains(name, "Tag") {
			continue
		}
		hit := word[1] != ""
		if found != untold && found.hit != hit {
			return untold
		}
		found = outcome{hit, name + ": " + h.Get(name)}
	}
	return found
}
