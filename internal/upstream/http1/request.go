package http1

import (
	"bytes"
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// appendHead appends a request's head to an empty buffer. The host is for a request without one.
func appendHead(dst []byte, req *upstream.Request, host string, alone bool) ([]byte, error) {
	dst = append(append(append(dst, req.Method...), ' '), req.Target...)
	w := fieldWriter{bytes: append(dst, " HTTP/1.1\r\n"...), lines: 1}
	w.add("Host", cmp.Or(req.Header.Get("Host"), host))
	statesLength := req.Method == http.MethodPost || req.Method == http.MethodPut || req.Method == http.MethodPatch
	for i := range req.Header {
		switch f := &req.Header[i]; {
		case f.Is("Host"):
		case upstream.IsFraming(f.Name):
			statesLength = statesLength || f.Is("Content-Length")
		case f.Is("Trailer") && req.BodyLength >= 0: // only chunks can have one
		case f.Is("TE"):
			w.add(f.Name, f.Value)
			w.add("Connection", "TE")
		default:
			w.add(f.Name, f.Value)
		}
	}
	switch {
	case req.Body != nil && req.BodyLength < 0:
		w.add("Transfer-Encoding", "chunked")
	case req.Body != nil:
		w.add("Content-Length", strconv.FormatInt(req.BodyLength, 10))
	case statesLength: // some servers answer 411 without it
		w.add("Content-Length", "0")
	}
	if alone && !req.Header.Has("Upgrade") {
		w.add("Connection", "close")
	}
	return w.end()
}

// appendLastChunk appends the end of a chunked body to an empty buffer.
func appendLastChunk(dst []byte, trailer httpmsg.Header) ([]byte, error) {
	w := fieldWriter{bytes: append(dst, "0\r\n"...), lines: 1}
	for _, f := range trailer {
		w.add(f.Name, f.Value)
	}
	return w.end()
}

// fieldWriter writes fields that the server cannot read as other fields, or as another request.
type fieldWriter struct {
	bytes   []byte
	lines   int
	badName bool
}

func (w *fieldWriter) add(name, value string) {
	start := len(w.bytes)
	w.bytes, w.lines = httpmsg.AppendLine(w.bytes, name, value), w.lines+1
	isToken := capitalize(w.bytes[start : start+len(name)])
	w.badName = w.badName || !isToken
}

// end adds the empty line. Counting the line ends is much quicker than checking each value.
func (w *fieldWriter) end() ([]byte, error) {
	if w.badName || bytes.Count(w.bytes, []byte("\n")) != w.lines || bytes.Count(w.bytes, []byte("\r")) != w.lines ||
		bytes.IndexByte(w.bytes, 0) >= 0 {
		return nil, upstream.ErrUnsendable
	}
	return append(w.bytes, "\r\n"...), nil
}

// spelling has each byte of a name as it is written inside a word, and at the start of one. It has
// zero for a byte that no name may hold.
var spelling = func() (table [2][256]byte) {
	for c := range rune(128) {
		if httpguts.IsTokenRune(c) {
			table[0][c], table[1][c] = strings.ToLower(string(c))[0], strings.ToUpper(string(c))[0]
		}
	}
	return table
}()

// capitalize gives a name its usual capitals, in place. It stops at a byte that no name may hold.
func capitalize(name []byte) (isToken bool) {
	row := &spelling[1]
	for i, c := range name {
		if row[c] == 0 {
			return false
		}
		name[i], row = row[c], &spelling[0]
		if c == '-' {
			row = &spelling[1]
		}
	}
	return len(name) > 0
}
