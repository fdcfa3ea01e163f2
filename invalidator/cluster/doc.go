// Package cluster makes every invalidation reach all the edges and applications of a site. They
// share one ordered log of invalidations, which a NATS JetStream broker stores.
//
// A [Node] is one process's membership of a cluster. An edge makes its own from the flag --cluster.
// The file docs/guides/cluster.md says how to set up the broker and the edges.
//
// # In an application
//
// Give a node to the application's cache, and close the node before the cache:
//
//	node, err := cluster.New(cluster.Options{URL: "nats://127.0.0.1:4222"})
//	...
//	cache, err := origin.New(origin.Options{Cluster: node, Policies: policies})
//	...
//	defer cache.Close()
//	defer node.Close() // runs first
//
// [github.com/esi-edge/edge/origin.Cluster] says what a purge removes from such a cache, and
// [github.com/esi-edge/edge/origin.Sharing] how processes can share values too. A program that
// caches nothing can use a node on its own, and call [Node.Invalidate].
//
// # Leases
//
// A member serves from its cache only while it holds a lease, which is proof that it was up to date
// a moment ago. To get one, it notes the time, writes a heartbeat into the log, and reads the log
// up to that heartbeat. The lease runs from the noted time.
//
// This is what makes an invalidation final. If a member's heartbeat comes after the invalidation in
// the log, the member applies the invalidation before it gets that lease. If the heartbeat comes
// before, the sender has read it, and waits until that member has confirmed or its lease has run
// out.
//
// Only lengths of time are compared, so the machines' clocks need not agree.
//
// # Failures
//
// A member that is frozen, cut off or dead delays an invalidation by at most one lease. When it
// returns, it replays what it has missed. If the log no longer has that, it empties its cache.
// While the broker is down, no member has a lease, and invalidations fail with [ErrUnavailable].
package cluster
