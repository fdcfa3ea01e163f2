package proxy

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/store"
)

// Snapshot returns the monitor's figures of requests and of memory. They are the metrics' own.
func (p *Proxy) Snapshot() monitor.Snapshot {
	m, stats := p.metrics, p.cache.Stats()
	s := monitor.Snapshot{
		Pages: lookupsOf(&m.pages), Fragments: lookupsOf(&m.includes), Saved: time.Duration(m.savedMicros.Load()) * time.Microsecond,
		Tiers: []monitor.Tier{
			{Name: string(explain.Hot), Entries: stats.Entries - stats.WarmEntries, Bytes: stats.Bytes - stats.WarmBytes},
			{Name: string(explain.Warm), Entries: stats.WarmEntries, Bytes: stats.WarmBytes},
		},
		Capacity: p.cacheBytes, Evicted: stats.Evictions, Purged: stats.Invalidated, Purges: countOf(m.purges),
	}
	if p.log != nil {
		s.Cluster = monitor.ClusterOf(p.log.Status())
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

// costOf is what a stored response took the origin, or what the origin said that it took.
func costOf(e *store.Entry, o *store.Object) time.Duration {
	if o.ExtraPriority == 0 {
		return e.Cost()
	}
	return e.Cost() / time.Duration(1+o.ExtraPriority)
}

// countObtained counts what has become of a request that the hit path could not answer.
func (p *Proxy) countObtained(r *request, a *answer, failure error, began time.Time) {
	reason := explain.Failure
	switch {
	case isCancellation(failure):
		return
	case failure != nil:
	case a.outcome.Forward == httpcache.NotForwarded || a.outcome.Collapsed:
		if a.entry != nil {
			p.metrics.countSaved(costOf(a.entry, a.object))
		}
		return
	default:
		reason = explain.ReasonOf(&a.outcome)
	}
	now := p.now()
	path, _ := httpmsg.SplitTarget(r.target)
	p.misses.Add(monitor.Miss{
		Code: string(reason), Scheme: r.header.Get("X-Forwarded-Proto"), Host: r.host, Path: path, Query: r.target[len(path):],
		At: now, Took: now.Sub(began),
	})
}

// Misses says why the origin was asked, and what has cost it most.
func (p *Proxy) Misses() monitor.Misses {
	return p.misses.Misses(func(code string) (reason, remedy string) {
		words := explain.Reason(code).Words()
		return words.Why, words.Remedy
	})
}
