package server_test

import (
	"context"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/esi-edge/edge/internal/testing/apicheck"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/reference"
	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/origin/originprom"
)

const metricsPage = "docs/reference/metrics.md"

// family is a metric's type, and the values of each of its labels.
type family struct {
	kind   string
	labels map[string][]string
}

// openLabels have values that a scrape cannot list: they appear with use.
var openLabels = []string{"reason", "name"}

// servedFamilies reads a scrape, without the metrics of the Go runtime and the process.
func servedFamilies(scraped string) map[string]family {
	families, current := map[string]family{}, family{}
	for line := range strings.Lines(scraped) {
		if words := strings.Fields(line); words[0] == "#" && words[1] == "TYPE" {
			current = family{words[3], map[string][]string{}}
			if !strings.HasPrefix(words[2], "edge_go_") && !strings.HasPrefix(words[2], "edge_process_") {
				families[words[2]] = current
			}
		}
		for _, label := range matcher.FindAllStringSubmatch(line, -1) {
			if name := label[1]; name != "le" && !slices.Contains(current.labels[name], label[2]) {
				current.labels[name] = append(current.labels[name], label[2])
			}
		}
	}
	return families
}

// labelSentence is how the page gives labels: "`result` is `a` or `b`." lists one with its values,
// and "By `kind` and `name`." names some whose values an earlier row has listed.
var labelSentence = regexp.MustCompile("`(\\w+)` is ([^.]*)\\.|By (`[^.]*)\\.")

func listedFamilies(t *testing.T) map[string]family {
	families := map[string]family{}
	for line := range strings.Lines(reference.Read(t, "../../"+metricsPage)) {
		cells := reference.Cells(line)
		if cells == nil {
			continue
		}
		if len(cells) != 3 {
			t.Fatalf("%s: give this row metrics, a type and a meaning: %s", metricsPage, line)
		}
		listed := family{cells[1], map[string][]string{}}
		for _, sentence := range labelSentence.FindAllStringSubmatch(cells[2], -1) {
			if sentence[1] != "" {
				listed.labels[sentence[1]] = append([]string{}, reference.Code(sentence[2])...)
			}
			for _, name := range reference.Code(sentence[3]) {
				listed.labels[name] = nil
			}
		}
		for _, name := range reference.Code(cells[0]) {
			families[name] = listed
		}
	}
	return families
}

// scrapeApplication returns the metrics of an application that has one of each kind of cache.
func scrapeApplication(t *testing.T) string {
	cache, err := origin.New(origin.Options{Policies: []origin.Policy{{Names: []string{"/"}, Rules: []origin.Rule{{TTL: time.Hour}}}}})
	must(t, err)
	defer cache.Close()
	source := func(context.Context, string) ([]byte, error) { return nil, nil }
	origin.Command(cache, "load", origin.CommandOptions[string]{Key: func(key string) (string, bool) { return key, true }}, source)
	_, err = origin.NewMap(cache, "quotes", origin.MapOptions[int]{})
	must(t, err)
	_, err = origin.NewChain(cache, "documents", origin.ChainOptions{Source: source})
	must(t, err)
	registry, response := prometheus.NewRegistry(), httptest.NewRecorder()
	registry.MustRegister(originprom.NewCollector(cache))
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	return response.Body.String()
}

// scrapeRules returns the metrics that only named rules bring.
func scrapeRules(t *testing.T) string {
	e := edgetest.Start(t, http.NotFound, "on_request: [{name: all, pass: true}]")
	return strings.Join(regexp.MustCompile(`(?m)^(# TYPE )?edge_rules_.*\n`).FindAllString(e.Get(e.AdminURL+"/metrics").Body, -1), "")
}

func TestTheMetricsOfRulesAreThoseReleased(t *testing.T) {
	t.Parallel()
	apicheck.Match(t, "rule-metrics.txt", apicheck.Metrics(scrapeRules(t)))
}

func TestTheMetricsPageAgreesWithWhatIsServed(t *testing.T) {
	t.Parallel()
	e := withEveryMetric(t)
	served, listed := servedFamilies(e.Get(e.AdminURL+"/metrics").Body+scrapeRules(t)+scrapeApplication(t)), listedFamilies(t)
	for name := range listed {
		if _, exists := served[name]; !exists {
			t.Errorf("%s: remove %s, which is not served", metricsPage, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(served)) {
		want, got := served[name], listed[name]
		if got.kind != want.kind {
			t.Errorf("%s: list %s in a row of the type %s", metricsPage, name, want.kind)
			continue
		}
		if labels := slices.Sorted(maps.Keys(want.labels)); !slices.Equal(labels, slices.Sorted(maps.Keys(got.labels))) {
			t.Errorf("%s: give %s the labels %q, each as \"`label` is `a` or `b`.\"", metricsPage, name, labels)
		}
		for label, values := range got.labels {
			wanted := slices.Sorted(slices.Values(want.labels[label]))
			if values != nil && !slices.Contains(openLabels, label) && !slices.Equal(wanted, slices.Sorted(slices.Values(values))) {
				t.Errorf("%s: give the label %s of %s the values %q", metricsPage, label, name, wanted)
			}
		}
	}
}
