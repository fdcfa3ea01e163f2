package origin

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin/internal/webservice"
	"github.com/esi-edge/edge/surrogate"
)

// Options configures a [Cache]. The zero value is a cache without policies or edges.
type Options struct {
	// Policies say what is cached and what each write invalidates.
	Policies []Policy
	// Edges are clients for the admin listeners of the edges in front of the application. Every
	// invalidation is sent to all of them.
	Edges []*invalidator.Client
	// IgnoreEdge renders includes in place and writes no Surrogate-Control, even if a request comes
	// from an edge. That edge then goes by the handler's own headers.
	//
	// Any client can claim to be an edge, and would then see ESI tags and dependency IDs. So either
	// let only the edge reach the application, or set IgnoreEdge.
	IgnoreEdge bool
	// Cluster makes every invalidation reach all applications and edges of a cluster, and theirs
	// reach this cache. Its edges need to be in Edges only for [Cache.Push]. Close it before the
	// cache. See [Cluster].
	Cluster Cluster
	// Disk keeps entries over a restart. Use a *Store of the package fragcache/disk, and close it
	// after the cache:
	//
	//	store, err := disk.Open("/var/cache/shop", disk.Options{})
	//	...
	//	defer store.Close()
	//	cache, err := origin.New(origin.Options{Disk: store, Policies: policies})
	//	...
	//	defer cache.Close()
	//
	// Pages, the responses of [Cache.Transport] and command results are written, the last as JSON.
	// These are not: maps, a chain's steps, entries with an Inactivity, a verifier or a notifier's
	// watch, and those of a rule with [Rule.MemoryOnly]. See also Version.
	//
	// With a disk, a restart does not make up for a missed invalidation. If the process crashes
	// between a commit and its [Cache.Invalidate], or data changes while the process is down and in
	// no cluster, the old entry is served until its TTL ends.
	Disk fragcache.Disk
	// Version identifies the code and the templates that produce the cached values. An entry is
	// taken from the disk or from another process only if it was made under the same version and
	// the same policies. The default is a digest of the program's file. Set it yourself if pages
	// depend on files that are deployed separately, or if entries should outlast a deployment.
	Version string

	// MaxBytes limits the memory of pages, command results, a client's responses and a chain's
	// steps. Each [Map] has a limit of its own. The default is 64 MiB.
	//
	// A full cache evicts cheap results first: see [AddCost]. Equal bodies of pages, responses and
	// steps are stored once, under their SHA-256, if they have about 500 bytes or more.
	MaxBytes int64
	// MaxBodyBytes is the largest response that is buffered or stored, and the largest request body
	// that is read for a key. The default is 4 MiB.
	MaxBodyBytes int

	// Session, Attribute and SessionID are the hooks that supply the values of [FromSession],
	// [FromAttribute] and [FromSessionID]. They return nil or "" if there is no such value, and
	// must not create a session. [New] refuses a policy whose hook is missing.
	Session, Attribute func(r *http.Request, name string) any
	SessionID          func(r *http.Request) string

	// OnReads receives, in batches, the read counts of results that have called [ReportReads]. If
	// it returns an error, it gets the same report again later, with the same ID.
	//
	// ReadReportInterval is how often this process reports the reads that it has served itself. The
	// default is ten seconds, and [Cache.Close] reports once more. An edge reports its hits at its
	// own pace.
	OnReads            func(context.Context, surrogate.ReadReport) error
	ReadReportInterval time.Duration
	// IsEdge reports whether a request really comes from an edge. Only such an edge may report
	// reads, and only it may cache results that have called [ReportReads], so that no read goes
	// uncounted.
	//
	// By default a request that claims to come from an edge is believed if there are Edges or a
	// Cluster. Set IsEdge if there is neither, or if visitors can reach the application without
	// passing the edge. For an edge with "set_request_headers: {X-Edge-Key: ...}":
	//
	//	IsEdge: func(r *http.Request) bool {
	//		return subtle.ConstantTimeCompare([]byte(r.Header.Get("X-Edge-Key")), key) == 1
	//	},
	IsEdge func(*http.Request) bool

	// OnError receives the failures that cannot be returned to a caller, such as an edge that missed a
	// policy's invalidation, or an include that failed. The default logs them with slog.
	OnError func(context.Context, error)
}

// Cache stores pages and command results, and invalidates them here and at the edges. Create one
// with [New]. It is safe for concurrent use.
type Cache struct {
	opts         Options
	policies     policySet
	results      *store[any]
	edges        []*edgeSender
	signers      sync.Pool // of *signer, for the marks of includes
	envelopes    webservice.Envelopes
	pages        *form[any]
	adaptiveKeys adaptiveKeys
	tokens       tokens
	tally        *tally // nil without OnReads
	// scheme is empty without a cluster or a disk, and log and offers nil without a cluster.
	scheme string
	log    fleet.Log
	offers *fragcache.Cache[fleet.NodeID]

	// invalidating is locked to invalidate, and read-locked to take a stamp. So a fill that reads from
	// several stores begins either before an invalidation or after all of it.
	invalidating sync.RWMutex
	maps         []objectMap
	applied      fleet.Position // of the last entry from the log

	mu       sync.Mutex
	counters []*counters
	// The names that are taken.
	chains, notifierIDs []string
	// lastAbilities are those of the latest Surrogate-Capability, which an edge repeats on every request.
	lastAbilities atomic.Pointer[abilities]
	// purges is nil until there is a monitor.
	purges atomic.Pointer[monitor.PurgeLog]
	// namesakes counts the commands whose name another command already had.
	namesakes atomic.Int64

	// leaving is set once the cache or its node is being closed.
	leaving atomic.Bool
	stop    context.CancelFunc
	ctx     context.Context
	running sync.WaitGroup
}

