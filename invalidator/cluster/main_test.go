package cluster

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/invalidator"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestMain(m *testing.M) {
	pace.Overlap()
	goleak.VerifyTestMain(m)
}

const (
	// shortLease is for tests that wait for a lease to end. With longLease none ends by
	// accident, and a wait for one shows as a timeout.
	shortLease  = 300 * time.Millisecond
	longLease   = time.Minute
	testTimeout = 30 * time.Second
)

// cache is a member that holds a set of IDs.
type cache struct {
	// These are called, if set, before the work of the same name.
	onApply func(fleet.Entry) error
	onSync  func() error

	mu       sync.Mutex
	ids      map[string]bool
	entries  []fleet.Entry
	at       []fleet.Position
	flushes  int
	position []byte
}

func (c *cache) put(ids ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ids == nil {
		c.ids = map[string]bool{}
	}
	for _, id := range ids {
		c.ids[id] = true
	}
}

func (c *cache) has(id string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ids[id]
}

func (c *cache) applied() ([]fleet.Entry, []fleet.Position) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.entries), slices.Clone(c.at)
}

func (c *cache) Apply(e fleet.Entry, at fleet.Position) (count int, err error) {
	if c.onApply != nil {
		if err := c.onApply(e); err != nil {
			return 0, err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries, c.at = append(c.entries, e), append(c.at, at)
	if e.Message.All {
		count, c.ids = len(c.ids), nil
	}
	for _, id := range slices.Concat(e.Message.IDs, e.Keys) {
		if c.ids[id] {
			count++
		}
		if !e.Message.Soft {
			delete(c.ids, id)
		}
	}
	return count, nil
}

func (c *cache) Flush(fleet.Position) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ids = nil
	c.flushes++
}

func (c *cache) Sync() error {
	if c.onSync != nil {
		return c.onSync()
	}
	return nil
}

func (c *cache) Position() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.position
}

func (c *cache) SavePosition(position []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.position = position
}

// member is a cache in a cluster.
type member struct {
	*cache
	fleet.Log
	node *Node
	t    *testing.T
}

func start(t *testing.T, opts Options, tier fleet.Tier, m fleet.Member) (*Node, fleet.Log) {
	t.Helper()
	node, err := New(opts)
	must(t, err)
	t.Cleanup(func() { node.Close() })
	log, err := fleet.Join(node, tier, m)
	must(t, err)
	return node, log
}

// join returns once the member has a lease.
func join(t *testing.T, opts Options, tier fleet.Tier, c *cache) *member {
	t.Helper()
	c = cmp.Or(c, &cache{})
	node, log := start(t, opts, tier, c)
	m := &member{c, log, node, t}
	m.awaitLease()
	return m
}

func (m *member) awaitLease() {
	m.t.Helper()
	pace.Eventually(m.t, "a lease", func() bool {
		stats := m.node.Stats()
		return stats.Connected && stats.Lease > 0
	})
}

// catchUp returns when the member has applied all that the log has, and follows it.
func (m *member) catchUp() {
	m.t.Helper()
	pace.Eventually(m.t, "a purge that works", func() bool {
		_, err := m.tryPurge("nothing")
		return err == nil
	})
}

func (m *member) awaitOutage() {
	m.t.Helper()
	pace.Eventually(m.t, "the loss of the broker", func() bool { return m.node.Stats().Err != nil })
}

func (m *member) publish(e fleet.Entry) (invalidator.Result, error) {
	ctx, cancel := context.WithTimeout(m.t.Context(), testTimeout)
	defer cancel()
	result, err := m.Publish(ctx, e)
	return result.Result, err
}

func (m *member) tryPurge(ids ...string) (invalidator.Result, error) {
	return m.publish(fleet.Entry{Message: invalidator.Message{IDs: ids}})
}

func (m *member) purge(ids ...string) invalidator.Result {
	m.t.Helper()
	result, err := m.tryPurge(ids...)
	must(m.t, err)
	return result
}

// serves reports whether a request would get an ID from the cache.
func (m *member) serves(id string) bool { return m.MayServe() && m.has(id) }

// startCluster returns a broker whose log vouches for itself, and options with a long lease.
func startCluster(t *testing.T, config string) (*brokertest.Broker, Options) {
	t.Helper()
	broker := brokertest.Start(t, config)
	founder := join(t, Options{URL: broker.URL(), Lease: minLease}, fleet.Edge, nil)
	founder.purge("nothing")
	must(t, founder.node.Close())
	return broker, Options{URL: broker.URL(), Lease: longLease}
}

// connect is an operator's way to the broker.
func connect(t *testing.T, broker *brokertest.Broker) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(broker.URL(), nats.NoReconnect(), nats.Timeout(testTimeout))
	must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(testTimeout))
	must(t, err)
	return js
}

func streamOf(t *testing.T, broker *brokertest.Broker) jetstream.Stream {
	t.Helper()
	stream, err := connect(t, broker).Stream(t.Context(), "edge")
	must(t, err)
	return stream
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// gate holds up whoever passes it until it is opened.
type gate struct {
	reached, opened chan struct{}
	open            func()
}

func newGate() *gate {
	g := &gate{reached: make(chan struct{}, 1), opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	return g
}

// at returns an onApply that stops at the entries with an ID.
func (g *gate) at(id string) func(fleet.Entry) error {
	return func(e fleet.Entry) error {
		if slices.Contains(e.Message.IDs, id) {
			signal(g.reached)
			<-g.opened
		}
		return nil
	}
}
