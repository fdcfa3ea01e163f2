// Package fleet is the contract between a cache and its cluster. It lets the proxy and the
// origin library be members without importing the broker's client, which
// invalidator/cluster alone does.
package fleet

import (
	"context"
	"fmt"
	"time"

	"github.com/esi-edge/edge/invalidator"
)

// Tier is a member's place in a request's way. Edges fill from applications, so an
// invalidation must be done in every application before it is final in an edge.
type Tier uint8

// The tiers. Their numbers are part of the log's format.
const (
	Edge        Tier = 1
	Application Tier = 2
)

// NodeID names one run of one node. It is never zero.
type NodeID uint64

// Name is how the monitor shows a node.
func (id NodeID) Name() string { return fmt.Sprintf("%016x", uint64(id)) }

// Position is a place in a log. Sequences compare only within one Log, and the zero
// Position is in none.
type Position struct {
	Log, Sequence uint64
}

// A Mark is a position with the hash of the record there. A broker that has lost its latest records gives
// their sequences to new ones, so only a mark proves that two members have read the same.
type Mark struct {
	Position
	Hash uint64
}

// Entry is one invalidation. A large one arrives as several, each with some of the
// selectors and keys.
type Entry struct {
	// Message may be empty if there are Keys.
	Message invalidator.Message
	// Scope, if set, names one map of the applications. Edges do not get such an entry.
	Scope string
	// Keys are keys of that map. With AfterWrite there is one for each URL: the SHA-256 digest of each
	// cache key to take there and then the digest of the sender's routes, or empty for all.
	Keys []string
	// EdgesOnly keeps it from the applications. It is for the invalidations that HTTP requires of a
	// cache, such as that of a URL after a POST.
	EdgesOnly bool
	// AfterWrite narrows the URLs to the responses that a visitor's write may drop. A version that does
	// not know it purges them whole, which is safe.
	AfterWrite bool
	// From is the node that has sent it. It is zero for the member's own.
	From NodeID
}

// Result is what an entry has done.
type Result struct {
	invalidator.Result
	// At is where the log has the entry, or its first piece.
	At Position
}

// Member is a cache that follows the log. Its methods must be safe for concurrent use, and
// must not wait for [Log.Publish].
type Member interface {
	// Apply invalidates and returns how many entries matched. Calls come in the log's
	// order, except that an entry which could not be published comes at once with the zero
	// Position, and may come again from the log. After an error the member is flushed.
	Apply(e Entry, at Position) (int, error)
	// Flush drops everything, fills in flight included, in place of all that the log holds
	// up to at. The positions that the member was given earlier mean nothing afterwards.
	Flush(at Position)
	// Sync makes all that was applied or flushed so far outlast a restart.
	Sync() error
	// Position returns what SavePosition was last given, in this run or an earlier one. A
	// member that returns nothing is flushed before its first lease.
	Position() []byte
	// SavePosition keeps a few bytes with the cache's contents. It is called often and may
	// write behind: an older position only makes the replay longer.
	SavePosition([]byte)
}

// Peer is a [Member] that also exchanges values with other members, outside the log. Each
// method gets one call at a time, and what arrives faster than it works is dropped.
type Peer interface {
	// Receive gets what another node has given to [Log.Broadcast].
	Receive(from NodeID, data []byte)
	// Answer replies to [Log.Ask].
	Answer(question []byte) []byte
}

// Leaver is a [Member] with something to invalidate when its node is closed.
type Leaver interface {
	// LastEntry is called once, after the lease has been given up. It may return nil.
	LastEntry() *Entry
}

// Status is a node's view of its cluster at one moment.
type Status struct {
	// Connected is true while the node follows the log, and Err is why it does not.
	Connected bool
	Err       error
	// Lease is what is left of the node's lease.
	Lease time.Duration
	// Delay is how long a heartbeat takes to come back through the log.
	Delay time.Duration
	// Members are the nodes that may hold a lease, in the order of their IDs.
	Members []MemberStatus
}

// MemberStatus is one node in a [Status].
type MemberStatus struct {
	ID   NodeID
	Tier Tier
	Self bool
	// Advert is what it has last given to [Log.Advertise].
	Advert string
}

// MaxAdvertBytes bounds what a member says of itself.
const MaxAdvertBytes = 512

// Log is what a member uses of its node.
type Log interface {
	// MayServe reports whether a request that has already begun may be answered from the
	// cache: the node holds a lease, or its operator has chosen availability. It takes no
	// lock and allocates nothing.
	MayServe() bool
	// Publish returns when every member has applied e, this one included, or has lost its
	// lease. After an error this member has applied it, and the node goes on trying to
	// tell the others unless e is invalid or too much is waiting.
	Publish(ctx context.Context, e Entry) (Result, error)
	// Applied returns the position through which the member has applied the log. It moves
	// after Apply or Flush has returned.
	Applied() Position
	// Mark returns a recent record, at or after the last entry or flush that the member has been given.
	// It moves before Apply or Flush is called, so it covers all that the member's cache has felt.
	Mark() Mark
	// Reach waits until the member has applied the log through another's mark. It reports false if ctx ends
	// first, if it has not read that very record lately, or if it has no lease, whatever it prefers.
	Reach(ctx context.Context, mark Mark) bool
	// Advertise has the node's heartbeats carry a text of up to [MaxAdvertBytes], and sends one at once.
	Advertise(advert string)
	// Status returns the node's state and the members that it knows of.
	Status() Status

	// ID returns the name by which other nodes can ask this one.
	ID() NodeID
	// Broadcast sends data to every other [Peer], or drops it if it is too large for the
	// broker or too much is waiting. It never blocks, and keeps data.
	Broadcast(data []byte)
	// Ask returns another [Peer]'s answer. It gives up when ctx ends, and within a lease.
	Ask(ctx context.Context, node NodeID, question []byte) ([]byte, error)
}
