package origin_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin"
)

func (g *gateway) has(id string) bool {
	return slices.ContainsFunc(g.got(), func(m invalidator.Message) bool { return slices.Contains(m.IDs, id) })
}

// holdingFirst returns a gateway that keeps its first message waiting until it is released.
func holdingFirst() (g *gateway, arrived <-chan struct{}, release func()) {
	first, released := make(chan struct{}), make(chan struct{})
	var count atomic.Int64
	return &gateway{hold: func() {
		if count.Add(1) == 1 {
			close(first)
			<-released
		}
	}}, first, func() { close(released) }
}

func TestEachWriteIsInOneMessageAndMessagesDoNotOverlap(t *testing.T) {
	t.Parallel()
	const writes = 25
	for _, writers := range []int{1, 16} {
		g := &gateway{}
		var inFlight atomic.Int64
		g.hold = func() { expect(t, "messages in flight", inFlight.Add(1)-int64(len(g.got())), 1) }
		cache := newCache(t, origin.Options{Edges: []*invalidator.Client{g.client(t)}})
		var group sync.WaitGroup
		for writer := range writers {
			group.Go(func() {
				for write := range writes {
					id := fmt.Sprint(writer, ":", write)
					expect(t, "the error", cache.Invalidate(t.Context(), "a"+id, "b"+id), nil)
					expect(t, "the edge has had it", g.has("a"+id), true)
				}
			})
		}
		group.Wait()
		sent := 0
		for _, m := range g.got() {
			sent += len(m.IDs)
		}
		expect(t, "IDs sent", sent, 2*writers*writes)
		expect(t, "at most a message for each write", len(g.got()) <= writers*writes, true)
	}
}

func TestWriterWhoLeavesNeitherLosesThePurgeNorFailsTheNext(t *testing.T) {
	t.Parallel()
	g, arrived, release := holdingFirst()
	cache := newCache(t, origin.Options{Edges: []*invalidator.Client{g.client(t)}})
	ctx, leave := context.WithCancel(t.Context())
	go func() { <-arrived; leave() }()
	err := cache.Invalidate(ctx, "left")
	expect(t, "the writer is told", errors.Is(err, origin.ErrUnconfirmed) && errors.Is(err, context.Canceled), true)
	release()
	expect(t, "the next write", cache.Invalidate(t.Context(), "next"), nil)
	expect(t, "the edge has had the first", g.has("left"), true)
}

func TestCloseSendsWhatIsStillInFlight(t *testing.T) {
	t.Parallel()
	g, arrived, release := holdingFirst()
	cache := newCache(t, origin.Options{Edges: []*invalidator.Client{g.client(t)}})
	var writer sync.WaitGroup
	writer.Go(func() { _ = cache.Invalidate(t.Context(), "slow") })
	<-arrived
	expect(t, "Close", cache.Close(), nil)
	expect(t, "the edge has had it", g.has("slow"), true)
	release()
	writer.Wait()
	expect(t, "a late call is told", errors.Is(cache.Invalidate(t.Context(), "late"), origin.ErrUnconfirmed), true)
}
