package http1

import (
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

var (
	errLength = errors.New("its response has a malformed Content-Length, or two that differ")
	errCoding = errors.New("its response has a Transfer-Encoding other than chunked")
)

// bodyKind is how the end of a body is found.
type bodyKind uint8

const (
	noBody bodyKind = iota
	byLength
	byChunks
	byClose
)

// framing is what a head says of its body and its connection (RFC 9112, 6.3 and 9.3).
type framing struct {
	kind bodyKind
	// length is -1 if it is unknown. After a HEAD it is that of the body which a GET would have brought.
	length     int64
	inDoubt    bool
	keepsAlive bool
}

// framing also brings the header in line with what it has found.
func (h *head) framing(method string) (framing, error) {
	length, err := h.statedLength()
	if err != nil {
		return framing{}, err
	}
	codings, chunked := 0, false
	for coding := range h.header.Values("Transfer-Encoding") {
		// HTTP/1.0 has no chunks. The length rules out letters of other scripts that fold to these.
		codings, chunked = codings+1, !h.old && len(coding) == len("chunked") && strings.EqualFold(coding, "chunked")
	}
	if !h.old && (codings > 1 || codings == 1 && !chunked) {
		return framing{}, errCoding
	}
	// One of the two is wrong, so what follows the body might be taken for the next visitor's response.
	f := framing{length: length, inDoubt: codings > 0 && (length >= 0 || h.old)}
	if chunked && length >= 0 {
		f.length, h.header = -1, slices.DeleteFunc(h.header, func(f httpmsg.Field) bool { return f.Is("Content-Length") })
	}
	switch {
	case method == http.MethodHead:
	case !httpmsg.HasBody(h.status), f.length == 0:
		f.length = 0
	case chunked:
		f.kind = byChunks
	case f.length > 0:
		f.kind = byLength
	default:
		f.kind = byClose
	}
	f.keepsAlive = f.kind != byClose && !f.inDoubt && h.status >= http.StatusOK && !h.saysClose()
	// Caches of HTTP/1.0 obeyed Pragma in a response, and some origins still send nothing else.
	if h.header.Get("Pragma") == "no-cache" && !h.header.Has("Cache-Control") {
		h.header = append(h.header, httpmsg.Field{Name: "Cache-Control", Value: "no-cache"})
	}
	return f, nil
}

// statedLength returns -1 if there is no Content-Length.
func (h *head) statedLength() (int64, error) {
	length, first := int64(-1), ""
	for stated := range h.header.Values("Content-Length") {
		n, ok := parseNumber(stated, 10)
		if !ok || first != "" && stated != first {
			return 0, errLength
		}
		length, first = n, stated
	}
	return length, nil
}

// saysClose looks for the word anywhere, so that no stray quote can hide it.
func (h *head) saysClose() bool {
	for options := range h.header.Values("Connection") {
		if strings.Contains(strings.ToLower(options), "close") {
			return true
		}
	}
	return h.old && !strings.EqualFold(h.header.Get("Connection"), "keep-alive")
}

// parseNumber takes nothing but digits.
func parseNumber(digits string, base int) (_ int64, ok bool) {
	n, err := strconv.ParseUint(digits, base, 63)
	return int64(n), err == nil
}
