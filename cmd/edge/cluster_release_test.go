//go:build released && unix

package main

import (
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// releasedProgram returns the edge of the first release, which .ci/run builds.
func releasedProgram(t *testing.T) string {
	program := os.Getenv("RELEASED_EDGE")
	cmd := command(t, "serve", "--help")
	cmd.Path = program
	if help, err := cmd.Output(); err != nil || strings.Contains(string(help), "--cluster-peer") {
		t.Fatalf("RELEASED_EDGE is %q, which is not the first release (%v). Run .ci/run released", program, err)
	}
	return program
}

func TestFirstReleaseSharesAClusterWithPeers(t *testing.T) {
	t.Parallel()
	released, peer := nodeKind{program: releasedProgram(t)}, nodeKind{isPeer: true}
	c := startTrial(t, released, peer, released, peer)
	var faults []fault
	// The victims alternate, so each fault strikes either version.
	for _, f := range []fault{{"a kill", c.kill}, {"a freeze", c.freeze}, {"a cut", c.cut}, {"a lag", c.lag}} {
		faults = append(faults, f, f)
	}
	faults = append(faults, fault{"a change of version", func(victim int) {
		if err := c.stop(victim, syscall.SIGTERM); err != nil {
			t.Error(err)
		}
		c.nodes[victim].nodeKind = peer
		c.restart(victim)
	}}, fault{"a restart of the broker", c.restartBroker})
	for i, f := range faults {
		// A node's count ends with its process.
		faults[i].cause = func(victim int) {
			c.expectNoFlush()
			f.cause(victim)
		}
	}
	c.endure(faults...)
	c.expectNoFlush()
}

func (c *trial) expectNoFlush() {
	for i := range c.nodes {
		p := c.nodes[i].process.Load()
		if metrics := askAnew(http.MethodGet, p.admin+"/metrics"); !strings.Contains(metrics, "\nedge_cluster_flushes_total 0\n") {
			log, _ := os.ReadFile(p.output)
			c.t.Errorf("by %s node %d has emptied its cache:\n%s", *c.during.Load(), i, log)
		}
	}
}

func TestFirstReleasesDiskOpensWholeInAPeer(t *testing.T) {
	t.Parallel()
	site, broker, dir := newVersionedSite(t), brokertest.Start(t, ""), t.TempDir()
	cmd := command(t, "serve", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--origin", site.URL,
		"--cluster", broker.URL(), "--disk", dir)
	cmd.Path = releasedProgram(t)
	old := launch(t, cmd).serving()
	old.awaitReady()
	edgetest.Eventually(t, "every page on disk", func() bool {
		for n := range site.versions {
			site.read(t, old, n)
		}
		return old.metric("edge_disk_entries") >= len(site.versions)
	})
	old.signal(syscall.SIGTERM)
	if err := old.Wait(); err != nil {
		t.Fatal(err)
	}

	// The other node owns half of the pages, and has none. It purges one that the disk still has.
	other := startPeer(t, site.URL, broker.URL(), asPeer(t)...)
	other.awaitReady()
	const purged = 7
	site.confirmed[purged].Store(site.versions[purged].Add(1))
	if got := other.purgeWithToken(t.Context(), http.DefaultClient, `{"ids": ["page:7"]}`); !strings.HasPrefix(got, "200 ") {
		t.Fatal(got)
	}
	p := startPeer(t, site.URL, broker.URL(), append(asPeer(t), "--disk", dir, "--cluster-lease", "8s")...)
	p.awaitReady()
	p.awaitPeers(1)
	before := site.Count("/0") + site.Count("/1")
	for n := range site.versions {
		if !site.read(t, p, n) {
			t.Errorf("page %d has failed", n)
		}
	}
	if fetches, hits := site.Count("/0")+site.Count("/1")-before, p.metric("edge_disk_hits_total"); fetches != 1 || hits < len(site.versions)-1 {
		t.Errorf("%d pages, of which one was purged, took %d fetches and %d hits on disk", len(site.versions), fetches, hits)
	}
}
