// Package nethttp is an [upstream.Transport] on net/http's client, for HTTP/1.1 and HTTP/2. Most of
// it keeps that client from changing or repeating requests, as a proxy must not.
package nethttp

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/upstream"
)

// idleTimeout is below the five seconds after which Apache and Node close an idle
// connection: a POST that meets such a close cannot be repeated.
const idleTimeout = 4 * time.Second

// Over HTTP/2 all requests share a connection.
const (
	// streamWindow is what the edge holds of a response whose visitor does not read. net/http's is 4 MiB.
	streamWindow = 256 << 10
	// pingAfter is how long a connection may be silent before it is pinged, and how long it has to answer.
	// A timeout ends only its own stream, so without pings net/http would go on using a dead connection.
	pingAfter = 15 * time.Second
)

type transport struct {
	scheme, host string
	pooled       *http.Transport
	singleUse    *http.Transport // closes each connection after one request
}

// New returns a transport to the endpoint. Over TLS it uses HTTP/2 if the server offers it.
func New(e upstream.Endpoint) upstream.Transport {
	t := &transport{scheme: e.Scheme, host: e.Host, pooled: newClient(e), singleUse: newClient(e)}
	t.singleUse.DisableKeepAlives = true
	return t
}

func newClient(e upstream.Endpoint) *http.Transport {
	d := &dialer{e}
	client := &http.Transport{
		DialContext:            d.plain,
		DialTLSContext:         d.secure,
		Proxy:                  refuseRepeat,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    e.MaxIdle,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: e.MaxHeadBytes,

		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: streamWindow, SendPingTimeout: pingAfter, PingTimeout: pingAfter},
	}
	// Go 1.26's own HTTP/2 also repeats a request after a PROTOCOL_ERROR, though the origin may have
	// acted on it, and does not tell that from a refusal. This fails only if it is called twice.
	_ = http2.ConfigureTransport(client) //nolint:staticcheck // Protocols would choose Go's own
	return client
}

func (t *transport) CloseIdle() { t.pooled.CloseIdleConnections() }

func (t *transport) MayRefuse() bool { return t.scheme == "https" }

func (t *transport) RoundTrip(ctx context.Context, req *upstream.Request) (*upstream.Response, bool, error) {
	p := progress{upgrades: req.Header.Has("Upgrade")}
	if t.MayRefuse() {
		ctx, p.abort = context.WithCancelCause(ctx) // it is released when the pool ends its parent
	}
	out := t.newRequest(p.watch(ctx), req)
	if t.MayRefuse() {
		// net/http asks for the body anew only if the server cannot have acted on the request.
		out.GetBody = func() (io.ReadCloser, error) { return nil, upstream.ErrRefused }
	}
	client := t.pooled
	if req.NeedsOwnConnection() {
		client = t.singleUse
	}
	answer, err := client.RoundTrip(out) //nolint:bodyclose // the caller closes it
	if errors.Is(err, errWantsRepeat) {
		p.wrote.Store(false)
		answer, err = t.singleUse.RoundTrip(out) //nolint:bodyclose // the same
	}
	if err != nil && errors.Is(context.Cause(ctx), upstream.ErrRefused) {
		err = upstream.ErrRefused
	}
	resp, err := newResponse(answer, err)
	if head := p.head.Load(); err == nil && head != nil {
		resp.FramingInDoubt = head.inDoubt.Load()
	}
	return resp, p.connected.Load(), err
}

// progress is how far a request has got.
type progress struct {
	connected, wrote atomic.Bool
	head             atomic.Pointer[headWatch] // nil over HTTP/2
	upgrades         bool                      // which only HTTP/1 can do
	// abort is set for a request that may go over HTTP/2.
	abort context.CancelCauseFunc
}

type progressKey struct{}

var errWantsRepeat = errors.New("a keep-alive connection was closed without an answer")

// watch returns a context through which net/http reports to p.
func (p *progress) watch(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(context.WithValue(ctx, progressKey{}, p), &httptrace.ClientTrace{
		WroteHeaders: func() { p.wrote.Store(true) },
		GotConn:      p.gotConn,
	})
}

func (p *progress) gotConn(info httptrace.GotConnInfo) {
	if p.wasRefused() {
		p.abort(upstream.ErrRefused) // or net/http would try seven more times, over a minute
		return
	}
	var head *headWatch
	if conn, isHTTP1 := info.Conn.(*watchedConn); isHTTP1 {
		head = new(headWatch)
		conn.expectHead(head)
	}
	p.head.Store(head)
	p.connected.Store(true)
}

// wasRefused is for the start of a try. Nothing but a refusal makes net/http repeat an HTTP/2 request.
func (p *progress) wasRefused() bool { return p.wrote.Load() && p.head.Load() == nil }

// refuseRepeat poses as a client's Proxy function, because that is called before each try. net/http
// repeats a safe request for as long as it has kept connections, so a request that kills one of an
// origin's workers would kill them all. One more try, on a new connection, is enough for an idle close.
func refuseRepeat(r *http.Request) (*url.URL, error) {
	switch p, ok := r.Context().Value(progressKey{}).(*progress); {
	case !ok || !p.wrote.Load():
		return nil, nil
	case p.wasRefused():
		return nil, upstream.ErrRefused
	}
	return nil, errWantsRepeat
}
