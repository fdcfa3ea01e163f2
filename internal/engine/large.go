package engine

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/store"
)

// LargeBody is the size past which a body outside the cache is accounted for. A smaller one
// counts as part of what its connection takes.
const LargeBody = cold.SpillBytes

// largeBodies bounds the memory and the temporary files that the cache's size does not count:
// bodies on their way in, and bodies that were evicted while a visitor is still receiving them.
// When it is full, large responses stream through and are not stored.
type largeBodies struct {
	cache      *store.Cache
	cacheBytes int64
	// spooled is the bytes that fills have in temporary files, or have announced.
	spooled atomic.Int64
	// unspooled is the part of that which is in memory, for want of a file.
	unspooled    atomic.Int64
	spoolWarning rate.Sometimes

	mu      sync.Mutex
	loaded  sync.Cond
	loading int64 // bytes that have left their files and have yet to be stored

	sending [64]sendingShard
}

// sendingShard is some of the bodies that are being sent, by their first byte's address.
type sendingShard struct {
	mu     sync.Mutex
	bodies map[*byte]sentBody
}

type sentBody struct {
	body     *store.Body
	visitors int
}

// A 16th of the cache's size may be loading, and a third may be evicted but still in use.
// Without temporary files a quarter may be on its way in, which is room for the largest object.
const (
	unspooledShare = 4
	loadingShare   = 16
	evictedShare   = 3
)

func (b *largeBodies) init(cache *store.Cache, cacheBytes int64) {
	b.cache, b.cacheBytes, b.loaded.L = cache, cacheBytes, &b.mu
	b.spoolWarning.Interval = time.Minute
	for i := range b.sending {
		b.sending[i].bodies = map[*byte]sentBody{}
	}
}

// hasRoom reports whether a response of this length, or of an unknown one, may start to be stored.
func (b *largeBodies) hasRoom(length, spoolBytes int64) bool {
	return length <= LargeBody || b.spooled.Load()+length <= spoolBytes && b.hasMemoryFor(length)
}

// addLoading waits for its turn to add. The others wait only for the processor, so that is soon.
func (b *largeBodies) addLoading(bytes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for bytes > 0 && b.loading > b.cacheBytes/loadingShare {
		b.loaded.Wait()
	}
	b.loading += bytes
	if bytes < 0 {
		b.loaded.Broadcast()
	}
}

func (b *largeBodies) hasMemoryFor(size int64) bool {
	for i := range b.sending {
		size += b.sending[i].evictedBytes(b.cache)
	}
	return size <= b.cacheBytes/evictedShare
}

// CountReceivers adds to the number of visitors who are receiving a body larger than [LargeBody].
func (e *Engine) CountReceivers(body *store.Body, visitors int) {
	shard, at := &e.large.sending[int(body.Digest[0])%len(e.large.sending)], &body.Bytes[0]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	visitors += shard.bodies[at].visitors
	if visitors == 0 {
		delete(shard.bodies, at)
	} else {
		shard.bodies[at] = sentBody{body, visitors}
	}
}

func (s *sendingShard) evictedBytes(cache *store.Cache) (total int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sent := range s.bodies {
		if !sent.body.IsIn(cache) {
			total += int64(len(sent.body.Bytes))
		}
	}
	return total
}
