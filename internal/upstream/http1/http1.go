// Package http1 is an [upstream.Transport] for HTTP/1.1. The goroutine that wants an answer writes
// the request and reads the response itself. Only a request's body that is large or still
// arriving is sent from another, since an origin may answer before it has all of it.
//
// A connection is used again only if it is certain where the last response ended: its framing was
// beyond doubt, the request had been sent in full, and not one byte has followed.
package http1

import (
	"cmp"
	"context"
	"errors"
	"net"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/upstream"
)

// Transport keeps the connections to one server.
type Transport struct {
	endpoint upstream.Endpoint
	idle     idleConns
}

// New returns a transport to the endpoint. Over TLS it does not offer HTTP/2.
func New(e upstream.Endpoint) *Transport {
	return &Transport{endpoint: e, idle: idleConns{limit: e.MaxIdle, keep: cmp.Or(e.KeepsIdle, upstream.IdleTimeout)}}
}

// RoundTrip implements [upstream.Transport].
func (t *Transport) RoundTrip(ctx context.Context, req *upstream.Request) (_ *upstream.Response, connected bool, _ error) {
	alone := req.NeedsOwnConnection()
	if !alone {
		if kept := t.idle.take(); kept != nil {
			resp, err := t.exchange(ctx, kept, req, false)
			if err == nil || !mayRepeat(ctx, kept, req, err) {
				return resp, true, err
			}
			connected = true
		}
	}
	// The one repeat gets a new connection. Trying each kept one would let a request that kills a
	// worker kill them all.
	dialled, err := t.endpoint.Connect(ctx, req)
	if err != nil {
		return nil, connected, err
	}
	resp, err := t.exchange(ctx, newConn(dialled), req, alone)
	return resp, true, err
}

// mayRepeat reports whether a request is harmless, and may have met the close of an idle connection.
func mayRepeat(ctx context.Context, c *conn, req *upstream.Request, err error) bool {
	return !c.heard && req.Body == nil && httpcache.IsSafe(req.Method) && ctx.Err() == nil &&
		!errors.Is(err, upstream.ErrTimeout) && !errors.Is(err, upstream.ErrUnsendable)
}

// RoundTripOn is RoundTrip on a connection that the caller has just made, and hereby hands over.
func (t *Transport) RoundTripOn(ctx context.Context, dialled net.Conn, req *upstream.Request) (*upstream.Response, error) {
	return t.exchange(ctx, newConn(dialled), req, req.NeedsOwnConnection())
}

// HasIdle reports whether a connection is waiting for a request.
func (t *Transport) HasIdle() bool { return t.idle.any() }

// MayRefuse implements [upstream.Transport].
func (t *Transport) MayRefuse() bool { return false }

// CloseIdle implements [upstream.Transport].
func (t *Transport) CloseIdle() { t.idle.close() }
