package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Failures bring lookups forward: hurryBurst at once, and after those one for each hurryEvery.
	hurryEvery = 500 * time.Millisecond
	hurryBurst = 3
	// lookupWait is how long requests wait for a lookup other than the first. It is short, since
	// they have a failure to report or a stale copy to serve.
	lookupWait = time.Second
)

// lookups is the state of a target's name. The pool's lock guards it.
type lookups struct {
	hurry   *rate.Limiter
	running bool
	// awaited is until when requests wait for the one that is running.
	awaited time.Time
	// These are of the last one.
	ended   time.Time
	err     error
	tooMany bool
}

// addressesIn returns what one of the pools knows of a name.
func addressesIn(pools []*Pool, host *Host) (addresses []netip.Addr) {
	for _, p := range pools {
		p.mu.Lock()
		for _, t := range p.targets {
			if addresses == nil && t.Host != nil && t.Host.Name == host.Name && t.Host.Resolver == host.Resolver && len(t.servers) > 0 {
				addresses = t.addresses()
			}
		}
		p.mu.Unlock()
	}
	return addresses
}

// startLookups looks the name up until the pool is closed. Its lock is held.
func (t *target) startLookups(known []netip.Addr) {
	p := t.pool
	t.lookups.hurry = rate.NewLimiter(rate.Every(hurryEvery), hurryBurst)
	t.setAddresses(known)
	p.firstLookups.Add(1)
	t.beginLookup(t.Host.Patience)
	p.background.Go(func() {
		ticker := time.NewTicker(t.Host.Interval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				p.mu.Lock()
				t.beginLookup(lookupWait)
				p.mu.Unlock()
			case <-p.open.Done():
				return
			}
		}
	})
}

// hurryLookup follows a failure, since a container that is started again has a new address. The
// pool's lock is held.
func (t *target) hurryLookup() {
	if t.Host != nil && !t.lookups.running && t.lookups.hurry.Allow() {
		t.beginLookup(lookupWait)
	}
}

// beginLookup starts one, unless one is running. The pool's lock is held.
func (t *target) beginLookup(wait time.Duration) {
	p := t.pool
	if t.lookups.running || p.isClosed() {
		return
	}
	t.lookups.running, t.lookups.awaited = true, time.Now().Add(min(wait, t.Host.Patience))
	known, isFirst := t.addresses(), t.lookups.ended.IsZero()
	p.background.Go(func() {
		addresses, tooMany, err := t.Host.resolve(p.open, known)
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.isClosed() {
			t.takeAnswer(addresses, tooMany, err)
		}
		if isFirst {
			p.firstLookups.Add(-1)
		}
		t.lookups.running, t.lookups.awaited = false, time.Time{}
		close(p.lookedUp)
		p.lookedUp = make(chan struct{})
	})
}

// takeAnswer logs only what differs from the last lookup. The pool's lock is held.
func (t *target) takeAnswer(addresses []netip.Addr, tooMany bool, err error) {
	logger, last := t.pool.opts.Logger.With("origin", t.Name), t.lookups
	t.lookups.ended, t.lookups.err = t.pool.opts.Now(), err
	switch {
	case err != nil && last.err != nil:
		return
	case err != nil && len(t.servers) == 0:
		logger.Warn("origin's name does not resolve; requests fail until it does", "error", err)
		return
	case err != nil:
		logger.Warn("origin's name does not resolve; keeping its last addresses", "error", err)
		return
	}
	t.lookups.tooMany = tooMany
	if tooMany && !last.tooMany {
		logger.Warn("origin's name has too many addresses; using only some", "limit", MaxAddresses)
	}
	isFirst := len(t.servers) == 0
	added, removed := t.setAddresses(addresses)
	switch {
	case last.err != nil:
		logger.Info("origin's name resolves", "addresses", addresses)
	case isFirst:
		logger.Debug("origin's name resolves", "addresses", addresses)
	case len(added)+len(removed) > 0:
		logger.Info("origin's addresses have changed", "added", added, "removed", removed)
	}
}

// next returns a server that has not been tried. If there is none, it waits briefly for lookups to
// bring one, and failing that returns nil. An error is the caller's own.
//
// A backup also waits for the first lookup of a name that comes before it.
func (p *Pool) next(ctx context.Context, tried []*server, timeout time.Duration) (*server, error) {
	starting := p.firstLookups.Load() > 0
	s := p.choose(tried)
	if s != nil && (s.target.Rank == 0 || !starting) {
		return s, nil
	}
	limit := time.Now().Add(timeout)
	p.mu.Lock()
	if s == nil {
		for _, t := range p.targets {
			t.hurryLookup()
		}
	}
	limit = earlier(limit, p.awaited(nil))
	p.mu.Unlock()
	for {
		p.mu.Lock()
		s = p.choose(tried)
		wait, lookedUp := time.Until(earlier(limit, p.awaited(s))), p.lookedUp
		p.mu.Unlock()
		switch {
		case s == nil && len(tried) == 0 && p.isClosed():
			return p.lookUpAfterClose(ctx, timeout), context.Cause(ctx)
		case wait <= 0:
			return s, nil
		}
		select {
		case <-lookedUp:
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// awaited returns until when some lookup is worth waiting for, given the best server at hand, or nil.
// The pool's lock is held.
func (p *Pool) awaited(best *server) (until time.Time) {
	for _, t := range p.targets {
		mayBeBetter := best == nil || t.Rank < best.target.Rank && len(t.servers) == 0 && t.lookups.ended.IsZero()
		if mayBeBetter && t.lookups.awaited.After(until) {
			until = t.lookups.awaited
		}
	}
	return until
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// lookUpAfterClose is for a request whose pool a reload has closed before it had any address.
func (p *Pool) lookUpAfterClose(ctx context.Context, timeout time.Duration) *server {
	for _, t := range p.targets {
		ctx, cancel := context.WithTimeout(ctx, min(timeout, t.Host.Patience))
		addresses, _, err := t.Host.resolve(ctx, nil)
		cancel()
		p.mu.Lock()
		t.lookups.err = err
		if err == nil {
			t.setAddresses(addresses)
		}
		p.mu.Unlock()
		if err == nil {
			break
		}
	}
	return p.choose(nil)
}

var errLookupRunning = errors.New("its lookup has had no answer yet")

// unresolved returns the error for a pool without a server.
func (p *Pool) unresolved() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.targets[0]
	return fmt.Errorf("%w: %w: %s: %w", ErrFailed, ErrUnresolved, t.Name, cmp.Or(t.lookups.err, errLookupRunning))
}
