package peer_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/feature/peer"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator/cluster"
)

// nobody is a member with no cache.
type nobody struct{}

func (nobody) Apply(fleet.Entry, fleet.Position) (int, error) { return 0, nil }
func (nobody) Flush(fleet.Position)                           {}
func (nobody) Sync() error                                    { return nil }
func (nobody) Position() []byte                               { return nil }
func (nobody) SavePosition([]byte)                            {}

// announce tells the first node of a peer at an address of the test's own, and returns a function that
// makes new paths which that peer owns.
func (s *site) announce(address string) (newPath func() string) {
	node, err := cluster.New(cluster.Options{URL: s.broker.URL(), Lease: time.Minute})
	must(s.t, err)
	s.t.Cleanup(func() { node.Close() })
	log, err := fleet.Join(node, fleet.Edge, nobody{})
	must(s.t, err)
	edgetest.Eventually(s.t, "an advert", func() bool {
		for _, m := range log.Status().Members {
			if strings.Contains(m.Advert, s.nodes[0].PeerAddr()) {
				log.Advertise(peer.AdvertLike(m.Advert, address))
				return true
			}
		}
		return false
	})
	awaitPeers(s.t, s.nodes[0], "up", len(s.nodes))
	addresses := append([]string{address}, s.addresses()...)
	return func() string {
		for {
			s.searched++
			if path := fmt.Sprint("/", s.searched); peer.OwnerOf(addresses, "shop.example", path) == 0 {
				return path
			}
		}
	}
}

func TestASilentOwnerCostsOneWaitAndIsTakenBack(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, new(versioned).serve, "cluster_peer_timeout: 1s")
	asker, owner := s.nodes[0], s.nodes[1]
	// The owner gets a second address, which the test can cut.
	network := brokertest.NewRelay(t, owner.PeerAddr())
	newPath := s.announce(network.Addr())
	if got := peerIn(asker.Get(newPath(), host).Is("v0")); got != network.Addr() {
		t.Fatalf("the response is from %q", got)
	}

	network.Cut()
	path := newPath()
	asker.Get(path, host).Is("v0").Cached("stored; ttl")
	s.expectFetches(path, 1)
	for range 20 {
		if got := peerIn(asker.Get(newPath(), host).Is("v0")); got == network.Addr() {
			t.Fatal("it is still asked")
		}
	}
	if failed, log := asker.Metric(`edge_peer_requests_total{result="failed"}`), asker.Log(); failed != 1 || strings.Count(log, "silent for 1s") != 1 {
		t.Errorf("%v requests have waited for it, and the log is:\n%s", failed, log)
	}
	asker.Get(asker.AdminURL+"/v1/monitor/snapshot", bearer).Says(`"state":"down","problem":"it was silent for 1s`).Says(`"share":0.5`)

	network.Heal()
	awaitPeers(t, asker, "down", 0)
	if got := peerIn(asker.Get(newPath(), host)); got != network.Addr() {
		t.Errorf("after its return, the response is from %q", got)
	}
}

func TestAnOwnerThatLeavesHandsOnOnlyItsShare(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, new(versioned).serve)
	var paths []string
	for _, e := range s.nodes {
		path := s.pathOwnedBy(e, "/")
		s.nodes[0].Get(path, host)
		paths = append(paths, path)
	}
	s.nodes[2].Shutdown(t.Context())
	s.nodes = s.nodes[:2]
	s.awaitAll()
	for i, path := range paths {
		for _, e := range s.nodes {
			e.Get(path, host).Is("v0")
		}
		s.expectFetches(path, 1+i/2)
	}
	if failed := s.sum(`edge_peer_requests_total{result="failed"}`); failed > 0 {
		t.Errorf("%d requests have failed", failed)
	}
}

// mockPeer is a server of the test's own with the key that a token gives.
func mockPeer(t *testing.T, secret string, handler http.HandlerFunc) string {
	certificate, _ := peer.CredentialsOf(secret)
	mock := httptest.NewUnstartedServer(handler)
	mock.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}}
	mock.Config.ErrorLog = log.New(io.Discard, "", 0)
	mock.StartTLS()
	t.Cleanup(mock.Close)
	return mock.Listener.Addr().String()
}

func TestAPeerWithoutTheTokenIsToldNothing(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, new(versioned).serve)
	var heard atomic.Bool
	newPath := s.announce(mockPeer(t, "another-token", func(http.ResponseWriter, *http.Request) { heard.Store(true) }))
	s.nodes[0].Get(newPath(), host, "Cookie: user=ann").Is("v0")
	if log := s.nodes[0].Log(); heard.Load() || !strings.Contains(log, "it does not have this node's token") {
		t.Errorf("it has had a request, or the log does not name the cause:\n%s", log)
	}
}

