package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/invalidator"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestPurgeIsDoneEverywhereWhenItReturns(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	members := []*member{join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil)}
	for i := range 30 {
		for _, m := range members {
			m.put("a", "kept")
		}
		members[0].put("b")
		expect(t, "the result", members[i%3].purge("a", "b"), invalidator.Result{Entries: 4, Nodes: 3})
		for _, m := range members {
			expect(t, "serves what was purged", m.serves("a"), false)
			expect(t, "serves the rest", m.serves("kept"), true)
		}
	}
	stats := members[2].node.Stats()
	expect(t, "edges", stats.Edges, 3)
	expect(t, "pending", stats.Pending, 0)
	expect(t, "flushes", stats.Flushes, 0)
}

func TestConcurrentPurgesShareRecordsAndKeepTheirCounts(t *testing.T) {
	t.Parallel()
	const purges = 2000
	_, opts := startCluster(t, "")
	a, b := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil)
	var purging sync.WaitGroup
	for i := range purges {
		id := fmt.Sprint(i)
		for _, m := range []*member{a, b}[:i%3] {
			m.put(id)
		}
		purging.Go(func() {
			result, err := []*member{a, b}[i%2].tryPurge(id)
			expect(t, "the error", err, nil)
			expect(t, "the result for "+id, result, invalidator.Result{Entries: i % 3, Nodes: 2})
		})
	}
	purging.Wait()
	entriesA, atA := a.applied()
	entriesB, atB := b.applied()
	sameIDs := func(x, y fleet.Entry) bool { return slices.Equal(x.Message.IDs, y.Message.IDs) }
	if len(entriesA) != purges || !slices.EqualFunc(entriesA, entriesB, sameIDs) || !slices.Equal(atA, atB) {
		t.Errorf("the members applied %d and %d entries, or not in one order", len(entriesA), len(entriesB))
	}
	if last, applied := atA[purges-1], a.Applied(); applied.Log != last.Log || applied.Sequence < last.Sequence {
		t.Errorf("Applied is %v after an entry at %v", applied, last)
	}
	if records := len(slices.Compact(atA)); records == purges {
		t.Error("each purge took a record of its own")
	}
}

func TestLargeMessageIsSplit(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		config string
		ids    int
	}{{"max_payload: 4096", 500}, {"", 80_000}} {
		_, opts := startCluster(t, test.config)
		edge, app := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Application, nil)
		var ids []string
		for i := range test.ids {
			ids = append(ids, fmt.Sprintf("%0100d", i))
		}
		edge.put(ids...)
		app.put(ids...)
		expect(t, "the result", edge.purge(ids...), invalidator.Result{Entries: 2 * test.ids, Nodes: 2})

		if _, err := edge.tryPurge(strings.Repeat("x", 2<<20)); err == nil || !strings.Contains(err.Error(), "max_payload") {
			t.Errorf("an ID that no record can hold: %v", err)
		}
		expect(t, "the next purge", edge.purge("a"), invalidator.Result{Nodes: 2})
		edge.node.outbox.mu.Lock()
		left := edge.node.outbox.bytes
		edge.node.outbox.mu.Unlock()
		expect(t, "bytes left in the outbox", left, 0)
	}
}

func TestEdgeThatRefillsFromALateApplicationIsPurgedAgain(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	late := newGate()
	defer late.open()
	sender, edge := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil)
	app := join(t, opts, fleet.Application, &cache{onApply: late.at("a")})
	edge.put("a")
	app.put("a")
	var refilling sync.WaitGroup
	refilling.Go(func() {
		defer late.open()
		pace.Eventually(t, "the edge's first purge", func() bool { return !edge.has("a") })
		edge.put("a")
	})
	expect(t, "the result", sender.purge("a"), invalidator.Result{Entries: 3, Nodes: 3})
	refilling.Wait()
	expect(t, "the edge serves what it refilled", edge.serves("a"), false)
	entries, _ := app.applied()
	expect(t, "entries that the application applied", len(entries), 1)

	edge.put("b")
	result, err := app.publish(fleet.Entry{Message: invalidator.Message{IDs: []string{"b"}, Soft: true}})
	must(t, err)
	expect(t, "the result of a soft purge", result, invalidator.Result{Entries: 1, Nodes: 3})
}

func TestScopedEntryIsForApplicationsOnly(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	edge, a, b := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Application, nil), join(t, opts, fleet.Application, nil)
	edge.put("key")
	b.put("key")
	result, err := a.publish(fleet.Entry{Scope: "quotes", Keys: []string{"key"}})
	must(t, err)
	expect(t, "the result", result, invalidator.Result{Entries: 1, Nodes: 2})
	entries, _ := b.applied()
	expect(t, "the scope", entries[0].Scope, "quotes")
	edge.catchUp()
	expect(t, "the edge keeps its entry", edge.has("key"), true)

	for _, bad := range []fleet.Entry{{}, {Scope: "quotes"}, {Keys: []string{"key"}}, {Message: invalidator.Message{URLs: []string{"x"}}}} {
		if _, err := a.publish(bad); err == nil || !strings.Contains(err.Error(), "invalid message") {
			t.Errorf("%+v: %v", bad, err)
		}
	}
}

