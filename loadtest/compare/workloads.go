//go:build linux

package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/loadtest/compare/internal/measure"
	"github.com/esi-edge/edge/loadtest/compare/internal/report"
	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

const (
	users        = 1000
	smallEntries = 1000
	// numbersPerRun is more requests than a run can make.
	numbersPerRun = 100_000_000
)

// fetches is what the origin must see during a run.
type fetches int

const (
	noFetches fetches = iota
	fetchPerRequest
	fetchPerPurge
	// storePerRequest is a fetch for each request, whose response the cache must hold afterwards.
	storePerRequest
)

// workload is a row of the tables.
type workload struct {
	title, note string
	// The number drawn for each request, below count, stands for measure.Number in the path or names the user.
	path    string
	count   int
	zipf    bool
	perUser bool
	// accepts is the Accept-Encoding of a workload whose responses must be compressed.
	accepts string
	http2   bool
	fetches fetches
	// big asks for -cache-size, and tagged for an index of tags.
	big, tagged bool
	twoCores    bool
	// ruled adds the logic of configs/edge/rules.yaml.
	ruled   bool
	targets []report.Target
}

func (w workload) pathOf(n int) string {
	return strings.Replace(w.path, measure.Number, strconv.Itoa(n), 1)
}

func (w workload) acceptEncoding() string { return cmp.Or(w.accepts, "identity") }

func (w workload) variants() int { return max(1, w.count) }

// experiment is a set of workloads whose runs are interleaved.
type experiment struct {
	name      string
	workloads []workload
}

type sizes struct{ pages, evenPages, entries int }

const memoryExperiment = "memory"

func experiments(scale sizes) []experiment {
	one := func(name string, w workload) experiment { return experiment{name, []workload{w}} }
	times := func(ratio float64, peer string) report.Target { return report.Target{Peer: peer, Ratio: ratio} }
	nearLimit := times(0.85, limitName)
	pages := fmt.Sprintf("%d pages, Zipf", scale.pages)
	even := fmt.Sprintf("%d pages, evenly read, gzip", scale.evenPages)
	const live = "page10 and an uncacheable fragment"
	return []experiment{
		one("hit", workload{title: "1 KB hit", path: site.Small,
			targets: []report.Target{nearLimit, times(1.05, nginxName)}}),
		one("page10", workload{title: "page10", path: site.Page10,
			targets: []report.Target{nearLimit, times(10, varnishName), times(5, nginxName)}}),
		one("page10-gzip", workload{title: "page10, gzip", path: site.Page10, accepts: gzipOnly,
			targets: []report.Target{times(0.9, limitName), times(20, varnishName)}}),
		one("page50", workload{title: "page50", path: site.Page50,
			targets: []report.Target{nearLimit}}),
		one("personal", workload{title: "personal", path: site.Personal, count: users, perUser: true,
			targets: []report.Target{times(8, varnishName), times(4, nginxName)}}),
		one("personal-gzip", workload{title: "personal, gzip", path: site.Personal, count: users, perUser: true, accepts: gzipOnly,
			targets: []report.Target{times(15, varnishName), times(4, nginxName)}}),
		one("pass", workload{title: "uncacheable 1 KB, passed", path: site.Uncacheable, fetches: fetchPerRequest,
			targets: []report.Target{times(1.5, varnishName), times(0.77, nginxName)}}),
		one("h2-hit", workload{title: "1 KB hit, HTTP/2", path: site.Small, http2: true,
			targets: []report.Target{times(1, nginxName)}}),
		one("h2-page10", workload{title: "page10, HTTP/2, compressed", path: site.Page10, http2: true, accepts: anyCoding,
			note:    "each server picks among a browser's codings: edge brotli, and nginx gzip.",
			targets: []report.Target{times(7, nginxName)}}),
		one("miss", workload{title: "1 KB miss, stored", path: site.Item + measure.Number, fetches: storePerRequest, big: true,
			note:    "every request is for a new URL, and nothing is evicted.",
			targets: []report.Target{times(1.3, nginxName), times(1.3, varnishName)}}),
		one("live-gzip", workload{title: live + ", gzip", path: site.Live, fetches: fetchPerRequest, accepts: gzipOnly,
			targets: []report.Target{times(4.5, nginxName)}}),
		one("even", workload{title: even, accepts: gzipOnly, path: site.Article + measure.Number, count: scale.evenPages, big: true,
			note:    "each has its own 4 KB template and ten of 1,000 fragments; every page is fetched first.",
			targets: []report.Target{times(9, nginxName)}}),
		one("purged", workload{title: "page10, purged", path: site.Page10, fetches: fetchPerPurge,
			note: fmt.Sprintf("its fragments are purged in turn, %d a second: by ID in edge, by URL in the peers.", purgesPerSecond)}),
		one("live", workload{title: live, path: site.Live, fetches: fetchPerRequest}),
		one("zipf", workload{title: pages, path: site.Article + measure.Number, count: scale.pages, zipf: true, big: true,
			note: "each has its own 4 KB template and ten of 1,000 fragments; the exponent is 1; every page is fetched first."}),
		one("zipf-gzip", workload{title: pages + ", gzip", path: site.Article + measure.Number, count: scale.pages, zipf: true, big: true, accepts: gzipOnly}),
		{"rules", []workload{
			{title: "1 KB hit without rules", path: site.Small},
			{title: "1 KB hit with rules", path: site.Small, ruled: true, targets: []report.Target{times(1, varnishName)},
				note: "ten conditions that do not match, and one header set on delivery."},
			{title: "page10 without rules", path: site.Page10},
			{title: "page10 with rules", path: site.Page10, ruled: true, targets: []report.Target{times(1, varnishName)}},
		}},
		{"cores", []workload{
			{title: "page10, one core", path: site.Page10},
			{title: "page10, two cores", path: site.Page10, twoCores: true,
				note: "the second core is the one that wrk and the origin run on, so this understates what a free core adds."},
		}},
		{memoryExperiment, []workload{
			{title: fmt.Sprintf("1 KB hit among %d", scale.entries), path: site.Entry + measure.Number, count: scale.entries, big: true, tagged: true,
				targets: []report.Target{{Peer: varnishName, P99: true}}},
			{title: "1 KB hit in a small cache", path: site.Entry + measure.Number, count: smallEntries, big: true, tagged: true,
				note: fmt.Sprintf("%d entries, in a server of their own with the same settings.", smallEntries)},
		}},
	}
}

func experimentNames() []string {
	var names []string
	for _, e := range experiments(sizes{}) {
		names = append(names, e.name)
	}
	return names
}

func (e experiment) answersTo(name string) bool {
	switch name {
	case "all":
		return true
	case "speed":
		return e.name != memoryExperiment
	case "table":
		return e.name != memoryExperiment && e.workloads[0].targets != nil
	}
	return name == e.name
}
