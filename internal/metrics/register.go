package metrics

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

func (m *Metrics) counter(name, help string) prometheus.Counter {
	return m.factory.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
}

func (m *Metrics) counters(name, help string, labels ...string) *prometheus.CounterVec {
	return m.factory.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
}

func (m *Metrics) gauge(name, help string) prometheus.Gauge {
	return m.factory.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
}

func (m *Metrics) histogram(name, help string, buckets []float64) prometheus.Histogram {
	return m.factory.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
}

// fromZero makes a series for each combination of its labels' values. One that appeared with its
// first event would show no increase, and so raise no alert.
func fromZero(counters *prometheus.CounterVec, values ...[]string) {
	var combine func(chosen []string)
	combine = func(chosen []string) {
		if len(chosen) == len(values) {
			counters.WithLabelValues(chosen...)
			return
		}
		for _, value := range values[len(chosen)] {
			combine(append(slices.Clip(chosen), value))
		}
	}
	combine(nil)
}

func labels[T ~string](values ...T) (all []string) {
	for _, value := range values {
		all = append(all, string(value))
	}
	return all
}

func countBy[T ~string](counters *prometheus.CounterVec) func(T) {
	return func(label T) { counters.WithLabelValues(string(label)).Inc() }
}

func addTo(metric interface{ Add(float64) }) func(int) {
	return func(n int) { metric.Add(float64(n)) }
}

// The rest register figures that are kept elsewhere, and read at each scrape.

func (m *Metrics) readTotal(name, help string, read func() int64) {
	m.factory.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
}

func (m *Metrics) readGauge(name, help string, read func() int64) {
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
}

func (m *Metrics) readSeconds(name, help string, read func() time.Duration) {
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return read().Seconds() })
}

func (m *Metrics) readFlag(name, help string, read func() bool) {
	m.readGauge(name, help, func() int64 { return flag(read()) })
}

func flag(isSet bool) int64 {
	if isSet {
		return 1
	}
	return 0
}
