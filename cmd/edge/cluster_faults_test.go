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
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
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
)

// A trial is three edges under load, each with a disk and its own way to the broker.
type trial struct {
	history
	t      *testing.T
	broker *brokertest.Broker
	origin *httptest.Server
	client *http.Client
	nodes  [3]trialNode

	versions [allPages]atomic.Int64
	during   atomic.Pointer[string]
	// purges counts those that were confirmed.
	purges atomic.Int64
}

type trialNode struct {
	process atomic.Pointer[process] // nil while it is dead
	network *brokertest.Relay
	disk    string
	// reads counts the answers, and hits those from the cache.
	reads, hits atomic.Int64
}

func TestClusterServesNothingPurgedWhateverFails(t *testing.T) {
	t.Parallel()
	c := startTrial(t)
	stopLoad := c.load()
	defer stopLoad()
	for i, fault := range []struct {
		name  string
		cause func(victim int)
	}{
		{"a kill", c.kill},
		{"a freeze", c.freeze},
		{"a cut", c.cut},
		{"a restart of the broker", c.restartBroker},
		{"a freeze across a restart of the broker", c.freezeAndRestartBroker},
		{"a cut across the loss of the log", c.cutAndLoseLog},
		{"another kill", c.kill},
	} {
		victim := i % len(c.nodes)
		c.during.Store(&fault.name)
		c.awaitHealth()
		c.warm(victim)
		fault.cause(victim)
		c.nodes[victim].process.Load().awaitReady()
		c.readAll(victim)()
	}
	c.awaitHealth()
	stopLoad()
	c.check(t)
	for i := range c.nodes {
		t.Logf("node %d: %d reads, of which %d hits", i, c.nodes[i].reads.Load(), c.nodes[i].hits.Load())
	}
	t.Logf("%d purges", c.purges.Load())
}

func (c *trial) kill(victim int) {
	p := c.nodes[victim].process.Load()
	edgetest.Eventually(c.t, "the disk's writes", func() bool {
		return p.metric("edge_disk_entries") >= allPages-busyPages && p.metric("edge_disk_backlog") == 0
	})
	c.awaitPurge(victim, spentPage)
	c.nodes[victim].process.Store(nil)
	p.signal(syscall.SIGKILL)
	_ = p.Wait()
	c.purgeWithout(victim)
	p = c.start(victim)
	c.readAll(victim)()
	edgetest.Eventually(c.t, "a hit from the disk", func() bool {
		c.read(c.t.Context(), victim, keptPage)
		return p.metric("edge_disk_hits_total") > 0
	})
}

func (c *trial) freeze(victim int) { c.freezeDuring(victim, func() {}) }

func (c *trial) freezeAndRestartBroker(victim int) {
	c.freezeDuring(victim, func() {
		c.broker.Stop()
		c.broker.Start()
	})
}

func (c *trial) freezeDuring(victim int, meanwhile func()) {
	p := c.nodes[victim].process.Load()
	p.signal(syscall.SIGSTOP)
	meanwhile()
	c.purgeWithout(victim)
	// These begin after the purges, and are the first that the node sees when it wakes.
	wait := c.readAll(victim)
	p.signal(syscall.SIGCONT)
	wait()
}

func (c *trial) cut(victim int) { c.cutDuring(victim, func() {}) }

func (c *trial) cutAndLoseLog(victim int) {
	c.cutDuring(victim, func() {
		c.broker.Stop()
		c.broker.Wipe()
		c.broker.Start()
	})
}

func (c *trial) cutDuring(victim int, meanwhile func()) {
	network := c.nodes[victim].network
	network.Cut()
	meanwhile()
	c.purgeWithout(victim)
	c.readAll(victim)()
	network.Heal()
}

func (c *trial) restartBroker(victim int) {
	c.broker.Stop()
	for i := range c.nodes {
		p := c.nodes[i].process.Load()
		edgetest.Eventually(c.t, "a lease to end", func() bool { return strings.HasPrefix(result(http.Get(p.admin+"/readyz")), "503 ") })
		if c.purge(c.t.Context(), i, 0) || !c.read(c.t.Context(), i, 0) {
			c.t.Errorf("with the broker down, node %d has confirmed a purge or failed a read", i)
		}
	}
	c.broker.Start()
	c.purgeWithout(victim)
}

func startTrial(t *testing.T) *trial {
	c := &trial{
		history: history{began: time.Now(), pages: map[int][]porcupine.Operation{}},
		t:       t, broker: brokertest.Start(t, ""), client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 32}},
	}
	c.during.Store(new("the start"))
	c.origin = httptest.NewServer(http.HandlerFunc(c.serveOrigin))
	t.Cleanup(c.origin.Close)
	t.Cleanup(c.client.CloseIdleConnections)
	for i := range c.nodes {
		c.nodes[i].network, c.nodes[i].disk = brokertest.NewRelay(t, c.broker.Addr()), t.TempDir()
		c.start(i)
	}
	return c
}

