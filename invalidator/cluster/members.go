package cluster

import (
	"maps"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

func (m membership) Status() fleet.Status {
	stats := m.Stats()
	status := fleet.Status{Connected: stats.Connected, Err: stats.Err, Lease: stats.Lease, Delay: stats.Lag}
	m.outbox.mu.Lock()
	defer m.outbox.mu.Unlock()
	leases := m.outbox.roster.leases(time.Now())
	for _, id := range slices.Sorted(maps.Keys(leases)) {
		if tier := leases[id].tier; tier == fleet.Edge || tier == fleet.Application {
			status.Members = append(status.Members, fleet.MemberStatus{ID: id, Tier: tier, Self: id == m.id})
		}
	}
	return status
}
