// Package origin caches the pages, fragments, function results and objects of a Go application, and
// invalidates them when their data changes.
//
// It works on its own, in the application's memory. If an edge (the caching proxy "edge") stands in
// front of the application, the package also tells it how to cache the same pages, and purges it
// after each write. It does not import the proxy. The file docs/guides/go.md is a step-by-step
// guide.
//
// # Caching pages
//
// Describe what to cache in [Policy] values, pass them to [New], and wrap the whole site in
// [Cache.Handler]:
//
//	product := []origin.ID{origin.IDOf("product", origin.Param("id"))}
//	cache, err := origin.New(origin.Options{Policies: []origin.Policy{
//		{Names: []string{"/product"}, DependsOn: product,
//			Rules: []origin.Rule{{Key: origin.Key(origin.Param("id")), TTL: time.Hour}}},
//		{Names: []string{"/price"}, Invalidates: product},
//	}})
//	if err != nil {
//		log.Fatal(err)
//	}
//	defer cache.Close()
//	handler := cache.Handler(mux)
//
// A policy names some paths. Its [Rule] says which parts of a request make the cache key, and how
// long the page is kept. A request that matches no rule is not cached. Policies can also be loaded
// from WebSphere's cachespec.xml, with [github.com/esi-edge/edge/origin/cachespec].
//
// A page can include fragments, which are other URLs of the site with policies of their own. So a
// page that is the same for everyone can hold one visitor's cart. See [Cache.Include].
//
// # Two safety rules
//
// The key must hold all that the handler reads. A hit does not run the handler, so whatever is
// missing from the key is served to the next visitor as it was rendered for the first. Check access
// outside [Cache.Handler], or put the session in the key.
//
// A hit at the edge runs none of your code, not even the middleware outside [Cache.Handler]. If not
// everyone may see a page, set [Rule.Edge] only if its key holds the cookie or header that grants
// access.
//
// # Invalidating
//
// A dependency ID is a label, such as "product:42", for the data that a cached result was made
// from. In the example above, GET /product?id=42 gets that ID, and a successful POST /price?id=42
// invalidates it: everything with the ID is removed, here and at every edge, before the response to
// the POST goes out. So a user always reads their own write.
//
// For a write that no policy describes, call [Cache.Invalidate] after the commit. If data changes
// without a write that can name its ID, use one of these:
//
//   - A [Verifier] checks a result on every hit.
//   - A [Notifier] invalidates a result only for the events that matter to it.
//   - The mode [Adaptive] learns a lifetime from how often a result changes.
//
// # Caching more than pages
//
//   - [Command] caches a function. A cached function is called a command.
//   - [Map] is a typed cache of objects.
//   - [Cache.Transport] caches the calls that an HTTP client makes to other services.
//   - [Chain] caches each step in a series of transforms, of which some are per user.
//
// This documentation calls anything that can be cached a result. A result inherits the dependency
// IDs, the lifetime, the verifiers and the cost of the results that it is made from, provided that
// you pass its context on. So a page that calls a command is invalidated together with that
// command.
//
// # Controlling a result from its code
//
// A handler, a command, a map's load function or a chain's step can pass its context to these
// functions. Each applies to the result that is being computed, and to every result made from that
// one.
//
//   - [DependOn] adds dependency IDs.
//   - [ExpireIn] shortens the lifetime.
//   - [Verify] adds a verifier.
//   - [AddCost] makes a full cache keep the result longer.
//   - [ReportReads] lets the result be cached, but has its reads counted.
//   - [NoStore] keeps the result out of every cache.
//
// Where the parts of a result disagree, the most restrictive wins. The other parts are still cached
// on their own.
//
// # More than one process
//
// By default, invalidations go one way: from this process to the edges in [Options.Edges]. They do
// not reach other processes of the application, and the command "edge purge" does not reach this
// cache. In both cases an edge can fetch the old page again from a process that still has it.
//
// So with more than one process, join a [Cluster]. Its members can also share values: see
// [Sharing]. To keep entries over a restart, set [Options.Disk].
//
// # Statistics
//
// [Cache.Stats] returns the counters, [github.com/esi-edge/edge/origin/originprom] exports them to
// Prometheus, and [Cache.Monitor] shows them in a browser.
package origin
