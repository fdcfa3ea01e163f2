package route

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// CleanPath is a path as most origins read it: decoded, and without dot segments, doubled slashes or ;parameters.
func CleanPath(arena *httpmsg.Arena, path string) string {
	if hasOneReading(path) {
		return path
	}
	return withoutDots(arena, flatPath(arena, path, 1))
}

// OtherReadings lists the paths beside its [CleanPath] that some origin may take a request for. They are
// those against which internal routes are held. Most requests have none.
func OtherReadings(arena *httpmsg.Arena, target string, header httpmsg.Header) (others []string) {
	path, _ := httpmsg.SplitTarget(target)
	clean := CleanPath(arena, path)
	collect := func(reading string) bool {
		if reading != clean && !slices.Contains(others, reading) {
			others = append(others, reading)
		}
		return false
	}
	anyReading(arena, target, header, collect)
	return others
}

// Climbs reports whether any reading of a path has a dot segment.
func Climbs(arena *httpmsg.Arena, path string) bool {
	if hasOneReading(path) {
		return false
	}
	for segment := range strings.SplitSeq(flatPath(arena, path, maxDecodings), "/") {
		if segment == "." || strings.TrimRight(segment, " ") == ".." {
			return true
		}
	}
	return false
}
