//go:build linux && !race

package main

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sys/unix"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkPeersFiveNodes counts the fetches for 1,000 objects that are read through five nodes.
func BenchmarkPeersFiveNodes(b *testing.B) {
	for _, mode := range []string{"alone", "peers"} {
		b.Run(mode, func(b *testing.B) {
			var flags []string
			if mode == "peers" {
				flags = []string{"--cluster-peer", "127.0.0.1:0"}
			}
			s := startShield(b, 5, servePath, flags...)
			for b.Loop() {
				s.purgeAll()
				s.readThroughAll(1000)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(s.fetches.Load())/float64(b.N), "fetches")
			b.ReportMetric(s.heartbeatBytes(), "heartbeat-B")
		})
	}
}

func (s *shield) purgeAll() {
	if got := s.nodes[0].purgeWithToken(s.t.Context(), s.client, `{"all": true}`); !strings.HasPrefix(got, "200 ") {
		s.t.Fatal(got)
	}
}

// heartbeatBytes returns by how much the broker's log grows with each record, while nothing is purged.
func (s *shield) heartbeatBytes() float64 {
	conn, err := nats.Connect(s.broker.DirectURL())
	if err != nil {
		s.t.Fatal(err)
	}
	defer conn.Close()
	streams, _ := conn.JetStream() // only options can be wrong
	state := func() nats.StreamState {
		info, err := streams.StreamInfo("edge")
		if err != nil {
			s.t.Fatal(err)
		}
		return info.State
	}
	first := state()
	edgetest.Eventually(s.t, "heartbeats", func() bool { return state().Msgs >= first.Msgs+uint64(len(s.nodes)) })
	last := state()
	return float64(last.Bytes-first.Bytes) / float64(last.Msgs-first.Msgs)
}

// BenchmarkPeersWithoutBroker has 200 visitors on each node read one page, which takes the origin 50 ms.
func BenchmarkPeersWithoutBroker(b *testing.B) {
	o := startOutage(b)
	for b.Loop() {
		o.crowd(50)
	}
	nodeSeconds := b.Elapsed().Seconds() * float64(len(o.nodes))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(o.fetches.Load())/nodeSeconds, "fetches/s/node")
	b.ReportMetric(float64(o.reads.Load())/nodeSeconds, "reads/s/node")
}

// cpuTime returns what all threads of a process have used.
func (p *process) cpuTime() time.Duration {
	const schedulerClock = 2
	var used unix.Timespec
	if err := unix.ClockGettime(int32(^p.Process.Pid<<3|schedulerClock), &used); err != nil {
		p.t.Fatal(err)
	}
	return time.Duration(used.Nano())
}

// A way is one of the ways in which a cluster answers, and what that has cost.
type way struct {
	name, status string
	node         int
	// isMiss has the cluster purged first.
	isMiss bool
	took   []time.Duration
	cpu    [2]time.Duration
}

// BenchmarkPeersHit asks two nodes for URLs that the first owns, one at a time. The ways take turns, so that all
// meet the same machine. Each round has new URLs, since the second node would keep a copy from its third miss.
func BenchmarkPeersHit(b *testing.B) {
	for _, kib := range []int{1, 100} {
		b.Run(fmt.Sprint(kib, "KiB"), func(b *testing.B) {
			body := strings.Repeat("x", kib<<10)
			s := startShield(b, 2, func(w http.ResponseWriter, _ *http.Request) {
				edgetest.Reply(w, body, "Cache-Control: public, max-age=3600", "Content-Type: image/png", "Content-Length: "+strconv.Itoa(len(body)))
			}, asPeer(b)...)
			get := [2]func(string) string{plainGetter(b, s.nodes[0]), plainGetter(b, s.nodes[1])}
			ways := []*way{
				{name: "miss", status: "; stored", isMiss: true},
				{name: "hit", status: "; hit"},
				{name: "peer-hit", status: "peer-hit", node: 1},
				{name: "peer-miss", status: "peer=", node: 1, isMiss: true},
			}
			for tried := 0; b.Loop(); {
				var targets []string
				for ; len(targets) < 200; tried++ {
					if target := fmt.Sprint("/object/", tried); peerIn(get[0](target)) == "" {
						targets = append(targets, target)
					}
				}
				for _, w := range ways {
					w.measure(s, get[w.node], targets)
				}
			}
			b.ReportMetric(0, "ns/op")
			for _, w := range ways {
				each := func(total time.Duration) float64 { return float64(total.Microseconds()) / float64(len(w.took)) }
				b.ReportMetric(median(w.took)/1000, w.name+"-p50-µs")
				b.ReportMetric(each(w.cpu[w.node]), w.name+"-cpu-µs")
				if w.node != 0 {
					b.ReportMetric(each(w.cpu[0]), w.name+"-owner-cpu-µs")
				}
			}
		})
	}
}

