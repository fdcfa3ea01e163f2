package origin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/esi-edge/edge/invalidator"
)

// ErrUnconfirmed is wrapped by the error for an invalidation that an edge, or the cluster's broker,
// has not confirmed. Your write has succeeded, but they may serve the old content until they are
// reached. If a page's policy made the invalidation, the error goes to [Options.OnError].
//
// The IDs are sent again until the edge is back. Meanwhile, later invalidations return this error
// at once, without waiting for a timeout. If more than 1 MiB of IDs is waiting, they are dropped
// and that edge is emptied instead.
//
// The waiting IDs are kept only in memory. If [Cache.Close] returns this error, or the process dies
// while some are waiting, run "edge purge --all".
var ErrUnconfirmed = errors.New("origin: an invalidation has not been confirmed")

const (
	// maxBacklogBytes bounds the IDs that wait for one edge. Past it they are dropped, and
	// the edge is flushed instead. It also keeps a message within the gateway's limit.
	maxBacklogBytes = 1 << 20
	firstPause      = 50 * time.Millisecond
	longestPause    = time.Second
	lastTryTimeout  = 5 * time.Second
)

// edgeSender sends invalidations to one edge. Those that arrive while a message is in flight are
// batched into the next.
type edgeSender struct {
	edge invalidator.Invalidator
	wake chan struct{}

	mu   sync.Mutex
	next *batch
	// down is the last failure while the edge is being retried. Callers get it at once
	// instead of each waiting for a timeout.
	down error
}

// batch is one message, and its outcome.
type batch struct {
	ids   map[string]struct{}
	bytes int
	all   bool
	done  chan struct{}
	err   error
}

func newEdgeSender(edge invalidator.Invalidator) *edgeSender {
	return &edgeSender{edge: edge, wake: make(chan struct{}, 1), next: newBatch()}
}

func newBatch() *batch { return &batch{ids: map[string]struct{}{}, done: make(chan struct{})} }

func (d *batch) add(id string) {
	if _, known := d.ids[id]; known || d.all {
		return
	}
	d.ids[id] = struct{}{}
	d.bytes += len(id) + len(`"",`)
	if d.bytes > maxBacklogBytes {
		d.flush()
	}
}

func (d *batch) flush() { d.all, d.ids = true, nil }

func (d *batch) finish(err error) {
	if err != nil {
		d.err = fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	}
	close(d.done)
}

func (d *batch) wait(ctx context.Context) error {
	select {
	case <-d.done:
		return d.err
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrUnconfirmed, context.Cause(ctx))
	}
}

func (c *edgeSender) enqueue(ids []string, all bool) *batch {
	c.mu.Lock()
	defer c.mu.Unlock()
	if all {
		c.next.flush()
	}
	for _, id := range ids {
		c.next.add(id)
	}
	select {
	case c.wake <- struct{}{}:
	default:
	}
	if c.down == nil {
		return c.next
	}
	refused := newBatch()
	refused.finish(c.down)
	return refused
}

func (c *edgeSender) run(ctx context.Context) {
	for {
		select {
		case <-c.wake:
		case <-ctx.Done():
			return
		}
		for pause := firstPause; c.send(ctx) != nil; pause = min(2*pause, longestPause) {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
				return
			}
		}
	}
}

// send delivers all that is waiting. After a failure it is queued again.
func (c *edgeSender) send(ctx context.Context) (err error) {
	c.mu.Lock()
	d := c.next
	c.next = newBatch()
	c.mu.Unlock()
	if d.all || len(d.ids) > 0 {
		_, err = c.edge.Invalidate(ctx, invalidator.Message{IDs: slices.Collect(maps.Keys(d.ids)), All: d.all})
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.down = err
	if err != nil {
		later := c.next
		c.next = newBatch()
		for _, failed := range []*batch{d, later} {
			if failed.all {
				c.next.flush()
			}
			for id := range failed.ids {
				c.next.add(id)
			}
		}
		later.finish(err)
	}
	d.finish(err)
	return err
}

func (c *edgeSender) lastTry() error {
	ctx, cancel := context.WithTimeout(context.Background(), lastTryTimeout)
	defer cancel()
	err := c.send(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	// Nothing will send the invalidations that arrived during that try, or that arrive later.
	c.down = errors.New("the cache is closed")
	late := c.next
	c.next = newBatch()
	late.finish(c.down)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	}
	return nil
}
