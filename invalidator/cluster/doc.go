// Package cluster keeps the caches of many edges and applications coherent, through one
// ordered log of invalidations on NATS JetStream.
//
// A [Node] is one process's part in a cluster. An edge makes its own from --cluster. A
// program that caches nothing can use one by itself, to invalidate everywhere.
//
// # Leases
//
// A member serves from its cache only while it holds a lease. To get one it notes the time, writes a
// heartbeat into the log, and reads the log up to that heartbeat. The lease runs from the noted time.
//
// So a lease's heartbeat stands either after an invalidation in the log, or before it. If after, the
// member has already applied the invalidation. If before, the sender has read the heartbeat, and waits
// until that member has confirmed or its lease has run out.
//
// Only lengths of time are compared, so the machines' clocks need not agree.
//
// # Failures
//
// A member that is frozen, cut off or dead delays an invalidation by at most one lease.
// When it returns it replays what it has missed, and if the log no longer has that, it
// empties its cache. While the broker is down no member has a lease, and invalidations fail
// with [ErrUnavailable].
//
// The file docs/guides/cluster.md is the guide.
package cluster
