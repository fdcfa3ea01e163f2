package peer_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// withLaggingOwner returns a site whose second node can be cut off from the broker, and then keeps its lease.
func withLaggingOwner(t *testing.T, origin http.HandlerFunc, settings ...string) (*site, *brokertest.Relay) {
	s := startSite(t, 1, origin, settings...)
	network := brokertest.NewRelay(t, s.broker.Addr())
	s.join(append(settings, "cluster: "+network.URL())...)
	s.awaitAll()
	return s, network
}

// startPurge returns once a node has applied a purge of the ID "all". The function waits for the answer.
func (s *site) startPurge(through *edgetest.Edge) (wait func()) {
	done, before := make(chan struct{}), through.Metric("edge_purges_total")
	go func() {
		defer close(done)
		s.purge(through, `{"ids": ["all"]}`)
	}()
	edgetest.Eventually(s.t, "the purge", func() bool { return through.Metric("edge_purges_total") > before })
	return func() { <-done }
}

func TestAnOwnerThatIsBehindDoesNotRefillANodeThatIsNot(t *testing.T) {
	t.Parallel()
	origin := new(versioned)
	s, network := withLaggingOwner(t, origin.serve)
	asker, owner := s.nodes[0], s.nodes[1]
	path := s.pathOwnedBy(owner, "/")
	heat(asker, path)

	network.Cut()
	origin.version.Add(1)
	answered := s.startPurge(asker)
	responses := []func() *edgetest.Response{asker.Go(path, host), asker.Go(path, host)}
	asker.AwaitWaiters(1)
	owner.Get(path, host).Is("v0") // which is allowed, since the purge has not been answered
	network.Heal()
	answered()
	for _, response := range responses {
		response().Is("v1").Cached("peer=")
	}
	asker.Get(path, host).Is("v1").Cached("edge; hit")
	s.expectFetches(path, 2)
}

func TestAnOwnerThatStaysBehindIsAvoided(t *testing.T) {
	t.Parallel()
	origin := new(versioned)
	s, network := withLaggingOwner(t, origin.serve, "cluster_peer_timeout: 400ms", "cluster_prefer: availability")
	asker, owner := s.nodes[0], s.nodes[1]
	path := s.pathOwnedBy(owner, "/")
	owner.Get(path, host)
	network.Cut()
	origin.version.Add(1)
	answered := s.startPurge(asker)
	asker.Get(path, host).Is("v1").Cached("stored; ttl")
	awaitPeers(t, asker, "down", 1)
	network.Heal()
	answered()
	awaitPeers(t, asker, "up", 1)
}

// The broker gives the sequences that it has lost to new records, so such an owner seems to be ahead.
func TestAnOwnerThatHasReadALostEndOfTheLogRefillsNobody(t *testing.T) {
	t.Parallel()
	origin := new(versioned)
	s, network := withLaggingOwner(t, origin.serve, "cluster_lease: 4s") // the purge that follows the loss waits that long
	asker, owner := s.nodes[0], s.nodes[1]
	path := s.pathOwnedBy(owner, "/")
	restart := func(meanwhile func()) {
		s.broker.Stop()
		edgetest.Eventually(t, "the loss of the broker", func() bool { return asker.Metric("edge_cluster_connected") == 0 })
		meanwhile()
		s.broker.Start()
		edgetest.Eventually(t, "the broker", func() bool { return asker.Metric("edge_cluster_connected") == 1 })
	}
	var restore func()
	restart(func() { restore = s.broker.Backup() })
	for range 30 {
		s.purge(asker, `{"ids": ["other"]}`)
	}
	owner.Get(path, host)

	network.Cut()
	restart(restore)
	edgetest.Eventually(t, "a new lease", func() bool {
		return asker.Metric("edge_cluster_flushes_total") > 0 && asker.Metric("edge_cluster_lease_seconds") > 0
	})
	origin.version.Add(1)
	asker.Get(path, host).Is("v1")
	network.Heal()
}

func TestAPurgeSpoilsAFetchThroughAPeer(t *testing.T) {
	t.Parallel()
	for name, message := range map[string]string{"by ID": `{"ids": ["all"]}`, "by prefix": `{"prefixes": ["/"]}`} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin, gate := new(versioned), edgetest.NewGate(t)
			s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
				version := origin.version.Load()
				if version == 1 {
					gate.Pass(r)
				}
				edgetest.Reply(w, fmt.Sprint("v", version), shared, "Surrogate-Key: all")
			})
			path := s.pathOwnedBy(s.nodes[0], "/")
			heat(s.nodes[1], path)
			origin.version.Add(1)
			s.purge(s.nodes[0], message)
			early := s.nodes[1].Go(path, host)
			gate.Await(1)

			origin.version.Add(1)
			s.purge(s.nodes[2], message)
			var later []func() *edgetest.Response
			for _, e := range s.nodes {
				later = append(later, e.Go(path, host))
			}
			if name == "by ID" { // nobody can tell yet that the fetch is spoilt
				s.nodes[0].AwaitWaiters(2)
				s.nodes[1].AwaitWaiters(1)
			}
			gate.Open()
			early().Is("v1")
			for i, e := range s.nodes {
				later[i]().Is("v2")
				e.Get(path, host).Is("v2")
			}
		})
	}
}

