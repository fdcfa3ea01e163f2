package nethttp

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// newRequest builds a request whose target and headers leave exactly as they are given.
func (t *transport) newRequest(ctx context.Context, req *upstream.Request) *http.Request {
	out := &http.Request{
		Method: req.Method,
		URL:    t.url(req.Header.Get("Host"), req.Target),
		Header: make(http.Header, len(req.Header)+1),
	}
	values := make([]string, len(req.Header)) // one allocation for all
	for i, f := range req.Header {
		switch {
		case f.Is("Host"):
			out.Host = f.Value
		case upstream.IsFraming(f.Name):
		case f.IsAny("Idempotency-Key", "X-Idempotency-Key"), f.Is("User-Agent") && out.Header["User-Agent"] != nil:
			// Under their canonical names the keys make net/http send a POST twice, and a
			// second User-Agent is dropped.
			name := strings.ToLower(f.Name)
			out.Header[name] = append(out.Header[name], f.Value)
		default:
			name := http.CanonicalHeaderKey(f.Name)
			values[i] = f.Value
			if out.Header[name] == nil {
				out.Header[name] = values[i : i+1 : i+1]
			} else {
				out.Header[name] = append(out.Header[name], f.Value)
			}
		}
	}
	if out.Header["User-Agent"] == nil {
		out.Header["User-Agent"] = []string{""} // or net/http adds its own
	}
	if req.Body != nil {
		out.Body, out.ContentLength = io.NopCloser(req.Body), req.BodyLength
	} else if req.Header.Has("Content-Length") {
		stateEmptyBody(out)
	}
	return out.WithContext(ctx)
}

// stateEmptyBody has net/http send Content-Length: 0 over HTTP/1, which by itself it does only for POST,
// PUT and PATCH. Some servers answer 411 without it. Over HTTP/2 the end of the stream says the same.
func stateEmptyBody(out *http.Request) {
	if out.Method == http.MethodGet || out.Method == http.MethodHead {
		out.Header["content-length"] = []string{"0"} // it would drop the canonical name
	} else {
		out.Body, out.TransferEncoding = http.NoBody, []string{"identity"}
	}
}

func (t *transport) url(host, target string) *url.URL {
	u := &url.URL{Scheme: t.scheme, Host: t.host}
	if !strings.HasPrefix(target, "//") {
		u.Opaque = target
		return u
	}
	// net/url would read such an opaque target as a host.
	u.RawPath, u.RawQuery = httpmsg.SplitTarget(target)
	u.ForceQuery = len(u.RawPath) < len(target)
	u.Path, _ = url.PathUnescape(u.RawPath)
	if u.EscapedPath() != u.RawPath {
		// It would escape this path anew, and turn %2F into a slash on the way. Only the
		// absolute form keeps the bytes.
		u.Opaque = "//" + cmp.Or(host, u.Host) + u.RawPath
	}
	return u
}
