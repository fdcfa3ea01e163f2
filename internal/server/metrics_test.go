package server_test

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/testing/acmetest"
	"github.com/esi-edge/edge/internal/testing/apicheck"
	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

var (
	selector = regexp.MustCompile(`\b(edge_[a-z0-9_]+)(?:\{([^}]*)\})?`)
	matcher  = regexp.MustCompile(`(\w+)=~?"([^"]*)"`)
)

// scraped is the samples of /metrics, without their values.
type scraped []string

func scrape(e *edgetest.Edge) (samples scraped) {
	for line := range strings.Lines(e.Get(e.AdminURL + "/metrics").HasStatus(http.StatusOK).Body) {
		if !strings.HasPrefix(line, "#") {
			samples = append(samples, line[:strings.LastIndexByte(line, ' ')])
		}
	}
	return samples
}

func (s scraped) has(name, label string) bool {
	return slices.ContainsFunc(s, func(sample string) bool {
		own, labels, _ := strings.Cut(sample, "{")
		return own == name && strings.Contains(labels, label)
	})
}

func withEveryMetric(t *testing.T) *edgetest.Edge {
	top, own := newIdentity(t, "top.test"), newIdentity(t, "own.test")
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "", "Cache-Control: private") },
		"disk: "+t.TempDir(), "cluster: "+brokertest.Start(t, "").URL(), "cluster_peer: 127.0.0.1:0", withToken(t),
		"origin: $ORIGIN", "listen_tls: 127.0.0.1:0", top.settings(), acmetest.Start(t, 0).Settings(t.TempDir()),
		"sites: [{hosts: own.test, "+own.inSite()+"}, {hosts: metrics.test}]")
	e.Get("/")
	return e
}

func TestMetricsAreThoseReleased(t *testing.T) {
	t.Parallel()
	e := withEveryMetric(t)
	apicheck.Match(t, "metrics.txt", apicheck.Metrics(e.Get(e.AdminURL+"/metrics").Body))
}

func readFile(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

func TestTheDashboardAndAlertsUseServedMetrics(t *testing.T) {
	t.Parallel()
	var expressions []string
	type query struct{ Expr string }
	for _, path := range []string{"../../deploy/grafana-dashboard.json", "../../deploy/alerts.yml"} {
		var file struct {
			Panels []struct{ Targets []query }
			Groups []struct{ Rules []query }
		}
		must(t, yaml.Unmarshal([]byte(readFile(t, path)), &file))
		var queries []query
		for _, panel := range file.Panels {
			queries = append(queries, panel.Targets...)
		}
		for _, group := range file.Groups {
			queries = append(queries, group.Rules...)
		}
		if len(queries) == 0 {
			t.Errorf("%s has no query", path)
		}
		for _, q := range queries {
			expressions = append(expressions, q.Expr)
		}
	}
	served := scrape(withEveryMetric(t))
	for _, m := range selector.FindAllStringSubmatch(strings.Join(expressions, "\n"), -1) {
		wanted := []string{""}
		for _, label := range matcher.FindAllStringSubmatch(m[2], -1) {
			for value := range strings.SplitSeq(label[2], "|") {
				if label[1] != "instance" {
					wanted = append(wanted, fmt.Sprintf("%s=%q", label[1], value))
				}
			}
		}
		for _, label := range wanted {
			if !served.has(m[1], label) {
				t.Errorf("%s{%s} is not served", m[1], label)
			}
		}
	}
}

func TestVisitorsChooseNoLabel(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "", "Cache-Control: "+r.Header.Get("X-Say"), "Surrogate-Key: "+r.URL.Path)
	})
	visit := func(n int) {
		for _, method := range []string{"GET", "PURGE", fmt.Sprint("M", n)} {
			for _, say := range []string{"private", "max-age=60"} {
				e.Do(method, fmt.Sprint("/", say, n), "", fmt.Sprint("Host: h", n), "X-Say: "+say)
			}
		}
	}
	visit(0)
	before := scrape(e)
	for n := range 20 {
		visit(1 + n)
	}
	if after := scrape(e); !slices.Equal(before, after) {
		t.Errorf("new series: %q", slices.DeleteFunc(after, func(s string) bool { return slices.Contains(before, s) }))
	}
}
