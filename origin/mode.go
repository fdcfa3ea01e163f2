package origin

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/adapt"
)

// Mode says how the data behind a policy or a command changes, and so how long its results are
// kept.
//
// # The adaptive mode
//
// [Adaptive] learns a lifetime for each key, separately in each process. It takes up to a quarter
// of [Options.MaxBytes] in extra memory.
//
//	origin.Policy{Names: []string{"/quote"}, DependsOn: quote, Mode: origin.Adaptive,
//		MinTTL: 2 * time.Second,
//		Rules:  []origin.Rule{{Key: origin.Key(origin.Param("symbol")), TTL: time.Hour}}}
//
// The lifetime is the mean of the last five intervals between writes. It is at least
// [Policy.MinTTL], which a new key starts with, and at most the rule's TTL and a day. The time
// since the last write counts as an interval if that makes the mean longer.
//
// A write is an invalidation of one of the result's IDs, or a result that differs from the previous
// one although there was no invalidation. So a page that prints the time looks as if it were always
// being written.
//
// A key that is written more often than it is read is treated as [Volatile], and is not cached.
// That begins when its writes are 16 ahead of its reads. It ends when its reads are 32 ahead of
// four times its writes. So a key with one to four reads for each write stays as it is. This
// process cannot see an edge's hits, so it counts each fetch by an edge as three reads.
//
// A write that invalidates nothing is noticed only when the lifetime ends, and a lifetime as long
// as the mean interval between such writes leaves many reads stale. Set the TTL to the most
// staleness that you can accept, or use a [Verifier].
type Mode uint8

// The modes. An invalidation removes a result in all of them.
const (
	// Cacheable, the default, is for data that changes from time to time. A result is kept for its
	// TTL. Without a TTL, an edge keeps it for a day.
	Cacheable Mode = iota
	// ReadOnly is for data that does not change. Its rules have no TTL, and an edge keeps a result
	// for a year.
	ReadOnly
	// Volatile is for data that changes too often to cache. Neither this process nor an edge stores
	// the result, or any result made from it. Browsers go by the page's own Cache-Control.
	Volatile
	// Adaptive learns for each key whether to cache it and for how long, from how often it is read
	// and written. See [Mode].
	Adaptive
)

const (
	defaultMinTTL = 5 * time.Second
	readOnlyTTL   = 365 * 24 * time.Hour
	// readsPerEdgeFetch is how many reads one fetch by an edge counts for, since the edge's hits are
	// not seen here. An edge fetches at most once after each write, so counting one would make even the
	// busiest page look volatile.
	readsPerEdgeFetch = 3
	adaptiveKeyBytes  = 200
)

func (p *Policy) checkMode() error {
	switch {
	case p.Mode > Adaptive:
		return errors.New("its mode is unknown")
	case p.MinTTL < 0, p.MinTTL > 0 && p.Mode != Adaptive:
		return errors.New("MinTTL must be positive, and goes with the mode Adaptive")
	case slices.ContainsFunc(p.Rules, func(r Rule) bool { return r.TTL > 0 && r.TTL < p.MinTTL }):
		return errors.New("a rule's TTL is below MinTTL")
	case p.Mode == ReadOnly && slices.ContainsFunc(p.Rules, func(r Rule) bool { return r.TTL > 0 || r.Revalidate || r.Piggyback }):
		return errors.New("what is read-only has no TTL, and is not revalidated")
	}
	return nil
}

// learning is how a job learns its lifetime. The zero value does not.
type learning struct {
	minTTL time.Duration
	// forEdge is true if an edge may keep the result.
	forEdge bool
}

func (p *Policy) learning(forEdge bool) learning {
	if p.Mode != Adaptive {
		return learning{}
	}
	return learning{cmp.Or(p.MinTTL, defaultMinTTL), forEdge}
}

// adaptiveKeys holds the history of reads and writes of each adaptive key. A history outlives the
// key's entries, and is indexed by their dependency IDs.
type adaptiveKeys struct {
	table *fragcache.Cache[*adaptiveKey]
	// inUse spares the invalidations of a cache without adaptive keys a search for them.
	inUse *atomic.Bool
}

