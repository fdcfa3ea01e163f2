package upstream

import (
	"fmt"
	"time"
)

// State is how one server of a pool is doing.
type State struct {
	// Address is its URL, and after that in brackets the IP address, if that was looked up.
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

// States returns the state of each server. A name without addresses counts as one.
func (p *Pool) States() (states []State) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, t := range p.targets {
		for _, s := range t.shown {
			states = append(states, s.state())
		}
		if len(t.servers) == 0 {
			state := State{Address: t.Name, Checked: true, Tried: t.lookups.ended}
			if t.lookups.err != nil {
				state.Fault = "its name does not resolve: " + t.lookups.err.Error()
			}
			states = append(states, state)
		}
	}
	return states
}

func (s *server) state() State {
	state := State{Address: s.name, Checked: s.target.pool.opts.Health.Path != ""}
	if at := s.lastTry.Load(); at != 0 {
		state.Tried = time.Unix(0, at)
	}
	if n := s.errorsInRow.Load(); n > 0 {
		state.Errors = fmt.Sprintf("server errors in a row: %d, the last a %d", n, s.lastStatus.Load())
		state.Failing = n >= maxFailures || !s.hasServed.Load()
	}
	// After downTime a server is tried again, but it counts as down until it answers.
	if s.failedCheck.Load() != nil {
		state.Fault = "it fails its health check"
	} else if s.down.Load() != nil {
		state.Fault = fmt.Sprintf("requests in a row without an answer: %d", s.failures.Load())
	}
	return state
}
