package http2

import (
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/listener"
)

// stall is how long a window has held data back. As over HTTP/1, the visitor must take a
// [listener.SendBatch] within each ClientTimeout, so a trickle of updates gains nothing.
type stall struct {
	waited time.Duration
	sent   int
}

func (s *stall) progress(bytes int) {
	s.sent += bytes
	if s.sent >= listener.SendBatch {
		*s = stall{}
	}
}

// goAwayGrace is how long a client has to answer the ping that follows the first GOAWAY.
const goAwayGrace = time.Second

// Sweep implements [listener.Keeper].
func (c *conn) Sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.state == ended {
		return
	}
	now, timeout := c.socket.Clock(), c.opts.ClientTimeout
	elapsed := now - c.swept
	c.swept = now
	c.credit.earnOver(elapsed)
	for _, s := range c.streams {
		s.sweep(elapsed)
	}
	if len(c.queue) > 0 && c.window <= 0 {
		c.stall.waited += elapsed
	}
	// A handler that is slow without having said so must not hold up the others for long.
	if s := c.inline; s != nil && elapsed > 0 {
		if s.swept {
			s.detach()
		}
		s.swept = true
	}

	switch idle := c.handlers == 0 && now-c.idleSince > c.opts.IdleTimeout; {
	case c.stall.waited > timeout, (!c.greeted || c.head.id != 0) && now-c.head.began > timeout:
		c.socket.Cut()
		c.closeStreams()
	case c.state == serving && (idle || c.socket.Draining()):
		// The ping's answer shows that the client has seen this, and so that no stream is on its way.
		c.state, c.warnedAt = warned, now
		_ = c.framer.WriteGoAway(maxStreamID, http2.ErrCodeNo, nil)
		_ = c.framer.WritePing(false, [8]byte{})
	case c.state == warned && now-c.warnedAt > goAwayGrace:
		c.stopAccepting()
	}
	c.flushInBackground()
}

func (s *stream) sweep(elapsed time.Duration) {
	c, b := s.conn, s.body
	if s.unsent > 0 && s.window <= 0 {
		s.stall.waited += elapsed
	}
	// Once the response has begun the two sides are in conversation, and either may be silent. Nor
	// can a client send while its other streams have used up the window.
	if b != nil && b.awaited && s.status == 0 && c.inflow.left > 0 {
		b.silence += elapsed
		if b.silence > c.opts.ClientTimeout {
			b.end(errBodyTimeout)
		}
	}
	if s.stall.waited > c.opts.ClientTimeout {
		c.refuse(s.id, http2.ErrCodeCancel)
	}
}

func (c *conn) stopAccepting() {
	c.state = draining
	_ = c.framer.WriteGoAway(c.lastServed, http2.ErrCodeNo, nil)
	c.endIfDrained()
}

// endIfDrained makes the reader end the connection, once that has answered its last request.
func (c *conn) endIfDrained() {
	if c.state == draining && c.handlers == 0 {
		c.socket.StopReading()
	}
}
