package origin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin"
)

// gateway is an edge's gateway that remembers its messages, and can be down.
type gateway struct {
	down     atomic.Bool
	hold     func()
	mu       sync.Mutex
	messages []invalidator.Message
}

func (g *gateway) Invalidate(_ context.Context, m invalidator.Message) (none invalidator.Result, _ error) {
	if g.down.Load() {
		return none, errors.New("down")
	}
	if g.hold != nil {
		g.hold()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	slices.Sort(m.IDs)
	g.messages = append(g.messages, m)
	return none, nil
}

func (g *gateway) got() []invalidator.Message {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.messages)
}

func (g *gateway) client(t *testing.T) *invalidator.Client {
	client, err := invalidator.NewClient(serve(t, (&invalidator.Gateway{Target: g}).ServeHTTP), invalidator.ClientOptions{Attempts: 1})
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func TestInvalidationsAreBatchedWhileOneIsOnItsWay(t *testing.T) {
	t.Parallel()
	arrived, release := make(chan struct{}, 2), make(chan struct{})
	g := &gateway{hold: func() { arrived <- struct{}{}; <-release }}
	cache := newCache(t, origin.Options{Edges: []*invalidator.Client{g.client(t)}})
	first := make(chan error)
	go func() { first <- cache.Invalidate(t.Context(), "first") }()
	<-arrived
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	for _, id := range []string{"b", "a", "b"} {
		expect(t, "a caller who cannot wait is told", errors.Is(cache.Invalidate(gone, id), origin.ErrUnconfirmed), true)
	}
	close(release)
	expect(t, "the first", <-first, nil)
	edgetest.Eventually(t, "the second message", func() bool { return len(g.got()) == 2 })
	expect(t, "its IDs", fmt.Sprint(g.got()[1].IDs), "[a b]")
}

func TestEdgeThatReturnsGetsItsBacklogOrAFlush(t *testing.T) {
	t.Parallel()
	for count, want := range map[int]string{2: "[id:0 id:1] false", 150_000: "[] true"} {
		flaky, steady := &gateway{}, &gateway{}
		cache := newCache(t, origin.Options{Edges: []*invalidator.Client{flaky.client(t), steady.client(t)}})
		flaky.down.Store(true)
		for half := range 2 {
			var ids []string
			for i := range count / 2 {
				ids = append(ids, fmt.Sprint("id:", half*count/2+i))
			}
			expect(t, "the caller is told", errors.Is(cache.Invalidate(t.Context(), ids...), origin.ErrUnconfirmed), true)
		}
		expect(t, "messages to the other edge", len(steady.got()), 2)
		flaky.down.Store(false)
		edgetest.Eventually(t, "the edge to be reached", func() bool { return len(flaky.got()) > 0 })
		var ids []string
		all := false
		edgetest.Eventually(t, "all to be confirmed", func() bool { return cache.Invalidate(t.Context(), "id:0") == nil })
		for _, m := range flaky.got() {
			ids, all = append(ids, m.IDs...), all || m.All
		}
		if slices.Sort(ids); all {
			ids = nil
		}
		expect(t, "what it got", fmt.Sprint(slices.Compact(ids), all), want)
	}
}

func TestUnreachableEdgeIsReportedAndTheWriteStillAnswered(t *testing.T) {
	t.Parallel()
	g := &gateway{}
	g.down.Store(true)
	opts := with(origin.Policy{Names: []string{"/write"}, Invalidates: []origin.ID{origin.IDOf("a")}})
	opts.Edges = []*invalidator.Client{g.client(t)}
	a := startApp(t, opts, numbered)
	a.Do(http.MethodPost, "/write", "").Is("v1")
	expect(t, "reported", errors.Is(a.reported(), origin.ErrUnconfirmed), true)
	expect(t, "Close says so", errors.Is(a.cache.Close(), origin.ErrUnconfirmed), true)
	expect(t, "and so does a late call", errors.Is(a.cache.Invalidate(t.Context(), "b"), origin.ErrUnconfirmed), true)
}
