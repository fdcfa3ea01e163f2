package upstream

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// HealthCheck configures active checks. Without a Path there are none.
type HealthCheck struct {
	Path, Host        string
	Interval, Timeout time.Duration
}

// The defaults of [HealthCheck].
const (
	DefaultCheckInterval = 5 * time.Second
	DefaultCheckTimeout  = 2 * time.Second
)

// A server is avoided for downTime after a failed connection, or after maxFailures failures in a row.
const (
	maxFailures = 3
	downTime    = 5 * time.Second
)

// reach is whether the last try of a server got a connection.
type reach uint8

const (
	untried reach = iota
	reached
	unreached
)

// outage is why a server is avoided, and until when.
type outage struct {
	err   error
	until time.Time
}

// health only steers the choice among servers: when all look down, one is still asked.
type health struct {
	failures    atomic.Int32
	down        atomic.Pointer[outage]
	failedCheck atomic.Pointer[error]
	// awaitsCheck keeps requests from a new address, since a container is in DNS before it is ready.
	awaitsCheck atomic.Bool
	// settled is true while one more answer would change nothing.
	settled atomic.Bool
	// spare is true if it is not of the IP version that its name is known by.
	spare atomic.Bool
	// strikes counts the 5xx, and the deadlines that it has missed, since its last better answer.
	strikes    atomic.Int64
	lastStrike atomic.Int64 // in Unix nanoseconds

	// The pool's lock guards these.
	reach                     reach
	stopChecks                context.CancelFunc // nil unless they are running
	saidDown, saidFailedCheck bool               // what the log has last said

	// These steer nothing, and are only for [State].
	lastTry     atomic.Int64 // in Unix nanoseconds
	lastStatus  atomic.Int32
	errorsInRow atomic.Int64
	hasServed   atomic.Bool // it has answered with something other than a 5xx
}

// noteTry takes the status of the answer to a request, or 0 if there was none.
func (s *server) noteTry(status int) {
	s.lastTry.Store(s.now().UnixNano())
	switch {
	case status >= http.StatusInternalServerError:
		s.lastStatus.Store(int32(status))
		s.errorsInRow.Add(1)
		s.strike()
	case status != 0:
		s.errorsInRow.Store(0)
		s.strikes.Store(0)
		s.hasServed.Store(true)
	}
}

func (s *server) strike() {
	s.lastStrike.Store(s.now().UnixNano())
	s.strikes.Add(1)
}

// tier orders the servers by rank, and puts all that look down last. One that awaits its first check comes
// after the others of its rank, but before a backup: after a start, that would otherwise get requests.
func (s *server) tier() int64 {
	tier, down := 2*int64(s.target.Rank), s.down.Load()
	switch {
	case s.failedCheck.Load() != nil, down != nil && !s.now().After(down.until):
		return tier + 2*s.target.pool.ranks
	case s.awaitsCheck.Load():
		return tier + 1
	}
	return tier
}

// load ranks the servers of a pool that has at most limit requests in progress.
//
// A server that fails at once is never busy, and would draw nearly every request. So its strikes
// count as requests in progress, until downTime after the last. They do not take it out, since one
// broken or slow URL gives them too, and whoever asked for that could drive all the load to one server.
func (s *server) load(limit int64) int64 {
	load := s.busy.Load()
	if n := s.strikes.Load(); n >= maxFailures && s.now().UnixNano()-s.lastStrike.Load() <= int64(downTime) {
		load += min(n, limit)
	}
	return load + s.tier()*(2*limit+1)
}

// noteReach reports whether that is news. The pool's lock is held.
func (s *server) noteReach(connected bool) bool {
	was := s.reach
	s.reach = unreached
	if connected {
		s.reach = reached
	}
	return s.reach != was
}

func (s *server) recordFailure(err error, connected bool) {
	s.noteTry(0)
	s.target.pool.mu.Lock()
	defer s.target.pool.mu.Unlock()
	s.settled.Store(false)
	changed, failures := s.noteReach(connected), s.failures.Add(1)
	if failures >= maxFailures || !connected {
		wasUp := s.down.Swap(&outage{err, s.now().Add(downTime)}) == nil
		changed = changed || wasUp
		s.target.hurryLookup()
	}
	if changed {
		s.target.review()
	}
}

func (s *server) recordSuccess() {
	if s.settled.Load() {
		return
	}
	s.target.pool.mu.Lock()
	defer s.target.pool.mu.Unlock()
	s.noteReach(true)
	s.failures.Store(0)
	s.down.Store(nil)
	s.settled.Store(true)
	s.target.review()
}

func (s *server) recordCheck(err error, connected bool) {
	s.noteTry(0) // a check may pass while every page fails
	s.target.pool.mu.Lock()
	defer s.target.pool.mu.Unlock()
	changed, failedBefore := s.noteReach(connected), s.failedCheck.Load() != nil
	switch {
	case err != nil:
		s.failedCheck.Store(&err)
		s.settled.Store(false)
		s.target.hurryLookup()
	case failedBefore:
		s.failedCheck.Store(nil)
		s.failures.Store(0)
		s.down.Store(nil)
	}
	s.awaitsCheck.Store(false)
	if changed || failedBefore != (err != nil) {
		s.target.review()
	}
}

// report logs what has changed since it last did. The pool's lock is held.
func (s *server) report() {
	failedCheck, down := s.failedCheck.Load(), s.down.Load()
	switch {
	case failedCheck != nil && !s.saidFailedCheck:
		s.logger.Warn("origin fails its health check", "error", *failedCheck)
	case failedCheck == nil && s.saidFailedCheck:
		s.logger.Info("origin passes its health check")
	}
	switch {
	case down != nil && !s.saidDown:
		s.logger.Warn("origin is down", "error", down.err)
	case down == nil && s.saidDown:
		s.logger.Info("origin answers again")
	}
	s.saidFailedCheck, s.saidDown = failedCheck != nil, down != nil
}

// setChecking starts or stops the health checks, if the pool has them. Its lock is held.
func (s *server) setChecking(on bool) {
	p := s.target.pool
	switch {
	case on && s.stopChecks == nil && p.opts.Health.Path != "" && !p.isClosed():
		ctx, stop := context.WithCancel(p.open)
		s.stopChecks = stop
		p.background.Go(func() { s.checkUntil(ctx, p.opts.Health) })
	case !on && s.stopChecks != nil:
		s.stopChecks()
		s.stopChecks = nil
	}
}

func (s *server) checkUntil(ctx context.Context, check HealthCheck) {
	ticker := time.NewTicker(cmp.Or(check.Interval, DefaultCheckInterval))
	defer ticker.Stop()
	for {
		connected, err := s.check(ctx, check)
		if ctx.Err() != nil {
			return
		}
		s.recordCheck(err, connected)
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (s *server) check(ctx context.Context, check HealthCheck) (connected bool, _ error) {
	timeout := cmp.Or(check.Timeout, DefaultCheckTimeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	response, connected, err := s.transport.RoundTrip(ctx, &Request{
		Method: http.MethodGet, Target: check.Path, Timeout: timeout,
		Header: httpmsg.Header{{Name: "Host", Value: check.Host}, {Name: "User-Agent", Value: "edge health check"}},
	})
	if err != nil {
		return connected, err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // to keep the connection
	if response.Status >= 400 {
		return true, fmt.Errorf("status %d", response.Status)
	}
	return true, nil
}