func TestABrokenAnswerIsNeverContent(t *testing.T) {
	t.Parallel()
	for name, handler := range map[string]http.HandlerFunc{
		"an error":   func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", http.StatusInternalServerError) },
		"nothing":    func(http.ResponseWriter, *http.Request) {},
		"some text":  func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "this is no answer") },
		"a hang-up":  func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"an old log": func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(peer.AnswerAt(fleet.Position{}, "stale")) },
		"half a body": func(w http.ResponseWriter, r *http.Request) {
			answer := peer.AnswerAt(peer.PositionIn(r), "whole")
			w.Header().Set("Content-Length", fmt.Sprint(len(answer)))
			_, _ = w.Write(answer[:len(answer)-2])
		},
		"an earlier position": func(w http.ResponseWriter, r *http.Request) {
			at := peer.PositionIn(r)
			at.Sequence--
			_, _ = w.Write(peer.AnswerAt(at, "stale"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t, 1, new(versioned).serve)
			var sound atomic.Bool
			newPath := s.announce(mockPeer(t, token, func(w http.ResponseWriter, r *http.Request) {
				if sound.Load() {
					_, _ = w.Write(peer.AnswerAt(peer.PositionIn(r), "sound"))
				} else {
					handler(w, r)
				}
			}))
			sound.Store(true)
			s.nodes[0].Get(newPath(), host).Is("sound")
			sound.Store(false)
			s.nodes[0].Get(newPath(), host).Is("v0")
			if failed := s.sum(`edge_peer_requests_total{result="failed"}`); failed != 1 {
				t.Errorf("%d requests have failed, want 1", failed)
			}
		})
	}
}

func TestAnOriginsTruncatedBodyIsNotPassedOnAsWhole(t *testing.T) {
	t.Parallel()
	for _, cacheControl := range []string{shared, "Cache-Control: private"} {
		gate := edgetest.NewGate(t)
		s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
			edgetest.Reply(w, "the start", cacheControl)
			edgetest.Flush(w)
			gate.Pass(r)
			panic(http.ErrAbortHandler)
		})
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.nodes[1].URL+s.pathOwnedBy(s.nodes[0], "/"), nil)
		must(t, err)
		request.Host = "shop.example"
		resp, err := s.nodes[1].Client.Do(request)
		must(t, err)
		gate.Open()
		if body, err := io.ReadAll(resp.Body); err == nil || !strings.Contains(resp.Header.Get("Cache-Status"), "peer=") {
			t.Errorf("with %s, got %q whole, or not through the peer", cacheControl, body)
		}
		resp.Body.Close()
		if entries := s.sum("edge_cache_entries"); entries > 0 {
			t.Errorf("%d entries are stored", entries)
		}
	}
}

func TestAVisitorCannotPoseAsAPeer(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, new(versioned).serve)
	e := s.nodes[0]
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}}
	_, password := peer.CredentialsOf(token)
	_, otherPassword := peer.CredentialsOf("another-token")
	for authorization, want := range map[string]int{"": 403, "Bearer " + token: 403, otherPassword: 403, password: 200} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "https://"+e.PeerAddr()+"/fence", nil)
		must(t, err)
		request.Header.Set("Authorization", authorization)
		resp, err := client.Do(request)
		must(t, err)
		resp.Body.Close()
		if resp.StatusCode != want {
			t.Errorf("with %q, got %d, want %d", authorization, resp.StatusCode, want)
		}
	}
	e.Get("http://"+e.PeerAddr()+"/fence", "Authorization: "+password).HasStatus(http.StatusBadRequest)
	// On the visitors' listener it is a request like any other.
	e.Get("/fence", "Authorization: "+password).Is("v0")
}

func TestNodesWithOtherTokensAvoidEachOtherUntilTheyAgree(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, new(versioned).serve)
	a, b := s.nodes[0], s.nodes[1]
	a.Get(s.pathOwnedBy(b, "/"), host).Cached("peer=") // which leaves a connection open
	must(t, b.Reconfigure(s.settings(tokenFile(t, "the-next-token"))...))
	a.Get(s.pathOwnedBy(b, "/"), host).Is("v0").Cached("stored; ttl")
	b.Get(s.pathOwnedBy(a, "/"), host).Is("v0").Cached("stored; ttl")
	must(t, a.Reconfigure(s.settings(tokenFile(t, "the-next-token"))...))
	s.awaitAll()
	a.Get(s.pathOwnedBy(b, "/"), host).Cached("peer=")
	b.Get(s.pathOwnedBy(a, "/"), host).Cached("peer=")
	if err := a.Reconfigure("origin: " + s.origin.URL); err == nil || !strings.Contains(err.Error(), "needs the token") {
		t.Errorf("a reload without the token: %v", err)
	}
}
