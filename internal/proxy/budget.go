package proxy

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/store"
)

// pageBudget bounds the memory that one page's fetches bring in. They share it across goroutines.
type pageBudget struct {
	pageBytes int64
	// unstored is the memory of the fragments that are not in the cache.
	unstored atomic.Int64
	// lateHits counts the includes that were not in memory, and needed no origin after all.
	lateHits atomic.Int64

	mu        sync.Mutex
	heldBytes int64
	held      map[store.Digest]bool
	acted     []string
}

// Take implements [engine.Budget].
func (b *pageBudget) Take(bytes int64) error {
	if b.unstored.Add(bytes) > b.pageBytes {
		return b.tooLarge()
	}
	return nil
}

// Return implements [engine.Budget].
func (b *pageBudget) Return(bytes int64) { b.unstored.Add(-bytes) }

func (b *pageBudget) tooLarge() error {
	return fmt.Errorf("%w: more than %d bytes in the page", esi.ErrLimit, b.pageBytes)
}

// hold counts a fragment that the page keeps in memory until it ends, even if the cache evicts it.
// The limit on the page's length is not enough for that. It misses headers, and large templates
// that write little, and it applies only after the fragments have been decoded.
func (b *pageBudget) hold(o *store.Object) error {
	if o.Coding != coding.Identity && o.ContentLength > b.pageBytes {
		return b.tooLarge()
	}
	const allowance = 16 << 20 // so that small limits leave room for headers
	limit := 2*b.pageBytes + allowance
	b.mu.Lock()
	defer b.mu.Unlock()
	size := 2 * int64(len(o.Lines))
	if !b.held[o.Digest] {
		size += o.ContentLength
	}
	if b.heldBytes+size > limit {
		return fmt.Errorf("%w: more than %d bytes in the page's fragments and their headers", esi.ErrLimit, limit)
	}
	if b.held == nil {
		b.held = map[store.Digest]bool{}
	}
	b.heldBytes, b.held[o.Digest] = b.heldBytes+size, true
	return nil
}

// noteRules keeps the labels of those that have acted on a fetch, for the page's visit.
func (b *pageBudget) noteRules(labels []string) {
	if labels == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.acted = slices.Compact(slices.Sorted(slices.Values(slices.Concat(b.acted, labels))))
}

func (b *pageBudget) rules() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.acted
}
