package fields

import (
	"bytes"
	"iter"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// usualName gives a request's field the capitals that it has in HTTP/1.1, since a name can be part of a
// cache key. It returns "" for one that is not allowed.
func usualName(name string) string {
	if usual, ok := commonNames[name]; ok {
		return usual
	}
	if !httpguts.ValidHeaderFieldName(name) || strings.ToLower(name) != name || isForConnection(name) {
		return ""
	}
	return http.CanonicalHeaderKey(name)
}

// commonNames spares what browsers and proxies send the checks and an allocation.
var commonNames = func() map[string]string {
	names := map[string]string{}
	for name := range strings.FieldsSeq(`
		accept accept-encoding accept-language authorization cache-control content-length content-type cookie dnt forwarded
		if-modified-since if-none-match if-range origin pragma priority range referer save-data te traceparent user-agent via
		sec-ch-ua sec-ch-ua-mobile sec-ch-ua-platform sec-fetch-dest sec-fetch-mode sec-fetch-site sec-fetch-storage-access
		sec-fetch-user sec-gpc sec-purpose upgrade-insecure-requests
		x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-real-ip x-request-id x-requested-with`) {
		names[name] = http.CanonicalHeaderKey(name)
	}
	return names
}()

// isForConnection reports whether a field means something to HTTP/1 alone (RFC 9113, 8.2.2).
func isForConnection(name string) bool {
	switch name {
	case "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		return true
	}
	return false
}

// OfResponse yields the names and values to send for header lines in wire format. It changes the
// lines, and yields views of them.
func OfResponse(lines []byte) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for rest := lines; len(rest) > 0; {
			var line []byte
			line, rest, _ = bytes.Cut(rest, []byte("\r\n"))
			for i := 0; i < len(line) && line[i] != ':'; i++ {
				line[i] = httpmsg.Lower(line[i])
			}
			name, value, _ := strings.Cut(httpmsg.View(line), ":")
			if !isForConnection(name) && !yield(name, httpmsg.TrimSpace(value)) {
				return
			}
		}
	}
}
