package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/invalidator"
)

var (
	// ErrUnavailable is wrapped by the error for an invalidation that the broker could not carry. The
	// node sends it again when the broker is back, but the caller is not told whether it arrived.
	ErrUnavailable = errors.New("the cluster's broker is unavailable")
	// ErrClosed is the error of a node that has been closed.
	ErrClosed = errors.New("the cluster's node is closed")
)

const reconnectPause = 200 * time.Millisecond

// A Node is one process's membership of a cluster. It can be given to one cache, and only before its
// first Invalidate. It is safe for concurrent use.
type Node struct {
	joinFunc
	opts     Options
	security []nats.Option
	id       fleet.NodeID
	serials  atomic.Uint64 // numbers the records that this node writes

	lease   lease
	failed  atomic.Bool // a session has ended, or could not begin
	outbox  *outbox
	session atomic.Pointer[session] // nil while there is none
	// advert is what heartbeats carry, and advertised signals that it has changed.
	advert     atomic.Pointer[string]
	advertised chan struct{}
	// follower is set once, by start.
	follower atomic.Pointer[follower]

	mu      sync.Mutex // orders start and Close
	leaving chan struct{}
	ctx     context.Context
	stop    context.CancelCauseFunc
	stopped chan struct{}
}

type joinFunc = fleet.JoinFunc

// New checks the options and reads the files that they name. The node connects when it is
// first used, and again whenever it has to, so the broker need not be up. It must be closed.
func New(opts Options) (*Node, error) {
	opts = opts.withDefaults()
	if err := opts.validate(); err != nil {
		return nil, err
	}
	security, err := opts.security()
	if err != nil {
		return nil, err
	}
	n := &Node{
		opts: opts, security: security, id: fleet.NodeID(1 + rand.Uint64N(math.MaxUint64)),
		outbox: newOutbox(), leaving: make(chan struct{}), stopped: make(chan struct{}), advertised: make(chan struct{}, 1),
	}
	n.advert.Store(new(""))
	n.joinFunc = n.attach
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	return n, nil
}

// Invalidate returns when every edge and application has applied m, or has lost its lease.
func (n *Node) Invalidate(ctx context.Context, m invalidator.Message) (invalidator.Result, error) {
	if n.follower.Load() == nil {
		_ = n.start(noTier, noCache{}) // after an error it has a member, or is closed
	}
	result, err := n.publish(ctx, fleet.Entry{Message: m})
	return result.Result, err
}

// attach is how the proxy and the origin library bring their caches, through [fleet.Join].
func (n *Node) attach(tier fleet.Tier, member fleet.Member) (fleet.Log, error) {
	if tier != fleet.Edge && tier != fleet.Application || member == nil {
		return nil, errors.New("cluster: a member is an edge or an application")
	}
	if err := n.start(tier, member); err != nil {
		return nil, err
	}
	return membership{n}, nil
}

func (n *Node) start(tier fleet.Tier, member fleet.Member) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.isLeaving():
		return ErrClosed
	case n.follower.Load() != nil:
		return errors.New("cluster: the node is in use: make one for each cache")
	}
	n.follower.Store(newFollower(tier, member, n.opts.Logger))
	go n.run()
	return nil
}

// run connects again whenever a session ends. Nothing learned about the broker in one session is
// trusted in the next.
func (n *Node) run() {
	defer close(n.stopped)
	var reported string
	for {
		established, err := n.holdSession()
		if n.isLeaving() {
			return
		}
		n.failed.Store(true)
		if established || err.Error() != reported {
			reported = err.Error()
			n.opts.Logger.Warn("the cluster's broker is unavailable", "error", err)
		}
		select {
		case <-time.After(reconnectPause/2 + rand.N(reconnectPause)):
		case <-n.leaving:
			return
		}
	}
}

func (n *Node) isLeaving() bool { return isClosed(n.leaving) }

func (n *Node) publish(ctx context.Context, e fleet.Entry) (fleet.Result, error) {
	if err := validateEntry(&e); err != nil {
		return fleet.Result{}, fmt.Errorf("invalid message: %w", err)
	}
	if n.isLeaving() {
		return fleet.Result{}, ErrClosed
	}
	result, err := n.outbox.add(&e).wait(ctx)
	if err != nil && !n.isLeaving() {
		n.follower.Load().applyUnlogged(e)
	}
	return result, err
}

// Close gives up the lease, tells the others not to wait for this node, and lets the
// invalidations that are under way finish. It returns an error if some may not have reached
// the log.
func (n *Node) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isLeaving() {
		return nil
	}
	n.lease.renounce()
	n.addLastEntry()
	close(n.leaving)
	if n.session.Load() != nil {
		select {
		case <-n.stopped:
		case <-time.After(n.opts.Lease + n.opts.brokerTimeout()):
		}
	}
	n.stop(ErrClosed)
	if n.follower.Load() != nil {
		<-n.stopped
	}
	if unsent := n.outbox.suspend(ErrClosed); unsent > 0 {
		return fmt.Errorf("%w: %d invalidations may not have reached the other nodes", ErrUnavailable, unsent)
	}
	return nil
}

func (n *Node) addLastEntry() {
	f := n.follower.Load()
	if f == nil {
		return
	}
	if leaver, ok := f.member.(fleet.Leaver); ok {
		if e := leaver.LastEntry(); e != nil {
			n.outbox.add(e)
		}
	}
}

// membership is the [fleet.Log] of a node, which keeps those methods out of its public ones.
type membership struct{ *Node }

func (m membership) ID() fleet.NodeID        { return m.id }
func (m membership) Applied() fleet.Position { return m.follower.Load().position().Position }

func (m membership) MayServe() bool {
	if m.opts.PreferAvailability {
		// A node that starts is not cut off yet, and first replays what its disk has missed.
		return !m.lease.renounced.Load() && (m.failed.Load() || m.lease.until.Load() != nil)
	}
	return m.lease.left() > 0
}

func (m membership) Publish(ctx context.Context, e fleet.Entry) (fleet.Result, error) {
	return m.publish(ctx, e)
}

// noTier and noCache stand for the member of a node that only sends.
const noTier fleet.Tier = 0

type noCache struct{}

func (noCache) Apply(fleet.Entry, fleet.Position) (int, error) { return 0, nil }
func (noCache) Flush(fleet.Position)                           {}
func (noCache) Sync() error                                    { return nil }
func (noCache) Position() []byte                               { return nil }
func (noCache) SavePosition([]byte)                            {}
