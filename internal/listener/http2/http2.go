// Package http2 serves HTTP/2, over TLS or with prior knowledge, on x/net's Framer and hpack.
//
// A connection has one goroutine, the reader, which reads frames and runs each request's handler
// itself. If a handler has to wait, it keeps that goroutine and a new one becomes the reader.
// Frames gather in one buffer, which the reader writes when it has nothing left to read. So hits
// start no goroutine, and those that arrive together leave in one write.
//
// One mutex guards a connection and all its streams. It is never held across a read or a write.
package http2

import (
	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

// What one connection may cost. The limits on frames that do no work are in credit.go.
const (
	maxStreams = 250
	// maxHandlers also counts those whose streams have been reset, and that have not yet returned.
	maxHandlers = 2 * maxStreams
	// The windows bound the request bodies that wait for the origin. One stream cannot take all the room.
	streamWindow, connWindow = 512 << 10, 1 << 20
	// maxUnsent is the output past which nothing is read and no head is added.
	maxUnsent = 2 * batchSize
)

// The protocol's own defaults (RFC 9113, 6.5.2).
const (
	defaultWindow = 65535
	maxWindow     = 1<<31 - 1
	maxFrame      = 16 << 10
	tableSize     = 4096
	maxStreamID   = 1<<31 - 1
)

type protocol struct {
	handler httpmsg.Handler
	opts    listener.Options
}

// New returns the protocol, for a listener with or without TLS.
func New(handler httpmsg.Handler, opts listener.Options) listener.Protocol {
	return &protocol{handler, opts}
}

func (p *protocol) ALPN() string { return "h2" }

func (p *protocol) Preface() string { return http2.ClientPreface }

func (p *protocol) Serve(accepted *listener.Conn) { newConn(p, accepted).serve() }