func (w *way) measure(s *shield, get func(string) string, targets []string) {
	if w.isMiss {
		s.purgeAll()
	}
	for i, p := range s.nodes {
		w.cpu[i] -= p.cpuTime()
	}
	for _, target := range targets {
		began := time.Now()
		status := get(target)
		w.took = append(w.took, time.Since(began))
		if !strings.Contains(status, w.status) {
			s.t.Fatalf("%q is no %s", status, w.name)
		}
	}
	for i, p := range s.nodes {
		w.cpu[i] += p.cpuTime()
	}
}

// plainGetter returns a function that makes a request on one connection and one goroutine, and returns its Cache-Status.
func plainGetter(b *testing.B, p *process) func(target string) string {
	conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { conn.Close() })
	in := bufio.NewReaderSize(conn, 128<<10)
	return func(target string) string {
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", target, storeHost)
		resp, err := http.ReadResponse(in, nil)
		if err != nil {
			b.Fatal(err)
		}
		defer resp.Body.Close()
		if _, err := io.Copy(io.Discard, resp.Body); err != nil || resp.StatusCode != http.StatusOK {
			b.Fatal(resp.Status, err)
		}
		return resp.Header.Get("Cache-Status")
	}
}

// BenchmarkPeersHundredNodes runs 100 processes, with a lease whose heartbeats two cores can carry. Run it with -benchtime 1x.
func BenchmarkPeersHundredNodes(b *testing.B) {
	const nodes, objects, sampled = 100, 1000, 20_000
	s := startShield(b, nodes, servePath, append(asPeer(b), "--cluster-lease", "20s")...)
	idle := s.footprint()
	for b.Loop() {
		s.purgeAll()
		s.readThroughAll(objects)
	}
	b.ReportMetric(float64(s.fetches.Load())/float64(b.N), "fetches")
	b.ReportMetric(0, "ns/op")
	idle.report(b, "idle")
	s.footprint().report(b, "used")
	b.ReportMetric(s.heartbeatBytes(), "heartbeat-B")

	before, shares := s.owners(sampled), map[string]int{}
	for _, owner := range before {
		shares[owner]++
	}
	sizes := slices.Sorted(maps.Values(shares))
	b.ReportMetric(100*float64(sizes[0])/sampled, "least-share-%")
	b.ReportMetric(100*float64(sizes[len(sizes)-1])/sampled, "most-share-%")

	leaver := s.nodes[nodes-1]
	address := leaver.await(`cluster_peer=(\S+)`)[1]
	leaver.signal(syscall.SIGTERM)
	for _, p := range s.nodes[:nodes-1] {
		p.awaitPeers(nodes - 2)
	}
	s.fetches.Store(0)
	var moved int
	for i, owner := range s.owners(sampled) {
		if owner != before[i] {
			moved++
		}
	}
	if len(shares) != nodes || moved != shares[address] {
		b.Errorf("%d nodes have a share; one that owned %d URLs has left, and %d have moved", len(shares), shares[address], moved)
	}
	b.ReportMetric(100*float64(moved)/sampled, "moved-%")
	b.ReportMetric(100*float64(s.fetches.Load())/sampled, "refetched-%")
}

// owners reads some URLs through the first node, and returns each one's owner, or "" for that node itself.
func (s *shield) owners(urls int) (addresses []string) {
	for n := range urls {
		_, status := s.get(0, fmt.Sprint("/sample/", n))
		addresses = append(addresses, peerIn(status))
	}
	return addresses
}

// A footprint is what the mean node holds. The program's own pages, which all share, are left out.
type footprint struct{ sockets, residentMiB, liveMiB float64 }

func (s *shield) footprint() (f footprint) {
	share := 1 / float64(len(s.nodes))
	for _, p := range s.nodes {
		open, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.Process.Pid))
		for _, descriptor := range open {
			if name, _ := os.Readlink(descriptor); strings.HasPrefix(name, "socket:") {
				f.sockets += share
			}
		}
		f.residentMiB += share * float64(p.statusKiB("RssAnon")) / (1 << 10)
		collect, _ := http.NewRequestWithContext(s.t.Context(), http.MethodGet, p.admin+"/debug/pprof/heap?gc=1", nil)
		collect.Header.Set("Authorization", "Bearer "+clusterToken)
		if got := result(http.DefaultClient.Do(collect)); !strings.HasPrefix(got, "200 ") {
			s.t.Fatal(got)
		}
		f.liveMiB += share * float64(p.metric("edge_go_memstats_heap_alloc_bytes")) / (1 << 20)
	}
	return f
}

func (f footprint) report(b *testing.B, when string) {
	b.ReportMetric(f.sockets, when+"-sockets/node")
	b.ReportMetric(f.residentMiB, when+"-resident-MiB/node")
	b.ReportMetric(f.liveMiB, when+"-heap-MiB/node")
}
