package store

import (
	"bytes"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/wire"
)

// Most lines of the origin's header go to visitors as they are. So a head keeps that header
// as a list of numbers: 0 and a line, or one more than the line's offset in Lines.

// maxSearchedLines bounds the search, whose time is the product of two lengths.
const maxSearchedLines = 8 << 10

// ownStrings keeps the origin's header, and lets go of the memory that it was read from.
func (h *Head) ownStrings(original string) {
	if !h.Shared {
		h.original = original // it is not worth the time
		return
	}
	w := make(wire.Writer, 0, 256)
	searched := httpmsg.View(h.Lines[:min(len(h.Lines), maxSearchedLines)])
	for line := range strings.Lines(original) {
		if offset := strings.Index(searched, line); offset >= 0 {
			w.Uint(uint64(offset) + 1)
		} else {
			w.Uint(0)
			w.String(line)
		}
	}
	h.original, h.WeakETag = string(w), strings.Clone(h.WeakETag)
	h.Validators.ETag = h.WeakETag[len(h.WeakETag)-len(h.Validators.ETag):]
	if slices.Equal(h.Vary, byEncodingAlone) {
		h.Vary = byEncodingAlone
		return
	}
	for i, name := range h.Vary {
		h.Vary[i] = strings.Clone(name)
	}
}

// byEncodingAlone is the Vary of most responses. A page reads that of each of its parts, and
// one list for all of them stays in the processor's cache.
var byEncodingAlone = []string{"Accept-Encoding"}

// Original returns the header as the origin sent it, less its tags.
func (h *Head) Original() httpmsg.Header {
	if !h.Shared {
		return httpmsg.ParseLines(nil, h.original)
	}
	var lines []byte
	for line := range h.originalLines {
		lines = append(lines, line...)
	}
	return httpmsg.ParseLines(nil, httpmsg.View(lines))
}

// originalLines is for a head that is shared.
func (h *Head) originalLines(yield func(line []byte) bool) {
	for r := wire.NewReader([]byte(h.original)); r.More(); {
		var line []byte
		if offset := r.Uint(); offset == 0 {
			line = r.Bytes()
		} else if offset <= uint64(len(h.Lines)) {
			line = h.Lines[offset-1:]
			line = line[:bytes.IndexByte(line, '\n')+1]
		}
		if !yield(line) {
			return
		}
	}
}

// HasOriginal reports whether a stored response's origin has sent a field with a value that is accepted. It
// parses no other field, since a sweep asks it of every record for every pattern.
func (h *Head) HasOriginal(name string, accepts func(value string) bool) bool {
	for line := range h.originalLines {
		if len(line) > len(name) && line[len(name)] == ':' && strings.EqualFold(httpmsg.View(line[:len(name)]), name) &&
			accepts(httpmsg.TrimSpace(string(bytes.TrimRight(line[len(name)+1:], "\r\n")))) {
			return true
		}
	}
	return false
}

// Sent returns the fields that visitors get as they are stored, with any changes that rules have made.
func (h *Head) Sent() httpmsg.Header { return httpmsg.ParseLines(nil, string(h.Lines)) }

// Withholds reports whether a field of the origin's does not reach visitors, other than for the edge's own reasons.
func (h *Head) Withholds(f *httpmsg.Field) bool {
	switch {
	case f.Is("ETag"):
		return h.WeakETag != httpcache.Weaken(f.Value)
	case h.omits(f), f.Is("Vary"), h.Downstream.Private && (isCacheControl(f) || f.Is("Expires")):
		return false
	}
	return !slices.Contains(h.Sent(), *f)
}

// Line returns the value of a field as visitors get it, or "".
func (h *Head) Line(name string) string {
	for line := range strings.Lines(httpmsg.View(h.Lines)) {
		if field, value, _ := strings.Cut(line, ":"); strings.EqualFold(field, name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
