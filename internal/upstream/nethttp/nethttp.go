// Package nethttp is an [upstream.Transport] on net/http's client, for HTTP/1.1 and HTTP/2. Most of
// it keeps that client from changing or repeating requests, as a proxy must not.
package nethttp

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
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
	t.pooled.Proxy, t.singleUse.DisableKeepAlives = refuseRepeat, true
	return t
}

func newClient(e upstream.Endpoint) *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			dialled, err := e.Dial(ctx, address)
			if err != nil {
				return nil, err
			}
			return newConn(dialled), nil
		},
		TLSClientConfig:        e.TLS.Clone(),
		TLSHandshakeTimeout:    e.HandshakeTimeout,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    e.MaxIdle,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: e.MaxHeadBytes,

		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: streamWindow, SendPingTimeout: pingAfter, PingTimeout: pingAfter},
	}
}

func (t *transport) CloseIdle() { t.pooled.CloseIdleConnections() }

func (t *transport) RoundTrip(ctx context.Context, req *upstream.Request) (*upstream.Response, bool, error) {
	var p progress
	if t.scheme == "https" && !httpcache.IsSafe(req.Method) {
		ctx, p.abort = context.WithCancelCause(ctx) // it is released when the pool ends its parent
	}
	out := t.newRequest(p.watch(ctx), req)
	client := t.pooled
	if req.NeedsOwnConnection() {
		client = t.singleUse
	}
	answer, err := client.RoundTrip(out) //nolint:bodyclose // the caller closes it
	if errors.Is(err, errWantsRepeat) {
		answer, err = t.singleUse.RoundTrip(out) //nolint:bodyclose // the same
	}
	if err != nil && errors.Is(context.Cause(ctx), errNotRepeated) {
		err = errNotRepeated
	}
	resp, err := newResponse(answer, err)
	return resp, p.connected.Load(), err
}

// progress is how far a request has got.
type progress struct {
	connected, wrote atomic.Bool
	// abort is set for a request that must not be sent twice, and that may go over HTTP/2.
	abort context.CancelCauseFunc
}

type progressKey struct{}

var (
	errWantsRepeat = errors.New("a keep-alive connection was closed without an answer")
	errNotRepeated = errors.New("it reset the HTTP/2 stream, and the request is not safe to retry")
)

// watch returns a context through which net/http reports to p.
func (p *progress) watch(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(context.WithValue(ctx, progressKey{}, p), &httptrace.ClientTrace{
		WroteHeaders: func() { p.wrote.Store(true) },
		GotConn: func(info httptrace.GotConnInfo) {
			p.connected.Store(true)
			// After a PROTOCOL_ERROR net/http repeats any request, though the origin may have acted on it.
			secure, ok := info.Conn.(*tls.Conn)
			if ok && p.abort != nil && p.wrote.Load() && secure.ConnectionState().NegotiatedProtocol == "h2" {
				p.abort(errNotRepeated)
			}
		},
	})
}

// refuseRepeat poses as a client's Proxy function, because that is called before each try. net/http
// repeats a safe request for as long as it has kept connections, so a request that kills one of an
// origin's workers would kill them all. One more try, on a new connection, is enough for an idle close.
func refuseRepeat(r *http.Request) (*url.URL, error) {
	if p, ok := r.Context().Value(progressKey{}).(*progress); ok && p.wrote.Load() {
		return nil, errWantsRepeat
	}
	return nil, nil
}
