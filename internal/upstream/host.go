package upstream

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"
)

// MaxAddresses bounds the servers that a name gives, for each IP version.
const MaxAddresses = 128

// Host is a name whose addresses are servers.
type Host struct {
	Name string
	// Resolver is a DNS server's address and port, or empty for the system's.
	Resolver string
	// Interval is the time between lookups.
	Interval time.Duration
	// Patience is how long requests wait for the first lookup.
	Patience time.Duration
	// Transport makes the transport to one address. It must open no connection.
	Transport func(netip.Addr) Transport
}

// lookupTimeout is long enough for a resolver to give up on its first DNS server, which by default
// takes as long as a request will wait.
func (h *Host) lookupTimeout() time.Duration { return 3 * h.Patience }

// resolve returns the name's addresses in order, given those that it has had. There is at least one.
func (h *Host) resolve(ctx context.Context, known []netip.Addr) (addresses []netip.Addr, tooMany bool, _ error) {
	found, err := h.lookUp(ctx)
	if err != nil {
		return nil, false, err
	}
	for _, network := range []string{"ip4", "ip6"} {
		had, has := only(network, known), only(network, found)
		// A lookup succeeds if one of its two queries does, so the other may just have been lost.
		if len(has) == 0 && len(had) > 0 && !h.hasNone(ctx, network) {
			has = had
		}
		tooMany = tooMany || len(has) > MaxAddresses
		addresses = append(addresses, pick(has, had)...)
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return addresses, tooMany, nil
}

func (h *Host) lookUp(ctx context.Context) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, h.lookupTimeout())
	defer cancel()
	answer, err := h.newResolver().LookupIPAddr(ctx, h.Name)
	if failure, ok := errors.AsType[*net.DNSError](err); ok && h.Resolver != "" {
		named := *failure
		named.Server = h.Resolver // it has the one from resolv.conf, which was not asked
		return nil, &named
	} else if err != nil {
		return nil, err
	}
	var found []netip.Addr
	for _, a := range answer {
		if address, ok := netip.AddrFromSlice(a.IP); ok {
			found = append(found, address.Unmap().WithZone(a.Zone))
		}
	}
	if len(found) == 0 {
		return nil, &net.DNSError{Err: "no addresses", Name: h.Name, Server: h.Resolver}
	}
	slices.SortFunc(found, netip.Addr.Compare)
	return slices.Compact(found), nil
}

// hasNone reports whether the name certainly has no address of one IP version.
func (h *Host) hasNone(ctx context.Context, network string) bool {
	ctx, cancel := context.WithTimeout(ctx, h.lookupTimeout())
	defer cancel()
	resolver := h.newResolver()
	resolver.StrictErrors = true
	_, err := resolver.LookupIP(ctx, network, h.Name)
	if failure, ok := errors.AsType[*net.DNSError](err); ok {
		return failure.IsNotFound
	}
	return err != nil // the hosts file has the name, with the other version only
}

func (h *Host) newResolver() *net.Resolver {
	if h.Resolver == "" {
		return &net.Resolver{}
	}
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, h.Resolver)
		if err == nil { // a query that is given up would wait for its deadline
			context.AfterFunc(ctx, func() { conn.Close() })
		}
		return conn, err
	}}
}

func only(network string, addresses []netip.Addr) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(addresses), func(a netip.Addr) bool { return a.Is4() != (network == "ip4") })
}

// pick returns at most MaxAddresses. Those in use stay, and chance decides among the others, so that
// several edges spread over all of them.
func pick(found, inUse []netip.Addr) []netip.Addr {
	var kept, others []netip.Addr
	for _, address := range found {
		if slices.Contains(inUse, address) {
			kept = append(kept, address)
		} else {
			others = append(others, address)
		}
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	return append(kept, others...)[:min(len(found), MaxAddresses)]
}
