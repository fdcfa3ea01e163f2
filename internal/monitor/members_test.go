//go:build chromium

package monitor_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/clustertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

func TestBrowserShowsAndPurgesACluster(t *testing.T) {
	broker := clustertest.StartBroker(t)
	settings := []string{"cluster: " + broker.URL(), "cluster_lease: 1m"}
	here, there := edgetest.Start(t, shop, settings...), edgetest.Start(t, shop, settings...)
	for _, e := range []*edgetest.Edge{here, there} {
		edgetest.Eventually(t, "a lease", func() bool { return e.Get(e.AdminURL+"/readyz").Status == http.StatusOK })
		e.Get("/product?id=1")
	}
	b := open(t, here.AdminURL)
	b.sees(".panels .card", "Cluster", "2 edges, 0 applications", "Connected", "of lease left", "heartbeat")
	b.sees(".panels tr", "this node", "edge")
	name := b.texts(".panels tr:has(.tag) code")[0]

	b.show("purge?id=product:1")
	b.sees(".confirm", "1 entry matches on this node", "every member of the cluster")
	b.click("Purge 1 entry")
	b.sees(".notice", "Purged 2 entries on 2 nodes")
	b.sees("tr", "product:1", "monitor")
	there.Get("/product?id=1").Cached("fwd=")
	other := open(t, there.AdminURL+"/#purge")
	other.sees("tr", "product:1", name, "cluster")

	broker.Stop()
	other.click("Overview")
	other.sees(".notice", "cut off from its cluster")
	other.sees(".panels .card", "Cluster", "Cut off")
}

func TestBrowserShowsPeers(t *testing.T) {
	const token = "a-token"
	broker, origin, file := clustertest.StartBroker(t), edgetest.NewOrigin(t, shop), filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(file, []byte(token), 0o600); err != nil {
		t.Fatal(err)
	}
	start := func(more ...string) *edgetest.Edge {
		return edgetest.Start(t, shop, append(more, "origin: "+origin.URL, "cluster: "+broker.URL(), "cluster_lease: 1m", "admin_token_file: "+file)...)
	}
	const peer = "cluster_peer: 127.0.0.1:0"
	here, there, unlike := start(peer, "cluster_peer_timeout: 20s"), start(peer), start(peer, "defaults: {sort_query: true}")
	start()
	edgetest.Eventually(t, "the peers", func() bool {
		return here.Metric("edge_cluster_edges") == 4 && here.Metric(`edge_peers{state="up"}`) == 1 && there.Metric(`edge_peers{state="up"}`) == 1
	})
	id := 0
	edgetest.Eventually(t, "a peer hit", func() bool {
		id++
		there.Get(fmt.Sprint("/product?id=", id), "Host: shop.example")
		return strings.Contains(here.Get(fmt.Sprint("/product?id=", id), "Host: shop.example").Header.Get("Cache-Status"), "peer-hit")
	})
	b := open(t, strings.Replace(here.AdminURL, "//", "//edge:"+token+"@", 1))
	b.sees(".panels tr", here.PeerAddr(), "this node", "Up", "50%")
	b.sees(".panels tr", there.PeerAddr(), "Up", "50%", "1", "of 1")
	b.sees(".panels tr", unlike.PeerAddr(), "Differs", "other routes, rules or origins")
	b.sees(".panels tr", "No peer")
	b.sees(".panels .card", "Cluster", "1 peer hit in 1 request")

	if err := os.WriteFile(file, []byte("another-token"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := there.Reconfigure("origin: "+origin.URL, "admin_token_file: "+file); err != nil {
		t.Fatal(err)
	}
	here.Get(fmt.Sprint("/product?id=", id), "Host: shop.example")
	b.sees(".notice", "1 peer is being avoided", there.PeerAddr())
	b.sees(".panels tr", there.PeerAddr(), "Avoided", "0%")
	b.sees(".panels tr", here.PeerAddr(), "100%")
}

func TestBrowserListsAnApplicationsCaches(t *testing.T) {
	cache := productCache(t)
	site := serve(t, cache.Handler(http.HandlerFunc(shop)))
	for _, query := range []string{"?id=1", "?id=1", "?id=1", ""} {
		ask(t, http.MethodGet, site.URL+"/product"+query, "")
	}
	b := open(t, serve(t, cache.Monitor()).URL+"/#caches")
	b.sees("tr", "/product page 50% 2 1 1 0")

	quote := origin.Command(cache, "quote", origin.CommandOptions[string]{Key: func(s string) (string, bool) { return s, true }},
		func(context.Context, string) (string, error) { return "42", nil })
	b.sees("tr", "quote command – 0 0 0 0")
	for range 4 {
		if _, err := quote(t.Context(), "mug"); err != nil {
			t.Fatal(err)
		}
	}
	b.sees("tr", "quote command 75% 3 1 0 0")

	for name, entry := range map[string]string{"quote": "command quote", "/product": "/product?id=1"} {
		b.click(name)
		b.sees("main h2", "1 entry")
		if rows := b.texts(".disclosure"); !slices.ContainsFunc(rows, func(row string) bool { return strings.Contains(row, entry) }) {
			t.Errorf("%s leads to %q", name, rows)
		}
		b.back()
	}
}
