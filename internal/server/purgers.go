package server

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/upstream"
)

const (
	// purgerInterval is short, since a container's purges are refused until its new address is known.
	purgerInterval = 2 * time.Second
	// purgerPatience is that of an origin's lookup by default.
	purgerPatience = 5 * time.Second
	// firstLookupWait is how long a start or a reload waits for new names, so that with a working
	// resolver no purge is refused just after it.
	firstLookupWait = 250 * time.Millisecond
)

// purgerNames follows the host names in purge_from. The server's lock guards it.
type purgerNames map[string]*purgerName

// purgerName is one name, with the goroutine that looks it up.
type purgerName struct {
	addresses       forwarded.Addresses
	stop            context.CancelFunc
	answered, ended chan struct{}
}

// followPurgers returns the addresses of each name. One that is followed already keeps those that it has,
// so that a reload does not depend on DNS.
func (s *Server) followPurgers(names []string) (all []*forwarded.Addresses) {
	var started []*purgerName
	for _, name := range names {
		if s.purgers[name] == nil {
			ctx, stop := context.WithCancel(context.Background())
			p := &purgerName{stop: stop, answered: make(chan struct{}), ended: make(chan struct{})}
			host := &upstream.Host{Name: name, Resolver: s.opts.resolver, Interval: cmp.Or(s.opts.resolveInterval, purgerInterval), Patience: purgerPatience}
			go p.follow(ctx, host, s.logger.With("name", name))
			s.purgers[name], started = p, append(started, p)
		}
		all = append(all, &s.purgers[name].addresses)
	}
	patience, cancel := context.WithTimeout(context.Background(), firstLookupWait)
	defer cancel()
	for _, p := range started {
		select {
		case <-p.answered:
		case <-patience.Done():
		}
	}
	return all
}

// keepOnly stops following the names whose addresses are not among those in use.
func (n purgerNames) keepOnly(inUse []*forwarded.Addresses) {
	for name, p := range n {
		if !slices.Contains(inUse, &p.addresses) {
			p.stop()
			<-p.ended
			delete(n, name)
		}
	}
}

func (p *purgerName) follow(ctx context.Context, host *upstream.Host, logger *slog.Logger) {
	defer close(p.ended)
	failing := p.lookUp(ctx, host, logger, false)
	close(p.answered)
	for {
		select {
		case <-time.After(host.Interval):
			failing = p.lookUp(ctx, host, logger, failing)
		case <-ctx.Done():
			return
		}
	}
}

// lookUp logs only what differs from the last time.
func (p *purgerName) lookUp(ctx context.Context, host *upstream.Host, logger *slog.Logger, wasFailing bool) (failing bool) {
	before := p.addresses.Load()
	found, err := host.Current(ctx, before)
	if ctx.Err() != nil {
		return wasFailing
	}
	// A resolver that blocks a name answers 0.0.0.0, which is also what the listener calls an anonymous peer.
	found = slices.DeleteFunc(slices.Clone(found), netip.Addr.IsUnspecified)
	for i := range found {
		found[i] = found[i].WithZone("") // a peer's address has none
	}
	p.addresses.Store(found)
	switch now := p.addresses.Load(); {
	case slices.Equal(now, before) && wasFailing == (err != nil):
	case err == nil:
		logger.Info("a name in purge_from resolves", "addresses", now)
	case len(now) == 0:
		logger.Warn("a name in purge_from does not resolve; it lets nobody purge until it does", "error", err)
	default:
		logger.Warn("a name in purge_from does not resolve; keeping its last addresses", "addresses", now, "error", err)
	}
	return err != nil
}
