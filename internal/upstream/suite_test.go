package upstream_test

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/internal/upstream/http1"
	"github.com/esi-edge/edge/internal/upstream/nethttp"
)

// transport is an implementation under test. The tests see it only through a pool.
type transport struct {
	name  string
	new   func(upstream.Endpoint) upstream.Transport
	http2 bool
}

// transports lists all that must pass the tests of this package.
var transports = []transport{
	{"http1", func(e upstream.Endpoint) upstream.Transport { return http1.New(e) }, false},
	{"nethttp", newNetHTTP, true},
}

// newNetHTTP makes the choice that a configuration makes.
func newNetHTTP(e upstream.Endpoint) upstream.Transport {
	if e.Scheme == "http" {
		return http1.New(e)
	}
	return nethttp.New(e)
}

func eachTransport(t *testing.T, test func(*testing.T, transport)) {
	t.Parallel()
	for _, tr := range transports {
		t.Run(tr.name, func(t *testing.T) {
			t.Parallel()
			test(t, tr)
		})
	}
}

// maxFailures is how many failures in a row mark a server as down.
const maxFailures = 3

// options is for a pool and for the endpoints of its servers.
type options struct {
	upstream.Options
	TLS          *tls.Config
	MaxHeadBytes int64
	Dial         upstream.DialFunc
	// Asked, if set, counts the requests that the pool hands to its transports.
	Asked *atomic.Int32
	// Ranked makes each server a backup of those before it.
	Ranked bool
}

type counted struct {
	upstream.Transport
	asked *atomic.Int32
}

func (c counted) RoundTrip(ctx context.Context, req *upstream.Request) (*upstream.Response, bool, error) {
	c.asked.Add(1)
	return c.Transport.RoundTrip(ctx, req)
}

func (tr transport) newPool(t *testing.T, opts options, urls ...string) *upstream.Pool {
	var servers []upstream.Server
	for i, url := range urls {
		at, err := config.ParseOrigin(url)
		if err != nil {
			t.Fatal(err)
		}
		e := upstream.Endpoint{
			Scheme: at.Scheme, Host: at.Host, Dial: opts.Dial, TLS: opts.TLS, HandshakeTimeout: 5 * time.Second,
			MaxHeadBytes: cmp.Or(opts.MaxHeadBytes, 1<<20), MaxIdle: 100,
		}
		if e.Dial == nil {
			e.Dial = upstream.Dialer(at.Socket, 5*time.Second)
		}
		servers = append(servers, upstream.Server{Name: url, Transport: counted{tr.new(e), cmp.Or(opts.Asked, new(atomic.Int32))}})
		if opts.Ranked {
			servers[i].Rank = i
		}
	}
	opts.Logger = slog.New(slog.DiscardHandler)
	p, err := upstream.New(servers, opts.Options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

// firstIsDown reports whether the pool finds fault with its first server.
func firstIsDown(p *upstream.Pool) bool { return p.States()[0].Fault != "" }

func origin(t *testing.T, handler http.HandlerFunc) string {
	s := httptest.NewServer(handler)
	t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s.URL
}

// named answers with its name and the request's body. /hold then waits for the caller to leave.
func named(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = io.WriteString(w, name+string(body))
		if r.URL.Path == "/hold" {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}
	}
}

// dropping counts requests and closes without an answer, except for /warm.
func dropping(count *atomic.Int32) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/warm" {
			count.Add(1)
			panic(http.ErrAbortHandler)
		}
	}
}

// unreachable is an origin to which no connection can be made.
func unreachable(t *testing.T) string { return "unix:" + t.TempDir() + "/none" }

func request(method, target, body string, header ...httpmsg.Field) *upstream.Request {
	req := &upstream.Request{Method: method, Target: target, Header: header, Timeout: 30 * time.Second}
	if body != "" {
		req.Body, req.BodyLength = strings.NewReader(body), int64(len(body))
	}
	return req
}

func fetch(p *upstream.Pool, req *upstream.Request) (string, error) {
	resp, err := p.Do(context.Background(), req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}

func expect(t *testing.T, p *upstream.Pool, req *upstream.Request, want string) {
	t.Helper()
	if got, err := fetch(p, req); got != want || err != nil {
		t.Errorf("%s %s: got %q, error %v; want %q", req.Method, req.Target, got, err, want)
	}
}

func expectError(t *testing.T, p *upstream.Pool, req *upstream.Request, want error) {
	t.Helper()
	if _, err := fetch(p, req); !errors.Is(err, want) {
		t.Errorf("%s %s: error %v, want %v", req.Method, req.Target, err, want)
	}
}

// hold keeps a request in progress until its body is closed, and says which server has it.
func hold(t *testing.T, p *upstream.Pool) (io.Closer, string) {
	t.Helper()
	resp, err := p.Do(t.Context(), request("GET", "/hold", ""))
	if err != nil {
		t.Fatal(err)
	}
	name := make([]byte, 1)
	_, _ = resp.Body.Read(name)
	return resp.Body, string(name)
}
