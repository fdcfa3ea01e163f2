package peer_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/esi-edge/edge/internal/feature/peer"
	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/clustertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestMain(m *testing.M) {
	pace.Overlap()
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

const (
	token  = "a-token-for-all-nodes"
	bearer = "Authorization: Bearer " + token
	host   = "Host: shop.example"
	shared = "Cache-Control: public, max-age=60"
)

// A site is some nodes that share their fetches, in front of one origin.
type site struct {
	t      testing.TB
	broker *brokertest.Broker
	origin *edgetest.Origin
	nodes  []*edgetest.Edge
	clock  atomic.Pointer[edgetest.Edge]
	// searched numbers the paths that have been tried for an owner.
	searched int
}

func startSite(t testing.TB, nodes int, origin http.HandlerFunc, settings ...string) *site {
	t.Helper()
	s := &site{t: t, broker: clustertest.StartBroker(t)}
	s.origin = edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Date", s.clock.Load().Date(0))
		origin(w, r)
	})
	for range nodes {
		s.join(settings...)
	}
	s.awaitAll()
	return s
}

// settings completes those of a node. With its lease and its timeout, nothing ends by accident on a busy machine.
func (s *site) settings(given ...string) []string {
	all := slices.Clone(given)
	for _, usual := range []string{
		"origin: " + s.origin.URL, "cluster: " + s.broker.URL(), "cluster_lease: 1m", "cluster_peer: 127.0.0.1:0", "cluster_peer_timeout: 20s",
		tokenFile(s.t, token),
	} {
		key, _, _ := strings.Cut(usual, " ")
		if !slices.ContainsFunc(given, func(line string) bool { return strings.HasPrefix(line, key) }) {
			all = append(all, usual)
		}
	}
	return all
}

func tokenFile(t testing.TB, secret string) string {
	file := filepath.Join(t.TempDir(), "token")
	must(t, os.WriteFile(file, []byte(secret), 0o600))
	return "admin_token_file: " + file
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// join starts a node, and waits for its lease.
func (s *site) join(settings ...string) {
	s.t.Helper()
	e := edgetest.Start(s.t, http.NotFound, s.settings(settings...)...)
	e.AdminLines = []string{bearer}
	s.clock.CompareAndSwap(nil, e)
	e.Advance(s.clock.Load().Now().Sub(e.Now()))
	edgetest.Eventually(s.t, "a lease", func() bool { return e.Get(e.AdminURL+"/readyz").Status == http.StatusOK })
	s.nodes = append(s.nodes, e)
}

// awaitAll returns once each node asks all the others.
func (s *site) awaitAll() {
	s.t.Helper()
	for _, e := range s.nodes {
		awaitPeers(s.t, e, "up", len(s.nodes)-1)
	}
}

func awaitPeers(t testing.TB, e *edgetest.Edge, state string, count int) {
	t.Helper()
	edgetest.Eventually(t, fmt.Sprint(count, " peers to be ", state), func() bool {
		return e.Metric(fmt.Sprintf("edge_peers{state=%q}", state)) == float64(count)
	})
}

func (s *site) advance(d time.Duration) {
	for _, e := range s.nodes {
		e.Advance(d)
	}
}

// sum adds up a metric over all nodes.
func (s *site) sum(sample string) (total int) {
	for _, e := range s.nodes {
		total += int(e.Metric(sample))
	}
	return total
}

func (s *site) expectFetches(path string, want int) {
	s.t.Helper()
	if got := s.origin.Count(path); got != want {
		s.t.Errorf("the origin has had %d requests for %s, want %d", got, path, want)
	}
}

func (s *site) purge(through *edgetest.Edge, message string) {
	s.t.Helper()
	through.Do(http.MethodPost, through.AdminURL+"/v1/invalidate", message, bearer).HasStatus(http.StatusOK)
}

var peerParameter = regexp.MustCompile(`peer="([^"]*)"`)

// peerIn returns the address that a response names, or "".
func peerIn(r *edgetest.Response) string {
	if match := peerParameter.FindStringSubmatch(r.Header.Get("Cache-Status")); match != nil {
		return match[1]
	}
	return ""
}

// pathOwnedBy returns a new path that starts with a prefix, and whose owner among the nodes is this one.
func (s *site) pathOwnedBy(owner *edgetest.Edge, prefix string) string {
	for {
		s.searched++
		if path := fmt.Sprint(prefix, s.searched); s.ownerOf(path) == owner {
			return path
		}
	}
}

func (s *site) ownerOf(path string) *edgetest.Edge {
	return s.nodes[peer.OwnerOf(s.addresses(), "shop.example", path)]
}

func (s *site) addresses() (addresses []string) {
	for _, e := range s.nodes {
		addresses = append(addresses, e.PeerAddr())
	}
	return addresses
}

// versioned is an origin on which every page shows one version, and has the ID "all".
type versioned struct{ version atomic.Int64 }

func (v *versioned) serve(w http.ResponseWriter, _ *http.Request) {
	edgetest.Reply(w, fmt.Sprint("v", v.version.Load()), shared, "Surrogate-Key: all")
}