func TestNodeWithoutACacheSends(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	edge := join(t, opts, fleet.Edge, nil)
	edge.put("a")
	node, err := New(opts)
	must(t, err)
	defer node.Close()
	result, err := node.Invalidate(t.Context(), invalidator.Message{IDs: []string{"a"}})
	must(t, err)
	expect(t, "the result", result, invalidator.Result{Entries: 1, Nodes: 1})
	expect(t, "the edge's own purge", edge.purge("a"), invalidator.Result{Nodes: 1})
	if _, err := fleet.Join(node, fleet.Edge, &cache{}); err == nil {
		t.Error("a node that is in use took a cache")
	}
	must(t, node.Close())
	_, err = node.Invalidate(t.Context(), invalidator.Message{All: true})
	expect(t, "the error after Close", err, ErrClosed)
}

func TestClustersWithOtherNamesAreApart(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	edge := join(t, opts, fleet.Edge, nil)
	opts.Name, opts.Lease = "staging", shortLease
	other := join(t, opts, fleet.Edge, nil)
	edge.put("a")
	expect(t, "the result", other.purge("a"), invalidator.Result{Nodes: 1})
	edge.catchUp()
	expect(t, "serves", edge.serves("a"), true)
}

func TestFailedSyncReachesTheSender(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	var broken atomic.Bool
	sender := join(t, opts, fleet.Edge, nil)
	other := join(t, opts, fleet.Edge, &cache{onSync: func() error {
		if broken.Load() {
			return errors.New("disk on fire")
		}
		return nil
	}})
	sender.purge("a")
	saved := string(other.Position())
	broken.Store(true)
	if _, err := sender.tryPurge("a"); err == nil || !strings.Contains(err.Error(), "disk on fire") {
		t.Errorf("the purge's error is %v", err)
	}
	expect(t, "the position that a restart would replay from", string(other.Position()), saved)
	broken.Store(false)
	expect(t, "the next purge", sender.purge("a"), invalidator.Result{Nodes: 2})
	expect(t, "the position has stayed", string(other.Position()) == saved, false)
}

func TestWhatAMemberCannotApplyFlushesIt(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "")
	sender := join(t, opts, fleet.Edge, nil)
	m := join(t, opts, fleet.Edge, &cache{onApply: func(e fleet.Entry) error {
		if slices.Contains(e.Message.IDs, "hard") {
			return errors.New("too hard")
		}
		return nil
	}})
	m.put("other")
	expect(t, "the result", sender.purge("hard"), invalidator.Result{Nodes: 2})
	expect(t, "serves after an error", m.serves("other"), false)

	js := connect(t, broker)
	newer := record{kind: 99, node: 7, tier: fleet.Edge, serial: 1}
	broken := record{kind: kindForAll, node: 7, tier: fleet.Edge, serial: 2, entries: [][]byte{{0}}}
	for _, data := range [][]byte{newer.encode(), broken.encode(), []byte("hi"), nil} {
		m.put("other")
		_, err := js.Publish(t.Context(), "edge.log", data)
		must(t, err)
		sender.purge("nothing")
		expect(t, fmt.Sprintf("serves after the record %q", data), m.serves("other"), false)
	}
	expect(t, "flushes", m.node.Stats().Flushes, 5)
}

func TestPurgeOutlivesItsCallerAndCloseWaitsForIt(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	late := newGate()
	defer late.open()
	sender, edge := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil)
	join(t, opts, fleet.Application, &cache{onApply: late.at("a")})
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-late.reached
		cancel()
	}()
	_, err := sender.Publish(ctx, fleet.Entry{Message: invalidator.Message{IDs: []string{"a"}}})
	expect(t, "the error", err, context.Canceled)

	closed := make(chan error)
	go func() { closed <- sender.node.Close() }()
	pace.Eventually(t, "the sender's leave", func() bool { return edge.node.Stats().Edges == 1 })
	expect(t, "may serve while it closes", sender.MayServe(), false)
	late.open()
	must(t, <-closed)
	entries, _ := edge.applied()
	expect(t, "times that the edge applied it", len(entries), 2)
}

func TestOutboxIsBounded(t *testing.T) {
	t.Parallel()
	o, big := newOutbox(), &fleet.Entry{Message: invalidator.Message{IDs: []string{strings.Repeat("x", maxOutboxBytes/4)}}}
	for range 3 {
		o.add(big)
	}
	_, err := o.add(big).wait(t.Context())
	expect(t, "the error of one too many", err, errBusy)

	expect(t, "pieces kept for the broker's return", o.suspend(ErrUnavailable), 3)
	_, err = o.add(big).wait(t.Context())
	expect(t, "the error without a broker", err, ErrUnavailable)
	o.resume()
	rec, _ := o.next(1, 1<<20)
	if len(rec.entries) != 1 || !slices.Equal(rec.entries[0], encodeEntry(everything())) {
		t.Errorf("what overflowed became %d entries, not one flush", len(rec.entries))
	}
}
