package server_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/clustertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func awaitMetric(t *testing.T, e *edgetest.Edge, sample string, want float64) {
	t.Helper()
	edgetest.Eventually(t, sample+" to settle", func() bool { return e.Metric(sample) == want })
}

// awaitPurge repeats a purge until it is answered with 200, as its sender should.
func awaitPurge(t *testing.T, e *edgetest.Edge, id string) (answer *edgetest.Response) {
	t.Helper()
	edgetest.Eventually(t, "a purge of "+id, func() bool {
		answer = purgeID(e, id)
		return answer.Status == http.StatusOK
	})
	return answer
}

func TestWithTheBrokerDownRequestsPassAndPurgesFail(t *testing.T) {
	t.Parallel()
	broker, site := clustertest.StartBroker(t), &catalog{t: t}
	a, b := site.join(broker.URL(), shortLease), site.join(broker.URL(), shortLease)
	awaitHits(t, a, "/page", "/part", "/kept")
	awaitHits(t, b, "/part", "/form", "/kept")
	broker.Stop()
	awaitMetric(t, a, "edge_cluster_connected", 0)
	awaitMetric(t, b, "edge_cluster_connected", 0)
	awaitReady(t, a, http.StatusServiceUnavailable)
	a.Get(a.AdminURL + "/readyz").Says("broker is not connected")
	a.Get(a.AdminURL + "/readyz?exclude=cluster").HasStatus(http.StatusOK)
	a.Get(a.AdminURL + "/healthz").HasStatus(http.StatusOK)
	expectMetric(t, a, "edge_cluster_lease_seconds", 0)

	a.Do(http.MethodPost, "/form", "x", shopHost).Is("saved")
	a.Get("/kept", shopHost).Is("v1").Cached("fwd=bypass; fwd-status=200; detail=no-lease")
	a.Get("/page", shopHost).Is("[v1]")
	purgeID(a, "/part").HasStatus(http.StatusServiceUnavailable).Says("broker is unavailable").Has("Edge-Nodes:")
	a.Do("PURGE", a.AdminURL+"/part", "").HasStatus(http.StatusServiceUnavailable)
	expectMetric(t, a, "edge_cluster_pending_purges", 3)
	a.Origin.Stop()
	a.Get("/kept", shopHost).Failed() // a stale copy may have been purged too

	broker.Start()
	awaitMetric(t, a, "edge_cluster_pending_purges", 0)
	awaitHits(t, b, "/kept")
	b.Get("/part", shopHost).Is("v1")
	b.Get("/form", shopHost).Is("v1")
	awaitHits(t, a, "/kept") // which only its cache has
	expectMetric(t, b, "edge_cluster_flushes_total", 0)
}

func TestWithoutALeaseAResponseLeavesAsFromTheCache(t *testing.T) {
	t.Parallel()
	origin := func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "page", strings.Split(r.Header.Get("X-Lines"), "|")...)
	}
	const route = "defaults: {strip_set_cookie: true, ignore_cookies: session, key_headers: X-Device}"
	alone := edgetest.Start(t, origin, route)
	unleased := edgetest.Start(t, origin, route, "cluster: "+brokertest.NewRelay(t, "").URL())
	for path, lines := range map[string]string{
		"/stripped": "Cache-Control: public, max-age=60|Set-Cookie: session=new",
		"/template": `Cache-Control: public, max-age=60|Set-Cookie: session=new|Surrogate-Control: content="ESI/1.0"`,
		"/login":    "Cache-Control: private|Set-Cookie: session=new",
		"/keyed":    `Cache-Control: public, max-age=60|Surrogate-Control: max-age=60, cacheid="(,user)"`,
		"/varied":   "Cache-Control: public, max-age=60|Vary: Cookie",
	} {
		request := []string{"X-Lines: " + lines, "Cookie: session=old; user=ann"}
		want, got := alone.Get(path, request...), unleased.Get(path, request...).Is("page").Cached("fwd=bypass")
		got.Has("Set-Cookie: "+want.Header.Get("Set-Cookie"), "Vary: "+strings.Join(want.Header.Values("Vary"), ", "))
		if isPrivate(want) && !isPrivate(got) {
			t.Errorf("%s has left with Cache-Control: %s", path, got.Header.Get("Cache-Control"))
		}
	}
}

func isPrivate(r *edgetest.Response) bool {
	return strings.Contains(r.Header.Get("Cache-Control"), "private")
}