func (c *trial) start(node int) *process {
	n := &c.nodes[node]
	p := startNode(c.t, c.origin.URL, n.network.URL(), "--cluster-lease", "400ms", "--disk", n.disk)
	n.process.Store(p)
	return p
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
	edgetest.Reply(w, fmt.Sprint(page, " ", version), fmt.Sprintf(`Surrogate-Control: max-age=3600, depid="part:%d"`, page))
}

// load runs two readers and a purger on each node.
func (c *trial) load() (stop func()) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	seed := uint64(0)
	repeat := func(pause time.Duration, node, pages int, do func(ctx context.Context, node, page int) bool) {
		seed++
		random := rand.New(rand.NewPCG(seed, 0))
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				do(ctx, node, random.IntN(pages))
			}
		})
	}
	for node := range c.nodes {
		repeat(3*time.Millisecond, node, busyPages, c.read)
		repeat(3*time.Millisecond, node, allPages, c.read)
		repeat(30*time.Millisecond, node, busyPages, c.purge)
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// read reports whether the node has answered with a page.
func (c *trial) read(ctx context.Context, node, page int) bool {
	n := &c.nodes[node]
	p := n.process.Load()
	if p == nil {
		return false
	}
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprint(p.url, []string{"/page/", "/part/"}[page%2], page), nil)
	request.Host = "shop.example"
	began := time.Now()
	resp, err := c.client.Do(request)
	body, answered := strings.CutPrefix(result(resp, err), "200 ")
	if !answered {
		return false
	}
	e := event{node: node, during: *c.during.Load()}
	if _, err := fmt.Sscanf(body, fmt.Sprint(page, " %d"), &e.version); err != nil || e.version > c.versions[page].Load() {
		c.t.Errorf("page %d is %q, which the origin has never sent", page, body)
	}
	c.record(page, began, e)
	n.reads.Add(1)
	if status := resp.Header.Get("Cache-Status"); strings.Contains(status, "hit") && !strings.Contains(status, "fetched=1") {
		n.hits.Add(1)
	}
	return true
}

// purge changes a page, and reports whether the node has confirmed its purge.
func (c *trial) purge(ctx context.Context, node, page int) bool {
	p := c.nodes[node].process.Load()
	if p == nil {
		return false
	}
	version := c.versions[page].Add(1)
	message := fmt.Sprintf([]string{`{"ids": ["part:%d"]}`, `{"urls": ["/part/%d"]}`}[version%2], page)
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, p.admin+"/v1/invalidate", strings.NewReader(message))
	began := time.Now()
	if !strings.HasPrefix(result(c.client.Do(request)), "200 ") {
		return false
	}
	c.record(page, began, event{isPurge: true, version: version, node: node})
	c.purges.Add(1)
	return true
}

func (c *trial) awaitPurge(node, page int) {
	edgetest.Eventually(c.t, "a purge during "+*c.during.Load(), func() bool { return c.purge(c.t.Context(), node, page) })
}

// purgeWithout has the other nodes purge most pages.
func (c *trial) purgeWithout(victim int) {
	for page := range spentPage {
		c.awaitPurge((victim+1+page%2)%len(c.nodes), page)
	}
}

// readAll returns once a request for every page has been sent to a node.
func (c *trial) readAll(node int) (wait func()) {
	var sent, answered sync.WaitGroup
	for page := range allPages {
		sent.Add(1)
		done := sync.OnceFunc(sent.Done)
		ctx := httptrace.WithClientTrace(c.t.Context(), &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { done() }})
		answered.Go(func() {
			defer done()
			if !c.read(ctx, node, page) {
				c.t.Errorf("during %s node %d has not answered for page %d", *c.during.Load(), node, page)
			}
		})
	}
	sent.Wait()
	return answered.Wait
}

// warm returns once a node has served each quiet page from its cache.
func (c *trial) warm(node int) {
	p := c.nodes[node].process.Load()
	for page := busyPages; page < allPages; page++ {
		request, _ := http.NewRequestWithContext(c.t.Context(), http.MethodGet, fmt.Sprint(p.url, "/part/", page), nil)
		request.Host = "shop.example"
		edgetest.Eventually(c.t, "a hit", func() bool {
			resp, err := c.client.Do(request)
			return strings.HasPrefix(result(resp, err), "200 ") && strings.Contains(resp.Header.Get("Cache-Status"), "hit")
		})
	}
}

// awaitHealth returns once the load has had purges, and hits on every node. So a cluster
// that stopped caching, or purging, would not pass.
func (c *trial) awaitHealth() {
	gains := func(what string, count *atomic.Int64, more int64) {
		want := count.Load() + more
		edgetest.Eventually(c.t, what+" before "+*c.during.Load(), func() bool { return count.Load() >= want })
	}
	gains("purges", &c.purges, 20)
	for i := range c.nodes {
		gains("hits", &c.nodes[i].hits, 30)
	}
}
