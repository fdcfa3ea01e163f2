package cluster

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/invalidator"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// joinThrough returns a member with a short lease, and the network between it and the broker.
func joinThrough(t *testing.T, broker *brokertest.Broker, opts Options) (*member, *brokertest.Relay) {
	t.Helper()
	network := brokertest.NewRelay(t, broker.Addr())
	opts.URL, opts.Lease = network.URL(), shortLease
	return join(t, opts, fleet.Edge, nil), network
}

func TestCutOffMemberIsWaitedOutAndReplays(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	sender := join(t, opts, fleet.Edge, nil)
	m, network := joinThrough(t, broker, opts)
	m.put("a", "b", "kept")
	network.Cut()
	expect(t, "the result", sender.purge("a"), invalidator.Result{Nodes: 1})
	expect(t, "may serve", m.MayServe(), false)
	network.Heal()
	pace.Eventually(t, "a lease", m.MayServe)
	expect(t, "has what was purged", m.has("a"), false)

	// This time it gives up on the connection.
	network.Cut()
	sender.purge("b")
	m.awaitOutage()
	network.Heal()
	pace.Eventually(t, "a lease", m.MayServe)
	expect(t, "has what was purged", m.has("b"), false)
	expect(t, "has the rest", m.has("kept"), true)
}

func TestStuckMemberIsWaitedOut(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	sender, stuck := join(t, opts, fleet.Edge, nil), newGate()
	defer stuck.open()
	opts.Lease = shortLease
	m := join(t, opts, fleet.Edge, &cache{onApply: stuck.at("a")})
	m.put("a")
	expect(t, "the result", sender.purge("a"), invalidator.Result{Nodes: 1})
	expect(t, "serves", m.serves("a"), false)
	pace.Eventually(t, "the end of its heartbeats", func() bool { return sender.node.Stats().Edges == 1 })
	pace.Eventually(t, "its lag to show", func() bool {
		stats := m.node.Stats()
		return stats.LagRecords > 0 && stats.Lag > shortLease
	})
	stuck.open()
	pace.Eventually(t, "a lease", m.MayServe)
	expect(t, "has what was purged", m.has("a"), false)
}

func TestNewNodeWaitsForLeasesFromBeforeIt(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	network := brokertest.NewRelay(t, broker.Addr())
	m := join(t, Options{URL: network.URL(), Lease: time.Second}, fleet.Edge, nil)
	network.Cut()
	defer network.Heal()
	join(t, opts, fleet.Edge, nil).purge("later records")
	expect(t, "may serve", m.MayServe(), false)
}

func TestMembersLongDeadDelayNoNewNode(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	witness := join(t, Options{URL: opts.URL, Lease: shortLease}, fleet.Edge, nil)
	disk := &cache{}
	must(t, join(t, opts, fleet.Edge, disk).node.Close())
	dead, network := joinThrough(t, broker, opts)
	network.Cut()
	defer network.Heal()
	dead.awaitOutage()
	witness.awaitLease()
	must(t, witness.node.Close())

	// It replays the dead member's heartbeats, which it must not take for new.
	back := join(t, opts, fleet.Edge, disk)
	expect(t, "edges", back.node.Stats().Edges, 1)
	expect(t, "the result", back.purge("a"), invalidator.Result{Nodes: 1})
}

func TestLeaseFromAWipedLogIsWaitedOut(t *testing.T) {
	t.Parallel()
	broker, _ := startCluster(t, "")
	network := brokertest.NewRelay(t, broker.Addr())
	m := join(t, Options{URL: network.URL(), Lease: time.Second}, fleet.Edge, nil)
	m.put("a", "unrelated")
	network.Cut()
	broker.Stop()
	broker.Wipe()
	broker.Start()
	join(t, Options{URL: broker.URL(), Lease: time.Second}, fleet.Edge, nil).purge("a")
	expect(t, "may serve", m.MayServe(), false)
	network.Heal()
	pace.Eventually(t, "a lease", m.MayServe)
	expect(t, "has anything from before", m.has("a") || m.has("unrelated"), false)
	expect(t, "flushes", m.node.Stats().Flushes, 1)
}

func TestBrokerRestart(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	opts.Lease = shortLease
	a, b := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil)
	opts.PreferAvailability = true
	available := join(t, opts, fleet.Edge, nil)
	for range 2 {
		a.put("a", "kept")
		b.put("a", "kept")
		broker.Stop()
		if _, err := a.tryPurge("a"); !errors.Is(err, ErrUnavailable) {
			t.Fatalf("a purge without a broker: %v", err)
		}
		expect(t, "the sender has what it could not publish", a.has("a"), false)
		pace.Eventually(t, "the leases to end", func() bool { return !a.MayServe() && !b.MayServe() && available.node.Stats().Lease == 0 })
		expect(t, "the available member may serve", available.MayServe(), true)

		broker.Start()
		pace.Eventually(t, "the failed purge to arrive", func() bool { return !b.has("a") })
		pace.Eventually(t, "the caches to serve again", func() bool { return a.serves("kept") && b.serves("kept") })
	}
	must(t, available.node.Close())
	expect(t, "the available member may serve when closed", available.MayServe(), false)
}

