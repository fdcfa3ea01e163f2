package fragcache

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// digits packs numbers that are not negative, padded to a size.
type digits struct{ size int }

func (digits) CanPack(n int) bool { return n >= 0 }

func (d digits) Pack(dst []byte, n int) []byte { return fmt.Appendf(dst, "%*d", d.size, n) }

func (digits) Unpack(_ string, data []byte) (int, int64, error) {
	n, err := strconv.Atoi(strings.TrimSpace(string(data)))
	return n, int64(len(data)), err
}

func newTiered(maxBytes int64, hotEntries, valueSize int) *Cache[int] {
	return NewTiered[int](Options{MaxBytes: maxBytes, HotEntries: hotEntries, Now: func() time.Time { return epoch }}, digits{valueSize})
}

// The model knows no tiers, so whatever moves between them must not show.
func TestTiersAgreeWithAModel(t *testing.T) {
	for _, hotEntries := range []int{1, 10} {
		d := dice{rand.New(rand.NewPCG(3, uint64(hotEntries)))}
		c, m := newTiered(1<<30, hotEntries, 0), model{}
		var history []selector
		var mostWarm int64
		for step := range 2500 {
			switch d.IntN(12) {
			case 0:
				history = append(history, d.selector())
				m.invalidate(t, c, history[len(history)-1])
			case 1:
				if e := m[d.key()]; e != nil {
					c.Remove(e.entry)
					m.remove(e.Key)
				}
			default:
				m.store(t, c, d, history, &modelEntry{item: item{Key: d.key(), Value: d.Int(), IDs: d.ids(), Name: d.name(), Auxiliary: d.IntN(5) == 0}})
			}
			for range 8 {
				key := d.key()
				for range 1 + d.IntN(4) {
					m.check(t, step, key, c.Get(key, epoch))
				}
			}
			checkIndex(t, c)
			counted := int64(0)
			for _, e := range m {
				if !e.Auxiliary {
					counted++
				}
			}
			stats := c.Stats()
			if mostWarm = max(mostWarm, stats.WarmEntries); stats.Entries != counted {
				t.Fatalf("step %d: %+v, want %d entries", step, stats, counted)
			}
		}
		if mostWarm < 10 {
			t.Errorf("the warm tier never had more than %d entries", mostWarm)
		}
	}
}

func (m model) check(t *testing.T, step int, key string, got *entry) {
	want := m[key]
	if (got == nil) != (want == nil) {
		t.Fatalf("step %d: %q is %+v, want %+v", step, key, got, want)
	}
	if got == nil {
		return
	}
	it := got.Item()
	sorted := func(ids []string) []string { return slices.Compact(slices.Sorted(slices.Values(ids))) }
	if _, stale := got.StaleSince(); !got.Is(want.entry) || stale != want.stale || it.Value != want.Value || it.Name != want.Name ||
		!slices.Equal(sorted(it.IDs), sorted(want.IDs)) {
		t.Fatalf("step %d: %q is %+v, stale %v; want %+v", step, key, it, stale, want)
	}
}

// crowdOut fills the hot tier with entries that are worth more than any other.
func crowdOut(t *testing.T, c *Cache[int]) {
	for i := range 4 * c.hotEntries {
		put(t, c, item{Key: fmt.Sprint("filler", i), Cost: time.Hour})
	}
}

func TestWarmEntryGoesWithItsParent(t *testing.T) {
	c := newTiered(1<<30, 2, 0)
	parent := put(t, c, item{Key: "parent", Value: -1})
	for _, key := range []string{"warm", "promoted"} {
		put(t, c, item{Key: key, Parents: []*entry{parent}})
	}
	crowdOut(t, c)
	isHot := func() bool { return c.Use([]*entry{c.Get("promoted", epoch)}, epoch) }
	if got := []bool{isHot(), isHot(), isHot()}; c.Get("warm", epoch) == nil || !slices.Equal(got, []bool{false, false, true}) {
		t.Fatal("two reads should find an entry warm, and a third make it hot")
	}
	c.Remove(parent)
	if c.Get("warm", epoch) != nil || c.Get("promoted", epoch) != nil || len(c.warmParents) > 0 {
		t.Error("a dependent has outlived its parent")
	}
}

func TestOnlySelfContainedDependentsFollowIntoTheWarmTier(t *testing.T) {
	c := newTiered(1<<30, 2, 0)
	source := []*entry{put(t, c, item{Key: "source"})}
	put(t, c, item{Key: "form", Parents: source, SelfContained: true})
	put(t, c, item{Key: "plan", Value: -1, Parents: source})
	crowdOut(t, c)
	if c.Get("form", epoch) == nil || c.Get("plan", epoch) != nil {
		t.Error("the form should be kept, and the plan dropped")
	}
	source = []*entry{c.Get("source", epoch)}
	put(t, c, item{Key: "another form", Parents: source, SelfContained: true})
	if _, err := c.Put(c.Stamp(), &item{Key: "plan", Parents: source}); !errors.Is(err, ErrInvalidated) {
		t.Errorf("a dependent of a warm entry: %v", err)
	}
}

