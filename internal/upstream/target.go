package upstream

import (
	"fmt"
	"net/netip"
	"slices"
)

// target is one URL of a pool, and the servers that it stands for. The pool's lock guards it, and
// is held for the methods in this file.
//
// A name's IPv4 and IPv6 addresses mostly lead to the same machines, and often only one version
// works: the application listens on one, or the network carries one. So a name is known by one
// version at a time, at first IPv4. The other is tried only when that gives no connection, and its
// failures are nobody's concern.
type target struct {
	Server
	pool    *Pool
	lookups lookups

	servers []*server // by address
	// active are the servers that get requests and health checks, and shown those whose health is told.
	active, shown []*server
	byIPv6        bool
	everReached   bool
}

func (t *target) newServer(address netip.Addr) *server {
	opts := &t.pool.opts
	s := &server{target: t, address: address, name: t.Name, transport: t.Transport, logger: opts.Logger.With("origin", t.Name), now: opts.Now}
	if address.IsValid() {
		s.name, s.logger = fmt.Sprintf("%s (%s)", t.Name, address), s.logger.With("address", address)
		s.transport = t.Host.Transport(address)
		s.awaitsCheck.Store(opts.Health.Path != "")
	}
	if t.pool.isClosed() {
		s.transport.CloseIdle()
	}
	return s
}

func (t *target) addresses() []netip.Addr {
	addresses := make([]netip.Addr, len(t.servers))
	for i, s := range t.servers {
		addresses[i] = s.address
	}
	return addresses
}

// setAddresses keeps the server of each address that stays. One that goes finishes its requests.
func (t *target) setAddresses(addresses []netip.Addr) (added, removed []netip.Addr) {
	before := t.servers
	t.servers = nil
	for _, address := range addresses {
		if i := slices.IndexFunc(before, func(s *server) bool { return s.address == address }); i >= 0 {
			t.servers = append(t.servers, before[i])
		} else {
			t.servers, added = append(t.servers, t.newServer(address)), append(added, address)
		}
	}
	t.review()
	for _, s := range before {
		if !slices.Contains(t.servers, s) {
			s.setChecking(false)
			s.transport.CloseIdle()
			removed = append(removed, s.address)
		}
	}
	return added, removed
}

// review follows a change to the servers or to their health. It decides which get requests, and logs
// what has become of them.
func (t *target) review() {
	known, other := t.version(t.byIPv6), t.version(!t.byIPv6)
	if i := slices.IndexFunc(other, (*server).isReached); i >= 0 && !t.isPromising(known) {
		t.byIPv6, known, other = !t.byIPv6, other, known
		known[i].takeOver(other)
	}
	t.everReached = t.everReached || slices.ContainsFunc(t.servers, (*server).isReached)
	switch {
	case t.isPromising(known):
		t.active, t.shown = known, known
	case t.isPromising(other), len(known) == 0:
		t.active, t.shown = other, other
	default: // it may come back on either
		t.active, t.shown = t.servers, known
	}
	for _, s := range t.servers {
		s.spare.Store(s.address.Is6() != t.byIPv6)
		s.setChecking(slices.Contains(t.active, s))
	}
	var all []*server
	for _, each := range t.pool.targets {
		all = append(all, each.active...)
	}
	t.pool.servers.Store(&all)
	for _, s := range t.shown {
		s.report()
	}
}

func (t *target) version(ipv6 bool) []*server {
	return slices.DeleteFunc(slices.Clone(t.servers), func(s *server) bool { return s.address.Is6() != ipv6 })
}

// isPromising reports whether one of a version's servers may give a connection. While nothing is known
// of either version, one failure is enough to look at the other.
func (t *target) isPromising(version []*server) bool {
	failed := 0
	for _, s := range version {
		if s.reach == unreached {
			failed++
		}
	}
	return failed < len(version) && (t.everReached || failed == 0)
}

func (s *server) isReached() bool { return s.reach == reached }

// takeOver has s answer the warnings about servers that will not be heard of again.
func (s *server) takeOver(from []*server) {
	for _, old := range from {
		s.saidDown, s.saidFailedCheck = s.saidDown || old.saidDown, s.saidFailedCheck || old.saidFailedCheck
		old.saidDown, old.saidFailedCheck = false, false
	}
}
