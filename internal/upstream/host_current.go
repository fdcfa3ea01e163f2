package upstream

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

// Current looks the name up for a caller other than a pool, given the addresses that it has had. Even with
// an error it returns those to go by: the same after a failure of DNS, and none if the name is gone.
func (h *Host) Current(ctx context.Context, known []netip.Addr) ([]netip.Addr, error) {
	addresses, _, err := h.resolve(ctx, known)
	if err == nil {
		return addresses, nil
	}
	if failure, ok := errors.AsType[*net.DNSError](err); !ok || failure.IsTimeout {
		return known, err
	}
	// A lookup reports the error of only one of its queries, so each IP version is asked about alone.
	for _, network := range []string{"ip4", "ip6"} {
		if had := only(network, known); len(had) > 0 && !h.hasNone(ctx, network) {
			addresses = append(addresses, had...)
		}
	}
	return addresses, err
}
