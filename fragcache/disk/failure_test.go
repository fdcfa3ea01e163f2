package disk

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// faultyDisk fails the writes that its fault picks.
type faultyDisk struct {
	fault atomic.Pointer[func(errorfs.Op) bool]
}

func (f *faultyDisk) install(r *rig) {
	r.opts.files = errorfs.Wrap(r.volume, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if fault := f.fault.Load(); fault != nil && op.Kind.ReadOrWrite() == errorfs.OpIsWrite && (*fault)(op) {
			return syscall.ENOSPC
		}
		return nil
	}))
}

func (f *faultyDisk) fail(fault func(errorfs.Op) bool) { f.fault.Store(&fault) }

func (f *faultyDisk) mend() { f.fault.Store(nil) }

// needsRoom picks what fails on a full disk.
func needsRoom(r *rig) func(errorfs.Op) bool {
	return func(op errorfs.Op) bool {
		return op.Kind != errorfs.OpRemove && op.Kind != errorfs.OpRemoveAll && op.Path != r.dir
	}
}

func TestFullDiskIsDiscardedAndTriedAgain(t *testing.T) {
	t.Parallel()
	var files faultyDisk
	r := newRig(t, files.install, func(r *rig) { r.opts.firstPause = time.Millisecond })
	r.putPair()
	r.restart()
	files.fail(needsRoom(r))
	r.purge(selector{IDs: []string{"node:1"}})
	r.want("target", "")
	r.put(item{Key: "meanwhile", Value: text{body: "m"}})
	r.want("meanwhile", "m")
	pace.Eventually(t, "the failure to be logged", func() bool { return r.log.has("no space left on device") })

	files.mend()
	pace.Eventually(t, "the store to start again", func() bool { return r.log.has("started again") && r.store.Stats().Up })
	r.put(item{Key: "after", Value: text{body: "a"}})
	r.restart()
	r.want("target", "")
	r.want("other", "")
	r.want("after", "a")
}

func TestSyncFailsIfTheStoreCannotBeDiscarded(t *testing.T) {
	t.Parallel()
	var files faultyDisk
	r := newRig(t, files.install)
	r.putPair()
	r.restart()
	files.fail(func(errorfs.Op) bool { return true })
	for range 2 { // the second matches nothing, but the first is still not durable
		if r.Invalidate(selector{IDs: []string{"node:1"}}); r.Sync() == nil {
			t.Error("Sync has succeeded")
		}
	}
	r.want("target", "")
	files.mend()
	r.purge(selector{IDs: []string{"node:1"}})
	r.restart()
	r.want("target", "")
}

// Each kind of file fails in turn, at each kind of operation, while pebble is busy.
func TestNoFailureEndsTheProcessOrRevivesAnEntry(t *testing.T) {
	t.Parallel()
	kinds := []errorfs.OpKind{errorfs.OpCreate, errorfs.OpReuseForWrite, errorfs.OpFileWrite, errorfs.OpFileSyncData, errorfs.OpFileSync, errorfs.OpRemove}
	failures, records := int64(0), 24
	if detectsRaces() {
		records = 5
	}
	for _, file := range []string{".log", ".sst", "MANIFEST", dataName} {
		for _, kind := range kinds {
			var files faultyDisk
			r := newRig(t, files.install)
			r.putPair()
			r.restart()
			files.fail(func(op errorfs.Op) bool { return op.Kind == kind && strings.Contains(filepath.Base(op.Path), file) })
			r.crawl(0, records, 64<<10, func() {})
			r.Close()
			r.purge(selector{IDs: []string{"node:1"}})
			failures += r.store.Stats().Failures
			cut := r.afterPowerCut(0)
			cut.want("target", "")
			_ = cut.close()
			r.restart() // with the fault still there
			r.want("target", "")
			files.mend()
			r.restart()
			r.want("target", "")
			_ = r.close()
		}
	}
	if failures < 6 {
		t.Errorf("only %d of the faults were met", failures)
	}
}

