package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// asPeer returns the flags of a peer, with a timeout that no busy machine reaches.
func asPeer(t testing.TB) []string {
	return []string{"--cluster-peer", "127.0.0.1:0", "--config", writeFile(t, filepath.Join(t.TempDir(), "edge.yaml"), "cluster_peer_timeout: 30s")}
}

// A shield is some nodes in front of one origin.
type shield struct {
	t       testing.TB
	broker  *brokertest.Broker
	nodes   []*process
	client  *http.Client
	fetches atomic.Int64
}

// startShield returns once each node has a lease, and knows its peers if the flags give it any.
func startShield(t testing.TB, nodes int, origin http.HandlerFunc, flags ...string) *shield {
	s := &shield{t: t, broker: brokertest.Start(t, ""), client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: crowdSize}}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.fetches.Add(1)
		origin(w, r)
	}))
	t.Cleanup(server.Close)
	t.Cleanup(s.client.CloseIdleConnections)
	for range nodes {
		s.nodes = append(s.nodes, startPeer(t, server.URL, s.broker.URL(), flags...))
	}
	for _, p := range s.nodes {
		p.awaitReady()
		if slices.Contains(flags, "--cluster-peer") {
			p.awaitPeers(nodes - 1)
		}
	}
	return s
}

// get tells the origin which node was asked.
func (s *shield) get(node int, target string) (body, cacheStatus string) {
	request, _ := http.NewRequestWithContext(s.t.Context(), http.MethodGet, s.nodes[node].url+target, nil)
	request.Host = storeHost
	request.Header.Set("X-Node", strconv.Itoa(node))
	resp, err := s.client.Do(request)
	body, answered := strings.CutPrefix(result(resp, err), "200 ")
	if !answered {
		s.t.Errorf("node %d has answered %s with %s", node, target, body)
		return "", ""
	}
	return body, resp.Header.Get("Cache-Status")
}

func servePath(w http.ResponseWriter, r *http.Request) {
	edgetest.Reply(w, r.URL.Path, "Cache-Control: public, max-age=3600")
}

// readThroughAll has all nodes read the same objects of servePath, at the same time.
func (s *shield) readThroughAll(objects int) {
	var readers sync.WaitGroup
	for node := range s.nodes {
		readers.Go(func() {
			for n := 0; n < objects && !s.t.Failed(); n++ {
				path := fmt.Sprint("/object/", n)
				if body, _ := s.get(node, path); body != path {
					s.t.Errorf("node %d has answered %s with %q", node, path, body)
				}
			}
		})
	}
	readers.Wait()
}

func TestClusterFetchesOnceForFiveNodes(t *testing.T) {
	t.Parallel()
	const objects = 1000
	s := startShield(t, 5, servePath, append(asPeer(t), "--cluster-lease", "8s")...)
	s.readThroughAll(objects)
	if got := s.fetches.Load(); got != objects {
		t.Errorf("the origin has had %d fetches for %d objects", got, objects)
	}
	var stored int
	for i, p := range s.nodes {
		share := p.metric("edge_cache_entries")
		if share < objects/10 || share > objects*3/10 {
			t.Errorf("node %d has %d of the objects", i, share)
		}
		stored += share
	}
	if stored != objects {
		t.Errorf("the nodes have %d entries for %d objects", stored, objects)
	}
}

const crowdSize = 200

// An outage is a crowd on one page of a slow origin, before nodes that have lost their broker.
type outage struct {
	*shield
	// begun numbers the fetches, and each page is the number of its own.
	begun atomic.Int64
	// fetching counts each node's fetches that are under way.
	fetching [2]atomic.Int64
	reads    atomic.Int64
}

func startOutage(t testing.TB) *outage {
	o := new(outage)
	o.shield = startShield(t, len(o.fetching), func(w http.ResponseWriter, r *http.Request) {
		number := o.begun.Add(1)
		node, err := strconv.Atoi(r.Header.Get("X-Node"))
		if atOnce := o.fetching[node].Add(1); atOnce > 1 || err != nil {
			t.Errorf("node %q has %d fetches under way", r.Header.Get("X-Node"), atOnce)
		}
		time.Sleep(50 * time.Millisecond)
		o.fetching[node].Add(-1)
		edgetest.Reply(w, fmt.Sprint(number), "Cache-Control: public, max-age=3600")
	}, asPeer(t)...)
	for node := range o.nodes {
		edgetest.Eventually(t, "a copy that must not be served", func() bool {
			_, status := o.get(node, "/")
			return strings.Contains(status, "; hit")
		})
	}
	o.broker.Kill()
	for _, p := range o.nodes {
		p.awaitNoLease()
	}
	o.fetches.Store(0)
	return o
}

// crowd sends each node its visitors, of whom each reads the page so many times.
func (o *outage) crowd(visits int) {
	var visitors sync.WaitGroup
	for i := range crowdSize * len(o.nodes) {
		visitors.Go(func() {
			for n := 0; n < visits && !o.t.Failed(); n++ {
				before := o.begun.Load()
				body, status := o.get(i%len(o.nodes), "/")
				if number, _ := strconv.ParseInt(body, 10, 64); number <= before {
					o.t.Errorf("a request that came after fetch %d has got fetch %q (%s)", before, body, status)
				}
				o.reads.Add(1)
			}
		})
	}
	visitors.Wait()
}

func TestClusterWithoutItsBrokerFetchesOneAtATime(t *testing.T) {
	t.Parallel()
	o := startOutage(t)
	o.crowd(5)
	// Visitors who only took turns would have a fetch each.
	if fetches, reads := o.fetches.Load(), o.reads.Load(); fetches > reads/2 {
		t.Errorf("%d reads have caused %d fetches", reads, fetches)
	}
}
