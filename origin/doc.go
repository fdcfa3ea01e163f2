// Package origin is the application's half of edge: a cache for pages, fragments, function
// results and objects, whose entries know what they depend on.
//
// Wrap a handler with [Cache.Handler], and say in [Policy] values what each page is keyed
// by, what it depends on and what each write invalidates. [Cache.Include] marks a fragment.
// Behind an edge, fragments are cached and assembled there, and invalidations reach it
// before the write's response goes out. Without one all happens in process, and the page is
// the same.
//
// [Command] caches a function, and a page that calls it inherits its dependency IDs and its
// lifetime. [Map] is a typed cache of objects, and [Cache.Transport] caches a client's calls.
// A [Chain] caches each step of a resource's transforms.
//
// Where no write names an ID, a [Verifier] checks each hit, a [Notifier] invalidates on the
// events that matter, and the mode [Adaptive] learns lifetimes.
//
// The file docs/guides/go.md is the guide.
package origin
