package forwarded

import (
	"net/netip"
	"slices"
	"sync/atomic"
)

// Clients is a list of address ranges and of host names.
type Clients struct {
	Networks Networks
	Names    []*Addresses
}

// Contains reports whether an address is in a range, or was among a name's at its last lookup. It takes no lock.
func (c *Clients) Contains(address netip.Addr) bool {
	for _, name := range c.Names {
		if _, found := slices.BinarySearchFunc(name.Load(), address, netip.Addr.Compare); found {
			return true
		}
	}
	return c.Networks.Contains(address)
}

// Addresses is what a host name stands for. It may be replaced while requests read it.
type Addresses struct{ sorted atomic.Pointer[[]netip.Addr] }

// Load returns them in order. The list must not be changed.
func (a *Addresses) Load() []netip.Addr {
	if sorted := a.sorted.Load(); sorted != nil {
		return *sorted
	}
	return nil
}

// Store replaces them.
func (a *Addresses) Store(addresses []netip.Addr) {
	a.sorted.Store(new(slices.SortedFunc(slices.Values(addresses), netip.Addr.Compare)))
}
