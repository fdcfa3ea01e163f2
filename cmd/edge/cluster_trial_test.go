//go:build unix

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

// The load reads all pages and purges the busy ones. The quiet ones reach the disk, and are
// purged only at chosen moments.
const (
	busyPages = 6
	// spentPage is purged just before a kill, which makes the disk's earlier writes durable.
	spentPage = 12
	// keptPage is never purged.
	keptPage = 13
	allPages = 14
	// coldPage keeps changing its URL, so that only the owner of each has a copy.
	coldPage = 15
	// heldPage is no part of the load. Its fetches wait at the origin, and its URL has heldVisit.
	heldPage = 17
)

const trialLease = 400 * time.Millisecond

// A trial is some edges under load, each with a disk and its own way to the broker.
type trial struct {
	history
	t      *testing.T
	broker *brokertest.Broker
	origin *httptest.Server
	client *http.Client
	nodes  []trialNode

	versions [heldPage + 1]atomic.Int64
	during   atomic.Pointer[string]
	// purges counts those that were confirmed.
	purges                            atomic.Int64
	coldReads, heldVisit, heldFetches atomic.Int64
	// hold is locked to keep the fetches of heldPage waiting.
	hold sync.RWMutex
}

// A nodeKind is what a node runs.
type nodeKind struct {
	program string // this one, if it is empty
	isPeer  bool
}

type trialNode struct {
	nodeKind
	process     atomic.Pointer[lineage] // nil while it is dead
	network     *brokertest.Relay
	disk        string
	peerAddress atomic.Pointer[string]
	// reads counts the answers, and hits those from its own cache.
	reads, hits atomic.Int64
	// borrowed counts its answers from a peer's cache, and lent the others' answers from its own.
	borrowed, lent atomic.Int64
}

func startTrial(t *testing.T, kinds ...nodeKind) *trial {
	c := &trial{
		history: history{began: time.Now(), pages: map[int][]porcupine.Operation{}},
		t:       t, broker: brokertest.Start(t, ""), client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 32}},
		nodes: make([]trialNode, len(kinds)),
	}
	c.during.Store(new("the start"))
	c.origin = httptest.NewServer(http.HandlerFunc(c.serveOrigin))
	t.Cleanup(c.origin.Close)
	t.Cleanup(c.client.CloseIdleConnections)
	for i, kind := range kinds {
		n := &c.nodes[i]
		n.nodeKind, n.network = kind, brokertest.NewRelay(t, c.broker.Addr())
		n.renew(t)
		c.start(i)
	}
	return c
}

// renew gives a node an empty disk and a new address, which it keeps when it restarts.
func (n *trialNode) renew(t *testing.T) {
	free, err := loopback.FreeAddresses(1)
	if err != nil {
		t.Fatal(err)
	}
	n.disk = t.TempDir()
	n.peerAddress.Store(new(free[0].String()))
}

func (c *trial) start(node int) *lineage {
	n := &c.nodes[node]
	// The timeouts outlast any freeze, so that no read has an excuse for failing.
	cmd := command(c.t, "EDGE_ADMIN_TOKEN="+clusterToken, "serve", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0",
		"--origin", c.origin.URL, "--origin-timeout", "2m", "--include-timeout", "2m",
		"--cluster", n.network.URL(), "--cluster-lease", trialLease.String(), "--disk", n.disk)
	if n.isPeer {
		cmd.Args = append(cmd.Args, "--cluster-peer", *n.peerAddress.Load())
	}
	if n.program != "" {
		cmd.Path, cmd.Args[0] = n.program, n.program
	}
	l := new(lineage)
	l.launch(c.t, cmd)
	n.process.Store(l)
	return l
}

// serveOrigin has each page's version in a fragment, which the even pages include.
func (c *trial) serveOrigin(w http.ResponseWriter, r *http.Request) {
	var page int
	if _, err := fmt.Sscanf(r.URL.Path, "/page/%d", &page); err == nil {
		edgetest.Reply(w, fmt.Sprintf(`<esi:include src="/part/%d"/>`, page), `Surrogate-Control: max-age=3600, content="ESI/1.0"`)
		return
	}
	_, _ = fmt.Sscanf(r.URL.Path, "/part/%d", &page)
	version := c.versions[page].Load()
	time.Sleep(time.Duration(version%4) * time.Millisecond) // so that purges overtake fetches
	if page == heldPage {
		c.heldFetches.Add(1)
		c.hold.RLock()
		defer c.hold.RUnlock()
	}
	edgetest.Reply(w, fmt.Sprint(page, " ", version), fmt.Sprintf(`Surrogate-Control: max-age=3600, depid="part:%d"`, page))
}

