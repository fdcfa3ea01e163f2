package disk

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/esi-edge/edge/fragcache"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestEntriesComeBackWhole(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(r *rig) { r.memory = 8 << 20 })
	sizes := []int{1, 1000, partBytes - 1, partBytes, partBytes + 1, 2 * partBytes, 3*partBytes + 7}
	for i, size := range sizes {
		r.put(item{Key: strconv.Itoa(i), Name: "/n", IDs: []string{"a", "b"}, Value: text{body: noise(i, size)}, Expires: r.now().Add(time.Minute)})
	}
	r.put(item{Key: "empty", Value: text{label: "l"}})
	r.restart()
	if r.Get("0", r.now()) != nil {
		t.Error("Get has read the disk")
	}
	for i, size := range sizes {
		r.want(strconv.Itoa(i), noise(i, size))
	}
	if got := r.Get("0", r.now()).Item(); got.Name != "/n" || !slices.Equal(got.IDs, []string{"a", "b"}) {
		t.Errorf("it came back as %+v", got)
	}
	r.elapsed.Add(int64(time.Minute))
	r.want("0", "")
	r.restart()
	r.want("1", "")
	if e := r.Load("empty", r.now()); e == nil || e.Value().label != "l" {
		t.Error("an entry with no body and no expiry is gone")
	}
}

func TestReplacedRemovedAndExtendedEntries(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, key := range []string{"replaced", "removed", "extended", "unkept"} {
		r.put(item{Key: key, Value: text{body: "v1"}, Expires: r.now().Add(time.Minute)})
	}
	r.restart()
	old := r.Load("replaced", r.now())
	r.put(item{Key: "replaced", Value: text{body: "v2"}})
	r.Remove(old)
	r.Remove(r.Load("removed", r.now()))
	r.want("removed", "")
	r.Extend(r.Load("extended", r.now()), r.now().Add(time.Hour))
	r.put(item{Key: "unkept", Value: text{scheme: "unknown", body: "v2"}})
	r.restart()
	r.want("removed", "")
	r.want("unkept", "")
	r.elapsed.Add(int64(2 * time.Minute))
	r.want("replaced", "v2")
	r.want("extended", "v1")
}

func selectors() map[string]selector {
	isTarget := func(t text) bool { return t.label == "target" }
	return map[string]selector{
		"ID":       {IDs: []string{"node:1"}},
		"name":     {Ranges: []span{{Name: "/a/1"}}},
		"prefix":   {Ranges: []span{{Name: "/a/", Prefix: true}}},
		"where":    {Ranges: []span{{Prefix: true, Where: isTarget}}},
		"where ID": {Ranges: []span{{Prefix: true, WhereID: func(id string) bool { return strings.HasSuffix(id, ":1") }}}},
		"by IDs":   {Ranges: []span{{Name: "/a", Prefix: true, IDs: []string{"both"}, Where: isTarget}}},
		"narrowed": {Ranges: []span{{Name: "/a", Prefix: true, Where: isTarget, Narrow: func() []string { return []string{"/a/1"} }}}},
	}
}

func (r *rig) putPair() {
	r.put(item{Key: "target", Name: "/a/1", IDs: []string{"both", "node:1"}, Value: text{label: "target", body: "t"}, Expires: r.now().Add(time.Hour)})
	r.put(item{Key: "other", Name: "/a", IDs: []string{"both", "node:12"}, Value: text{body: "o"}})
}

func TestEverySelectorReachesTheDisk(t *testing.T) {
	t.Parallel()
	places := map[string]func(*rig){
		"unwritten": func(*rig) {},
		"on disk":   (*rig).restart,
		"in both":   func(r *rig) { r.restart(); r.want("target", "t") },
	}
	for place, move := range places {
		r := newRig(t)
		for name, s := range selectors() {
			r.putPair()
			move(r)
			if matched, count := len(slices.Collect(r.Matching(s))), r.purge(s); matched != 1 || count != 1 {
				t.Errorf("%s, %s: matched %d and invalidated %d, want 1", name, place, matched, count)
			}
			for range 2 {
				if r.body("target") != "" || r.body("other") != "o" {
					t.Errorf("%s, %s: the target is %q and the other %q", name, place, r.body("target"), r.body("other"))
				}
				r.restart()
			}
		}
		r.putPair()
		if move(r); r.purge(selector{All: true}) != 2 {
			t.Errorf("all, %s: not counted as 2", place)
		}
		r.restart()
		r.want("target", "")
		r.want("other", "")
	}
}

