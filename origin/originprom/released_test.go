package originprom_test

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/esi-edge/edge/internal/testing/apicheck"
	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/origin/originprom"
)

func TestMetricsAreThoseReleased(t *testing.T) {
	cache, err := origin.New(origin.Options{Policies: []origin.Policy{{Names: []string{"/"}, Rules: []origin.Rule{{TTL: time.Hour}}}}})
	if err != nil {
		t.Fatal(err)
	}
	defer cache.Close()
	_, err = origin.NewMap(cache, "quotes", origin.MapOptions[int]{})
	if err != nil {
		t.Fatal(err)
	}
	registry, scrape := prometheus.NewRegistry(), httptest.NewRecorder()
	registry.MustRegister(originprom.NewCollector(cache))
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/", nil))
	apicheck.Match(t, "application-metrics.txt", apicheck.Metrics(scrape.Body.String()))
}
