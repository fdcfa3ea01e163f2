// Package nethttp is an [upstream.Transport] for HTTP/2, on single connections of net/http's client.
// That client's own pool is left out, because it repeats requests that an origin may have acted on.
// An https server that does not choose HTTP/2 is left to package http1.
package nethttp

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/internal/upstream/http1"
)

const (
	// streamWindow is what the edge holds of a response whose visitor does not read. net/http's is 4 MiB.
	streamWindow = 256 << 10
	// pingAfter is how long a connection may be silent before it is pinged, and how long it has to answer.
	// A timeout ends only its own stream, so without pings a dead connection would go on being used.
	pingAfter = 15 * time.Second
)

type transport struct {
	endpoint upstream.Endpoint
	client   *http.Transport
	fallback *http1.Transport

	mu    sync.Mutex
	conns []*http.ClientConn
}

// dialledKey is for the connection that net/http is to take for one of its own making.
type dialledKey struct{}

// New returns a transport to an endpoint whose scheme is https or h2c.
func New(e upstream.Endpoint) upstream.Transport {
	client := &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return ctx.Value(dialledKey{}).(net.Conn), nil
		},
		Protocols:              new(http.Protocols),
		DisableCompression:     true,
		IdleConnTimeout:        upstream.IdleTimeout,
		MaxResponseHeaderBytes: e.MaxHeadBytes,

		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: streamWindow, SendPingTimeout: pingAfter, PingTimeout: pingAfter},
	}
	client.Protocols.SetUnencryptedHTTP2(true) // any TLS is below what it sees
	return &transport{endpoint: e, client: client, fallback: http1.New(e)}
}

func (t *transport) MayRefuse() bool { return true }

func (t *transport) CloseIdle() {
	t.fallback.CloseIdle()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, conn := range t.conns {
		if conn.InFlight() == 0 {
			conn.Close()
		}
	}
}

func (t *transport) RoundTrip(ctx context.Context, req *upstream.Request) (*upstream.Response, bool, error) {
	alone := req.NeedsOwnConnection()
	var conn *http.ClientConn
	if !alone {
		conn = t.reserve(nil)
	}
	if conn == nil {
		if req.Header.Has("Upgrade") || !alone && t.fallback.HasIdle() {
			return t.fallback.RoundTrip(ctx, req)
		}
		dialled, err := t.endpoint.Connect(ctx, req, "h2", "http/1.1")
		if err != nil {
			return nil, false, err
		}
		if secure, ok := dialled.(*tls.Conn); ok && secure.ConnectionState().NegotiatedProtocol != "h2" {
			resp, err := t.fallback.RoundTripOn(ctx, dialled, req)
			return resp, true, err
		}
		if conn, err = t.open(ctx, dialled, alone); err != nil {
			return nil, false, err
		}
	}
	resp, err := t.exchange(ctx, conn, req, alone)
	return resp, true, err
}

// open starts HTTP/2 on a new connection, and returns the one to use.
func (t *transport) open(ctx context.Context, dialled net.Conn, alone bool) (*http.ClientConn, error) {
	fresh, err := t.client.NewClientConn(context.WithValue(ctx, dialledKey{}, dialled), "http", "origin:80")
	if err != nil || alone {
		return fresh, err
	}
	conn := t.reserve(fresh)
	if conn != fresh { // another request has connected meanwhile
		fresh.Close()
	}
	return conn, nil
}

// reserve returns a kept connection with room for a request. Failing that it keeps and returns
// fresh, which may be nil.
func (t *transport) reserve(fresh *http.ClientConn) *http.ClientConn {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, conn := range t.conns {
		if err := conn.Reserve(); err == nil {
			return conn
		}
	}
	t.conns = slices.DeleteFunc(t.conns, func(conn *http.ClientConn) bool { return conn.Err() != nil })
	if fresh != nil {
		_ = fresh.Reserve() // if it has failed already, so will the request
		t.conns = append(t.conns, fresh)
	}
	return fresh
}
