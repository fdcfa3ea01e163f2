package origin_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/clustertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/invalidator/cluster"
	"github.com/esi-edge/edge/origin"
)

// process is one of an application's, whose pages show a version that all of them read.
type process struct {
	t     *testing.T
	cache *origin.Cache
	node  *cluster.Node
	url   string
	runs  atomic.Int64
}

var clusterPolicies = []origin.Policy{{
	Names: []string{"/p/*"}, DependsOn: []origin.ID{origin.IDOf("item", origin.Param("id"))},
	Rules: []origin.Rule{keyed(origin.Param("id"))},
}}

const (
	// longLease does not lapse on a busy machine, and shortLease is for tests that wait one out.
	longLease  = time.Minute
	shortLease = time.Second
)

func startProcess(t *testing.T, broker cluster.Options, opts origin.Options, version *atomic.Int64) *process {
	t.Helper()
	p := &process{t: t}
	if broker.URL != "" {
		var err error
		p.node, err = cluster.New(broker)
		must(t, err)
		opts.Cluster = p.node
	}
	if opts.Policies == nil {
		opts.Policies = clusterPolicies
	}
	if opts.Version == "" {
		opts.Version = "1"
	}
	p.cache = newCache(t, opts)
	server := httptest.NewServer(p.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.runs.Add(1)
		if fmt.Fprint(w, "v", version.Load()); r.URL.Path == "/p/page" {
			fmt.Fprint(w, "+", p.cache.Include("/p/part?id=part"))
		}
	})))
	p.url = server.URL
	t.Cleanup(server.Close)
	if p.node != nil {
		t.Cleanup(func() { p.node.Close() })
		p.awaitLease(true)
	}
	return p
}

func (p *process) awaitLease(held bool) {
	p.t.Helper()
	edgetest.Eventually(p.t, fmt.Sprint("a lease held: ", held), func() bool { return p.node.Stats().Lease > 0 == held })
}

func (p *process) get(target string) string {
	p.t.Helper()
	r, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, p.url+target, nil)
	must(p.t, err)
	r.Host = "shop.example"
	resp, err := http.DefaultClient.Do(r)
	must(p.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(p.t, err)
	return string(body)
}

// startBroker returns the options for a new cluster's nodes.
func startBroker(t *testing.T) cluster.Options {
	return cluster.Options{URL: clustertest.StartBroker(t).URL(), Lease: longLease}
}

func TestAWriteInOneProcessReachesEveryProcessAndEdge(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	var version atomic.Int64
	a, b := startProcess(t, broker, origin.Options{}, &version), startProcess(t, broker, origin.Options{}, &version)
	edge := edgetest.Start(t, func(http.ResponseWriter, *http.Request) {}, "origin: "+b.url, "cluster: "+broker.URL, "cluster_lease: 1m")
	edgetest.Eventually(t, "a hit at the edge", func() bool { return strings.Contains(edge.Get("/p/a?id=1").Header.Get("Cache-Status"), "hit") })

	long := strings.Repeat("9", 600) // it travels as its digest
	for _, id := range []string{"1", long} {
		target, before := "/p/a?id="+id, fmt.Sprint("v", version.Load())
		edge.Get(target).Is(before)
		a.get(target)
		version.Add(1)
		expect(t, "the page before the purge", a.get(target), before)
		must(t, a.cache.Invalidate(t.Context(), "item:"+id))
		after := fmt.Sprint("v", version.Load())
		edge.Get(target).Is(after)
		expect(t, "the writer's page", a.get(target), after)
	}

	version.Store(7)
	edge.Purge(invalidator.Message{URLs: []string{"/p/a?id=1"}})
	edge.Get("/p/a?id=1").Is("v7")
}

func TestPurgesOfTheClusterReachPages(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	p := startProcess(t, startBroker(t), origin.Options{}, &version)
	targets := []string{"/p/a?id=1&utm=x", "/p/a?id=2", "/p/ab?id=1", "/p/%C3%A9?id=3"}
	type m = invalidator.Message
	type patterns = []invalidator.Pattern
	for _, c := range []struct {
		message m
		dropped string
	}{
		{m{IDs: []string{"item:1"}, Soft: true}, "x-x-"},
		{m{URLs: []string{"/p/a?other=1&id=1"}}, "x---"},
		{m{URLs: []string{"https://SHOP.example/p/a?id=2#top"}}, "-x--"},
		{m{URLs: []string{"http://other.example/p/a?id=2", "/p/a", "/p"}}, "----"},
		{m{URLs: []string{"/p/é?id=3"}}, "---x"},
		{m{Prefixes: []string{"/p/a"}}, "xxx-"},
		{m{Prefixes: []string{"/p/a?id="}}, "xx--"},
		{m{Prefixes: []string{"/p/%C"}}, "xxxx"},
		{m{Prefixes: []string{"http://shop.example"}}, "xxxx"},
		{m{Patterns: patterns{{Prefix: "/p/ab", URL: "id"}}}, "--x-"},
		{m{Patterns: patterns{{IDs: []string{"item:2"}, URL: "id"}}}, "-x--"},
		{m{Patterns: patterns{{URL: "utm"}}}, "xxxx"},
		{m{Patterns: patterns{{ID: "^item"}}}, "xxxx"},
		{m{All: true}, "xxxx"},
	} {
		for _, target := range targets {
			p.get(target)
		}
		current := fmt.Sprint("v", version.Add(1))
		_, err := p.node.Invalidate(t.Context(), c.message)
		must(t, err)
		dropped := ""
		for _, target := range targets {
			dropped += map[bool]string{true: "x", false: "-"}[p.get(target) == current]
		}
		expect(t, fmt.Sprintf("%+v", c.message), dropped, c.dropped)
	}
}

func TestACutOffProcessServesNothingPurged(t *testing.T) {
	t.Parallel()
	broker := brokertest.Start(t, "")
	relay := brokertest.NewRelay(t, broker.Addr())
	var version atomic.Int64
	a := startProcess(t, cluster.Options{URL: broker.URL(), Lease: shortLease}, origin.Options{}, &version)
	b := startProcess(t, cluster.Options{URL: relay.URL(), Lease: shortLease}, origin.Options{}, &version)
	m := newMap(t, b.cache, "m", origin.MapOptions[string]{})
	b.get("/p/a?id=1")
	put(t, m, "k", "old", origin.Terms{IDs: []string{"item:1"}})

	relay.Cut()
	version.Add(1)
	must(t, a.cache.Invalidate(t.Context(), "item:1"))
	expect(t, "the map", valueOf(m, "k"), "")
	expect(t, "the page", b.get("/p/a?id=1"), "v1")
	relay.Heal()
	b.awaitLease(true)
	expect(t, "the map afterwards", valueOf(m, "k"), "")

	broker.Stop()
	a.awaitLease(false)
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if err := a.cache.Invalidate(ctx, "item:1"); !errors.Is(err, origin.ErrUnconfirmed) {
		t.Errorf("an invalidation without a broker: %v", err)
	}
}
