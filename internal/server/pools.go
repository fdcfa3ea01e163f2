package server

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/upstream"
)

// pools is the origins of one configuration. If a reload leaves an origin's settings alone, its
// pool is kept, with its connections, its health and its count of requests in progress. Otherwise the
// new pool starts with the addresses of the old, so that a reload does not depend on DNS.
type pools struct {
	previous     *pools
	logger       *slog.Logger
	maxHeadBytes int64
	bySettings   map[build.PoolID]*upstream.Pool
}

func (p *pools) openAll(origins []*config.Origin) ([]*upstream.Pool, error) {
	all := make([]*upstream.Pool, len(origins))
	for i, o := range origins {
		pool, err := p.open(o)
		if err != nil {
			return nil, o.Fault(err)
		}
		all[i] = pool
	}
	return all, nil
}

func (p *pools) open(o *config.Origin) (*upstream.Pool, error) {
	spec, err := build.ReadPool(o, config.Size(p.maxHeadBytes))
	if err != nil {
		return nil, err
	}
	settings := spec.ID()
	pool := cmp.Or(p.bySettings[settings], p.previous.bySettings[settings])
	if pool == nil {
		pool, err = spec.Open(p.logger, slices.Collect(maps.Values(p.previous.bySettings))...)
		if err != nil {
			return nil, err
		}
	}
	if p.bySettings == nil {
		p.bySettings = map[build.PoolID]*upstream.Pool{}
	}
	p.bySettings[settings] = pool
	return pool, nil
}

// closeUnless closes the pools that are not also in kept.
func (p *pools) closeUnless(kept *pools) {
	for settings, pool := range p.bySettings {
		if kept == nil || kept.bySettings[settings] != pool {
			pool.Close()
		}
	}
}

// states lists each server once, by address. A server is down if any pool that has it says so, and
// otherwise is as the pool that has last tried it found it.
func (p *pools) states() (states []upstream.State) {
	for _, pool := range p.bySettings {
		states = append(states, pool.States()...)
	}
	slices.SortFunc(states, func(a, b upstream.State) int {
		return cmp.Or(cmp.Compare(a.Address, b.Address), cmp.Compare(b.Fault, a.Fault), b.Tried.Compare(a.Tried))
	})
	return slices.CompactFunc(states, func(a, b upstream.State) bool { return a.Address == b.Address })
}
