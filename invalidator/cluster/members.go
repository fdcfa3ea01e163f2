package cluster

import (
	"context"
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
			status.Members = append(status.Members, fleet.MemberStatus{ID: id, Tier: tier, Self: id == m.id, Advert: leases[id].advert})
		}
	}
	return status
}

func (m membership) Advertise(advert string) {
	if last := m.advert.Swap(&advert); *last != advert {
		signal(m.advertised)
	}
}

func (m membership) Mark() fleet.Mark { return fleet.Mark(*m.follower.Load().mark.Load()) }

func (m membership) Reach(ctx context.Context, at fleet.Mark) bool {
	f := m.follower.Load()
	for {
		here, left := f.applied.Load(), m.lease.left()
		switch {
		case left == 0 || here.Log != at.Log:
			return false
		case here.Sequence >= at.Sequence:
			return f.hasRead(bookmark(at))
		}
		select {
		case <-here.passed:
		case <-time.After(left):
		case <-ctx.Done():
			return false
		}
	}
}
