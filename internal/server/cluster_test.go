package server_test

import (
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/clustertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

const (
	// With longLease none ends by accident. shortLease is for tests that wait for one to end.
	longLease  = "cluster_lease: 1m"
	shortLease = "cluster_lease: 300ms"
	shopHost   = "Host: shop.example"
)

func awaitReady(t *testing.T, e *edgetest.Edge, status int) {
	t.Helper()
	edgetest.Eventually(t, fmt.Sprint("/readyz to answer ", status), func() bool { return e.Get(e.AdminURL+"/readyz").Status == status })
}

// catalog is a site on which every page shows one version, and most have their path as their ID.
type catalog struct {
	t       *testing.T
	version atomic.Int64
}

func (c *catalog) serve(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method == http.MethodPost:
		c.version.Add(1)
		edgetest.Reply(w, "saved", "Location: /created", `Cache-Group-Invalidation: "/grouped"`)
	case r.URL.Path == "/page":
		edgetest.Reply(w, `[<esi:include src="/part"/>]`, `Surrogate-Control: max-age=60, content="ESI/1.0"`)
	case r.URL.Path == "/form", r.URL.Path == "/created":
		edgetest.Reply(w, fmt.Sprint("v", c.version.Load()), "Cache-Control: public, max-age=60", "Vary: Cookie")
	default:
		edgetest.Reply(w, fmt.Sprint("v", c.version.Load()), "Cache-Control: public, max-age=60, stale-if-error=60", "Surrogate-Key: "+r.URL.Path)
	}
}

// join starts a node, and waits until it serves from its cache.
func (c *catalog) join(brokerURL string, settings ...string) *edgetest.Edge {
	c.t.Helper()
	e := edgetest.Start(c.t, c.serve, append(settings, "cluster: "+brokerURL)...)
	awaitReady(c.t, e, http.StatusOK)
	return e
}

// awaitHits returns once each path has been a hit. A short lease can lapse on a busy machine.
func awaitHits(t *testing.T, e *edgetest.Edge, paths ...string) {
	t.Helper()
	for _, path := range paths {
		edgetest.Eventually(t, "a hit on "+path, func() bool {
			return strings.Contains(e.Get(path, shopHost).Header.Get("Cache-Status"), "hit")
		})
	}
}

func purgeID(e *edgetest.Edge, id string) *edgetest.Response {
	return e.Do(http.MethodPost, e.AdminURL+"/v1/invalidate", fmt.Sprintf(`{"ids": [%q]}`, id))
}

func expectMetric(t *testing.T, e *edgetest.Edge, sample string, want float64) {
	t.Helper()
	if got := e.Metric(sample); got != want {
		t.Errorf("%s is %v, want %v", sample, got, want)
	}
}

func TestEveryDialectReachesEveryNode(t *testing.T) {
	t.Parallel()
	broker := clustertest.StartBroker(t)
	var nodes [3]*shop
	for i := range nodes {
		nodes[i] = openShop(t, fromLoopback, withToken(t), "cluster: "+broker.URL(), longLease)
		nodes[i].gate.Open()
		awaitReady(t, nodes[i].Edge, http.StatusOK)
		nodes[i].expect("*")
	}
	sent := 0
	send := func(c purgeCase, listener func(*shop) net.Addr) {
		to := nodes[sent%len(nodes)]
		sent++
		header, _ := to.exchange(listener(to), c.request, http.StatusOK, "")
		for _, node := range nodes {
			node.expect(c.purged)
		}
		if got := header.Get("Edge-Nodes"); got != "3" || t.Failed() {
			t.Fatalf("%s has failed, with Edge-Nodes: %s", c.name, got)
		}
	}
	for _, c := range slices.Concat(varnishCases(), protocolCases()) {
		send(c, (*shop).Addr)
	}
	for _, c := range adminCases() {
		if !strings.Contains(c.request, "Fastly-Key") {
			c.request = withLine(c.request, "Authorization: Bearer "+token)
		}
		send(c, (*shop).AdminAddr)
	}
}

func TestAnswersAndMetricsCountTheNodes(t *testing.T) {
	t.Parallel()
	broker, site := clustertest.StartBroker(t), &catalog{t: t}
	a, b := site.join(broker.URL(), longLease), site.join(broker.URL(), longLease)
	other := site.join(broker.URL(), shortLease, "cluster_name: other")
	for _, e := range []*edgetest.Edge{a, b, other} {
		awaitHits(t, e, "/a")
	}
	site.version.Add(1)
	purgeID(a, "/a").Says(`{"invalidated":2,"nodes":2}`)
	awaitHits(t, other, "/a")
	expectMetric(t, other, "edge_cache_invalidated_total", 0)
	for sample, want := range map[string]float64{
		"edge_purges_total": 1, "edge_cluster_connected": 1, "edge_cluster_edges": 2, "edge_cluster_pending_purges": 0,
	} {
		expectMetric(t, b, sample, want)
	}
	if lease, lag := b.Metric("edge_cluster_lease_seconds"), b.Metric("edge_cluster_lag_seconds"); lease <= 0 || lease > 60 || lag <= 0 {
		t.Errorf("the lease is %v s and the lag %v s", lease, lag)
	}

	// A node that shuts down is not waited for.
	b.Shutdown(t.Context())
	purgeID(a, "/a").Says(`{"invalidated":0,"nodes":1}`)
	expectMetric(t, a, "edge_cluster_edges", 1)

	alone := edgetest.Start(t, site.serve)
	purgeID(alone, "/a").Says(`{"invalidated":0}`).Has("Edge-Nodes:")
}

