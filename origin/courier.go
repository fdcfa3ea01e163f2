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

// ErrUnconfirmed is wrapped by the error for an invalidation that an edge, or the
// cluster's broker, has not confirmed. The write itself has succeeded, but others may serve
// what it outdated until they are reached.
var ErrUnconfirmed = errors.New("origin: an invalidation has not been confirmed")

const (
	// maxBacklogBytes bounds the IDs that wait for one edge. Past it they are dropped, and
	// the edge is flushed instead. It also keeps a message within the gateway's limit.
	maxBacklogBytes = 1 << 20
	firstPause      = 50 * time.Millisecond
	longestPause    = time.Second
	lastTryTimeout  = 5 * time.Second
)

// courier sends invalidations to one edge. Those that arrive while a message is on its
// way go together in the next.
type courier struct {
	edge invalidator.Invalidator
	wake chan struct{}

	mu   sync.Mutex
	next *delivery
	// down is the last failure while the edge is being retried. Callers get it at once
	// instead of each waiting for a timeout.
	down error
}

// delivery is one message, and its outcome.
type delivery struct {
	ids   map[string]struct{}
	bytes int
	all   bool
	done  chan struct{}
	err   error
}

func newCourier(edge invalidator.Invalidator) *courier {
	return &courier{edge: edge, wake: make(chan struct{}, 1), next: newDelivery()}
}

func newDelivery() *delivery { return &delivery{ids: map[string]struct{}{}, done: make(chan struct{})} }

func (d *delivery) add(id string) {
	if _, known := d.ids[id]; known || d.all {
		return
	}
	d.ids[id] = struct{}{}
	d.bytes += len(id) + len(`"",`)
	if d.bytes > maxBacklogBytes {
		d.flush()
	}
}

func (d *delivery) flush() { d.all, d.ids = true, nil }

func (d *delivery) finish(err error) {
	if err != nil {
		d.err = fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	}
	close(d.done)
}

func (d *delivery) wait(ctx context.Context) error {
	select {
	case <-d.done:
		return d.err
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrUnconfirmed, context.Cause(ctx))
	}
}

func (c *courier) enqueue(ids []string, all bool) *delivery {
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
	refused := newDelivery()
	refused.finish(c.down)
	return refused
}

func (c *courier) run(ctx context.Context) {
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

// send delivers all that is waiting. After a failure that waits again.
func (c *courier) send(ctx context.Context) (err error) {
	c.mu.Lock()
	d := c.next
	c.next = newDelivery()
	c.mu.Unlock()
	if d.all || len(d.ids) > 0 {
		_, err = c.edge.Invalidate(ctx, invalidator.Message{IDs: slices.Collect(maps.Keys(d.ids)), All: d.all})
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.down = err
	if err != nil {
		later := c.next
		c.next = newDelivery()
		for _, failed := range []*delivery{d, later} {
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

func (c *courier) lastTry() error {
	ctx, cancel := context.WithTimeout(context.Background(), lastTryTimeout)
	defer cancel()
	err := c.send(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	// Whoever came during that try, or comes later, has nobody to send for them.
	c.down = errors.New("the cache is closed")
	late := c.next
	c.next = newDelivery()
	late.finish(c.down)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	}
	return nil
}
