package fragcache

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

// Disk is a tier that outlives the process: a *Store of the package fragcache/disk, which only
// programs that use one have to link.
type Disk interface{ coldTier }

type coldTier = cold.Tier

// DiskPacker turns values into bytes and back, for the disk tier. Bytes that an earlier
// process has packed must unpack, or fail to.
type DiskPacker[V any] interface {
	// Scheme names the rules that made a value's key, or is empty if the value stays in
	// memory. It runs under the cache's lock. See [Cache.SetSchemes].
	Scheme(value V) string
	// Pack returns a value in two parts, of which the summary is enough for a [Range.Where].
	Pack(value V) (summary, body []byte, err error)
	// Unpack returns the value of the entry with this [Item.Name], and its [Item.Size]. It
	// may keep both parts. After an error the entry is a miss.
	Unpack(name string, summary, body []byte) (value V, size int64, err error)
	// Summarize returns as much of a value as its summary holds.
	Summarize(name string, summary []byte) (V, error)
}

// diskTier mirrors the entries that have a scheme. The cache's mutex guards its maps and lists.
type diskTier[V any] struct {
	records cold.Store
	packer  DiskPacker[V]

	backlog[V]
	reads    map[cold.Key]*diskRead
	readers  chan struct{}
	underWay []*diskInvalidation // in order of number

	sweeper[V]
	sweeping sync.WaitGroup

	barriers chan chan struct{} // each is closed once what was waiting has been written
	stop     context.CancelFunc
	stopped  chan struct{}
}

// UseDisk gives a new cache a disk tier, with the entries that are there already under these
// schemes. Entries are then written behind, [Cache.Load] reads them back, and invalidations
// reach them. The cache must be closed, before the disk is.
func (c *Cache[V]) UseDisk(disk Disk, packer DiskPacker[V], schemes []string) {
	ctx, stop := context.WithCancel(context.Background())
	c.disk = &diskTier[V]{
		records: cold.StoreOf(disk), packer: packer, backlog: newBacklog[V](c.maxBytes),
		reads: map[cold.Key]*diskRead{}, readers: make(chan struct{}, maxDiskReads),
		barriers: make(chan chan struct{}), stop: stop, stopped: make(chan struct{}),
	}
	c.serial = c.disk.records.FirstSerial()
	c.SetSchemes(schemes)
	c.disk.loadPending()
	go c.writeBehind(ctx)
	c.disk.sweeping.Go(func() { c.disk.sweepBehind(ctx) })
}

// SetSchemes lists the schemes in force. What the disk has under any other is gone, even if
// that scheme comes back. Memory is left as it is.
func (c *Cache[V]) SetSchemes(schemes []string) {
	if c.disk != nil {
		c.disk.records.SetSchemes(schemes)
	}
}

// Sync returns once the invalidations so far will hold after a crash. It fails only if the
// disk can be neither written nor discarded. Without a disk tier it does nothing.
func (c *Cache[V]) Sync() error {
	if c.disk == nil {
		return nil
	}
	return c.disk.records.Sync()
}

// WriteBack returns once the disk tier has what was waiting for it. Without one it does nothing.
func (c *Cache[V]) WriteBack() {
	if c.disk == nil {
		return
	}
	written := make(chan struct{})
	select {
	case c.disk.barriers <- written:
		<-written
	case <-c.disk.stopped:
	}
}

// Close writes what is waiting for the disk tier, and stops writing. It leaves the rest of a sweep to
// the next process. Without a disk tier it does nothing.
func (c *Cache[V]) Close() {
	if c.disk != nil {
		c.disk.stop()
		<-c.disk.stopped
		c.disk.sweeping.Wait()
	}
}

// timeOf is the reverse of tick, for an expiry.
func (c *Cache[V]) timeOf(expires int64) time.Time {
	if expires == never {
		return time.Time{}
	}
	// Not from the epoch: the wall clock may have been set since.
	now := c.now()
	return now.Add(time.Duration(expires - c.tick(now)))
}

func (e *Entry[V]) viaBytes() int {
	if !strings.HasPrefix(e.key, e.via) {
		return 0
	}
	return len(e.via)
}

func hasExpired(r *cold.Record, now time.Time) bool {
	return !r.Expires.IsZero() && !r.Expires.After(now)
}
