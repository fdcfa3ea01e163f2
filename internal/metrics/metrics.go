// Package metrics counts the edge's events for Prometheus and for the monitor. No label has a
// value that a visitor or an origin chooses.
package metrics

import (
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// Metrics serves the figures of one edge in Prometheus's format.
type Metrics struct {
	http.Handler
	factory promauto.Factory
	sources Sources

	pages, includes            [httpcache.ResultCount]prometheus.Counter
	serverErrors               [httpcache.ResultCount]prometheus.Counter
	pageSeconds, originSeconds prometheus.Histogram
	purges                     prometheus.Counter
	peers                      peerCounters
	savedMicros                atomic.Int64 // nanoseconds could overflow within days
}

// Attach subscribes to a stream.
func Attach(events *event.Stream, sources Sources) *Metrics {
	registry := prometheus.NewRegistry()
	prometheus.WrapRegistererWithPrefix("edge_", registry).MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m := &Metrics{Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), factory: promauto.With(registry), sources: sources}
	m.countRequests(events)
	m.countFetches(events)
	m.countPurges(events)
	m.countFeatures(events)
	m.readSources()
	if sources.Peers != nil {
		m.countPeers(events, sources.Peers)
	}
	registry.MustRegister(ruleCollector(sources.Rules))
	if sources.Certificates != nil {
		registry.MustRegister(certificateCollector(sources.Certificates))
	}
	return m
}

var latencyBuckets = prometheus.ExponentialBuckets(0.00005, 2, 20)

func (m *Metrics) countRequests(events *event.Stream) {
	pages := m.counters("edge_requests_total", "Requests from visitors, by cache result.", "result")
	includes := m.counters("edge_includes_total", "ESI includes, by cache result.", "result")
	serverErrors := m.counters("edge_server_errors_total", "Requests from visitors that got a 5xx, by cache result.", "result")
	for result := range httpcache.ResultCount {
		m.serverErrors[result] = serverErrors.WithLabelValues(result.String())
		m.pages[result], m.includes[result] = pages.WithLabelValues(result.String()), includes.WithLabelValues(result.String())
	}
	m.pageSeconds = m.histogram("edge_request_duration_seconds", "Time from a request's headers to the last byte of its response.", latencyBuckets)
	m.factory.NewCounterFunc(prometheus.CounterOpts{
		Name: "edge_origin_saved_seconds_total", Help: "Time that the origin would have spent on the responses served from the cache.",
	}, func() float64 { return float64(m.savedMicros.Load()) / 1e6 })

	events.Served.Subscribe(func(s *event.Served) {
		if s.Own != event.NoOwnAnswer {
			return // it would lower the hit ratio
		}
		m.pages[s.Result].Inc()
		if s.Status >= http.StatusInternalServerError {
			m.serverErrors[s.Result].Inc()
		}
		m.pageSeconds.Observe(s.Took.Seconds())
		if s.IncludeHits > 0 {
			m.includes[httpcache.Hit].Add(float64(s.IncludeHits))
		}
		m.countSaved(s.Saved)
	})
	events.Included.Subscribe(func(result httpcache.Result) { m.includes[result].Inc() })
	events.Obtained.Subscribe(func(a event.Answered) {
		if a.Entry != nil && (a.Outcome.Forward == httpcache.NotForwarded || a.Outcome.Collapsed) {
			m.countSaved(store.CostOf(a.Entry, a.Object))
		}
	})
	plans := m.counter("edge_plans_total", "Pages whose assembly was saved for reuse.")
	events.Planned.Subscribe(func(int) { plans.Inc() })
	events.Parsed.Subscribe(addTo(m.counter("edge_parsed_bytes_total", "Bytes of fetched templates that were parsed.")))
	events.Compressed.Subscribe(addTo(m.counter("edge_compressed_bytes_total", "Bytes given to a compressor.")))
}

func (m *Metrics) countSaved(cost time.Duration) {
	if cost > 0 {
		m.savedMicros.Add(cost.Microseconds())
	}
}

