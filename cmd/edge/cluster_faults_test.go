//go:build unix

package main

import (
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

type fault struct {
	name  string
	cause func(victim int)
}

func TestClusterServesNothingPurgedWhateverFails(t *testing.T) {
	t.Parallel()
	for name, kind := range map[string]nodeKind{"WithoutPeers": {}, "WithPeers": {isPeer: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startTrial(t, kind, kind, kind)
			c.endure(
				fault{"a kill", c.kill},
				fault{"a freeze", c.freeze},
				fault{"a cut", c.cut},
				fault{"a lag", c.lag},
				fault{"a leave and a join", c.leaveAndJoin},
				fault{"a restart of the broker", c.restartBroker},
				fault{"a freeze across a restart of the broker", c.freezeAndRestartBroker},
				fault{"a cut across the loss of the log", c.cutAndLoseLog},
				fault{"another kill", c.kill},
				fault{"an upgrade", c.upgrade},
			)
		})
	}
}

// endure has the nodes take turns as the victim, under load, and then checks the history.
func (c *trial) endure(faults ...fault) {
	stopLoad := c.load()
	defer stopLoad()
	for i, f := range faults {
		victim := i % len(c.nodes)
		c.awaitHealth()
		c.during.Store(&f.name)
		c.warm(victim)
		f.cause(victim)
		c.nodes[victim].process.Load().awaitReady()
		c.readAll(victim)()
	}
	c.awaitHealth()
	stopLoad()
	c.check(c.t)
	for i := range c.nodes {
		n := &c.nodes[i]
		c.t.Logf("node %d: %d reads, of which %d hits and %d peer hits", i, n.reads.Load(), n.hits.Load(), n.borrowed.Load())
	}
	c.t.Logf("%d purges", c.purges.Load())
}

func (c *trial) kill(victim int) {
	p := c.nodes[victim].process.Load()
	edgetest.Eventually(c.t, "the disk's writes", func() bool {
		return p.metric("edge_disk_entries") >= allPages-busyPages && p.metric("edge_disk_backlog") == 0
	})
	c.awaitPurge(victim, spentPage)
	_ = c.stop(victim, syscall.SIGKILL)
	c.restart(victim)
}

// stop cannot follow an upgrade, since a successor is no child of the test.
func (c *trial) stop(victim int, s syscall.Signal) error {
	p := c.nodes[victim].process.Swap(nil)
	p.signal(s)
	return p.Wait()
}

// restart starts a node whose disk has missed some purges.
func (c *trial) restart(victim int) {
	c.purgeWithout(victim)
	p := c.start(victim)
	c.readAll(victim)()
	edgetest.Eventually(c.t, "a hit from the disk", func() bool {
		c.read(c.t.Context(), victim, keptPage)
		return p.metric("edge_disk_hits_total") > 0
	})
}

// leaveAndJoin replaces a node with one that the cluster has never seen, and that has a share of its own.
func (c *trial) leaveAndJoin(victim int) {
	if err := c.stop(victim, syscall.SIGTERM); err != nil {
		c.t.Errorf("node %d has left with %v", victim, err)
	}
	c.purgeWithout(victim)
	c.nodes[victim].renew(c.t)
	c.start(victim)
	c.readAll(victim)()
}

func (c *trial) upgrade(victim int) {
	p := c.nodes[victim].process.Load()
	p.upgrade()
	c.purgeWithout(victim)
	if err := p.Wait(); err != nil {
		c.t.Errorf("the old process of node %d has ended with %v", victim, err)
	}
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
	p.kill(syscall.SIGSTOP)
	meanwhile()
	c.purgeWithout(victim)
	// These begin after the purges, and are the first that the node sees when it wakes.
	wait := c.readAll(victim)
	p.kill(syscall.SIGCONT)
	wait()
}

// lag leaves a node its lease, but has it learn of each purge after the others. They refill meanwhile, and
// ask it for the pages that it owns. Reads follow each purge, before the next can hide what it has left.
func (c *trial) lag(victim int) {
	const lag = trialLease / 10
	network := c.nodes[victim].network
	network.Lag(lag)
	defer network.Lag(0)
	for page := range spentPage {
		c.awaitPurge(c.other(victim, page), page)
		for node := range c.nodes {
			c.read(c.t.Context(), node, page)
		}
	}

	// A cold page leaves no copy at the asker, but a later request can join the asker's fetch. So that must not
	// have joined the owner's older one. The delay aims between the two nodes' purges, and a miss does no harm.
	asker, asked := c.other(victim, 1), make(chan struct{})
	c.overtakeFetch(victim, asker, func() {
		time.AfterFunc(lag/2, func() {
			defer close(asked)
			c.read(c.t.Context(), asker, heldPage)
		})
		c.awaitPurge(asker, heldPage)
	})
	<-asked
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
	c.overtakeFetch(victim, victim, func() { c.awaitPurge(c.other(victim, 0), heldPage) })
	network.Heal()
}

// overtakeFetch purges a page while the victim fetches it, and then asks a node for it before that fetch ends.
func (c *trial) overtakeFetch(victim, asked int, purge func()) {
	c.heldVisit.Add(1)
	if n := &c.nodes[victim]; asked != victim && n.isPeer {
		edgetest.Eventually(c.t, "a URL that the victim owns", func() bool {
			c.heldVisit.Add(1)
			return peerIn(c.cacheStatus(asked, c.target(heldPage))) == *n.peerAddress.Load()
		})
		c.awaitPurge(asked, heldPage)
	}
	c.hold.Lock()
	release := sync.OnceFunc(c.hold.Unlock)
	defer release()
	awaitFetch := c.expectGain("a fetch to hold", &c.heldFetches, 1)
	awaitFirst := c.send(victim, heldPage)
	awaitFetch()
	purge()
	awaitSecond := c.send(asked, heldPage)
	// Once the node has answered later requests, it has all but surely seen that one.
	c.expectGain("reads", &c.nodes[asked].reads, 10)()
	release()
	awaitFirst()
	awaitSecond()
}

func (c *trial) restartBroker(victim int) {
	c.broker.Stop()
	for i := range c.nodes {
		c.nodes[i].process.Load().awaitNoLease()
		if c.purge(c.t.Context(), i, 0) || !c.read(c.t.Context(), i, 0) {
			c.t.Errorf("with the broker down, node %d has confirmed a purge or failed a read", i)
		}
	}
	c.broker.Start()
	c.purgeWithout(victim)
}
