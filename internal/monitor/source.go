// Package monitor is the cache monitor: a page, embedded in the binary, and the JSON that it
// reads. The edge and the origin library each give it a [Source].
//
// A Source may also be a [MissRanker], [Browser], [Purger], [CacheLister] or [Configured].
// Each of those adds a view, and the page leaves out the others.
//
// What a Source returns is shown as it is, as text. So it is the Source that masks cookie
// values and hides secrets. No type here has room for a body.
//
// In JSON, durations are nanoseconds and an empty list may be null.
package monitor

import (
	"context"
	"errors"

	"github.com/esi-edge/edge/invalidator"
)

// A Source is a cache that can be watched. Its methods are called concurrently.
type Source interface {
	// About is called once for each load of the page.
	About() About
	// Snapshot is called every second for each page that is open.
	Snapshot() Snapshot
}

// A MissRanker says why requests went to the origin.
type MissRanker interface {
	Misses() Misses
}

// A Browser finds stored entries. Finding one does not count as a use of it for eviction.
type Browser interface {
	Entries(ctx context.Context, q Query) (EntryPage, error)
}

// A Purger invalidates. Each message that it gets has passed [invalidator.Message.Validate].
type Purger interface {
	// Matches tells what Purge would match in this process, and changes nothing.
	Matches(ctx context.Context, m invalidator.Message) (Matches, error)
	// Purge returns once m has taken effect. The sender is the peer's address.
	Purge(ctx context.Context, m invalidator.Message, sender string) (invalidator.Result, error)
	// Purges returns the recent ones from every sender, newest first. See [PurgeLog].
	Purges() []Purge
}

// A CacheLister has several named caches: an application's policies, commands and maps.
type CacheLister interface {
	Caches() []Cache
}

// A Configured source shows its settings.
type Configured interface {
	// Configuration returns what is in force, with secrets hidden.
	Configuration() []Section
}

// ErrBadQuery is wrapped by a Source's error that calls for a 400 instead of a 503.
// Either way the user reads the error's text.
var ErrBadQuery = errors.New("bad query")
