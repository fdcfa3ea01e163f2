package origin_test

import (
	"context"
	"fmt"
	"html/template"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator/cluster"
	"github.com/esi-edge/edge/origin"
)

func sharingPages(sharing origin.Sharing) origin.Options {
	opts := with(slices.Clone(clusterPolicies)...)
	opts.Policies[0].Sharing = sharing
	return opts
}

// messenger returns a function that waits until all that one process has broadcast is in another.
func messenger(t *testing.T, from, to *process) (await func()) {
	opts := origin.MapOptions[string]{Sharing: origin.Push}
	sent, received := newMap(t, from.cache, "messenger", opts), newMap(t, to.cache, "messenger", opts)
	n := 0
	return func() {
		n++
		put(t, sent, "n", fmt.Sprint(n), origin.Terms{})
		edgetest.Eventually(t, "a shared value", func() bool { return valueOf(received, "n") == fmt.Sprint(n) })
	}
}

func TestSharingPoliciesOfPages(t *testing.T) {
	t.Parallel()
	for sharing, want := range map[origin.Sharing]struct{ held, runs int64 }{
		origin.NotShared: {0, 2}, origin.Push: {2, 0}, origin.PushPull: {0, 0},
	} {
		broker := startBroker(t)
		var version atomic.Int64
		a, b := startProcess(t, broker, sharingPages(sharing), &version), startProcess(t, broker, sharingPages(sharing), &version)
		awaitBroadcasts := messenger(t, a, b)
		a.get("/p/page?id=1")
		awaitBroadcasts()
		held, _ := b.cache.Usage()
		expect(t, "entries before any request", held, want.held)
		expect(t, "the page", b.get("/p/page?id=1"), "v0+v0")
		expect(t, "runs of the handler", b.runs.Load(), want.runs)

		version.Add(1)
		must(t, a.cache.Invalidate(t.Context(), "item:part"))
		expect(t, "the page after a write", b.get("/p/page?id=1"), "v0+v1")
	}
}

func TestOtherVersionsAndPoliciesShareOnlyPurges(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	var version atomic.Int64
	newer, shorter := sharingPages(origin.Push), sharingPages(origin.Push)
	newer.Version = "2"
	shorter.Policies[0].Rules = []origin.Rule{keyed(origin.Optional(origin.Param("id")))}
	a, b := startProcess(t, broker, sharingPages(origin.Push), &version), startProcess(t, broker, sharingPages(origin.Push), &version)
	strangers := []*process{startProcess(t, broker, newer, &version), startProcess(t, broker, shorter, &version)}
	a.get("/p/a?id=1")
	messenger(t, a, b)()
	version.Add(1)
	expect(t, "the twin's page", b.get("/p/a?id=1"), "v0")
	for _, p := range strangers {
		expect(t, "a stranger's page", p.get("/p/a?id=1"), "v1")
	}
	version.Add(1)
	must(t, a.cache.Invalidate(t.Context(), "item:1"))
	for _, p := range strangers {
		expect(t, "a stranger's page after a write", p.get("/p/a?id=1"), "v2")
	}
}

// slowPost is a node whose member gets each peer's value only when the test lets it through.
type slowPost struct {
	node    *cluster.Node
	arrived chan func()
}

type slowMember struct {
	fleet.Member
	fleet.Peer
	arrived chan func()
}

func (p slowPost) join(tier fleet.Tier, m fleet.Member) (fleet.Log, error) {
	return fleet.Join(p.node, tier, slowMember{m, m.(fleet.Peer), p.arrived})
}

func (m slowMember) Receive(from fleet.NodeID, data []byte) {
	m.arrived <- func() { m.Peer.Receive(from, data) }
}

