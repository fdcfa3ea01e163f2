package cluster

import (
	"sync/atomic"
	"time"
)

// A heartbeat is a request for a lease.
type heartbeat struct {
	serial uint64
	sent   time.Time
	read   chan struct{}
	// delay is how long it took to come back, or until then how long the one before did.
	delay atomic.Int64
}

// sendHeartbeats keeps at most one heartbeat in flight. So a member that is stuck asks for no more
// leases, and the others soon stop waiting for it.
func (s *session) sendHeartbeats() error {
	// A heartbeat sent before the replay is done could carry no horizon, and its lease would run out
	// during the replay.
	for waitFor(s, s.replayed) && !s.isLeaving() && s.ctx.Err() == nil {
		beat := &heartbeat{serial: s.serials.Add(1), sent: time.Now(), read: make(chan struct{})}
		if last := s.beat.Load(); last != nil {
			beat.delay.Store(last.delay.Load())
		}
		s.beat.Store(beat)
		if err := s.write(record{kind: kindHeartbeat, serial: beat.serial, lease: s.opts.Lease, advert: *s.advert.Load()}); err != nil {
			return err
		}
		if !waitFor(s, beat.read) {
			break
		}
		select {
		case <-time.After(s.opts.Lease/4 - time.Since(beat.sent)):
		case <-s.advertised:
		case <-s.leaving:
		case <-s.ctx.Done():
		}
	}
	if s.ctx.Err() != nil {
		return nil
	}
	if err := s.write(record{kind: kindLeave}); err != nil {
		return err
	}
	s.outbox.drain(s.ctx)
	return ErrClosed
}

// waitFor returns false if the session or the node ends first.
func waitFor(s *session, c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	case <-s.leaving:
	case <-s.ctx.Done():
	}
	return false
}

// renewLease is called for each of this node's own records, once all before it have been applied.
func (s *session) renewLease(serial uint64) {
	if beat := s.beat.Load(); beat != nil && beat.serial == serial && !isClosed(beat.read) {
		s.lease.extend(beat.sent, s.opts.Lease)
		beat.delay.Store(int64(time.Since(beat.sent)))
		close(beat.read)
	}
}

// delay is how far behind the log the member is, by its own heartbeats.
func (s *session) delay() time.Duration {
	beat := s.beat.Load()
	switch {
	case beat == nil:
		return 0
	case isClosed(beat.read):
		return time.Duration(beat.delay.Load())
	}
	return max(time.Duration(beat.delay.Load()), time.Since(beat.sent))
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
