package invalidator

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/socket"
)

const (
	maxIdleConns = 16
	idleTimeout  = 30 * time.Second
	// maxHeadBytes bounds the heads of one answer, the interim ones included.
	maxHeadBytes = 1 << 20
	// smallBody fits in a socket's buffer, so writing it does not wait for the gateway to read.
	smallBody = 8 << 10
)

// A transport speaks HTTP/1.1 to one admin listener, on the goroutine that wants the answer. An
// application makes such a call after every write, and net/http's transport would hand each among
// three goroutines.
type transport struct {
	address string
	tls     *tls.Config // nil for http
	prefix  string      // of every path
	fields  string      // what every request has between its path and its length
	timeout time.Duration

	mu   sync.Mutex
	idle []*conn
	// reaper is nil unless it is running.
	reaper *time.Timer
}

// conn belongs to one call at a time.
type conn struct {
	wire      net.Conn // socket, or TLS on top of it
	socket    socket.Conn
	allowance io.LimitedReader // between wire and in
	in        *bufio.Reader
	out       []byte
	idleSince time.Time
}

// zone is the part of an IPv6 address that means nothing to another machine.
var zone = regexp.MustCompile(`%[^\]]*`)

func newTransport(base, token string, timeout time.Duration) (*transport, error) {
	u, err := url.Parse(base)
	if err == nil {
		u.Host, err = httpguts.PunycodeHostPort(u.Host)
	}
	if err != nil {
		return nil, fmt.Errorf("bad admin address %q: %w", base, err)
	}
	t := &transport{prefix: u.EscapedPath(), timeout: timeout}
	port := "80"
	if u.Scheme == "https" {
		port, t.tls = "443", &tls.Config{ServerName: u.Hostname()}
	}
	t.address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	t.fields = " HTTP/1.1\r\nHost: " + zone.ReplaceAllString(u.Host, "") + "\r\nUser-Agent: Go-http-client/1.1\r\nContent-Type: application/json\r\n"
	if token != "" {
		t.fields += "Authorization: Bearer " + token + "\r\n"
	}
	return t, nil
}

// roundTrip sends a call once, and returns the answer's status and the start of its body.
func (t *transport) roundTrip(ctx context.Context, call *call) (status int, reply []byte, err error) {
	if err := ctx.Err(); err != nil {
		return 0, nil, err
	}
	deadline := time.Now().Add(t.timeout)
	c := t.take()
	if c == nil {
		if c, err = t.dial(ctx, deadline); err != nil {
			return 0, nil, err
		}
	}
	_ = c.wire.SetDeadline(deadline)
	unwatch := context.AfterFunc(ctx, c.close)
	c.out = t.appendHead(c.out[:0], call)
	status, reply, reusable, err := c.exchange(call)
	stillOpen := unwatch()
	if stillOpen && reusable {
		t.put(c)
	} else {
		c.close()
	}
	if err != nil && ctx.Err() == nil {
		t.closeIdle(0) // what has broken one has probably broken the others, and each would cost an attempt
	}
	return status, reply, err
}

func (t *transport) dial(ctx context.Context, deadline time.Time) (*conn, error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	dialled, err := new(net.Dialer).DialContext(ctx, "tcp", t.address)
	if err != nil {
		return nil, err
	}
	c := &conn{socket: socket.Wrap(dialled)}
	c.wire = c.socket
	if t.tls != nil {
		secure := tls.Client(c.socket, t.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			c.close()
			return nil, err
		}
		c.wire = secure
	}
	c.allowance.R = c.wire
	c.in = bufio.NewReader(&c.allowance)
	return c, nil
}

func (t *transport) appendHead(out []byte, call *call) []byte {
	for _, text := range []string{call.method, " ", t.prefix, call.path, t.fields} {
		out = append(out, text...)
	}
	if call.body != nil {
		out = append(strconv.AppendInt(append(out, "Content-Length: "...), int64(len(call.body)), 10), "\r\n"...)
	}
	return append(out, "\r\n"...)
}

// exchange sends the head that is in out, and the call's body. It also reports whether it is certain
// where the request and the answer have ended.
func (c *conn) exchange(call *call) (status int, reply []byte, reusable bool, err error) {
	limit := maxAnswerBytes + call.extraBytes
	if len(call.body) <= smallBody {
		c.out = append(c.out, call.body...)
		if _, err := c.wire.Write(c.out); err != nil {
			return 0, nil, false, err
		}
		return c.receive(limit)
	}

	// A gateway may refuse a large body without reading it, and its answer says why.
	request, sent := net.Buffers{c.out, call.body}, make(chan error, 1)
	go func() {
		_, err := request.WriteTo(c.wire)
		sent <- err
	}()
	status, reply, reusable, err = c.receive(limit)
	_ = c.socket.SetWriteDeadline(time.Now())
	return status, reply, <-sent == nil && reusable, err
}

func (c *conn) receive(limit int64) (status int, reply []byte, reusable bool, _ error) {
	c.allowance.N = maxHeadBytes
	resp, err := http.ReadResponse(c.in, nil) //nolint:bodyclose // closing it would read all that is left
	for err == nil && resp.StatusCode/100 == 1 && resp.StatusCode != http.StatusSwitchingProtocols {
		resp, err = http.ReadResponse(c.in, nil) //nolint:bodyclose // as above
	}
	if err != nil {
		return 0, nil, false, err
	}
	c.allowance.N = math.MaxInt64
	reply, err = io.ReadAll(io.LimitReader(resp.Body, limit))
	if err != nil {
		return 0, nil, false, fmt.Errorf("reading the answer: %w", err)
	}
	reusable = !resp.Close && resp.StatusCode >= http.StatusOK && int64(len(reply)) < limit && c.in.Buffered() == 0
	return resp.StatusCode, reply, reusable, nil
}

// close may be called by any goroutine. It sends no TLS alert, since that could wait.
func (c *conn) close() { c.socket.Close() }

// take returns a kept connection, or nil. Bytes that have come on an idle one would pass for the
// next call's confirmation.
func (t *transport) take() *conn {
	t.mu.Lock()
	defer t.mu.Unlock()
	for last := len(t.idle) - 1; last >= 0; last-- {
		c := t.idle[last]
		t.idle[last], t.idle = nil, t.idle[:last]
		if !socket.CanLook || socket.IsQuiet(c.wire, c.socket) {
			return c
		}
		c.close()
	}
	return nil
}

func (t *transport) put(c *conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.idle) == maxIdleConns {
		c.close()
		return
	}
	c.idleSince, t.idle = time.Now(), append(t.idle, c)
	if t.reaper == nil {
		t.reaper = time.AfterFunc(idleTimeout, func() { t.closeIdle(idleTimeout) })
	}
}

// closeIdle closes the connections that have been idle for so long, and sets the reaper for the oldest of the rest.
func (t *transport) closeIdle(age time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.idle) > 0 && time.Since(t.idle[0].idleSince) >= age {
		t.idle[0].close()
		t.idle[0], t.idle = nil, t.idle[1:]
	}
	switch {
	case t.reaper == nil:
	case len(t.idle) > 0:
		t.reaper.Reset(idleTimeout - time.Since(t.idle[0].idleSince))
	default:
		t.reaper.Stop()
		t.reaper = nil
	}
}
