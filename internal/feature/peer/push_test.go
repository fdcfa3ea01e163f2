package peer_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

// startPush takes a fence, and returns a function that pushes with it.
func startPush(t *testing.T, e *edgetest.Edge) func(path, body string, lines ...string) error {
	client, err := invalidator.NewClient(e.AdminURL, invalidator.ClientOptions{Token: token})
	must(t, err)
	fence, err := client.Fence(t.Context())
	must(t, err)
	return func(path, body string, lines ...string) error {
		pushed := invalidator.Response{URL: "http://shop.example" + path, Status: http.StatusOK, Body: []byte(body), Header: http.Header{}}
		pushed.RequestHeader = http.Header{"Cookie": {"user=ann"}, "Accept-Language": {body}}
		edgetest.AddLines(pushed.Header, append(lines, shared, "Surrogate-Key: all")...)
		return client.Push(t.Context(), fence, pushed)
	}
}

func expectRefusal(t *testing.T, err error, reason string) {
	t.Helper()
	if refusal, ok := errors.AsType[*invalidator.NotStoredError](err); !ok || refusal.Reason != reason {
		t.Errorf("got %v, want the refusal %s", err, reason)
	}
}

func TestAPushToOneNodeReachesAll(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, new(versioned).serve)
	for _, through := range s.nodes {
		cold, hot := s.pathOwnedBy(s.nodes[0], "/cold"), s.pathOwnedBy(s.nodes[0], "/hot")
		heat(s.nodes[1], hot)
		heat(s.nodes[2], hot)
		push := startPush(t, through)
		for _, path := range []string{cold, hot} {
			must(t, push(path, "pushed"))
			for _, e := range s.nodes {
				e.Get(path, host).Is("pushed")
			}
		}
		s.expectFetches(cold, 0)
		s.expectFetches(hot, 1)
	}
}

func TestAPushOfOneVariantLeavesTheOthers(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, new(versioned).serve)
	path, push := s.pathOwnedBy(s.nodes[0], "/"), startPush(t, s.nodes[1])
	must(t, push(path, "de", "Vary: Accept-Language"))
	heat(s.nodes[2], path, "Accept-Language: de")
	must(t, push(path, "fr", "Vary: Accept-Language"))
	s.nodes[2].Get(path, host, "Accept-Language: de").Is("de").Cached("edge; hit")
	s.nodes[2].Get(path, host, "Accept-Language: fr").Is("fr")
	s.expectFetches(path, 0)
}

func TestAPushLosesToAPurgeOrANewerPushOnAnyNode(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, new(versioned).serve)
	path := s.pathOwnedBy(s.nodes[0], "/")
	push := startPush(t, s.nodes[1])
	s.purge(s.nodes[2], `{"ids": ["all"]}`)
	expectRefusal(t, push(path, "purged"), "purged")

	older, newer := startPush(t, s.nodes[1]), startPush(t, s.nodes[2])
	must(t, newer(path, "newer"))
	expectRefusal(t, older(path, "older"), "superseded")
	for _, e := range s.nodes {
		e.Get(path, host).Is("newer")
	}
	expectRefusal(t, startPush(t, s.nodes[1])(path, "private", "Set-Cookie: a=b"), "set-cookie")
	s.nodes[2].Get(path, host).Is("v0")
}

func TestAnOlderFetchDoesNotReplaceAPush(t *testing.T) {
	t.Parallel()
	origin, gate := new(versioned), edgetest.NewGate(t)
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
		if origin.version.Load() > 0 {
			gate.Pass(r)
		}
		origin.serve(w, r)
	})
	path := s.pathOwnedBy(s.nodes[0], "/")
	heat(s.nodes[1], path)
	origin.version.Add(1)
	s.purge(s.nodes[0], `{"ids": ["all"]}`)
	early := s.nodes[1].Go(path, host)
	gate.Await(1)
	s.advance(time.Second)
	must(t, startPush(t, s.nodes[2])(path, "pushed"))
	gate.Open()
	early().Is("v1")
	for _, e := range s.nodes {
		e.Get(path, host).Is("pushed")
	}
}

// This is what an application does that knows nothing of peers.
func TestAPushToEveryNodeStillWorks(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, new(versioned).serve)
	for _, owner := range s.nodes {
		path := s.pathOwnedBy(owner, "/")
		pushes := []func(string, string, ...string) error{startPush(t, s.nodes[0]), startPush(t, s.nodes[1]), startPush(t, s.nodes[2])}
		for _, push := range pushes {
			must(t, push(path, "pushed"))
		}
		for _, e := range s.nodes {
			e.Get(path, host).Is("pushed")
		}
	}
}

func TestAPushOutlastsItsOwnerAndAVisitorsOwnStays(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, new(versioned).serve)
	own, path := s.pathOwnedBy(s.nodes[2], "/own"), s.pathOwnedBy(s.nodes[2], "/")
	push := startPush(t, s.nodes[0])
	must(t, push(own, "ann's", "Vary: Cookie"))
	s.nodes[0].Get(own, host, "Cookie: user=ann").Is("ann's").Cached("edge; hit")

	s.nodes[2].Shutdown(t.Context())
	must(t, push(path, "pushed"))
	s.nodes = s.nodes[:2]
	s.awaitAll()
	for _, e := range s.nodes {
		e.Get(path, host).Is("pushed")
	}
}

func TestAPushReachesNodesThatTookItsURLForUncacheable(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, http.NotFound)
	path := s.pathOwnedBy(s.nodes[0], "/")
	for _, e := range s.nodes {
		for i := range 4 {
			e.Get(path+strings.Repeat("?a", i), host).HasStatus(http.StatusNotFound)
		}
		e.Get(path, host, "Cookie: a=b").HasStatus(http.StatusNotFound)
	}
	must(t, startPush(t, s.nodes[1])(path, "pushed"))
	for _, e := range s.nodes {
		e.Get(path, host).Is("pushed")
		e.Get(path, host, "Cookie: a=b").Is("pushed")
	}
}

func TestWithoutALeaseAPushFails(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, http.NotFound, "cluster_lease: 300ms")
	e := s.nodes[0]
	s.broker.Stop()
	edgetest.Eventually(t, "the lease to end", func() bool { return e.Metric("edge_cluster_lease_seconds") == 0 })
	if err := startPush(t, e)("/", "pushed"); err == nil || !strings.Contains(err.Error(), "no lease") {
		t.Errorf("got %v", err)
	}
}
