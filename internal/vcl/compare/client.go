package compare

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// maxBody bounds what is read of a body, after decoding.
const maxBody = 8 << 20

// Proxy is where one of the two listens.
type Proxy struct{ scheme, host, address string }

// ParseProxy reads a URL without a path, or a host and port.
func ParseProxy(text string) (Proxy, error) {
	if strings.Contains(text, "@") {
		// Not quoted, since it may hold a password.
		return Proxy{}, errors.New("a proxy's URL must not hold credentials: send an Authorization header")
	}
	bad := fmt.Errorf("%.200q is not a proxy's address, such as 127.0.0.1:6081 or https://cache.example", text)
	whole := strings.Contains(text, "://")
	if !whole {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	// Without a port, a bare name is more likely a file in the wrong place.
	if err != nil || u.Hostname() == "" || !whole && u.Port() == "" || u.RequestURI() != "/" {
		return Proxy{}, bad
	}
	usual, known := map[string]string{"http": "80", "https": "443"}[u.Scheme]
	port := cmp.Or(u.Port(), usual)
	number, err := strconv.ParseUint(port, 10, 16)
	if !known || err != nil || number == 0 {
		return Proxy{}, bad
	}
	return Proxy{u.Scheme, u.Host, net.JoinHostPort(u.Hostname(), port)}, nil
}

// String returns the proxy's URL.
func (p Proxy) String() string { return p.scheme + "://" + p.host }

// answer is one response, with its body decoded.
type answer struct {
	status int
	header http.Header
	body   string
	// long says that the body goes on past maxBody.
	long bool
	// failure says why there is no whole response.
	failure string
}

// answers are a proxy's two for one URL.
type answers struct{ first, second answer }

type client struct {
	proxy     Proxy
	options   Options
	transport *http.Transport
	codec     coding.Codec
}

// unreachableError is a failure that every other URL would meet too.
type unreachableError struct{ error }

func newClient(p Proxy, o Options) *client {
	// A connection must fail before its request runs out of time, or it would pass for a slow answer.
	dialer := net.Dialer{Timeout: min(o.Timeout/2, 5*time.Second)}
	return &client{proxy: p, options: o, transport: &http.Transport{
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, p.address)
			if err != nil {
				return nil, unreachableError{err}
			}
			return conn, nil
		},
		TLSClientConfig:        &tls.Config{InsecureSkipVerify: o.Insecure},
		DisableCompression:     true,
		MaxIdleConns:           concurrency,
		MaxIdleConnsPerHost:    concurrency,
		MaxResponseHeaderBytes: 1 << 20,
	}}
}

func (c *client) askTwice(ctx context.Context, url string) (both answers, err error) {
	for _, a := range []*answer{&both.first, &both.second} {
		*a, err = c.ask(ctx, url)
		_, unreachable := errors.AsType[unreachableError](err)
		_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
		_, notTLS := errors.AsType[tls.RecordHeaderError](err)
		switch {
		case untrusted:
			return both, fmt.Errorf("%s (--insecure accepts any certificate)", explain.Printable(err.Error()))
		case unreachable || notTLS:
			return both, err
		case errors.Is(err, context.DeadlineExceeded):
			a.failure = "no whole answer within " + c.options.Timeout.String()
		case err != nil:
			a.failure = "no whole answer: " + err.Error()
		}
	}
	return both, nil
}

func (c *client) ask(ctx context.Context, url string) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	resp, err := c.transport.RoundTrip(c.request(url).WithContext(ctx))
	if err != nil {
		return answer{}, err
	}
	defer resp.Body.Close()
	content := resp.Body
	encoding := coding.Of(httpmsg.FromHTTP(resp.Header))
	if encoding != coding.Identity && encoding != coding.Unknown && httpmsg.HasBody(resp.StatusCode) && resp.ContentLength != 0 {
		content = c.codec.Decode(encoding, resp.Body)
		defer content.Close()
	}
	body, err := io.ReadAll(io.LimitReader(content, maxBody+1))
	if err != nil {
		return answer{}, cmp.Or(ctx.Err(), err)
	}
	return answer{status: resp.StatusCode, header: resp.Header, body: string(body[:min(len(body), maxBody)]), long: len(body) > maxBody}, nil
}

func (c *client) request(whole string) *http.Request {
	header := http.Header{"Accept": {"*/*"}, "Accept-Encoding": {"gzip"}, "User-Agent": {"edge-compare"}}
	for name, values := range c.options.Header {
		header[name] = values
	}
	host, target := split(whole)
	host = cmp.Or(header.Get("Host"), host)
	// The URL's host is the name that TLS verifies. A bare path has A's address, for which B has no certificate.
	u := &url.URL{Scheme: c.proxy.scheme, Host: host}
	if host == c.options.A.host {
		u.Host = c.proxy.host
	}
	// net/url would respell a path, but sends Opaque as it is, unless that starts with two slashes.
	u.Opaque, u.RawQuery, u.ForceQuery = strings.Cut(target, "?")
	if strings.HasPrefix(u.Opaque, "//") {
		decoded, _ := url.PathUnescape(u.Opaque)
		u.Path, u.RawPath, u.Opaque = cmp.Or(decoded, u.Opaque), u.Opaque, ""
	}
	return &http.Request{Method: http.MethodGet, URL: u, Host: host, Header: header}
}

// split returns what a browser would send for a URL.
func split(url string) (host, target string) {
	_, host, _ = strings.Cut(url, "://")
	host, _, _ = strings.Cut(host, "#")
	rest := ""
	if i := strings.IndexAny(host, "/?"); i >= 0 {
		host, rest = host[:i], host[i:]
	}
	escaped := []byte{'/'}
	for _, b := range []byte(strings.TrimPrefix(rest, "/")) {
		if b < 0x80 {
			escaped = append(escaped, b)
		} else {
			escaped = httpmsg.AppendEscape(escaped, b)
		}
	}
	return host, string(escaped)
}
