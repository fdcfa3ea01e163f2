package http2

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/esi-edge/edge/internal/listener"
)

type conn struct {
	*protocol
	socket *listener.Conn
	in     *bufio.Reader
	framer *http2.Framer // it reads from in, and writes to out

	mu      sync.Mutex
	decoder *hpack.Decoder
	head    head // the header block that is being read
	greeted bool // the client's first SETTINGS has come
	inflow  inflow
	credit  credit

	streams  map[uint32]*stream // those that are open in either direction
	inline   *stream            // the one whose handler has the reader's goroutine
	handlers int
	// lastSeen is the highest stream that the client has opened, and lastServed that got a handler.
	lastSeen, lastServed uint32
	reset                []uint32 // the streams that this side has ended last

	encoder       *hpack.Encoder
	block         bytes.Buffer // what the encoder writes
	out           buffer
	queue         []*stream // those that have data and a window, in turn
	window        int       // how much data the client has room for
	initialWindow int       // and how much on a new stream
	stall         stall
	writing       bool
	written       sync.Cond

	state state
	// These are the socket's clock at the last sweep, the last request's end and the first GOAWAY.
	swept, idleSince, warnedAt time.Duration
}

// state is how near a connection is to its end.
type state uint8

const (
	serving  state = iota
	warned         // the client has been asked to open no more streams, but some may be on their way
	draining       // new streams are refused
	ended
)

// violation is an error that ends the connection with a GOAWAY.
type violation struct {
	code   http2.ErrCode
	reason string
}

func (v violation) Error() string { return v.reason }

func newConn(p *protocol, socket *listener.Conn) *conn {
	now := socket.Clock()
	c := &conn{
		protocol: p, socket: socket, in: bufio.NewReader(socket), streams: map[uint32]*stream{},
		inflow: inflow{left: connWindow}, credit: maxCredit, window: defaultWindow, initialWindow: defaultWindow,
		head: head{began: now}, swept: now, idleSince: now,
	}
	c.written.L = &c.mu
	c.framer = http2.NewFramer(&c.out, c.in)
	c.framer.SetMaxReadFrameSize(maxFrame)
	c.framer.SetReuseFrames()
	c.encoder = hpack.NewEncoder(&c.block)
	c.decoder = hpack.NewDecoder(tableSize, c.addField)
	c.decoder.SetMaxStringLength(c.maxBlock())
	return c
}

// The framer's writes go to a buffer, and so cannot fail.
func (c *conn) serve() {
	_ = c.framer.WriteSettings(
		http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: maxStreams},
		http2.Setting{ID: http2.SettingInitialWindowSize, Val: streamWindow},
		// This is the size that ends the connection. Below it a 431 can say what is wrong.
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: uint32(c.maxBlock() - minFragment)})
	_ = c.framer.WriteWindowUpdate(0, connWindow-defaultWindow)
	c.socket.BeforeRead(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.flush()
	})
	preface, err := c.in.Peek(len(http2.ClientPreface))
	if err == nil && string(preface) != http2.ClientPreface {
		err = violation{http2.ErrCodeProtocol, "the connection does not start with HTTP/2's preface"}
	}
	if err != nil {
		c.end(err)
		return
	}
	_, _ = c.in.Discard(len(preface))
	c.socket.Delegate(c)
	c.read()
}

// read is the reader. It returns when the connection has ended, or has another reader.
func (c *conn) read() {
	defer c.socket.Recover()
	var err error = violation{http2.ErrCodeInternal, "internal error in the edge: see its log"}
	defer func() {
		if err != nil {
			c.end(err)
		}
	}()
	err = c.readFrames()
}

func (c *conn) readFrames() error {
	for {
		frame, err := c.readFrame()
		if err != nil {
			return err
		}
		s, err := c.handle(frame)
		if err != nil {
			return err
		}
		if s != nil {
			stillReader := s.run()
			if !stillReader {
				return nil
			}
		}
	}
}

// readFrame takes any malformed frame for the connection's error, as RFC 9113, 5.4.1 allows.
func (c *conn) readFrame() (http2.Frame, error) {
	frame, err := c.framer.ReadFrame()
	if err == nil {
		return frame, nil
	}
	if code, ok := errors.AsType[http2.ConnectionError](err); ok {
		if detail := c.framer.ErrorDetail(); detail != nil {
			err = detail
		}
		return nil, violation{http2.ErrCode(code), err.Error()}
	}
	if malformed, ok := errors.AsType[http2.StreamError](err); ok {
		return nil, violation{malformed.Code, "a frame is malformed"}
	}
	if errors.Is(err, http2.ErrFrameTooLarge) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, violation{http2.ErrCodeFrameSize, "a frame is too large, or cut short"}
	}
	return nil, err
}

// end is the reader's last work.
func (c *conn) end(err error) {
	v, violated := errors.AsType[violation](err)
	if violated {
		c.opts.Logger.Debug("HTTP/2 connection refused", "peer", c.socket.Peer(), "error", err)
	}
	c.mu.Lock()
	graceful := !violated && c.state != serving
	c.state = ended
	c.closeStreams()
	if violated {
		_ = c.framer.WriteGoAway(c.lastServed, v.code, []byte(v.reason))
	}
	c.flush()
	for c.writing {
		c.written.Wait()
	}
	c.mu.Unlock()
	if graceful {
		c.socket.AwaitDelivery() // a client sends window updates while it receives
	}
	if graceful || violated {
		c.socket.Linger()
	}
	c.socket.Close()
}

func (c *conn) closeStreams() {
	for _, s := range c.streams {
		s.abort()
	}
}