func TestSilentBrokerFailsAPurge(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	m, network := joinThrough(t, broker, opts)
	m.put("a")
	network.Cut()
	defer network.Heal()
	if _, err := m.tryPurge("a"); !errors.Is(err, ErrUnavailable) {
		t.Errorf("the purge's error is %v", err)
	}
	expect(t, "has it", m.has("a"), false)
	if err := m.node.Close(); !errors.Is(err, ErrUnavailable) {
		t.Errorf("Close with an unsent purge: %v", err)
	}
}

func TestBrokerThatComesLater(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	broker.Stop()
	node, log := start(t, opts, fleet.Edge, &cache{})
	pace.Eventually(t, "an error", func() bool { return errors.Is(node.Stats().Err, ErrUnavailable) })
	expect(t, "may serve", log.MayServe(), false)
	broker.Start()
	pace.Eventually(t, "a lease", log.MayServe)
}

func TestRestartedMemberReplaysOrFlushes(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		meanwhile func(*testing.T, jetstream.Stream, *cache)
		keeps     bool
	}{
		"the log goes on": {func(*testing.T, jetstream.Stream, *cache) {}, true},
		"no position":     {func(_ *testing.T, _ jetstream.Stream, c *cache) { c.SavePosition(nil) }, false},
		"damaged position": {func(_ *testing.T, _ jetstream.Stream, c *cache) {
			c.SavePosition(c.Position()[:5])
		}, false},
		"emptied log": {func(t *testing.T, s jetstream.Stream, _ *cache) { must(t, s.Purge(t.Context())) }, false},
		"a gap": {func(t *testing.T, s jetstream.Stream, _ *cache) {
			must(t, s.DeleteMsg(t.Context(), s.CachedInfo().State.LastSeq-1))
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			broker, opts := startCluster(t, "")
			disk := &cache{}
			first := join(t, opts, fleet.Edge, disk)
			disk.put("a", "unrelated")
			must(t, first.node.Close())
			sender := join(t, opts, fleet.Edge, nil)
			expect(t, "the result after a leave", sender.purge("a"), invalidator.Result{Nodes: 1})
			must(t, sender.node.Close())
			test.meanwhile(t, streamOf(t, broker), disk)

			join(t, opts, fleet.Edge, disk)
			expect(t, "has what was purged", disk.has("a"), false)
			expect(t, "has the rest", disk.has("unrelated"), test.keeps)
		})
	}
}

func TestMemberPastRetentionFlushesAlone(t *testing.T) {
	t.Parallel()
	broker := brokertest.Start(t, "")
	opts := Options{URL: broker.URL(), Lease: shortLease, Retention: 2 * time.Second}
	other, disk := join(t, opts, fleet.Edge, nil), &cache{}
	must(t, join(t, opts, fleet.Edge, disk).node.Close())
	disk.put("unrelated")
	stream := streamOf(t, broker)
	pace.Eventually(t, "its position to expire", func() bool {
		_, err := stream.GetMsg(t.Context(), decodeBookmark(disk.Position()).Sequence)
		return errors.Is(err, jetstream.ErrMsgNotFound)
	})
	join(t, opts, fleet.Edge, disk).catchUp()
	expect(t, "has anything from before", disk.has("unrelated"), false)
	entries, _ := other.applied()
	for _, e := range entries {
		expect(t, "the other member was flushed", e.Message.All, false)
	}
}

func TestLostEndOfTheLogFlushesEveryone(t *testing.T) {
	t.Parallel()
	// With enough new records, the lost ones' sequences are in use again.
	for _, newRecords := range []int{0, 20} {
		broker, opts := startCluster(t, "")
		behind, ahead := &cache{}, &cache{}
		must(t, join(t, opts, fleet.Edge, behind).node.Close())
		behind.put("a")
		broker.Stop()
		restore := broker.Backup()
		broker.Start()
		sender := join(t, opts, fleet.Edge, ahead)
		for range 5 {
			sender.purge("a")
		}
		must(t, sender.node.Close())
		broker.Stop()
		restore()
		broker.Start()

		m := join(t, opts, fleet.Edge, behind)
		for range newRecords {
			m.purge("something else")
		}
		expect(t, "has it before a witness is back", m.has("a"), true)
		expect(t, "flushes of the one that was ahead", join(t, opts, fleet.Edge, ahead).node.Stats().Flushes, 1)
		pace.Eventually(t, "the flush for everyone", func() bool { return !m.has("a") })
	}
}

