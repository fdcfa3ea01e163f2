package metrics

import (
	"cmp"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/monitor"
)

// Snapshot returns the monitor's figures, all but the cluster's. They are the metrics' own.
func (m *Metrics) Snapshot() monitor.Snapshot {
	stats := m.sources.Cache()
	s := monitor.Snapshot{
		Pages: m.pageLookups(), Fragments: lookupsOf(&m.includes), Saved: time.Duration(m.savedMicros.Load()) * time.Microsecond,
		Tiers: []monitor.Tier{
			{Name: string(explain.Hot), Entries: stats.Entries - stats.WarmEntries, Bytes: stats.Bytes - stats.WarmBytes},
			{Name: string(explain.Warm), Entries: stats.WarmEntries, Bytes: stats.WarmBytes},
		},
		Capacity: m.sources.CacheBytes, Evicted: stats.Evictions, Purged: stats.Invalidated, Purges: countOf(m.purges),
	}
	for _, state := range m.sources.Origins() {
		s.Origins = append(s.Origins, monitor.Origin{
			Address: state.Address, Healthy: state.Fault == "", Failing: state.Failing, Detail: cmp.Or(state.Fault, state.Errors),
			Tried: state.Tried, Checked: state.Checked,
		})
	}
	if m.sources.Disk != nil {
		disk := m.sources.Disk()
		s.Disk = &monitor.Disk{Working: disk.Up, Entries: disk.Entries, Bytes: disk.Bytes, Capacity: m.sources.DiskBytes}
	}
	if m.sources.Certificates != nil {
		for _, c := range m.sources.Certificates() {
			s.Certificates = append(s.Certificates, monitor.Certificate{Name: c.Name, File: c.File, State: string(c.State), Expires: c.Expires, Problem: c.Problem})
		}
	}
	s.Latency, _ = histogramOf(m.pageSeconds)
	s.OriginLatency, s.Spent = histogramOf(m.originSeconds)
	return s
}

func sampleOf(metric prometheus.Metric) *dto.Metric {
	sample := new(dto.Metric)
	_ = metric.Write(sample) // only a metric that was made invalid fails
	return sample
}

func countOf(c prometheus.Counter) int64 { return int64(sampleOf(c).GetCounter().GetValue()) }

func lookupsOf(by *[httpcache.ResultCount]prometheus.Counter) monitor.Lookups {
	return monitor.Lookups{
		Hits: countOf(by[httpcache.Hit]), Stale: countOf(by[httpcache.StaleHit]), Misses: countOf(by[httpcache.Miss]),
		Passes: countOf(by[httpcache.Pass]), Errors: countOf(by[httpcache.Error]),
	}
}

// pageLookups counts a page with a 5xx as an error, whatever the cache did with it.
func (m *Metrics) pageLookups() monitor.Lookups {
	failed := lookupsOf(&m.serverErrors) // first, since a request joins these counts last
	all := lookupsOf(&m.pages)
	return monitor.Lookups{
		Hits: all.Hits - failed.Hits, Stale: all.Stale - failed.Stale, Misses: all.Misses - failed.Misses, Passes: all.Passes - failed.Passes,
		Errors: all.Errors + failed.Hits + failed.Stale + failed.Misses + failed.Passes,
	}
}

func histogramOf(metric prometheus.Histogram) (h *monitor.Histogram, sum time.Duration) {
	inSeconds := func(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }
	h, sample := &monitor.Histogram{}, sampleOf(metric).GetHistogram()
	var below uint64
	for _, bucket := range sample.GetBucket() {
		h.Bounds, h.Counts = append(h.Bounds, inSeconds(bucket.GetUpperBound())), append(h.Counts, int64(bucket.GetCumulativeCount()-below))
		below = bucket.GetCumulativeCount()
	}
	h.Counts = append(h.Counts, int64(sample.GetSampleCount()-below))
	return h, inSeconds(sample.GetSampleSum())
}