func (m *Metrics) countFetches(events *event.Stream) {
	m.originSeconds = m.histogram("edge_origin_duration_seconds", "Time from sending a request to an origin until its response headers.", latencyBuckets)
	failures := m.counters("edge_origin_failures_total", "Requests to an origin that got no response.", "kind")
	fromZero(failures, []string{"connection", "timeout", "overloaded"})
	events.Fetched.Subscribe(func(f event.Fetched) {
		switch {
		case f.Err == nil:
			m.originSeconds.Observe(f.Took.Seconds())
		case errors.Is(f.Err, upstream.ErrOverloaded):
			failures.WithLabelValues("overloaded").Inc()
		case errors.Is(f.Err, upstream.ErrTimeout):
			failures.WithLabelValues("timeout").Inc()
		case errors.Is(f.Err, upstream.ErrFailed):
			failures.WithLabelValues("connection").Inc()
		}
	})
	events.Waiting.Subscribe(addTo(m.gauge("edge_waiting_requests", "Requests waiting for another request's in-flight fetch.")))
	events.NotStored.Subscribe(countBy[httpcache.Refusal](m.counters("edge_not_stored_total", "Responses that were not stored.", "reason")))
}

func (m *Metrics) countPurges(events *event.Stream) {
	m.purges = m.counter("edge_purges_total", "Purges applied.")
	events.Purged.Subscribe(func(event.Purged) { m.purges.Inc() })

	requests := m.counters("edge_purge_requests_total", "Purge requests, on the admin address or the visitors' address.", "dialect", "result")
	fromZero(requests, []string{"json", "url", "regex", "keys", "ban", "magento", "fastly", "esi"}, []string{"done", "refused", "invalid", "failed"})
	events.PurgeAnswered.Subscribe(func(p event.PurgeAnswered) { requests.WithLabelValues(p.Dialect, purgeResult(p.Status)).Inc() })
}

func purgeResult(status int) string {
	switch {
	case status == http.StatusOK:
		return "done"
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return "refused"
	case status < http.StatusInternalServerError:
		return "invalid"
	}
	return "failed"
}

func (m *Metrics) countFeatures(events *event.Stream) {
	pushes := m.counters("edge_pushes_total", "Responses that an origin pushed.", "result")
	stored, refused := pushes.WithLabelValues("stored"), pushes.WithLabelValues("refused")
	events.Pushed.Subscribe(func(err error) {
		if err == nil {
			stored.Inc()
		} else {
			refused.Inc()
		}
	})

	results := []event.PreloadResult{event.PreloadStored, event.PreloadNotStored, event.PreloadFailed}
	prefetches := m.counters("edge_prefetches_total", "Fragments that esi_prefetch fetched at the same time as their template.", "result")
	refreshes := m.counters("edge_keep_fresh_total", "Popular responses that keep_fresh fetched again before a visitor asked.", "cause", "result")
	fromZero(prefetches, labels(results...))
	fromZero(refreshes, labels(event.AfterPurge, event.BeforeExpiry), labels(results...))
	events.Preloaded.Subscribe(func(p event.Preloaded) {
		if p.Cause == event.BesideTemplate {
			prefetches.WithLabelValues(string(p.Result)).Inc()
		} else {
			refreshes.WithLabelValues(string(p.Cause), string(p.Result)).Inc()
		}
	})
	behind := m.gauge("edge_keep_fresh_behind", "Refetches held back by keep_fresh_rate.")
	events.KeepFreshBehind.Subscribe(func(count int) { behind.Set(float64(count)) })

	given := m.histogram("edge_adaptive_lifetime_seconds", "TTLs that adaptive_ttl chose.", prometheus.ExponentialBuckets(1, 4, 9))
	checks := m.counters("edge_adaptive_checks_total", "Responses fetched again under adaptive_ttl, by whether they had changed.", "found")
	fromZero(checks, labels(event.Changed, event.Unchanged))
	events.LifetimeLearned.Subscribe(func(l event.LifetimeLearned) {
		given.Observe(l.Lifetime.Seconds())
		if l.Change != event.FirstSeen {
			checks.WithLabelValues(string(l.Change)).Inc()
		}
	})

	tokens := m.counters("edge_piggyback_tokens_total", "Validations piggybacked on other requests to an origin.", "result")
	fromZero(tokens, labels(event.TokenRenewed, event.TokenChanged, event.TokenUncacheable, event.TokenUnanswered, event.TokenOvertaken))
	events.Piggybacked.Subscribe(countBy[event.PiggybackResult](tokens))
}