type adaptiveKey struct {
	usage adapt.Usage

	mu  sync.Mutex
	ids []string
	// content is the digest of the result whose making began at seen.
	content digest
	seen    time.Time
	// announced is true if an invalidation has counted a write since seen. surprised is true if that
	// result differed from the one before it although there had been no invalidation.
	announced, surprised bool
}

type digest = [sha256.Size]byte

func newAdaptiveKeys(cacheBytes int64) adaptiveKeys {
	return adaptiveKeys{fragcache.New[*adaptiveKey](fragcache.Options{MaxBytes: max(cacheBytes/4, 1<<20)}), new(atomic.Bool)}
}

func (t adaptiveKeys) find(key string) *adaptiveKey {
	if e := t.table.Get(key, time.Time{}); e != nil {
		return e.Value()
	}
	return nil
}

// read counts a read of a key, and reports whether that is volatile.
func (t adaptiveKeys) read(key string, l learning) (volatile bool) {
	h := t.find(key)
	if h == nil {
		return false
	}
	h.usage.Read()
	for i := 1; i < readsPerEdgeFetch && l.forEdge && !h.usage.Volatile(); i++ {
		h.usage.Read()
	}
	return h.usage.Volatile()
}

// wrote counts a write of each key that has one of these IDs.
func (t adaptiveKeys) wrote(ids []string) {
	if !t.inUse.Load() {
		return
	}
	at := time.Now()
	for e := range t.table.Matching(fragcache.Selector[*adaptiveKey]{IDs: ids}) {
		h := e.Value()
		h.mu.Lock()
		h.usage.Write(at)
		h.announced = true
		h.mu.Unlock()
	}
}

// learn records a result that could be stored, and gives it the learned lifetime. If the key is
// volatile, it marks the result as not to be stored.
func (t adaptiveKeys) learn(key string, l learning, value any, began time.Time, d *dependencies) {
	h := t.find(key)
	isNew := h == nil
	if isNew {
		h = &adaptiveKey{}
		t.inUse.Store(true)
	}
	content := digestOf(value)
	h.mu.Lock()
	defer h.mu.Unlock()
	if !began.Before(h.seen) {
		h.compare(content, began)
	}
	if isNew || !slices.Equal(h.ids, d.ids) {
		h.ids = d.ids
		// One that is too large is not remembered, and keeps the shortest lifetime.
		_, _ = t.table.Put(t.table.Stamp(), &fragcache.Item[*adaptiveKey]{
			Key: key, Value: h, IDs: wireIDs(d.ids), Size: adaptiveKeyBytes + sizeOfTexts(d.ids), Cost: time.Millisecond,
		})
	}
	lifetime := h.usage.Lifetime(began, adapt.Bounds{Min: l.minTTL, Max: max(edgeTTL, l.minTTL), Initial: l.minTTL})
	d.expires, d.noStore = earlier(d.expires, began.Add(lifetime)), h.usage.Volatile()
}

// compare counts a write if a result has changed without an invalidation.
//
// A result is made once per lifetime, so this finds at most one write per lifetime and could never
// shorten it. When two results in a row have changed, the second therefore counts as two writes.
func (h *adaptiveKey) compare(content digest, at time.Time) {
	surprised := !h.seen.IsZero() && !h.announced && content != h.content
	gap := at.Sub(h.seen)
	switch {
	case surprised && h.surprised:
		h.usage.Write(at.Add(-gap / 4 * 3))
		h.usage.Write(at.Add(-gap / 4))
	case surprised:
		h.usage.Write(at.Add(-gap / 2))
	}
	h.content, h.seen, h.announced, h.surprised = content, at, false, surprised
}

// digestOf returns zero for a value that cannot be encoded exactly, so such a value never seems to
// change.
func digestOf(value any) digest {
	if p, isPage := value.(*page); isPage {
		return p.signature
	}
	if exact, ok := appendExact(nil, reflect.ValueOf(value), 0); ok {
		return sha256.Sum256(exact)
	}
	return digest{}
}
