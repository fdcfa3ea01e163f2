package origin_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/invalidator/cluster"
	"github.com/esi-edge/edge/origin"
)

// run is one life of a process whose disk is in dir.
func run(t *testing.T, dir string, broker cluster.Options, opts origin.Options, version int64, live func(*process)) {
	t.Helper()
	store, err := disk.Open(dir, disk.Options{MaxBytes: disk.MinBytes})
	must(t, err)
	opts.Disk = store
	var current atomic.Int64
	current.Store(version)
	p := startProcess(t, broker, opts, &current)
	if live(p); p.node != nil {
		must(t, p.node.Close())
	}
	must(t, p.cache.Close())
	must(t, store.Close())
}

func TestPagesAndResultsOutlastARestart(t *testing.T) {
	t.Parallel()
	dir, alone := t.TempDir(), cluster.Options{}
	opts := with(clusterPolicies[0], policy("/memory", origin.Rule{MemoryOnly: true}),
		policy("/idle", origin.Rule{Inactivity: time.Hour}), policy("/brief", origin.Rule{TTL: time.Nanosecond}))
	ask := func(p *process, name string, answer []int) int {
		got, err := origin.Command(p.cache, name, origin.CommandOptions[string]{Key: func(s string) (string, bool) { return s, true }},
			func(context.Context, string) ([]int, error) { return answer, nil })(t.Context(), "k")
		must(t, err)
		return got[0]
	}
	pages := func(p *process) (all string) {
		for _, target := range []string{"/p/page?id=1", "/p/a?id=2", "/memory", "/idle", "/brief"} {
			all += p.get(target) + " "
		}
		return all
	}

	run(t, dir, alone, opts, 1, func(p *process) {
		pages(p)
		expect(t, "results", ask(p, "a", []int{1})+ask(p, "b", []int{10})+ask(p, "b", []int{100}), 111)
	})
	run(t, dir, alone, opts, 2, func(p *process) { must(t, p.cache.Invalidate(t.Context(), "item:part")) })
	run(t, dir, alone, opts, 3, func(p *process) {
		expect(t, "pages", pages(p), "v1+v3 v1 v3 v3 v3 ")
		expect(t, "another command's result", ask(p, "c", []int{3}), 3)
		expect(t, "a stored result", ask(p, "a", []int{3}), 1)
	})
	opts.Version = "2"
	run(t, dir, alone, opts, 4, func(p *process) { expect(t, "a page of another version", p.get("/p/a?id=2"), "v4") })
	opts.Policies[0].Rules = []origin.Rule{keyed(origin.Optional(origin.Param("id")))}
	run(t, dir, alone, opts, 5, func(p *process) { expect(t, "a page under other policies", p.get("/p/a?id=2"), "v5") })
}

func TestTheDefaultVersionIsTheProgram(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, answer := range []string{"first", "second"} {
		store, err := disk.Open(dir, disk.Options{MaxBytes: disk.MinBytes})
		must(t, err)
		cache := newCache(t, origin.Options{Disk: store})
		got, err := origin.Command(cache, "c", origin.CommandOptions[string]{Key: func(s string) (string, bool) { return s, true }},
			func(context.Context, string) (string, error) { return answer, nil })(t.Context(), "k")
		must(t, err)
		expect(t, "the result", got, "first")
		must(t, cache.Close())
		must(t, store.Close())
	}
}

func TestADiskCatchesUpWithItsCluster(t *testing.T) {
	t.Parallel()
	dir, broker := t.TempDir(), startBroker(t)
	pages := func(p *process) string { return p.get("/p/a?id=1") + p.get("/p/a?id=2") + p.get("/p/a?id=3") }
	run(t, dir, broker, origin.Options{}, 1, func(p *process) { pages(p) })

	sender, err := cluster.New(broker)
	must(t, err)
	defer sender.Close()
	_, err = sender.Invalidate(t.Context(), invalidator.Message{IDs: []string{"item:1"}, URLs: []string{"/p/a?id=2"}})
	must(t, err)

	run(t, dir, broker, origin.Options{}, 2, func(p *process) { expect(t, "after the replay", pages(p), "v2v2v1") })
	run(t, dir, cluster.Options{}, origin.Options{}, 3, func(p *process) { expect(t, "outside the cluster", pages(p), "v3v3v3") })
}

func TestAWidePurgeIsAnsweredBeforeTheDiskIsSwept(t *testing.T) {
	t.Parallel()
	dir, broker := t.TempDir(), startBroker(t)
	run(t, dir, broker, origin.Options{}, 1, func(p *process) {
		for id := range 2050 {
			p.get(fmt.Sprint("/p/a?id=", id))
		}
	})
	sender, err := cluster.New(broker)
	must(t, err)
	defer sender.Close()
	purge := func(m invalidator.Message) int {
		result, err := sender.Invalidate(t.Context(), m)
		must(t, err)
		return result.Entries
	}
	run(t, dir, broker, origin.Options{}, 2, func(p *process) {
		expect(t, "the count", purge(invalidator.Message{URLs: []string{"/p/a?id=1"}, Prefixes: []string{"http://other.example/p/"}}), 0)
		expect(t, "after a URL", p.get("/p/a?id=1")+p.get("/p/a?id=2"), "v2v1")
		expect(t, "the count in memory", purge(invalidator.Message{Prefixes: []string{"http://shop.example/p/"}}), 2)
		p.get("/p/a?id=3")
	})
	run(t, dir, broker, origin.Options{}, 3, func(p *process) {
		expect(t, "after a prefix", p.get("/p/a?id=2")+p.get("/p/a?id=3")+p.get("/p/a?id=4"), "v3v2v3")
	})
}
