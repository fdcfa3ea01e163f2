package edgetest

import (
	"cmp"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	brotli "github.com/molecule-man/go-brrr"
)

// Response is what a visitor got. Its checks mark the test as failed, and can be chained.
type Response struct {
	Status int
	Header http.Header
	// Body is decoded, and Raw as it was sent.
	Body, Raw string
	// Err is set if the request failed or the body was cut.
	Err error

	t    testing.TB
	what string
}

// Get requests a path, or any URL, with header lines such as "Cookie: a=1".
func (e *Edge) Get(target string, lines ...string) *Response {
	return e.Do(http.MethodGet, target, "", lines...)
}

// Go is Get in the background. The function that it returns waits for the response.
func (e *Edge) Go(target string, lines ...string) func() *Response {
	done := make(chan *Response, 1)
	go func() { done <- e.Get(target, lines...) }()
	return func() *Response { return <-done }
}

// Open requests a path, and reads no further than the head.
func (e *Edge) Open(target string) (body io.Reader) {
	e.t.Helper()
	req, err := http.NewRequestWithContext(e.t.Context(), http.MethodGet, e.URL+target, nil)
	if err != nil {
		e.t.Fatal(err)
	}
	req.Host = cmp.Or(e.host, req.Host)
	e.Client.CloseIdleConnections() // the kernel buffers far more for one that has been busy
	resp, err := e.Client.Do(req)
	if err != nil {
		e.t.Fatal(err)
	}
	e.t.Cleanup(func() { resp.Body.Close() })
	return resp.Body
}

// Do sends any request.
func (e *Edge) Do(method, target, body string, lines ...string) *Response {
	r := &Response{t: e.t, what: strings.Join(append([]string{method + " " + target}, lines...), ", ")}
	if strings.HasPrefix(target, "/") {
		target = e.URL + target
	}
	req, err := http.NewRequestWithContext(e.t.Context(), method, target, strings.NewReader(body))
	r.Err = err
	if err != nil {
		return r
	}
	AddLines(req.Header, lines...)
	req.Host = cmp.Or(req.Header.Get("Host"), e.host, req.Host)
	resp, err := e.Client.Do(req)
	r.Err = err
	if err != nil {
		return r
	}
	defer resp.Body.Close()
	raw, err := io.ReadAll(resp.Body)
	r.Status, r.Header, r.Raw, r.Body, r.Err = resp.StatusCode, resp.Header, string(raw), string(raw), err
	if err == nil && len(raw) > 0 && r.Status != http.StatusPartialContent {
		r.Body, r.Err = Decode(resp.Header.Get("Content-Encoding"), r.Raw)
	}
	return r
}

// Decode undoes a content coding.
func Decode(coding, raw string) (content string, err error) {
	var reader io.Reader = strings.NewReader(raw)
	switch coding {
	case "gzip":
		reader, err = gzip.NewReader(reader)
	case "br":
		reader = brotli.NewReader(reader)
	case "zstd":
		reader, err = zstd.NewReader(reader, zstd.WithDecoderConcurrency(1))
	}
	if err != nil {
		return "", err
	}
	decoded, err := io.ReadAll(reader)
	return string(decoded), err
}

// Is checks for a whole 200 response with this body.
func (r *Response) Is(body string) *Response {
	r.t.Helper()
	r.HasStatus(http.StatusOK)
	if r.Body != body {
		r.t.Errorf("%.200s: body %.300q, want %.300q", r.what, r.Body, body)
	}
	return r
}

// HasStatus checks for a whole response with this status.
func (r *Response) HasStatus(status int) *Response {
	r.t.Helper()
	if r.Err != nil || r.Status != status {
		r.t.Errorf("%.200s: status %d, error %v, want status %d; body %.200q", r.what, r.Status, r.Err, status, r.Body)
	}
	return r
}

// Says checks that the body holds a text.
func (r *Response) Says(text string) *Response {
	r.t.Helper()
	if !strings.Contains(r.Body, text) {
		r.t.Errorf("%.200s: body %.300q lacks %q", r.what, r.Body, text)
	}
	return r
}

// Has checks header lines. Repeated fields are joined with ", ", and "Name:" means absent.
func (r *Response) Has(lines ...string) *Response {
	r.t.Helper()
	for _, line := range lines {
		name, want, _ := strings.Cut(line, ":")
		if got := strings.Join(r.Header.Values(name), ", "); got != strings.TrimSpace(want) {
			r.t.Errorf("%.200s: %s is %q, want %q", r.what, name, got, strings.TrimSpace(want))
		}
	}
	return r
}

// Cached checks that Cache-Status holds a text, such as "hit" or "detail=private".
func (r *Response) Cached(text string) *Response {
	r.t.Helper()
	if got := strings.Join(r.Header.Values("Cache-Status"), ", "); !strings.Contains(got, text) {
		r.t.Errorf("%.200s: Cache-Status is %q, want %q in it", r.what, got, text)
	}
	return r
}

// Failed checks that the visitor could tell a failure: a 502, a 504 or a cut connection.
func (r *Response) Failed() *Response {
	r.t.Helper()
	if r.Err == nil && r.Status != http.StatusBadGateway && r.Status != http.StatusGatewayTimeout {
		r.t.Errorf("%.200s: a failure passed for status %d with body %.200q", r.what, r.Status, r.Body)
	}
	return r
}

// Sent lets the header of a request that an origin got be checked with Has.
func Sent(t testing.TB, r *http.Request) *Response {
	return &Response{Header: r.Header, t: t, what: "the origin's " + r.Method + " " + r.RequestURI}
}