func TestSoftInvalidationsOutliveTheProcess(t *testing.T) {
	t.Parallel()
	for _, written := range []bool{false, true} {
		for _, s := range []selector{{IDs: []string{"node:1"}, Soft: true}, {All: true, Soft: true}} {
			r := newRig(t)
			if r.putPair(); written {
				r.restart()
			}
			purged := r.now()
			r.purge(s)
			r.put(item{Key: "later", IDs: []string{"node:1"}, Value: text{body: "l"}})
			r.elapsed.Add(int64(time.Minute))
			r.purge(selector{IDs: []string{"node:1"}, Soft: true})
			r.put(item{Key: "last", IDs: []string{"node:1"}, Value: text{body: "l"}})
			r.restart()
			if since, stale := r.Load("target", r.now()).StaleSince(); !stale || !since.Equal(purged) {
				t.Errorf("%+v: stale %t since %v, want %v", s, stale, since, purged)
			}
			for key, want := range map[string]bool{"other": s.All, "later": true, "last": false} {
				if _, stale := r.Load(key, r.now()).StaleSince(); stale != want {
					t.Errorf("%+v: %s is stale: %t", s, key, stale)
				}
			}
		}
	}
}

func TestLingeringEntryExpiresInTime(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.putPair()
	r.restart()
	r.purge(selector{All: true, Soft: true, Linger: 10 * time.Second})
	r.restart()
	if !r.Load("target", r.now()).Lingers() {
		t.Error("it does not linger")
	}
	r.elapsed.Add(int64(10 * time.Second))
	r.want("target", "")
	r.want("other", "")
}

func TestSchemeThatComesBackStartsEmpty(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(r *rig) { r.schemes = []string{"a", "b"} })
	r.put(item{Key: "a", Value: text{scheme: "a", body: "1"}})
	r.put(item{Key: "b", Value: text{scheme: "b", body: "1"}})
	for _, r.schemes = range [][]string{{"b"}, {"a", "b"}} {
		r.restart()
		r.want("a", "")
		r.want("b", "1")
	}
	r.put(item{Key: "a", Value: text{scheme: "a", body: "2"}})
	r.restart()
	r.want("a", "2")
}

func (r *rig) putFamily(parent string) {
	e := r.put(item{Key: "parent", Name: "p", Value: text{body: parent}, Auxiliary: true})
	r.put(item{Key: "child", Value: text{body: "of " + parent}, Parents: []*fragcache.Entry[text]{e}})
}

func TestDependentsGoWithTheirParent(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*rig){
		"replaced":    func(r *rig) { r.put(item{Key: "parent", Value: text{body: "1"}, Auxiliary: true}) },
		"removed":     func(r *rig) { r.Remove(r.Load("parent", r.now())) },
		"invalidated": func(r *rig) { r.purge(selector{Ranges: []span{{Name: "p"}}}) },
	} {
		r := newRig(t)
		r.putFamily("1")
		r.restart()
		r.want("child", "of 1")
		r.restart()
		end(r)
		r.want("child", "")
		if r.restart(); r.store.Stats().Entries != 0 {
			t.Errorf("%s: the child is still on disk", name)
		}
	}
}

// folderBytes counts only the files that are still there once all have been measured. A
// compaction goes on meanwhile, and its input and output might otherwise add up to a size that
// the folder never had.
func (r *rig) folderBytes() (total int64) {
	data, sizes := filepath.Join(r.dir, dataName), map[string]int64{}
	names, _ := r.volume.List(data)
	for _, name := range names {
		info, err := r.volume.Stat(filepath.Join(data, name))
		if err == nil {
			sizes[name] = info.Size()
		}
	}
	names, _ = r.volume.List(data)
	for _, name := range names {
		total += sizes[name]
	}
	return total
}

// crawl writes bytes that are never read.
func (r *rig) crawl(first, count, size int, between func()) {
	for i := first; i < first+count; i++ {
		r.put(item{Key: strconv.Itoa(i), Name: fmt.Sprint("/crawl/", i), IDs: []string{"crawl"}, Value: text{body: noise(i, size)}})
		if i%((1<<20)/size) == 0 {
			between()
			pace.Eventually(r.t, "the disk to catch up", func() bool { return r.Stats().DiskBacklog*int64(size) < 2<<20 })
		}
	}
}

func TestDiskIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	skipIfRacesAreDetected(t)
	t.Parallel()
	const size, count = 16 << 10, 3 * MinBytes / (16 << 10)
	r := newRig(t)
	r.put(item{Key: "hot", Value: text{body: "h"}, Cost: time.Hour})
	r.put(item{Key: "cold", Value: text{body: "c"}})
	r.putFamily("1")
	var peak int64
	r.crawl(0, count, size, func() {
		peak = max(peak, r.folderBytes())
		r.want("hot", "h")
		r.want("child", "of 1")
	})
	if r.restart(); peak > MinBytes || peak < MinBytes/2 {
		t.Errorf("the folder had %d bytes, of %d", peak, MinBytes)
	}
	r.want("hot", "h")
	r.want("child", "of 1")
	r.want("cold", "")
	r.want("0", "")
	kept := 0
	for i := count - 1; r.body(strconv.Itoa(i)) == noise(i, size); i-- {
		kept++
	}
	t.Logf("the folder had up to %d bytes, and has kept the last %d", peak, kept*size)
	if kept*size < MinBytes/3 || r.store.Stats().Failures > 0 {
		t.Errorf("only the last %d bytes are kept, with %+v", kept*size, r.store.Stats())
	}
}

