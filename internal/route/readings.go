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
	if isSimple(path) && !otherTargets.IsIn(header) {
		return nil
	}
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

var otherTargets = httpmsg.NamesOf("X-Original-URL", "X-Rewrite-URL")

// isSimple finds, in one pass, most of the paths that every origin reads alike. Only their last segment has a dot.
func isSimple(path string) bool {
	hasDot := false
	for i := 1; i < len(path); i++ {
		switch c, afterSlash := path[i], path[i-1] == '/'; {
		case c == '/' && !afterSlash && !hasDot, c == '-', c == '_', '0' <= c && c <= '9', 'a' <= c|0x20 && c|0x20 <= 'z':
		case c == '.' && !afterSlash:
			hasDot = true
		default:
			return false
		}
	}
	return true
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