// load runs three readers and a purger on each node.
func (c *trial) load() (stop func()) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	seed := uint64(0)
	repeat := func(pause time.Duration, node int, pages []int, do func(ctx context.Context, node, page int) bool) {
		seed++
		random := rand.New(rand.NewPCG(seed, 0))
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				do(ctx, node, pages[random.IntN(len(pages))])
			}
		})
	}
	for node := range c.nodes {
		repeat(3*time.Millisecond, node, pagesBelow(busyPages), c.read)
		repeat(3*time.Millisecond, node, pagesBelow(allPages), c.read)
		repeat(10*time.Millisecond, node, []int{coldPage}, c.read)
		repeat(30*time.Millisecond, node, append(pagesBelow(busyPages), coldPage), c.purge)
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func pagesBelow(end int) (pages []int) {
	for page := range end {
		pages = append(pages, page)
	}
	return pages
}

func (c *trial) target(page int) string {
	path := fmt.Sprint([]string{"/page/", "/part/"}[page%2], page)
	switch page {
	case coldPage:
		// A node keeps a copy from its third miss, so none is ever read.
		return fmt.Sprint(path, "?visit=", c.coldReads.Add(1)/3)
	case heldPage:
		return fmt.Sprint(path, "?visit=", c.heldVisit.Load())
	}
	return path
}

// read reports whether the node has answered with a page. Only one that is being stopped may fail to.
func (c *trial) read(ctx context.Context, node, page int) bool {
	n := &c.nodes[node]
	p := n.process.Load()
	if p == nil {
		return false
	}
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, p.url+c.target(page), nil)
	request.Host = storeHost
	began := time.Now()
	resp, err := c.client.Do(request)
	body, answered := strings.CutPrefix(result(resp, err), "200 ")
	e := event{node: node, during: *c.during.Load()}
	if !answered {
		if ctx.Err() == nil && n.process.Load() == p {
			c.t.Errorf("during %s node %d has failed a read of page %d: %s", e.during, node, page, body)
		}
		return false
	}
	if _, err := fmt.Sscanf(body, fmt.Sprint(page, " %d"), &e.version); err != nil || e.version > c.versions[page].Load() {
		c.t.Errorf("page %d is %q, which the origin has never sent", page, body)
	}
	c.record(page, began, e)
	c.count(n, resp.Header.Get("Cache-Status"))
	return true
}

func (c *trial) count(n *trialNode, status string) {
	n.reads.Add(1)
	if strings.Contains(status, "; hit") && !strings.Contains(status, "fetched=1") {
		n.hits.Add(1)
	}
	for i := range c.nodes {
		if owner := &c.nodes[i]; peerIn(status) == *owner.peerAddress.Load() && strings.Contains(status, "peer-hit") {
			n.borrowed.Add(1)
			owner.lent.Add(1)
		}
	}
}

// purge changes a page, and reports whether the node has confirmed its purge.
func (c *trial) purge(ctx context.Context, node, page int) bool {
	p := c.nodes[node].process.Load()
	if p == nil {
		return false
	}
	version := c.versions[page].Add(1)
	message := `{"ids": ["part:%d"]}`
	if version%2 == 1 && page < allPages {
		message = `{"urls": ["/part/%d"]}`
	}
	began := time.Now()
	if !strings.HasPrefix(p.purgeWithToken(ctx, c.client, fmt.Sprintf(message, page)), "200 ") {
		return false
	}
	c.record(page, began, event{isPurge: true, version: version, node: node})
	c.purges.Add(1)
	return true
}

func (c *trial) awaitPurge(node, page int) {
	edgetest.Eventually(c.t, "a purge during "+*c.during.Load(), func() bool { return c.purge(c.t.Context(), node, page) })
}

// other returns the nth of the nodes that are not the victim, counting round and round.
func (c *trial) other(victim, n int) int { return (victim + 1 + n%(len(c.nodes)-1)) % len(c.nodes) }

// purgeWithout has the other nodes purge most pages, and read them again. So they must do without the
// victim for the pages that it owns.
func (c *trial) purgeWithout(victim int) {
	for page := range spentPage {
		c.awaitPurge(c.other(victim, page), page)
	}
	for n := range len(c.nodes) - 1 {
		c.readAll(c.other(victim, n))()
	}
}

// readAll returns once a request for every page has been sent to a node.
func (c *trial) readAll(node int) (wait func()) { return c.send(node, pagesBelow(allPages)...) }

func (c *trial) send(node int, pages ...int) (wait func()) {
	var sent, answered sync.WaitGroup
	for _, page := range pages {
		sent.Add(1)
		done := sync.OnceFunc(sent.Done)
		ctx := httptrace.WithClientTrace(c.t.Context(), &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { done() }})
		answered.Go(func() {
			defer done()
			c.read(ctx, node, page)
		})
	}
	sent.Wait()
	return answered.Wait
}

// warm returns once a node has served each quiet page from its own cache.
func (c *trial) warm(node int) {
	for page := busyPages; page < allPages; page++ {
		edgetest.Eventually(c.t, "a hit", func() bool { return strings.Contains(c.cacheStatus(node, fmt.Sprint("/part/", page)), "; hit") })
	}
}

// cacheStatus makes a read that is no part of the history.
func (c *trial) cacheStatus(node int, target string) string {
	request, _ := http.NewRequestWithContext(c.t.Context(), http.MethodGet, c.nodes[node].process.Load().url+target, nil)
	request.Host = storeHost
	resp, err := c.client.Do(request)
	if !strings.HasPrefix(result(resp, err), "200 ") {
		return ""
	}
	return resp.Header.Get("Cache-Status")
}

// expectGain returns a function that waits until a count has grown by so much.
func (c *trial) expectGain(what string, count *atomic.Int64, more int64) (wait func()) {
	want := count.Load() + more
	return func() {
		edgetest.Eventually(c.t, what+", around "+*c.during.Load(), func() bool { return count.Load() >= want })
	}
}

// awaitHealth returns once the load has had purges, hits on every node, and hits at and for every peer.
// So a cluster that stopped caching, purging or sharing would not pass.
func (c *trial) awaitHealth() {
	waits := []func(){c.expectGain("purges", &c.purges, 20)}
	for i := range c.nodes {
		n := &c.nodes[i]
		waits = append(waits, c.expectGain(fmt.Sprint("hits on node ", i), &n.hits, 30))
		if n.isPeer {
			waits = append(waits,
				c.expectGain(fmt.Sprint("peer hits for node ", i), &n.borrowed, 3), c.expectGain(fmt.Sprint("peer hits at node ", i), &n.lent, 3))
		}
	}
	for _, wait := range waits {
		wait()
	}
}