// New returns a cache, which must be closed after use. If a policy is invalid, the error names it.
func New(opts Options) (*Cache, error) {
	if opts.MaxBytes < 0 || opts.MaxBodyBytes < 0 || opts.ReadReportInterval < 0 || slices.Contains(opts.Edges, nil) {
		return nil, errors.New("origin: a size or an interval is negative, or an edge is nil")
	}
	opts.MaxBytes, opts.MaxBodyBytes = cmp.Or(opts.MaxBytes, 64<<20), cmp.Or(opts.MaxBodyBytes, 4<<20)
	if opts.OnError == nil {
		opts.OnError = func(ctx context.Context, err error) { slog.ErrorContext(ctx, "origin cache", "error", err) }
	}
	opts.ReadReportInterval = cmp.Or(opts.ReadReportInterval, defaultReportInterval)
	c := &Cache{opts: opts, adaptiveKeys: newAdaptiveKeys(opts.MaxBytes), tokens: newTokens(opts.MaxBytes)}
	secret := []byte(rand.Text())
	c.signers.New = func() any { return &signer{mac: hmac.New(sha256.New, secret)} }
	if err := c.addPolicies(); err != nil {
		return nil, err
	}
	if err := c.openResults(); err != nil {
		return nil, err
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	if opts.OnReads != nil {
		c.tally = newTally()
		c.running.Go(c.reportReadsUntilClosed)
	}
	for _, edge := range opts.Edges {
		n := newEdgeSender(edge)
		c.edges = append(c.edges, n)
		c.running.Go(func() { n.run(c.ctx) })
	}
	return c, nil
}

func (c *Cache) openResults() (err error) {
	c.results, c.pages = newStore[any](c, "", c.opts.MaxBytes), newPageForm()
	c.results.forms.add(c.pages)
	c.results.entries.ShareContent(bodySharer{})
	if c.opts.Cluster == nil && c.opts.Disk == nil {
		return nil
	}
	if c.scheme, err = schemeOf(&c.opts); err != nil {
		return err
	}
	if c.opts.Disk != nil {
		c.results.entries.UseDisk(c.opts.Disk, diskPacker{c.results}, []string{c.scheme})
		c.results.entries.SweepBehind(revivePages)
	}
	if err = c.join(); err != nil {
		c.results.entries.Close()
	}
	return err
}

// Close stops the cache's background work, and tries once more to send the invalidations and read
// counts that are waiting. If an edge has still not had every invalidation, the error wraps
// [ErrUnconfirmed]. Run "edge purge --all" against that edge.
func (c *Cache) Close() error {
	watchers := c.endWatching()
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.running.Wait()
	c.results.entries.Close()
	failures := []error{c.reportLastReads()}
	for _, n := range c.edges {
		n.enqueue(watchers, false)
		failures = append(failures, n.lastTry())
	}
	return errors.Join(failures...)
}

// Invalidate removes everything that depends on these IDs: from this cache, its maps and its disk,
// from every edge, and from the whole cluster. Call it after the write has been committed, and
// before you answer the request. It waits until every edge has confirmed, so the user reads their
// own write. A result that is still being computed from the old data is not stored.
//
// Invalidations that arrive while a message to an edge is in flight are sent together in the next
// one.
//
// Even after an error, the entries are gone from this process's memory. An error that wraps
// [ErrUnconfirmed] means that the invalidation will be sent again. Any other error means that the
// disk can be neither written nor discarded.
func (c *Cache) Invalidate(ctx context.Context, ids ...string) error {
	ids = nonEmpty(ids)
	if len(ids) == 0 {
		return nil
	}
	return c.invalidate(ctx, ids, false)
}

func nonEmpty(ids []string) []string {
	return slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return id == "" })
}

// InvalidateAll empties this cache, its maps, every edge and the cluster. Its errors mean what those
// of [Cache.Invalidate] do.
func (c *Cache) InvalidateAll(ctx context.Context) error { return c.invalidate(ctx, nil, true) }

func (c *Cache) invalidate(ctx context.Context, ids []string, all bool) error {
	skipStore(ctx) // a result that writes must be made every time
	ids = wireIDs(ids)

	// Applications first, or an edge could fill itself again from one.
	m := invalidator.Message{IDs: ids, All: all}
	result, err := c.publish(ctx, fleet.Entry{Message: m})
	err = errors.Join(err, c.tellEdges(ctx, ids, all))
	c.notePurge(monitor.Purge{Sender: "this process", Dialect: "library"}, m, result.Entries, err)
	return err
}

func (c *Cache) tellEdges(ctx context.Context, ids []string, all bool) error {
	batches := make([]*batch, len(c.edges))
	for i, n := range c.edges {
		batches[i] = n.enqueue(ids, all)
	}
	var failures []error
	for _, d := range batches {
		failures = append(failures, d.wait(ctx))
	}
	return errors.Join(failures...)
}

// now reads only the monotonic clock, which takes half the time of time.Now.
func now(epoch time.Time) time.Time { return epoch.Add(time.Since(epoch)) }
