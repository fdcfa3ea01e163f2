package main

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// startNode starts an edge in a cluster. It may have no lease yet.
func startNode(t testing.TB, origin, broker string, flags ...string) *process {
	return startServe(t, append([]string{"serve", "--origin", origin, "--cluster", broker}, flags...)...)
}

// clusterToken is the one by which peers know each other.
const clusterToken = "a-token-for-all-nodes"

// startPeer is startNode with the token, which --cluster-peer needs.
func startPeer(t testing.TB, origin, broker string, flags ...string) *process {
	return startServe(t, append([]string{"EDGE_ADMIN_TOKEN=" + clusterToken, "serve", "--origin", origin, "--cluster", broker}, flags...)...)
}

func (p *process) awaitPeers(count int) {
	p.t.Helper()
	edgetest.Eventually(p.t, fmt.Sprint(count, " peers"), func() bool { return p.metric(`edge_peers{state="up"}`) == count })
}

// purgeWithToken returns "status body".
func (p *process) purgeWithToken(ctx context.Context, client *http.Client, message string) string {
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, p.admin+"/v1/invalidate", strings.NewReader(message))
	request.Header.Set("Authorization", "Bearer "+clusterToken)
	return result(client.Do(request))
}

// peerIn returns the address that a Cache-Status names, or "".
func peerIn(status string) string {
	_, rest, _ := strings.Cut(status, `peer="`)
	address, _, _ := strings.Cut(rest, `"`)
	return address
}

func (p *process) awaitReady() {
	p.t.Helper()
	edgetest.Eventually(p.t, "a lease", func() bool { return strings.HasPrefix(result(http.Get(p.admin+"/readyz")), "200 ") })
}

func (p *process) awaitNoLease() {
	p.t.Helper()
	edgetest.Eventually(p.t, "a lease to end", func() bool { return strings.HasPrefix(result(http.Get(p.admin+"/readyz")), "503 ") })
}

func TestBadClusterFlags(t *testing.T) {
	t.Parallel()
	nobody, missing := brokertest.NewRelay(t, ""), filepath.Join(t.TempDir(), "missing")
	serve := "serve --origin http://" + nobody.Addr() + " --listen 127.0.0.1:0 --admin 127.0.0.1:0 --cluster "
	for _, c := range []struct {
		args, output string
		code         int
	}{
		{"me:secret@" + nobody.Addr(), "cluster: URL 1 is not nats://", 2},
		{nobody.URL() + " --cluster http://me:secret@" + nobody.Addr(), "URL 2 is not", 2},
		{nobody.URL() + " --cluster-name a.b", `cluster_name: the name "a.b"`, 2},
		{nobody.URL() + " --cluster-lease 1ms", "not between 100ms and 1m", 2},
		{nobody.URL() + " --cluster-lease 0", "must be above zero", 2},
		{nobody.URL() + " --cluster-prefer both", "consistency", 2},
		{nobody.URL() + " --cluster-creds " + missing, "no such file", 1},
		{nobody.URL() + " --cluster-key " + missing, "go together", 1},
	} {
		got := expectRun(t, c.code, c.output, strings.Fields(serve+c.args)...)
		if strings.Count(got, "\n") != 1 || strings.Contains(got, "secret") {
			t.Errorf("--cluster %s: not one line, or it shows the password: %q", c.args, got)
		}
	}
}

func TestCheckNamesTheLineOfAClusterSetting(t *testing.T) {
	t.Parallel()
	nobody, file := brokertest.NewRelay(t, ""), filepath.Join(t.TempDir(), "edge.yaml")
	check := func(code int, output, text string) {
		t.Helper()
		if got := expectRun(t, code, output, "check", writeFile(t, file, text)); strings.Contains(got, "secret") {
			t.Errorf("it shows the password: %q", got)
		}
	}
	head := "cluster: nats://me:secret@" + nobody.Addr() + "\n"
	check(0, "ok", head)
	check(0, "ok", "cluster: ["+nobody.URL()+", "+nobody.URL()+"]")
	check(1, "edge.yaml:1: cluster: URL 1", "cluster: me:secret@"+nobody.Addr())
	for _, line := range []string{
		"cluster_name: a b", "cluster_lease: 2m0s", "cluster_retention: 1s", "cluster_retention: 0", "cluster_log_size: 1KiB",
		"cluster_log_size: 0", "cluster_replicas: 9", "cluster_creds: missing", "cluster_nkey: missing", "cluster_ca: missing",
		"cluster_cert: missing", "cluster_key: missing",
	} {
		key, _, _ := strings.Cut(line, ":")
		check(1, "edge.yaml:2: "+key, head+line)
	}
}

func TestPurgeCommandCountsTheNodes(t *testing.T) {
	t.Parallel()
	site, broker := newVersionedSite(t), brokertest.Start(t, "")
	var nodes [2]*process
	for i := range nodes {
		nodes[i] = startNode(t, site.URL, broker.URL())
		nodes[i].awaitReady()
	}
	expectRun(t, 0, "invalidated 0 on 2 nodes", "purge", "--admin", nodes[0].admin, "--id", "a")
	broker.Stop()
	expectRun(t, 1, "broker is unavailable", "purge", "--admin", nodes[1].admin, "--id", "a")
}
