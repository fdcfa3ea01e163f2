package origin_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/invalidator/cluster"
	"github.com/esi-edge/edge/origin"
)

// batching is a node whose member gets each ID as an entry of its own, all at one position, as
// it does when purges are sent together. It calls between after the first.
type batching struct {
	node    *cluster.Node
	between func()
}

type batchedMember struct {
	fleet.Member
	fleet.Peer
	between func()
}

func (b batching) join(tier fleet.Tier, m fleet.Member) (fleet.Log, error) {
	return fleet.Join(b.node, tier, batchedMember{m, m.(fleet.Peer), b.between})
}

func (m batchedMember) Apply(e fleet.Entry, at fleet.Position) (int, error) {
	if ids := e.Message.IDs; len(ids) > 1 {
		_, _ = m.Member.Apply(fleet.Entry{Message: invalidator.Message{IDs: ids[:1]}}, at)
		m.between()
	}
	return m.Member.Apply(e, at)
}

func TestAValueSharedInTheMiddleOfABatchDoesNotOutliveItsRest(t *testing.T) {
	t.Parallel()
	for _, sharing := range []origin.Sharing{origin.Push, origin.PushPull} {
		broker := startBroker(t)
		halfway, goOn := make(chan struct{}), make(chan struct{})
		node, err := cluster.New(broker)
		must(t, err)
		slow := batching{node, func() { close(halfway); <-goOn }}
		a := &process{t: t, node: node, cache: newCache(t, origin.Options{Cluster: fleet.JoinFunc(slow.join), Version: "1", Policies: clusterPolicies})}
		t.Cleanup(func() { node.Close() })
		a.awaitLease(true)
		b := startProcess(t, broker, origin.Options{}, nil)

		opts, terms := origin.MapOptions[string]{Sharing: sharing}, origin.Terms{IDs: []string{"second"}}
		here, there := newMap(t, a.cache, "m", opts), newMap(t, b.cache, "m", opts)
		witness := newMap(t, b.cache, "witness", origin.MapOptions[string]{})
		put(t, witness, "k", "waiting", terms)
		signals := origin.MapOptions[string]{Sharing: origin.Push}
		sent, received := newMap(t, a.cache, "signal", signals), newMap(t, b.cache, "signal", signals)
		load := func(m *origin.Map[string], terms origin.Terms, value string) string {
			got, err := m.Load(t.Context(), "k", terms, func(context.Context) (string, error) { return value, nil })
			must(t, err)
			return got
		}

		purged := make(chan error)
		_, err = here.Load(t.Context(), "k", terms, func(context.Context) (string, error) {
			go func() { purged <- b.cache.Invalidate(t.Context(), "first", "second") }()
			<-halfway
			edgetest.Eventually(t, "the whole batch in the peer", func() bool { return valueOf(witness, "k") == "" })
			return "old", nil
		})
		must(t, err)
		load(sent, origin.Terms{}, "sent")
		edgetest.Eventually(t, "all that was broadcast", func() bool { return valueOf(received, "k") == "sent" })
		load(there, terms, "new")
		close(goOn)
		must(t, <-purged)
		expect(t, fmt.Sprint("the peer's value under policy ", sharing), valueOf(there, "k"), "new")
	}
}

// crowded is a node that notes whether two of its member's entries were ever under way at once.
type crowded struct {
	node       *cluster.Node
	overlapped *atomic.Bool
}

type crowdedLog struct {
	fleet.Log
	underWay   atomic.Int64
	overlapped *atomic.Bool
}

func (c crowded) join(tier fleet.Tier, m fleet.Member) (fleet.Log, error) {
	log, err := fleet.Join(c.node, tier, m)
	return &crowdedLog{Log: log, overlapped: c.overlapped}, err
}

func (l *crowdedLog) Publish(ctx context.Context, e fleet.Entry) (fleet.Result, error) {
	defer l.underWay.Add(-1)
	if l.underWay.Add(1) > 1 {
		l.overlapped.Store(true)
	}
	return l.Log.Publish(ctx, e)
}

// Entries that are under way together can get one position, which could not say which Put is the last.
func TestPutsOfOneKeyGetPositionsOfTheirOwn(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	node, err := cluster.New(broker)
	must(t, err)
	var overlapped atomic.Bool
	a := &process{t: t, node: node, cache: newCache(t, origin.Options{Cluster: fleet.JoinFunc(crowded{node, &overlapped}.join), Version: "1", Policies: clusterPolicies})}
	t.Cleanup(func() { node.Close() })
	a.awaitLease(true)
	b := startProcess(t, broker, origin.Options{}, nil)
	opts := origin.MapOptions[string]{Sharing: origin.Push}
	here, there, awaitBroadcasts := newMap(t, a.cache, "m", opts), newMap(t, b.cache, "m", opts), messenger(t, a, b)

	var writers sync.WaitGroup
	for i := range 16 {
		writers.Go(func() {
			if stored, err := here.Put(t.Context(), "k", fmt.Sprint(i), origin.Terms{}); !stored {
				t.Errorf("a Put has stored nothing: %v", err)
			}
		})
	}
	writers.Wait()
	awaitBroadcasts()
	expect(t, "two under way at once", overlapped.Load(), false)
	expect(t, "the peer's value", valueOf(there, "k"), valueOf(here, "k"))
}
