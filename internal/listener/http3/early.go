package http3

import (
	"context"
	"net/http"
)

// Early data may be a replay, and may come in another's name. A request in it can be answered from
// the cache at once. All else waits for the handshake, so an origin needs to know nothing of early
// data (RFC 8470, 6.1).

// mayStartEarly asks for a token, without which the address is a mere claim, and QUIC would hold back
// most of the response anyway.
func (s *stream) mayStartEarly() bool {
	req := &s.request
	isRead := (req.Method == http.MethodGet || req.Method == http.MethodHead) && req.Body == nil
	return isRead && s.conn.hadToken && s.opts.MayStartEarly != nil && s.opts.MayStartEarly(req)
}

// earlyContext is the context of a request that has started before the end of the handshake.
type earlyContext struct {
	context.Context
	conn *conn
}

// Done takes the question as notice that the request is no hit, and holds the handler up until the
// handshake has succeeded or the context has ended.
func (e earlyContext) Done() <-chan struct{} {
	e.conn.awaitHandshake(e.Context)
	return e.Context.Done()
}