// Writers raise a key's version and invalidate it. No reader may then get a lower one, from
// a memory too small for the keys, or after a restart.
func TestConcurrentUseFindsNoStaleValue(t *testing.T) {
	t.Parallel()
	t.Run("searching at once", func(t *testing.T) { useConcurrently(t, nil) })
	t.Run("sweeping behind", func(t *testing.T) { useConcurrently(t, &brake{isWide: always, released: true}) })
}

func useConcurrently(t *testing.T, b *brake) {
	const keys, size = 200, 8 << 10
	r := newRig(t, func(r *rig) { r.memory, r.brake = 256<<10, b })
	var versions, confirmed [keys]atomic.Int64
	step := func(random *rand.Rand) {
		n := random.IntN(keys)
		key := strconv.Itoa(n)
		if kind := random.IntN(40); kind < 2 {
			version := versions[n].Add(1)
			r.purge([]selector{{IDs: []string{key}}, {Ranges: []span{{Name: key}}}}[kind])
			for was := confirmed[n].Load(); was < version && !confirmed[n].CompareAndSwap(was, version); {
				was = confirmed[n].Load()
			}
			return
		}
		least, stamp := confirmed[n].Load(), r.Stamp()
		if e := r.Load(key, r.now()); e == nil {
			value := text{label: fmt.Sprint(versions[n].Load()), body: noise(n, size)}
			_, _ = r.Put(stamp, &item{Key: key, Name: key, IDs: []string{key}, Value: value, Size: size})
		} else if version, _ := strconv.ParseInt(e.Value().label, 10, 64); version < least || e.Value().body != noise(n, size) {
			t.Errorf("key %d has version %d, after %d was confirmed, or a wrong body", n, version, least)
		}
	}
	rounds := pace.ShortOrLong(2, 4)
	if detectsRaces() {
		rounds = 1
	}
	for round := range rounds {
		var workers sync.WaitGroup
		for worker := range 6 {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(uint64(round), uint64(worker)))
				for range 1000 {
					step(random)
				}
			})
		}
		workers.Wait()
		if stats := r.Stats(); stats.DiskHits == 0 || stats.DiskWrites == 0 {
			t.Errorf("the disk had no part in it: %+v", stats)
		}
		r.restart()
	}
}

// The first purge is held up at the first record that it finds on disk.
func TestLongPurgeHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	for _, soft := range []bool{false, true} {
		r := newRig(t)
		r.putPair()
		r.put(item{Key: "first", Name: "/a/0", Value: text{label: "first", body: "f"}})
		r.put(item{Key: "last", Name: "/a/2", Value: text{body: "old"}})
		r.restart()
		held, resume, counted := make(chan struct{}), make(chan struct{}), make(chan int)
		go func() {
			counted <- r.purge(selector{Soft: soft, Ranges: []span{{Name: "/a/", Prefix: true, Where: func(t text) bool {
				if t.label == "first" {
					close(held)
					<-resume
				}
				return t.label != "first"
			}}}})
		}()
		<-held
		if count := r.purge(selector{Ranges: []span{{Name: "/a"}}}); count != 1 {
			t.Errorf("the second purge has taken %d entries", count)
		}
		r.Load("target", r.now()) // it must not escape into memory
		r.put(item{Key: "last", Name: "/a/2", Value: text{body: "new"}})
		close(resume)
		<-counted
		for range 2 {
			if target := r.Load("target", r.now()); (target != nil) != soft || soft && !isStale(target) {
				t.Errorf("soft %t: the target is %+v", soft, target)
			}
			if last := r.Load("last", r.now()); last == nil || last.Value().body != "new" || isStale(last) {
				t.Errorf("soft %t: what was stored after the purge is %+v", soft, last)
			}
			r.restart()
		}
	}
}

func isStale(e *fragcache.Entry[text]) bool {
	_, stale := e.StaleSince()
	return stale
}

// Without a block cache, each miss reads the filters of several tables.
func TestBlocksStayCachedBesideFullMemTables(t *testing.T) {
	skipIfRacesAreDetected(t)
	t.Parallel()
	r := newRig(t, func(r *rig) { r.opts.MaxBytes = DefaultMaxBytes })
	r.putPair()
	r.restart()
	d, filler := r.store.db.Load(), make([]byte, 64<<10)
	for written := int64(0); written < 3*d.memTableBytes(); written += int64(len(filler)) {
		if err := d.kv.Set([]byte("zero"), filler, pebble.NoSync); err != nil {
			t.Fatal(err)
		}
	}
	if err := d.settle(); err != nil {
		t.Fatal(err)
	}
	const lookups = 200
	before := d.kv.Metrics().BlockCache.Misses
	for i := range lookups {
		r.want(strconv.Itoa(i), "")
	}
	if reads := d.kv.Metrics().BlockCache.Misses - before; reads > lookups/4 {
		t.Errorf("%d lookups have read %d blocks", lookups, reads)
	}
}
