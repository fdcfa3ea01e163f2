package peer

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/internal/upstream/http1"
)

const (
	// maxCalls is how many requests one peer gets at once. More go to the origin.
	maxCalls = 1024
	maxIdle  = 64
	// keepsIdle is long, since each of many peers is seldom asked, and a handshake costs more than many hits.
	keepsIdle = time.Minute
	// IdleTimeout is for the listener, which must not be the one to close a connection.
	IdleTimeout = 2 * keepsIdle
	// A peer that has failed is tried again after a pause, which doubles while it keeps failing.
	firstPause, longestPause = time.Second, 30 * time.Second
)

// A link is the way to one peer, and its health.
type link struct {
	peers       *Peers
	address     string
	processes   []fleet.NodeID
	credentials *credentials
	transport   *http1.Transport
	open        context.Context // ends when the peer has left the view
	stop        context.CancelFunc

	calls, asked, hits atomic.Int64
	problem            atomic.Pointer[string] // nil while it is up
	// These belong to whoever has set problem.
	pause     time.Duration
	recovered time.Time
}

func (p *Peers) newLink(address string, processes []fleet.NodeID, c *credentials) *link {
	l := &link{peers: p, address: address, processes: processes, credentials: c, transport: http1.New(upstream.Endpoint{
		Scheme: "https", Host: address, Dial: upstream.Dialer("", 0), TLS: c.clientTLS(),
		MaxHeadBytes: 1 << 20, MaxIdle: maxIdle, KeepsIdle: keepsIdle,
	})}
	l.open, l.stop = context.WithCancel(p.engine.Background)
	return l
}

// close lets the calls that are under way finish.
func (l *link) close() {
	l.stop()
	l.transport.CloseIdle()
}

func (l *link) isUp() bool { return l.problem.Load() == nil }

// A call is one request to a peer. Its answer must be closed.
type call struct {
	*upstream.Response
	link    *link
	caller  context.Context
	ctx     context.Context
	cancel  context.CancelCauseFunc
	silence *time.Timer
	closed  atomic.Bool
}

var errBusy = errors.New("it has too many requests from this node")

// send returns the peer's 200. The peer may take until the timeout, if it keeps saying that it is at work.
func (l *link) send(caller context.Context, path string, message, body []byte, timeout time.Duration) (*call, error) {
	if l.calls.Add(1) > maxCalls {
		l.calls.Add(-1)
		return nil, errBusy
	}
	patience := l.peers.opts.Patience
	c := &call{link: l, caller: caller}
	c.ctx, c.cancel = context.WithCancelCause(caller)
	c.silence = time.AfterFunc(patience, func() { c.cancel(fmt.Errorf("it was silent for %v (cluster_peer_timeout)", patience)) })
	request := &upstream.Request{Method: http.MethodGet, Target: path, Interim: c, Timeout: timeout, Header: httpmsg.Header{
		{Name: "Authorization", Value: l.credentials.password},
		{Name: patienceHeader, Value: patience.String()},
		{Name: messageHeader, Value: base64.RawStdEncoding.EncodeToString(message)},
	}}
	if body != nil {
		request.Method, request.Body, request.BodyLength = http.MethodPost, bytes.NewReader(body), int64(len(body))
	}
	resp, _, err := l.transport.RoundTrip(c.ctx, request)
	c.Response = resp
	if err == nil && resp.Status != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(resp.Body, 200))
		err = fmt.Errorf("it answered %s", strings.TrimSpace(string(reason)))
	}
	if err != nil {
		// One that has kept in touch to the end was waiting for the origin.
		if !errors.Is(err, upstream.ErrTimeout) {
			err = c.failed(err)
		}
		c.Close()
		return nil, err
	}
	c.silence.Reset(patience)
	return c, nil
}

// Inform takes the peer's signs of life.
func (c *call) Inform(int, httpmsg.Header) { c.silence.Reset(c.link.peers.opts.Patience) }

// failed holds an error against the peer, unless the caller has given up.
func (c *call) failed(err error) error {
	if c.ctx.Err() != nil {
		err = context.Cause(c.ctx)
	}
	if c.caller.Err() == nil {
		c.link.avoid(err)
	}
	return err
}

func (c *call) Read(p []byte) (int, error) { return c.Body.Read(p) }

// Close may be called again.
func (c *call) Close() error {
	wasClosed := c.closed.Swap(true)
	if wasClosed {
		return nil
	}
	c.silence.Stop()
	if c.Response != nil {
		c.Body.Close()
	}
	c.cancel(nil)
	c.link.calls.Add(-1)
	return nil
}

// exchange is send for an answer that is small.
func (l *link) exchange(ctx context.Context, path string, message, body []byte) ([]byte, error) {
	const timeout, maxBytes = 10 * time.Second, 64 << 10
	c, err := l.send(ctx, path, message, body, timeout)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	answer, err := io.ReadAll(io.LimitReader(c, maxBytes))
	if err != nil {
		return nil, c.failed(err)
	}
	return answer, nil
}

// avoid takes the peer out of the ring until it answers again. No visitor's request is spent on finding that out.
func (l *link) avoid(failure error) {
	e := l.peers.engine
	isFirst := l.problem.CompareAndSwap(nil, new(failure.Error()))
	if !isFirst || l.open.Err() != nil {
		return
	}
	e.Logger.Warn("a peer is avoided until it answers again", "peer", l.address, "error", failure)
	if time.Since(l.recovered) > 2*longestPause {
		l.pause = 0
	}
	e.Go(func() {
		for l.waitToRetry() {
			_, err := l.exchange(l.open, probePath, encodeMark(l.peers.opts.Log.Mark()), nil)
			if err == nil {
				e.Logger.Info("a peer answers again", "peer", l.address)
				l.recovered = time.Now()
				l.problem.Store(nil)
				return
			}
			l.problem.Store(new(err.Error()))
		}
	})
}

// waitToRetry reports false once the peer has left the cluster.
func (l *link) waitToRetry() bool {
	l.pause = min(max(2*l.pause, firstPause), longestPause)
	select {
	case <-time.After(l.pause):
		l.peers.look()
	case <-l.open.Done():
	}
	return l.open.Err() == nil
}