func TestWarmEntryExpiresAndCanBeExtended(t *testing.T) {
	c, end := newTiered(1<<30, 2, 0), epoch.Add(time.Minute)
	e := put(t, c, item{Key: "k", Expires: end})
	if crowdOut(t, c); c.Get("k", end) != nil {
		t.Error("it has outlived its expiry")
	}
	if c.Extend(e, end.Add(1)); c.Get("k", end) == nil {
		t.Error("it was not extended")
	}
}

func TestTiersShareOneBoundThatCoversTheHeap(t *testing.T) {
	const size, count = 16 << 20, 40_000
	heap := func() int64 {
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, c := heap(), newTiered(size, 100, 1000)
	for i := range count {
		key := fmt.Sprint("/product/", i)
		put(t, c, item{Key: key, Value: i, Name: key, IDs: []string{key, strconv.Itoa(i % 10)}, Size: 1000})
	}
	checkIndex(t, c)
	stats, held := c.Stats(), heap()-before
	if held > size || stats.Entries < size/1400 || stats.Entries+stats.Evictions != count {
		t.Errorf("%d bytes on the heap, and %+v", held, stats)
	}
	found := int64(0)
	for i := range count {
		if e := c.Get(fmt.Sprint("/product/", i), epoch); e != nil && e.Value() == i {
			found++
		}
	}
	if found != stats.Entries {
		t.Errorf("found %d of %d entries", found, stats.Entries)
	}
	// Large values take room back, if they are worth it.
	for i := range 10 {
		put(t, c, item{Key: fmt.Sprint("large", i), Size: 1 << 20, Cost: time.Second})
	}
	if stats := c.Stats(); stats.WarmBytes > size/2 || stats.WarmBytes == 0 {
		t.Errorf("beside large values: %+v", stats)
	}
	if n := c.Stats().Entries; c.Invalidate(selector{All: true}) != int(n) || c.Stats().WarmBytes != 0 {
		t.Errorf("after purging all: %+v", c.Stats())
	}
}

// Entries move up and down while they are purged in each way, and none may come back.
func TestPurgeIsFinalWhileEntriesMove(t *testing.T) {
	const keys = 16
	c := newTiered(1<<30, 2, 0)
	var written, purged [keys]atomic.Int64
	var done atomic.Bool
	var readers sync.WaitGroup
	for seed := range uint64(3) {
		readers.Go(func() {
			for d := rand.New(rand.NewPCG(seed, 0)); !done.Load(); runtime.Gosched() {
				n := d.IntN(keys)
				key, floor := fmt.Sprintf("%02d", n), purged[n].Load()
				for range 3 {
					if e := c.Borrow(key, epoch); e == nil {
						stamp := c.Stamp()
						_, _ = c.Put(stamp, &item{Key: key, Name: key, IDs: []string{key}, Value: int(written[n].Load())})
					} else if int64(e.Value()) < floor {
						t.Errorf("read version %d of %s after the purge for %d", e.Value(), key, floor)
					}
				}
			}
		})
	}
	for i := range 4000 {
		n := i % keys
		key, version := fmt.Sprintf("%02d", n), written[n].Add(1)
		if i%3 == 0 {
			c.Invalidate(selector{IDs: []string{key}})
		} else {
			c.Invalidate(selector{Ranges: []Range[int]{{Name: key, Where: func(int) bool { runtime.Gosched(); return true }}}})
		}
		purged[n].Store(version)
		runtime.Gosched()
	}
	done.Store(true)
	readers.Wait()
}

func BenchmarkPurgeATenthOfAMillion(b *testing.B) {
	for _, hotEntries := range []int{DefaultHotEntries, 1 << 20} {
		b.Run(fmt.Sprint(hotEntries, " hot"), func(b *testing.B) {
			c := newTiered(4<<30, hotEntries, 0)
			fill := func(step int) {
				for i := 0; i < 1_000_000; i += step {
					key := fmt.Sprint("/", i)
					put(b, c, item{Key: key, Name: key, IDs: []string{key, strconv.Itoa(i % 10)}})
				}
				runtime.GC()
			}
			fill(1)
			for b.Loop() {
				if n := c.Invalidate(selector{IDs: []string{"0"}}); n != 100_000 {
					b.Fatalf("purged %d", n)
				}
				b.StopTimer()
				fill(10)
				b.StartTimer()
			}
		})
	}
}
