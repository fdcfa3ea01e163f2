package http3

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
)

// conn is one visitor's connection, from its first packet on.
type conn struct {
	server *Server
	began  time.Time
	// hadToken is true if the client has shown, before the handshake, that it receives at its address.
	hadToken     bool
	endHandshake func()
	critical     [qpackDecoderStream + 1]atomic.Bool // by type, whether the client has opened it

	mu       sync.Mutex
	quic     *quic.Conn // nil until the client's hello has been read
	control  *quic.SendStream
	handlers int
	nextID   quic.StreamID // follows the last request that was taken
	lifetime
}

// The types of unidirectional streams.
const (
	controlStream = iota
	pushStream
	qpackEncoderStream
	qpackDecoderStream
)

func (c *conn) serve(accepted *quic.Conn) {
	control, err := accepted.OpenUniStream()
	if err == nil {
		// The default settings will do: no dynamic table, and no extensions.
		_, err = control.Write(appendFrameHead([]byte{controlStream}, settingsFrame, 0))
	}
	if err != nil {
		_ = accepted.CloseWithError(streamCreationError, "cannot open the control stream")
		return
	}
	c.mu.Lock()
	c.quic, c.control, c.idleSince = accepted, control, time.Now()
	c.mu.Unlock()

	go c.acceptUniStreams()
	for {
		request, err := accepted.AcceptStream(context.Background())
		if err != nil {
			return
		}
		if taken := c.take(request.StreamID()); taken {
			go c.run(request)
			continue
		}
		request.CancelRead(requestRejected)
		request.CancelWrite(requestRejected)
		request.ReleaseStreamCredit()
	}
}

func (c *conn) take(id quic.StreamID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.state >= draining {
		return false
	}
	c.handlers, c.nextID = c.handlers+1, id+4
	return true
}

func (c *conn) run(request *quic.Stream) {
	newStream(c, request).run()
	request.ReleaseStreamCredit()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handlers, c.idleSince, c.delivering = c.handlers-1, time.Now(), true
}

func (c *conn) load() (accepted *quic.Conn, handlers int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.quic, c.handlers
}

// peer is asked for each request, since a client may move. quic-go reports a new address only once
// the client has answered a challenge there.
func (c *conn) peer() netip.Addr {
	return c.quic.RemoteAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
}

func (c *conn) hasShakenHands() bool {
	select {
	case <-c.quic.HandshakeComplete():
		return true
	default:
		return false
	}
}

// awaitHandshake reports false if ctx has ended first.
func (c *conn) awaitHandshake(ctx context.Context) bool {
	select {
	case <-c.quic.HandshakeComplete():
		return true
	case <-ctx.Done():
		return false
	}
}

// fail closes the connection if the error is a [violation].
func (c *conn) fail(err error) {
	if v, ok := errors.AsType[violation](err); ok {
		c.server.opts.Logger.Debug("HTTP/3 connection closed", "peer", c.peer(), "error", err)
		_ = c.quic.CloseWithError(v.code, v.reason)
	}
}

func (c *conn) acceptUniStreams() {
	c.awaitHandshake(c.quic.Context())
	c.endHandshake()
	for {
		stream, err := c.quic.AcceptUniStream(context.Background())
		if err != nil {
			return
		}
		go func() {
			c.fail(c.readUniStream(stream))
			stream.ReleaseStreamCredit()
		}()
	}
}

// readUniStream checks what the client must get right. Nothing on these streams matters to a server
// that neither pushes nor has a dynamic table.
func (c *conn) readUniStream(stream *quic.ReceiveStream) error {
	r := &frameReader{stream: stream}
	kind, err := r.number()
	switch {
	case err != nil, kind > qpackDecoderStream:
		stream.CancelRead(streamCreationError)
		return nil
	case kind == pushStream, c.critical[kind].Swap(true):
		return violation{streamCreationError, "a stream is repeated, or is not for a client to open"}
	case kind == controlStream:
		err = readControlFrames(r)
	default:
		err = skip(stream)
	}
	if _, reset := errors.AsType[*quic.StreamError](err); reset || errors.Is(err, io.EOF) {
		return violation{closedCriticalStream, "a stream has ended that must stay open"}
	}
	return err
}

func readControlFrames(r *frameReader) error {
	frame, err := r.nextOfAnyType()
	if err == nil && frame != settingsFrame {
		return violation{missingSettings, "the control stream does not start with settings"}
	}
	for err == nil {
		frame, err = r.next()
		if err == nil && frame != goAwayFrame && frame != maxPushIDFrame && frame != cancelPushFrame {
			return errUnexpectedFrame
		}
	}
	return err
}

// skip reads to the end without the large buffer that [io.Copy] would hold for as long as the connection lasts.
func skip(r io.Reader) (err error) {
	for buffer := make([]byte, 64); err == nil; {
		_, err = r.Read(buffer)
	}
	return err
}
