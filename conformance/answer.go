package conformance

import (
	"bytes"
	"compress/gzip"
	"maps"
	"net/http"
	"strconv"
	"strings"
)

// answer is what the origin says when it is asked for a path, with any query.
type answer struct {
	path   string
	status int
	message
	gzip   bool // compress, if the request allows it
	hold   bool // wait for a release
	drip   bool // send a byte in each chunk
	cut    bool // send the body, but break off before the end that was announced
	hangup bool // close without a word
}

// write ignores errors: they mean that the proxy has left, which the case will notice.
func (a answer) write(w http.ResponseWriter, r *http.Request) {
	if a.hangup {
		panic(http.ErrAbortHandler)
	}
	maps.Copy(w.Header(), a.header)
	body := []byte(a.body)
	if a.gzip {
		w.Header().Add("Vary", "Accept-Encoding")
		if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
			w.Header().Set("Content-Encoding", "gzip")
			body = compress(body)
		}
	}
	if a.status == http.StatusOK && !a.drip && !a.cut {
		// Like a real origin, it honours conditions and ranges that a proxy passes on.
		modified, _ := http.ParseTime(a.header.Get("Last-Modified"))
		http.ServeContent(w, r, "", modified, bytes.NewReader(body))
		return
	}
	if a.cut && !a.drip {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	}
	w.WriteHeader(a.status)
	for len(body) > 0 {
		size := len(body)
		if a.drip {
			size = 1
		}
		_, _ = w.Write(body[:size])
		body = body[size:]
		if a.drip || a.cut {
			_ = http.NewResponseController(w).Flush()
		}
	}
	if a.cut {
		panic(http.ErrAbortHandler)
	}
}

func compress(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data) // a buffer does not fail
	w.Close()
	return out.Bytes()
}
