// Package originprom exports the statistics of an [origin.Cache] to Prometheus.
package originprom

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/esi-edge/edge/origin"
)

// NewCollector returns a Prometheus collector for [origin.Cache.Stats] and [origin.Cache.Usage]:
//
//	prometheus.MustRegister(originprom.NewCollector(cache))
//
// It exports these metrics:
//
//   - edge_app_lookups_total counts requests and calls. Its label "result" is hit, miss or pass.
//   - edge_app_invalidations_total counts the IDs that a policy or a command has invalidated.
//   - edge_app_refutations_total counts the entries that failed a verifier.
//   - edge_app_renewals_total counts the expired responses that a service confirmed as unchanged.
//   - edge_app_lost_events_total counts the events that a map's listener was too slow for.
//   - edge_app_entries and edge_app_bytes are the number and the memory of the stored pages and
//     command results.
//
// The labels "kind" and "name" identify a policy, command, map or chain. No label holds anything
// that a visitor chooses.
func NewCollector(cache *origin.Cache) prometheus.Collector {
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc("edge_app_"+name, help, labels, nil)
	}
	return &collector{
		cache:         cache,
		lookups:       describe("lookups_total", "Requests and calls, by cache result.", "kind", "name", "result"),
		invalidations: describe("invalidations_total", "Dependency IDs that a policy has invalidated.", "kind", "name"),
		lostEvents:    describe("lost_events_total", "Events dropped because a map's listener was too slow.", "name"),
		refutations:   describe("refutations_total", "Entries dropped because they failed a verifier.", "kind", "name"),
		renewals:      describe("renewals_total", "Expired responses that a service confirmed as unchanged.", "name"),
		entries:       describe("entries", "Stored pages and command results."),
		bytes:         describe("bytes", "Memory used by stored pages and command results."),
	}
}

type collector struct {
	cache                                              *origin.Cache
	lookups, invalidations, lostEvents, entries, bytes *prometheus.Desc
	refutations, renewals                              *prometheus.Desc
}

func (c *collector) Describe(to chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{c.lookups, c.invalidations, c.lostEvents, c.refutations, c.renewals, c.entries, c.bytes} {
		to <- d
	}
}

func (c *collector) Collect(to chan<- prometheus.Metric) {
	send := func(d *prometheus.Desc, kind prometheus.ValueType, value float64, labels ...string) {
		metric, err := prometheus.NewConstMetric(d, kind, value, labels...)
		if err != nil {
			metric = prometheus.NewInvalidMetric(d, err)
		}
		to <- metric
	}
	for _, s := range c.cache.Stats() {
		send(c.lookups, prometheus.CounterValue, float64(s.Hits), string(s.Kind), s.Name, "hit")
		send(c.lookups, prometheus.CounterValue, float64(s.Misses), string(s.Kind), s.Name, "miss")
		send(c.refutations, prometheus.CounterValue, float64(s.Refutations), string(s.Kind), s.Name)
		if s.Kind == origin.KindPage {
			send(c.renewals, prometheus.CounterValue, float64(s.Renewals), s.Name)
		}
		if s.Kind == origin.KindMap {
			send(c.lostEvents, prometheus.CounterValue, float64(s.LostEvents), s.Name)
			continue
		}
		send(c.lookups, prometheus.CounterValue, float64(s.Passes), string(s.Kind), s.Name, "pass")
		send(c.invalidations, prometheus.CounterValue, float64(s.Invalidations), string(s.Kind), s.Name)
	}
	entries, bytes := c.cache.Usage()
	send(c.entries, prometheus.GaugeValue, float64(entries))
	send(c.bytes, prometheus.GaugeValue, float64(bytes))
}
