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

// health only steers the choice among servers: when all look down, one is still asked.
type health struct {
	failures    atomic.Int32
	downUntil   atomic.Pointer[time.Time]
	failedCheck atomic.Bool

	// These steer nothing, and are only for [State].
	checked     bool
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
	case status != 0:
		s.errorsInRow.Store(0)
		s.hasServed.Store(true)
	}
}

func (s *server) healthy() bool {
	until := s.downUntil.Load()
	return !s.failedCheck.Load() && (until == nil || s.now().After(*until))
}

func (s *server) recordFailure(err error, connected bool) {
	s.noteTry(0)
	failures := s.failures.Add(1)
	if failures < maxFailures && connected {
		return
	}
	until := s.now().Add(downTime)
	wasUp := s.downUntil.Swap(&until) == nil
	if wasUp {
		s.logger.Warn("origin is down", "origin", s.Name, "error", err)
	}
}

func (s *server) recordSuccess() {
	if s.failures.Load() == 0 {
		return
	}
	s.failures.Store(0)
	wasDown := s.downUntil.Swap(nil) != nil
	if wasDown {
		s.logger.Info("origin answers again", "origin", s.Name)
	}
}

func (s *server) checkUntil(ctx context.Context, check HealthCheck) {
	ticker := time.NewTicker(cmp.Or(check.Interval, DefaultCheckInterval))
	defer ticker.Stop()
	for {
		err := s.check(ctx, check)
		if ctx.Err() != nil {
			return
		}
		failedBefore := s.failedCheck.Swap(err != nil)
		s.noteTry(0) // a check may pass while every page fails
		switch {
		case err != nil && !failedBefore:
			s.logger.Warn("origin fails its health check", "origin", s.Name, "error", err)
		case err == nil && failedBefore:
			s.logger.Info("origin passes its health check", "origin", s.Name)
			s.recordSuccess()
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (s *server) check(ctx context.Context, check HealthCheck) error {
	timeout := cmp.Or(check.Timeout, DefaultCheckTimeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	response, _, err := s.Transport.RoundTrip(ctx, &Request{
		Method: http.MethodGet, Target: check.Path, Timeout: timeout,
		Header: httpmsg.Header{{Name: "Host", Value: check.Host}, {Name: "User-Agent", Value: "edge health check"}},
	})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // to keep the connection
	if response.Status >= 400 {
		return fmt.Errorf("status %d", response.Status)
	}
	return nil
}

// State is how one server of a pool is doing.
type State struct {
	Address string
	// Fault is empty if it is healthy.
	Fault string
	// Errors says which 5xx it has last answered with, if it has given no better answer since.
	// Failing is true unless those answers may be chance. Such a server is still asked, since
	// one broken URL gives them too.
	Errors  string
	Failing bool
	// Tried is when a request or a health check last ended, and is zero if none has.
	Tried time.Time
	// Checked is true if it has health checks, which keep its state current.
	Checked bool
}

// States returns the state of each server.
func (p *Pool) States() []State {
	states := make([]State, len(p.servers))
	for i, s := range p.servers {
		states[i] = State{Address: s.Name, Checked: s.checked}
		if at := s.lastTry.Load(); at != 0 {
			states[i].Tried = time.Unix(0, at)
		}
		if n := s.errorsInRow.Load(); n > 0 {
			states[i].Errors = fmt.Sprintf("server errors in a row: %d, the last a %d", n, s.lastStatus.Load())
			states[i].Failing = n >= maxFailures || !s.hasServed.Load()
		}
		// After downTime a server is tried again, but it counts as down until it answers.
		if s.failedCheck.Load() {
			states[i].Fault = "it fails its health check"
		} else if s.downUntil.Load() != nil {
			states[i].Fault = fmt.Sprintf("requests in a row without an answer: %d", s.failures.Load())
		}
	}
	return states
}