func TestASharedValueThatIsOvertakenOnItsWayIsRefused(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	a := startProcess(t, broker, origin.Options{}, new(atomic.Int64))
	node, err := cluster.New(broker)
	must(t, err)
	post := slowPost{node, make(chan func(), 10)}
	b := &process{t: t, node: node, cache: newCache(t, origin.Options{Cluster: fleet.JoinFunc(post.join), Version: "1", Policies: clusterPolicies})}
	t.Cleanup(func() { node.Close() })
	b.awaitLease(true)

	ctx, opts := t.Context(), origin.MapOptions[string]{Sharing: origin.Push}
	here, there := newMap(t, a.cache, "m", opts), newMap(t, b.cache, "m", opts)
	for _, c := range []struct {
		what      string
		meanwhile func() error
		want      string
	}{
		{"its ID", func() error { return a.cache.Invalidate(ctx, "x") }, ""},
		{"its ID in the map", func() error { return there.Invalidate(ctx, "x") }, ""},
		{"its key", func() error { return here.Remove(ctx, "k") }, ""},
		{"the map", func() error { return here.Clear(ctx) }, ""},
		{"everything", func() error { return b.cache.InvalidateAll(ctx) }, ""},
		{"another ID", func() error { return a.cache.Invalidate(ctx, "y") }, "sent"},
		{"another key", func() error { return there.Remove(ctx, "l") }, "sent"},
		{"a later Put", func() error { _, err := there.Put(ctx, "k", "later", origin.Terms{}); return err }, "later"},
	} {
		put(t, here, "k", "sent", origin.Terms{IDs: []string{"x"}})
		deliver := <-post.arrived
		must(t, c.meanwhile())
		deliver()
		expect(t, "after "+c.what, valueOf(there, "k"), c.want)
	}

	put(t, here, "k", "brief", origin.Terms{TTL: 20 * time.Millisecond})
	edgetest.Eventually(t, "the expiry", func() bool { return valueOf(here, "k") == "" })
	(<-post.arrived)()
	expect(t, "after its lifetime", valueOf(there, "k"), "")
}

func TestNoSharedValueOutlivesAPurge(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	var written, purged atomic.Int64
	var readers sync.WaitGroup
	reading, stop := context.WithCancel(t.Context())
	var writer *process
	for range 3 {
		writer = startProcess(t, broker, origin.Options{}, &written)
		for _, sharing := range []origin.Sharing{origin.Push, origin.PushPull} {
			read := origin.Command(writer.cache, fmt.Sprint(sharing), origin.CommandOptions[string]{
				Sharing: sharing, Key: func(id string) (string, bool) { return id, true }, DependsOn: func(id string) []string { return []string{id} },
			}, func(context.Context, string) (int64, error) { return written.Load(), nil })
			readers.Go(func() {
				for ; reading.Err() == nil; time.Sleep(200 * time.Microsecond) {
					least := purged.Load()
					if got, err := read(t.Context(), "x"); err != nil || got < least {
						t.Errorf("read version %d after %d was final: %v", got, least, err)
						return
					}
				}
			})
		}
	}
	for range 200 {
		version := written.Add(1)
		if err := writer.cache.Invalidate(t.Context(), "x"); err != nil {
			t.Error(err)
			break
		}
		purged.Store(version)
	}
	stop()
	readers.Wait()
}

type purchase struct {
	Placed time.Time
	Lines  map[string][]byte
	Note   any
	Next   *purchase
	secret int
}

func TestOnlyValuesThatArriveWholeAreShared(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	var reports []string
	a := startProcess(t, broker, origin.Options{OnError: func(_ context.Context, err error) { reports = append(reports, err.Error()) }}, new(atomic.Int64))
	b := startProcess(t, broker, origin.Options{}, new(atomic.Int64))
	opts := origin.MapOptions[purchase]{Sharing: origin.Push}
	here, err := origin.NewMap(a.cache, "orders", opts)
	must(t, err)
	there, err := origin.NewMap(b.cache, "orders", opts)
	must(t, err)

	mark := a.cache.Include("/cart")
	whole := purchase{Placed: time.Now(), Lines: map[string][]byte{"tea": {0xff}}, Note: "text", Next: &purchase{}}
	orders := map[string]purchase{
		"whole": whole, "unexported": {secret: 1}, "retyped": {Note: 1}, "not UTF-8": {Note: "\xff"}, "NaN": {Note: math.NaN()},
		"mark": {Note: string(mark)}, "HTML": {Note: template.HTML("<b>")}, "mark in bytes": {Lines: map[string][]byte{"": []byte(mark)}},
		"named zone": {Placed: time.Now().In(time.FixedZone("Ship", 60*60+60))},
	}
	for name, o := range orders {
		expect(t, name+" is stored here", put(t, here, name, o, origin.Terms{}), true)
	}
	messenger(t, a, b)()
	got, _ := there.Get("whole")
	expect(t, "entries there", there.Len(), 1)
	expect(t, "the one that arrived", got.Placed.Equal(whole.Placed) && got.Note == "text" && got.Lines["tea"][0] == 0xff && got.Next != nil, true)
	expect(t, "one report that names the map", len(reports) == 1 && strings.Contains(reports[0], "the map orders"), true)
}

func TestAPullFromAPeerThatHasLeftIsAMiss(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	var version atomic.Int64
	a, b := startProcess(t, broker, sharingPages(origin.PushPull), &version), startProcess(t, broker, sharingPages(origin.PushPull), &version)
	a.get("/p/a?id=1")
	messenger(t, a, b)()
	must(t, a.node.Close())
	expect(t, "the page", b.get("/p/a?id=1"), "v0")
	expect(t, "runs of the handler", b.runs.Load(), 1)
}