func filesIn(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		files[strings.TrimPrefix(path, dir)] = string(content)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func folderOf(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, content := range files {
		path := filepath.Join(dir, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(content), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
	}
	return dir
}

func (r *rig) write(name, content string) error {
	path := filepath.Join(r.dir, name)
	if err := r.volume.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return err
	}
	file, err := r.volume.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.Write([]byte(content))
	return err
}

func TestDamagedRecordIsAMiss(t *testing.T) {
	t.Parallel()
	const count, size = 20, 8 << 10
	r := newRig(t, onRealFiles)
	r.crawl(1, count, size, func() {})
	_ = r.close()
	files := filesIn(t, r.dir)
	for name, content := range files {
		part := noise(7, size)[1000:1032]
		files[name] = strings.Replace(content, part, part[1:]+"?", 1)
	}
	r.dir = folderOf(t, files)
	r.open()
	r.want("7", "")
	r.put(item{Key: "7", Value: text{body: "again"}})
	r.restart()
	r.want("7", "again")
	hits := 0
	for i := 1; i <= count; i++ {
		if r.body(strconv.Itoa(i)) == noise(i, size) {
			hits++
		}
	}
	if hits < count-2 || !r.log.has("damaged") {
		t.Errorf("%d of %d are left; the log: %s", hits, count, &r.log.text)
	}
}

func TestChecksumCoversKeyAndContent(t *testing.T) {
	key, stored := []byte("key"), checksummed([]byte("key"), []byte("content"))
	if content, err := verified(key, stored); string(content) != "content" || err != nil {
		t.Fatal(string(content), err)
	}
	if _, err := verified([]byte("other"), stored); err == nil {
		t.Error("it passes under another key")
	}
	for i := range stored {
		stored[i] ^= 1
		_, flipped := verified(key, stored)
		stored[i] ^= 1
		if _, cut := verified(key, stored[:i]); flipped == nil || cut == nil {
			t.Errorf("damage at %d passes", i)
		}
	}
}

// The copy is what a crash would leave. Pebble takes a damaged end of its log for an
// interrupted write, and would bring back what was purged there.
func TestNoDamageToAnyFileRevivesAnEntry(t *testing.T) {
	t.Parallel()
	live := newRig(t, onRealFiles)
	live.putPair()
	live.restart()
	live.purge(selector{IDs: []string{"node:1"}})
	var crashed map[string]string
	pace.Eventually(t, "the files to be still", func() bool {
		before := crashed
		crashed = filesIn(t, live.dir)
		return maps.Equal(before, crashed)
	})
	openCopy := func(files map[string]string) *rig {
		return newRig(t, func(r *rig) {
			for name, content := range files {
				if err := r.write(name, content); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
	openCopy(crashed).want("other", "o")

	flip := func(at func(int) int) func(string) string {
		return func(s string) string {
			b := []byte(s)
			b[at(len(b))] ^= 0x40
			return string(b)
		}
	}
	for name, content := range crashed {
		if content == "" {
			continue
		}
		for how, damage := range map[string]func(string) string{
			"emptied": func(string) string { return "" }, "cut": func(s string) string { return s[:len(s)*3/4] },
			"flipped early": flip(func(n int) int { return n / 8 }), "flipped late": flip(func(n int) int { return n * 3 / 4 }),
			"lost": nil,
		} {
			files := maps.Clone(crashed)
			if delete(files, name); damage != nil {
				files[name] = damage(content)
			}
			r := openCopy(files)
			if target, other := r.body("target"), r.body("other"); target != "" || other != "" && other != "o" {
				t.Errorf("%s %s: the target is %q and the other %q", name, how, target, other)
			}
			_ = r.close()
		}
	}
}

func TestPowerCutKeepsWritesAndPurges(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for name, s := range map[string]selector{"ID": selectors()["ID"], "where": selectors()["where"], "all": {All: true}} {
		r.putPair()
		r.awaitWrites()
		records{r.store}.Flush()
		r.afterPowerCut(0).want("target", "t")
		r.purge(s)
		for _, percent := range []int{0, 50} {
			cut := r.afterPowerCut(percent)
			if target, other := cut.body("target"), cut.body("other"); target != "" || (other == "") != s.All {
				t.Errorf("%s, %d%%: the target is %q and the other %q", name, percent, target, other)
			}
		}
	}
}

func TestUnreadableDiskIsLogged(t *testing.T) {
	t.Parallel()
	var failing atomic.Bool
	r := newRig(t, func(r *rig) {
		r.opts.files = errorfs.Wrap(r.volume, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if failing.Load() && op.Kind == errorfs.OpFileReadAt {
				return syscall.EIO
			}
			return nil
		}))
	})
	r.putPair()
	r.crawl(100, 3, 64<<10, func() {})
	r.restart()
	failing.Store(true)
	r.want("101", "")
	pace.Eventually(t, "the failure to be logged", func() bool { return r.log.has("input/output error") })
	r.purge(selector{IDs: []string{"node:1"}})
	failing.Store(false)
	r.restart()
	r.want("target", "")
}

func TestHangingDiskIsAFailingOne(t *testing.T) {
	t.Parallel()
	for name, first := range map[string]func(*rig){
		"read":  func(r *rig) { r.want("101", "") },
		"write": func(r *rig) { r.crawl(0, 48, 64<<10, func() {}) },
		"purge": func(*rig) {},
	} {
		t.Run(name, func(t *testing.T) {
			var hanging atomic.Bool
			mended := make(chan struct{})
			r := newRig(t, func(r *rig) {
				r.opts.firstPause = time.Millisecond
				r.opts.files = errorfs.Wrap(r.volume, errorfs.InjectorFunc(func(errorfs.Op) error {
					if hanging.Load() {
						<-mended
					}
					return nil
				}))
			})
			r.putPair()
			r.crawl(100, 3, 64<<10, func() {})
			r.restart()
			files := r.store.folder.files
			files.patience.Store(int64(50 * time.Millisecond))
			hanging.Store(true)
			first(r)
			if r.Invalidate(selector{IDs: []string{"node:1"}}); !errors.Is(r.Sync(), errHangs) {
				t.Errorf("Sync gives %v", r.Sync())
			}
			r.want("target", "")
			r.put(item{Key: "meanwhile", Value: text{body: "m"}})
			r.want("meanwhile", "m")
			pace.Eventually(t, "the failure to be logged", func() bool { return r.log.has("does not answer") && !r.store.Stats().Up })

			files.patience.Store(int64(patience))
			close(mended)
			pace.Eventually(t, "the store to start again", func() bool { return r.store.Stats().Up })
			r.put(item{Key: "after", Value: text{body: "a"}})
			r.restart()
			r.want("target", "")
			r.want("after", "a")
		})
	}
}
