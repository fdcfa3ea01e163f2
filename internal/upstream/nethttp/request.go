package nethttp

import (
	"cmp"
	"context"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// newRequest builds a request, without its body, whose target and headers leave exactly as they are given.
func (t *transport) newRequest(ctx context.Context, req *upstream.Request) *http.Request {
	out := &http.Request{
		Method: req.Method,
		URL:    t.url(req.Header.Get("Host"), req.Target),
		Header: make(http.Header, len(req.Header)+1),
	}
	values := make([]string, len(req.Header)) // one allocation for all
	for i, f := range req.Header {
		switch name := http.CanonicalHeaderKey(f.Name); {
		case name == "Host":
			out.Host = f.Value
		case upstream.IsFraming(name), name == "Trailer":
		case out.Header[name] == nil:
			values[i] = f.Value
			out.Header[name] = values[i : i+1 : i+1]
		default:
			out.Header[name] = append(out.Header[name], f.Value)
		}
	}
	if out.Header["User-Agent"] == nil {
		out.Header["User-Agent"] = []string{""} // or net/http adds its own
	}
	if req.Body != nil && req.Trailer != nil {
		out.Trailer = http.Header{}
		for name := range req.Header.Members("Trailer") {
			out.Trailer[http.CanonicalHeaderKey(name)] = nil
		}
	}
	return out.WithContext(t.withInterim(ctx, req.Interim))
}

// withInterim has net/http hand over the 1xx responses. It then leaves their limit to the caller.
func (t *transport) withInterim(ctx context.Context, interim upstream.Informer) context.Context {
	room := t.endpoint.MaxHeadBytes
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, fields textproto.MIMEHeader) error {
		const overhead = 32 // of a field, as HTTP/2 counts it
		header := httpmsg.FromHTTP(http.Header(fields))
		room -= overhead
		for _, f := range header {
			room -= int64(len(f.Name) + len(f.Value) + overhead)
		}
		if room < 0 {
			return upstream.ErrHeadTooLarge
		}
		if interim != nil && status > http.StatusSwitchingProtocols {
			interim.Inform(status, header)
		}
		return nil
	}})
}

func (t *transport) url(host, target string) *url.URL {
	u := &url.URL{Scheme: "http", Host: t.endpoint.Host}
	if t.endpoint.Scheme == "https" {
		u.Scheme = "https"
	}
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
		// absolute form keeps the bytes, and net/http takes the path out of that.
		u.Opaque = "//" + cmp.Or(host, u.Host) + u.RawPath
	}
	return u
}