func TestEveryIDTravels(t *testing.T) {
	t.Parallel()
	origin := new(versioned)
	s := startSite(t, 2, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, fmt.Sprint("v", origin.version.Load()), `Surrogate-Control: max-age=60, depid="a"`, "Surrogate-Key: b", `Cache-Groups: "c d"`)
	}, "on_fetch: [{tags: [e]}]")
	path := s.pathOwnedBy(s.nodes[0], "/")
	heat(s.nodes[1], path)
	for _, id := range []string{"a", "b", "c d", "e"} {
		want := fmt.Sprint("v", origin.version.Add(1))
		s.purge(s.nodes[0], fmt.Sprintf(`{"ids": [%q]}`, id))
		s.nodes[0].Get(path, host)
		s.nodes[1].Get(path, host).Is(want).Cached("stored; peer=")
	}
}

func TestNodesThatTakeEachOtherForTheOwnerMakeOneHop(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		edgetest.Reply(w, "page", shared)
	})
	// Both send this path to a second address of the first node, which so asks itself.
	newPath := s.announce(brokertest.NewRelay(t, s.nodes[0].PeerAddr()).Addr())
	awaitPeers(t, s.nodes[1], "up", 2)
	path := newPath()
	responses := []func() *edgetest.Response{s.nodes[0].Go(path, host), s.nodes[1].Go(path, host)}
	s.nodes[0].AwaitWaiters(1)
	gate.Open()
	for _, response := range responses {
		response().Is("page").Cached("peer=")
	}
	s.expectFetches(path, 1)
}

func TestNodesWithOtherConfigurationsShareNothing(t *testing.T) {
	t.Parallel()
	origin := func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.URL.RawQuery+r.Header.Get("X-Device"), shared)
	}
	for _, change := range []string{
		"defaults: {key_headers: X-Device}",
		"defaults: {drop_query: q}",
		"routes: [{path: /other, pass: true}]",
		`on_request: [{key: '${req.header("X-Device")}'}]`,
		"on_fetch: [{set_headers: {X-New: new}}]",
		"origin: $ORIGIN",
	} {
		t.Run(strings.ReplaceAll(change, "$", ""), func(t *testing.T) {
			t.Parallel()
			s := startSite(t, 3, origin)
			changed := s.nodes[2]
			must(t, changed.Reconfigure(s.settings(change)...))
			awaitPeers(t, changed, "unlike", 2)
			awaitPeers(t, s.nodes[0], "unlike", 1)
			for i := range 12 {
				path := fmt.Sprintf("/%d?q=1", i)
				if got := peerIn(s.nodes[0].Get(path, host, "X-Device: phone").Is("q=1phone")); got == changed.PeerAddr() {
					t.Errorf("%s is from the changed node", path)
				}
				if r := changed.Get(path, host, "X-Device: desk"); peerIn(r) != "" || strings.Contains(r.Body, "phone") {
					t.Errorf("the changed node has got %q from %q", r.Body, peerIn(r))
				}
			}
			if !strings.Contains(changed.Log(), "no fetch is shared with nodes whose routes, rules or origins differ") {
				t.Error("the log does not say so")
			}
		})
	}
}

func TestAQuestionFromBeforeAReloadIsDeclined(t *testing.T) {
	t.Parallel()
	s, network := withLaggingOwner(t, func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, r.Header.Get("X-Device"), shared) },
		"defaults: {key_headers: X-Device}")
	asker, owner := s.nodes[0], s.nodes[1]
	path := s.pathOwnedBy(owner, "/")
	network.Cut() // so that the asker does not hear of the reload
	must(t, owner.Reconfigure(s.settings("cluster: "+network.URL())...))
	owner.Get(path, host, "X-Device: phone").Is("phone")
	asker.Get(path, host, "X-Device: desk").Is("desk").Cached("stored; ttl")
	if declined := asker.Metric(`edge_peer_requests_total{result="declined"}`); declined != 1 {
		t.Errorf("%v requests were declined, want 1", declined)
	}
	network.Heal()
}

// One node's fingerprint is inherited from before its reload, and so its keys are not the other's.
func TestEqualNodesShareWhateverTheirPast(t *testing.T) {
	t.Parallel()
	const settings = "defaults: {drop_query: [utm]}"
	s := startSite(t, 1, new(versioned).serve)
	must(t, s.nodes[0].Reconfigure(s.settings(settings)...))
	s.join(settings)
	s.awaitAll()
	for _, owner := range s.nodes {
		path := s.pathOwnedBy(owner, "/")
		for i, e := range s.nodes {
			e.Get(fmt.Sprint(path, "?utm=", i), host).Is("v0")
		}
		s.expectFetches(path, 1)
	}
}

func TestACopyGoesWhenTheCookieBehindItTurnsOutToMatter(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, r.Header.Get("Cookie"), shared) })
	owner, asker := s.nodes[0], s.nodes[1]
	path := s.pathOwnedBy(owner, "/")
	owner.Get(path, host, "Cookie: admin=1")
	heat(asker, path).Is("admin=1")
	must(t, asker.Reconfigure(s.settings("defaults: {pass_cookies: admin}")...))
	asker.Get(path, host).Is("")
}
