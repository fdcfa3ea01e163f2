package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// benchCluster is three processes with the default settings, and a broker in this one.
type benchCluster struct {
	b      *testing.B
	origin string
	nodes  [3]*process
	client *http.Client
}

func startBenchCluster(b *testing.B) *benchCluster {
	origin := edgetest.NewOrigin(b, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, strings.Repeat("x", 1000), "Cache-Control: public, max-age=3600", "Surrogate-Key: "+r.URL.Path)
	})
	c := &benchCluster{b: b, origin: origin.URL, client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}}
	broker := brokertest.Start(b, "")
	for i := range c.nodes {
		c.nodes[i] = startNode(b, origin.URL, broker.DirectURL())
		c.nodes[i].awaitReady()
	}
	for i := range c.nodes {
		c.purge(i, "/first", 0) // in a new log, it waits for a lease
	}
	return c
}

func (c *benchCluster) purge(node int, id string, entries int) {
	message := strings.NewReader(fmt.Sprintf(`{"ids": [%q]}`, id))
	got := result(c.client.Post(c.nodes[node%len(c.nodes)].admin+"/v1/invalidate", "", message))
	if want := fmt.Sprintf(`200 {"invalidated":%d,"nodes":3}`, entries); !strings.HasPrefix(got, want) {
		c.b.Errorf("got %s, want %s", got, want)
	}
}

// BenchmarkClusterPurgeLatency times one purge after another, each of which removes an entry
// from every node. The 99th percentile should stay below 10 ms.
func BenchmarkClusterPurgeLatency(b *testing.B) {
	c := startBenchCluster(b)
	var took []time.Duration
	for b.Loop() {
		for _, node := range c.nodes {
			for range 2 { // the second is a hit, or waits for the fill
				result(c.client.Get(node.url + "/page"))
			}
		}
		began := time.Now()
		c.purge(len(took), "/page", len(c.nodes))
		took = append(took, time.Since(began))
	}
	slices.Sort(took)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took[len(took)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(took[len(took)*99/100].Seconds()*1000, "p99-ms")
}

// BenchmarkClusterPurgeRate sends purges of distinct IDs over 48 connections. There should be
// at least 2,000 a second.
func BenchmarkClusterPurgeRate(b *testing.B) {
	c := startBenchCluster(b)
	var sent atomic.Int64
	var senders sync.WaitGroup
	b.ResetTimer()
	for sender := range 48 {
		senders.Go(func() {
			for n := sent.Add(1); n <= int64(b.N) && !b.Failed(); n = sent.Add(1) {
				c.purge(sender, fmt.Sprint("/", n), 0)
			}
		})
	}
	senders.Wait()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "purges/s")
}

// BenchmarkClusterHits compares the hits of a cluster's nodes with those of single ones. They
// take turns, so that all meet the same machine, and there are three of each, since two
// processes alike can differ by a percent or two. The ratio should stay below 1.03.
func BenchmarkClusterHits(b *testing.B) {
	c := startBenchCluster(b)
	var hitters [2 * len(c.nodes)]func()
	for i, node := range c.nodes {
		hitters[2*i], hitters[2*i+1] = hitter(b, startServe(b, "serve", "--origin", c.origin)), hitter(b, node)
	}
	const turn = 100
	var turns [2][]time.Duration
	for b.Loop() {
		for i, hit := range hitters {
			began := time.Now()
			for range turn {
				hit()
			}
			turns[i%2] = append(turns[i%2], time.Since(began))
		}
	}
	single, clustered := median(turns[0]), median(turns[1])
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(single/turn, "single-ns")
	b.ReportMetric(clustered/turn, "cluster-ns")
	b.ReportMetric(clustered/single, "ratio")
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return float64(times[len(times)/2])
}

// hitter returns a function that makes one hit, on a connection of its own.
func hitter(b *testing.B, p *process) func() {
	conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { conn.Close() })
	in := bufio.NewReader(conn)
	get := func() (isHit bool) {
		_, _ = io.WriteString(conn, "GET /1k HTTP/1.1\r\nHost: shop.example\r\n\r\n")
		for {
			line, err := in.ReadSlice('\n')
			if err != nil {
				b.Fatal(err)
			}
			if len(line) == len("\r\n") {
				_, _ = in.Discard(1000)
				return isHit
			}
			isHit = isHit || bytes.HasPrefix(line, []byte("Cache-Status: edge; hit"))
		}
	}
	edgetest.Eventually(b, "a hit", get)
	return func() {
		if !get() {
			b.Fatal("not a hit")
		}
	}
}