func TestPurgeSpoilsAFetchOnAnotherNode(t *testing.T) {
	t.Parallel()
	broker := clustertest.StartBroker(t)
	sender := (&catalog{t: t}).join(broker.URL(), longLease)
	s := openShop(t, "cluster: "+broker.URL(), longLease)
	awaitReady(t, s.Edge, http.StatusOK)
	early := s.visit("book")
	s.gate.Await(1)
	purgeID(sender, "/books/1").Says(`"nodes":2`)
	s.gate.Open()
	early().Cached("detail=purged")
	s.visit("book")().Cached("miss")
}

func TestWriteInvalidatesOnEveryNode(t *testing.T) {
	t.Parallel()
	broker, site := clustertest.StartBroker(t), &catalog{t: t}
	a, b := site.join(broker.URL(), longLease), site.join(broker.URL(), longLease)
	written := []string{"/form", "/created", "/grouped"}
	for _, e := range []*edgetest.Edge{a, b} {
		awaitHits(t, e, append(written, "/untouched")...)
	}
	a.Do(http.MethodPost, "/form", "x", shopHost).Is("saved")
	for _, e := range []*edgetest.Edge{b, a} {
		for _, path := range written {
			e.Get(path, shopHost).Is("v1")
		}
		e.Get("/untouched", shopHost).Is("v0")
	}
}

func TestAWriteLeavesOtherVisitorsCopiesOnEveryNode(t *testing.T) {
	t.Parallel()
	broker, site := clustertest.StartBroker(t), &catalog{t: t}
	a, b := site.join(broker.URL(), longLease), site.join(broker.URL(), longLease)
	const ann, bob = "Cookie: user=ann", "Cookie: user=bob"
	a.Get("/created", shopHost, bob).Cached("stored")
	b.Get("/created", shopHost, bob).Cached("stored")
	b.Get("/created", shopHost, ann).Cached("stored")
	b.Get("/tagged", shopHost, ann).Cached("stored")
	a.Do(http.MethodPost, "/tagged", "x", shopHost, ann).Is("saved")
	b.Get("/created", shopHost, ann).Is("v1")
	b.Get("/created", shopHost, bob).Is("v0")
	b.Get("/tagged", shopHost, ann).Is("v0")
}

func TestAWriteDropsTheWritersCopyOnANodeWithOtherRoutes(t *testing.T) {
	t.Parallel()
	broker, site := clustertest.StartBroker(t), &catalog{t: t}
	a, b := site.join(broker.URL(), longLease), site.join(broker.URL(), longLease, "routes: [{path: /created, sort_query: true}]")
	const ann = "Cookie: user=ann"
	a.Get("/created", shopHost, ann).Cached("stored")
	b.Get("/created", shopHost, ann).Cached("stored")
	a.Do(http.MethodPost, "/tagged", "x", shopHost, ann).Is("saved")
	b.Get("/created", shopHost, ann).Is("v1")
}

func TestRefreshInvalidatesOnEveryNode(t *testing.T) {
	t.Parallel()
	broker, site := clustertest.StartBroker(t), &catalog{t: t}
	a, b := site.join(broker.URL(), longLease, fromLoopback), site.join(broker.URL(), longLease)
	for _, e := range []*edgetest.Edge{a, b} {
		awaitHits(t, e, "/page", "/part", "/untouched")
	}
	site.version.Add(1)
	b.Get("/page", shopHost, "Cache-Control: no-cache").Is("[v0]") // from a mere visitor
	a.Get("/page", shopHost).Is("[v0]")

	a.Get("/page", shopHost, "Cache-Control: no-cache").Is("[v1]")
	a.Get("/part", shopHost).Is("v1").Cached("hit")
	b.Get("/page", shopHost).Is("[v1]").Cached("miss")
	b.Get("/untouched", shopHost).Is("v0")
}

func TestPushStaysOnItsNodeAndLosesToAnyPurge(t *testing.T) {
	t.Parallel()
	broker, site := clustertest.StartBroker(t), &catalog{t: t}
	a, b := site.join(broker.URL(), longLease), site.join(broker.URL(), longLease)
	push := startPush(t, a)
	purgeID(b, "/a").Says(`"nodes":2`)
	if err := push("/a"); err == nil || !strings.Contains(err.Error(), "purged") {
		t.Errorf("a push from before a purge: %v", err)
	}

	must(t, startPush(t, a)("/a"))
	a.Get("/a", shopHost).Is("pushed")
	b.Get("/a", shopHost).Is("v0")
	purgeID(b, "/a").Says(`"invalidated":2`)
	a.Get("/a", shopHost).Is("v0")
}

// startPush takes a fence, and returns a function that pushes a page with it.
func startPush(t *testing.T, e *edgetest.Edge) func(path string) error {
	client, err := invalidator.NewClient(e.AdminURL, invalidator.ClientOptions{})
	must(t, err)
	fence, err := client.Fence(t.Context())
	must(t, err)
	return func(path string) error {
		return client.Push(t.Context(), fence, invalidator.Response{
			URL: "http://shop.example" + path, Status: http.StatusOK, Body: []byte("pushed"),
			Header: http.Header{"Cache-Control": {"public, max-age=60"}, "Surrogate-Key": {path}},
		})
	}
}
