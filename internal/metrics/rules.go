package metrics

import (
	"iter"

	"github.com/prometheus/client_golang/prometheus"
)

// ruleCollector has a series for each name that the rules in force have.
type ruleCollector func() iter.Seq2[string, int64]

var rulesActed = prometheus.NewDesc("edge_rules_acted_total", "Times that a rule with this name has acted.", []string{"rule"}, nil)

func (ruleCollector) Describe(out chan<- *prometheus.Desc) { out <- rulesActed }

func (read ruleCollector) Collect(out chan<- prometheus.Metric) {
	for name, count := range read() {
		out <- prometheus.MustNewConstMetric(rulesActed, prometheus.CounterValue, float64(count), name)
	}
}
