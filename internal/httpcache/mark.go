package httpcache

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// A strong tag must be weakened when the edge compresses the body, and then fails every If-Match.
// For a response that is not stored, nothing remembers which weak tags are the edge's and which the
// origin's. So the tag itself says it: "1" becomes W/"1-edge-gzip".
const markedEnd = `-edge-gzip"`

// Mark returns the tag for the compressed form of a response that is not stored. A tag that is
// weak or malformed stays as it is.
func Mark(etag string) string {
	if len(etag) < 2 || etag[0] != '"' || etag[len(etag)-1] != '"' {
		return etag
	}
	return "W/" + etag[:len(etag)-1] + markedEnd
}

// IsMarked reports whether an edge has marked a tag.
func IsMarked(etag string) bool { return strings.HasSuffix(etag, markedEnd) }

// HoldsMarked reports whether a request's If-None-Match lists the marked form of a tag.
func HoldsMarked(request httpmsg.Header, etag string) bool {
	for tag := range request.Members("If-None-Match") {
		if IsMarked(tag) && tag != etag && tag == Mark(etag) {
			return true
		}
	}
	return false
}

// Unmarked returns a request whose conditions, WebDAV's too, have the origin's tags in place of marked ones.
func Unmarked(request httpmsg.Header) httpmsg.Header {
	if !listsTags.IsIn(request) || !slices.ContainsFunc(request, holdsMark) {
		return request
	}
	request = slices.Clone(request)
	for i, f := range request {
		if holdsMark(f) {
			request[i].Value = unmark(f.Value)
		}
	}
	return request
}

var listsTags = httpmsg.NamesOf("If-Match", "If-None-Match", "If")

func holdsMark(f httpmsg.Field) bool {
	return listsTags.Has(&f) && strings.Contains(f.Value, markedEnd)
}

func unmark(list string) string {
	var b strings.Builder
	for {
		before, after, found := strings.Cut(list, markedEnd)
		quote := strings.LastIndexByte(before, '"')
		if !found || quote < 0 {
			return b.String() + list
		}
		b.WriteString(strings.TrimSuffix(before[:quote], "W/") + before[quote:] + `"`)
		list = after
	}
}
