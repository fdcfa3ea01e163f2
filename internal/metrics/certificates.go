package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/esi-edge/edge/internal/certificates"
)

// certificateCollector has a series for each certificate of the configuration in force.
type certificateCollector func() []certificates.Status

var (
	certificateExpiry = certificateGauge("edge_certificate_expiry_timestamp_seconds", "When a certificate expires. It is absent until there is one.")
	certificateValid  = certificateGauge("edge_certificate_valid", "1 while there is a certificate, and the time is within its dates.")
	certificateEnding = certificateGauge("edge_certificate_ending", "1 while a certificate is valid but near its end.")
	certificateFailed = certificateGauge("edge_certificate_order_failed", "1 if the last attempt to obtain or renew a certificate by ACME failed.")
)

func certificateGauge(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, []string{"name", "source"}, nil)
}

func (certificateCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{certificateExpiry, certificateValid, certificateEnding, certificateFailed} {
		out <- desc
	}
}

func (read certificateCollector) Collect(out chan<- prometheus.Metric) {
	for _, s := range read() {
		gauge := func(desc *prometheus.Desc, value int64) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), s.Name, string(s.Source))
		}
		if s.State != certificates.Missing {
			gauge(certificateExpiry, s.Expires.Unix())
		}
		gauge(certificateValid, flag(s.State == certificates.Valid || s.State == certificates.Ending))
		gauge(certificateEnding, flag(s.State == certificates.Ending))
		if s.Source == certificates.ACME {
			gauge(certificateFailed, flag(s.Problem != ""))
		}
	}
}