func TestStreamDeletedUnderItsMembers(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	opts.Lease = shortLease
	a, b := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil)
	b.put("a", "unrelated")
	must(t, connect(t, broker).DeleteStream(t.Context(), "edge"))
	pace.Eventually(t, "a purge in a new log", func() bool {
		_, err := a.tryPurge("a")
		return err == nil
	})
	expect(t, "serves what was purged", b.serves("a"), false)
	b.catchUp()
	expect(t, "has anything from before", b.has("unrelated"), false)
}

// The replay is several times what the broker sends before it asks how far the reader is.
func TestLongReplay(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	disk := &cache{}
	must(t, join(t, opts, fleet.Edge, disk).node.Close())
	disk.put("last", "kept")
	sender := join(t, opts, fleet.Edge, nil)
	var purging sync.WaitGroup
	for range 100 {
		purging.Go(func() {
			_, err := sender.tryPurge(strings.Repeat("x", 200<<10))
			expect(t, "the error", err, nil)
		})
	}
	purging.Wait()
	sender.purge("last")
	m := join(t, opts, fleet.Edge, disk)
	expect(t, "serves what was purged", m.serves("last"), false)
	expect(t, "serves the rest", m.serves("kept"), true)
}

func TestExistingStreamIsNeverChanged(t *testing.T) {
	t.Parallel()
	broker := brokertest.Start(t, "")
	js := connect(t, broker)
	for _, config := range []jetstream.StreamConfig{
		{Name: "edge", Subjects: []string{"edge.log"}, MaxAge: time.Hour},
		{Name: "mute", Subjects: []string{"mute.log"}, NoAck: true},
		{Name: "hasty", Subjects: []string{"hasty.log"}, PersistMode: jetstream.AsyncPersistMode},
		{Name: "orders", Subjects: []string{"orders.*"}},
		{Name: "queue", Subjects: []string{"queue.log"}, Retention: jetstream.WorkQueuePolicy},
	} {
		_, err := js.CreateStream(t.Context(), config)
		must(t, err)
	}
	join(t, Options{URL: broker.URL(), Lease: shortLease}, fleet.Edge, nil).purge("a")
	expect(t, "the retention", streamOf(t, broker).CachedInfo().Config.MaxAge, time.Hour)
	for _, name := range []string{"orders", "queue"} {
		expectRefusal(t, Options{URL: broker.URL(), Name: name}, "choose another name")
	}
	expectRefusal(t, Options{URL: broker.URL(), Name: "mute"}, "does not confirm")
	hasty, err := js.Stream(t.Context(), "hasty")
	must(t, err)
	if hasty.CachedInfo().Config.PersistMode == jetstream.AsyncPersistMode { // older brokers lack it
		expectRefusal(t, Options{URL: broker.URL(), Name: "hasty"}, "does not confirm")
	}
}

// A direct read may be answered by a replica that is behind. This broker forbids them.
func TestOnlyTheStreamsLeaderIsAskedForAPosition(t *testing.T) {
	t.Parallel()
	broker := brokertest.Start(t, `no_auth_user: me
		authorization { users: [{ user: me, password: pw, permissions: { publish: { deny: ["$JS.API.DIRECT.>"] } } }] }`)
	_, err := connect(t, broker).CreateStream(t.Context(), jetstream.StreamConfig{Name: "edge", Subjects: []string{"edge.log"}, AllowDirect: true})
	must(t, err)
	expectWorks(t, Options{URL: broker.URL()})
}

func TestBrokerWithoutJetStream(t *testing.T) {
	t.Parallel()
	broker := brokertest.Start(t, "")
	broker.Stop()
	broker.Configure("")
	broker.Start()
	expectRefusal(t, Options{URL: broker.URL()}, "start it with -js")
}

func TestBrokerTooSmallForTheLog(t *testing.T) {
	t.Parallel()
	for limit, config := range map[string]string{
		"server":  "",
		"account": "no_auth_user: me\naccounts { A { jetstream { max_file: 8MB }, users: [{user: me, password: pw}] } }",
		"stream":  "no_auth_user: me\naccounts { A { jetstream { disk_max_stream_bytes: 8MB }, users: [{user: me, password: pw}] } }",
	} {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			broker := brokertest.Start(t, config)
			expectRefusal(t, Options{URL: broker.URL(), MaxBytes: 32 << 30}, "32768 MiB: lower cluster_log_size")
			expectWorks(t, Options{URL: broker.URL(), MaxBytes: 4 << 20})
		})
	}
}

// expectRefusal returns the error of a node that cannot join.
func expectRefusal(t *testing.T, opts Options, want string) string {
	t.Helper()
	node, log := start(t, opts, fleet.Edge, &cache{})
	defer node.Close()
	var err error
	pace.Eventually(t, "an error with "+want, func() bool {
		err = node.Stats().Err
		return err != nil && strings.Contains(strings.ToLower(err.Error()), strings.ToLower(want))
	})
	expect(t, "may serve", log.MayServe(), false)
	return err.Error()
}
