package http3

import (
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"
)

// state is how far a connection is on the way to its end.
type state uint8

const (
	serving  state = iota
	warned         // the client has been told to open no more streams, and those on their way are taken
	draining       // it has been told which was the last
	closing
)

const (
	// handshakeGrace lets a handshake that began before a shutdown finish.
	handshakeGrace = 3 * time.Second
	// minSilence and a few round trips are how long it takes to be sure that nothing is on its way.
	minSilence = 500 * time.Millisecond
	// keepAliveInterval is well within the idle timeouts of clients and of NATs.
	keepAliveInterval = 5 * time.Second

	lastStreamID = quicvarint.Max - 3
)

// lifetime is what the sweep knows of a connection.
type lifetime struct {
	state               state
	idleSince, warnedAt time.Time
	// delivering is true while the client may lack part of a response whose handler has returned.
	delivering bool

	// quic-go does not say when data has been acknowledged, but it keeps sending until then.
	sent, received uint64 // packets
	sentAt         time.Time
	// unanswered counts those sent since one came in. A single one may be a mere acknowledgment.
	unanswered uint64
}

// sweep keeps the connection's timeouts, and reports whether it has nothing left to do.
func (c *conn) sweep(now time.Time) (done bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.quic == nil || !c.hasShakenHands() {
		return now.Sub(c.began) > handshakeGrace
	}
	opts, stats := &c.server.opts, c.quic.ConnectionStats()
	c.watchPackets(now, &stats)
	silence, idle := minSilence+4*stats.SmoothedRTT, now.Sub(c.idleSince)
	if idle > opts.ClientTimeout || idle > silence && now.Sub(c.sentAt) > silence && c.unanswered <= 1 {
		c.delivering = false
	}
	if c.handlers > 0 && now.Sub(c.sentAt) > min(keepAliveInterval, opts.IdleTimeout/2) {
		// QUIC ends a silent connection, even if that only waits for an origin.
		c.tell(appendFrameHead(nil, meaninglessFrame, 0))
	}

	shuttingDown, finished := c.server.draining.Load(), c.handlers == 0 && !c.delivering
	switch {
	case c.state == serving && (shuttingDown || c.handlers == 0 && idle > opts.IdleTimeout):
		if told := c.goAway(lastStreamID); told || finished {
			c.state, c.warnedAt = warned, now
		}
	case c.state == warned && now.Sub(c.warnedAt) > silence:
		c.state = draining
		c.goAway(c.nextID)
	case c.state == draining && finished && !shuttingDown:
		c.state = closing
		go func() { _ = c.quic.CloseWithError(noError, "idle_timeout") }()
	}
	return c.state >= draining && finished
}

func (l *lifetime) watchPackets(now time.Time, stats *quic.ConnectionStats) {
	if stats.PacketsSent != l.sent {
		l.unanswered += stats.PacketsSent - l.sent
		l.sent, l.sentAt = stats.PacketsSent, now
	}
	if stats.PacketsReceived != l.received {
		l.received, l.unanswered = stats.PacketsReceived, 0
	}
}

func (c *conn) goAway(id quic.StreamID) (told bool) {
	return c.tell(quicvarint.Append(appendFrameHead(nil, goAwayFrame, quicvarint.Len(uint64(id))), uint64(id)))
}

// tell sends a frame on the control stream, unless responses have taken all of the client's window.
func (c *conn) tell(frame []byte) (told bool) { return c.control.TryWriteAll(frame) == nil }
