package listener

import (
	"maps"
	"slices"
	"time"
)

// Phase is what a connection is doing. Deadlines on sockets would cost every request several timer
// updates. Instead each connection notes its phase and its deadlines, and one goroutine checks them all.
type Phase int32

// The phases.
const (
	Fresh     Phase = iota // nothing has been read yet
	Idle                   // between requests
	Reading                // a request's head has begun
	Handling               // the handler runs
	Tunnelled              // upgraded to another protocol
	Delegated              // a [Keeper] has the timeouts of reads, and closes the connection at shutdown
)

const (
	sweepInterval = 250 * time.Millisecond
	// hangupGrace is how long a handler runs before the sweep checks whether its visitor has left.
	// Some clients close their sending half and wait, which looks the same as leaving.
	hangupGrace = time.Second
	// freshGrace lets a connection that was accepted before a shutdown send its request.
	freshGrace = 500 * time.Millisecond
)

func (s *Server) snapshot() []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

func (s *Server) sweepUntilStopped() {
	ticker := time.NewTicker(min(sweepInterval, max(min(s.opts.ClientTimeout, s.opts.IdleTimeout)/4, time.Millisecond)))
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-s.stopped:
			return
		}
		now := int64(time.Since(s.started))
		s.clock.Store(now)
		for _, c := range s.snapshot() {
			c.sweep(now)
		}
	}
}

func (c *Conn) sweep(now int64) {
	readBy, writeBy := c.readBy.Load(), c.writeBy.Load()
	switch {
	case readBy != 0 && now > readBy, writeBy != 0 && now > writeBy:
		c.Cut()
	case c.Phase() == Delegated:
		c.keeper.Sweep()
	case c.Phase() == Handling && readBy == 0 && writeBy == 0 &&
		now-c.since.Load() > int64(hangupGrace) && c.ask(hungUp):
		c.Reset() // its handler may go on, to finish a fetch that others wait for
	}
}

// patience is how long a drain waits for a request on a connection that has none.
type patience struct {
	began       int64 // it counts from then, or from the start of the connection's phase if that is later
	fresh, idle time.Duration
	tunnels     bool // whether they count as requests
}

// closeIdle closes the connections that have no request, and counts those that have or soon may.
func (s *Server) closeIdle(p patience) (busy int) {
	for _, c := range s.snapshot() {
		phase := c.Phase()
		waited := time.Duration(s.clock.Load() - max(c.since.Load(), p.began))
		switch {
		case phase == Idle && (p.idle == 0 || waited > p.idle), phase == Fresh && waited > p.fresh:
			c.Cut()
		case phase == Delegated:
			c.keeper.Sweep()
			busy++
		case phase != Tunnelled || p.tunnels:
			busy++
		}
	}
	return busy
}