func TestCutOffNode(t *testing.T) {
	t.Parallel()
	for prefer, whileCut := range map[string]struct {
		body  string
		ready int
	}{"consistency": {"v1", http.StatusServiceUnavailable}, "availability": {"v0", http.StatusOK}} {
		t.Run(prefer, func(t *testing.T) {
			t.Parallel()
			broker, site := clustertest.StartBroker(t), &catalog{t: t}
			network := brokertest.NewRelay(t, broker.Addr())
			a, b := site.join(broker.URL(), shortLease), site.join(network.URL(), shortLease, "cluster_prefer: "+prefer)
			awaitHits(t, b, "/a", "/kept")
			push := startPush(t, b)
			network.Cut()
			site.version.Add(1)
			awaitPurge(t, a, "/a").Says(`"nodes":1`)
			b.Get("/a", shopHost).Is(whileCut.body)
			b.Get(b.AdminURL + "/readyz").HasStatus(whileCut.ready)

			// The node cannot know yet that this push has lost its race.
			awaitPurge(t, a, "/pushed")
			must(t, push("/pushed"))

			network.Heal()
			edgetest.Eventually(t, "a new lease", func() bool { return b.Metric("edge_cluster_lease_seconds") > 0 })
			b.Get("/a", shopHost).Is("v1")
			b.Get("/pushed", shopHost).Is("v1")
			b.Origin.Stop()
			awaitHits(t, b, "/kept")
		})
	}
}

func TestAvailableNodeServesWithTheBrokerDown(t *testing.T) {
	t.Parallel()
	site := &catalog{t: t}
	e := site.join(brokertest.NewRelay(t, "").URL(), "cluster_prefer: availability")
	awaitHits(t, e, "/a")
	site.version.Add(1)
	e.Get("/a", shopHost).Is("v0")
	purgeID(e, "/a").HasStatus(http.StatusServiceUnavailable)
	e.Get("/a", shopHost).Is("v1")
}

func TestReturningNodeReplaysOntoItsDisk(t *testing.T) {
	t.Parallel()
	broker, site, disk := clustertest.StartBroker(t), &catalog{t: t}, "disk: "+t.TempDir()
	a, b := site.join(broker.URL(), longLease), site.join(broker.URL(), longLease, disk)
	awaitHits(t, b, "/a", "/form", "/kept")
	b.Shutdown(t.Context())
	a.Do(http.MethodPost, "/form", "x", shopHost).Is("saved")
	purgeID(a, "/a").Says(`"nodes":1`)

	network := brokertest.NewRelay(t, broker.Addr())
	network.Cut()
	b.Restart("cluster: "+network.URL(), longLease, disk)
	b.Get("/a", shopHost).Is("v1").Cached("no-lease")
	network.Heal()
	awaitReady(t, b, http.StatusOK)
	b.Get("/a", shopHost).Is("v1")
	b.Get("/form", shopHost).Is("v1")
	b.Get("/kept", shopHost).Is("v0").Cached("hit")
	expectMetric(t, b, "edge_disk_hits_total", 2) // /a was read for its validator
}

func TestNodePastRetentionFlushesItsDisk(t *testing.T) {
	t.Parallel()
	broker, site := brokertest.Start(t, ""), &catalog{t: t}
	settings := []string{shortLease, "disk: " + t.TempDir()}
	a := site.join(broker.URL(), shortLease, "cluster_retention: 600ms")
	b := site.join(broker.URL(), settings...)
	awaitHits(t, b, "/a")
	b.Shutdown(t.Context())
	site.version.Add(1)
	awaitPurge(t, a, "/a")
	awaitExpiry(t, broker)

	b.Restart(append(settings, "cluster: "+broker.URL())...)
	awaitHits(t, b, "/a")
	b.Get("/a", shopHost).Is("v1")
	if log := b.Log(); b.Metric("edge_cluster_flushes_total") == 0 || !strings.Contains(log, "has discarded purges") {
		t.Error("the flush was not counted, or not logged")
	}
}

// awaitExpiry returns once the log has dropped all that it holds now.
func awaitExpiry(t *testing.T, broker *brokertest.Broker) {
	conn, err := nats.Connect(broker.URL(), nats.NoReconnect(), nats.Timeout(time.Minute))
	must(t, err)
	defer conn.Close()
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(time.Minute))
	must(t, err)
	stream, err := js.Stream(t.Context(), "edge")
	must(t, err)
	last := stream.CachedInfo().State.LastSeq
	edgetest.Eventually(t, "the log to move on", func() bool {
		info, err := stream.Info(t.Context())
		return err == nil && info.State.FirstSeq > last
	})
}

func TestDiskIsEmptiedOnJoiningAndLeaving(t *testing.T) {
	t.Parallel()
	broker, site, disk := clustertest.StartBroker(t), &catalog{t: t}, "disk: "+t.TempDir()
	e := edgetest.Start(t, site.serve, disk)
	awaitHits(t, e, "/a")

	site.version.Add(1)
	e.Restart(disk, "cluster: "+broker.URL(), longLease)
	awaitHits(t, e, "/a")
	e.Get("/a", shopHost).Is("v1")

	site.version.Add(1)
	e.Restart(disk)
	e.Get("/a", shopHost).Is("v2")
}
