package disk

import (
	"bytes"
	"cmp"
	"errors"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/esi-edge/edge/fragcache"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// detectsRaces reports whether pebble runs with its own checks on, ten times as slowly. The
// tests that need many megabytes leave those to the plain run.
func detectsRaces() bool {
	build, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func skipIfRacesAreDetected(t *testing.T) {
	if detectsRaces() {
		t.Skip("it measures sizes, and is slow under the race detector")
	}
}

type (
	item     = fragcache.Item[text]
	selector = fragcache.Selector[text]
	span     = fragcache.Range[text]
)

// text is a value. Its label is its summary.
type text struct{ scheme, label, body string }

type textPacker struct{}

func (textPacker) Scheme(t text) string { return cmp.Or(t.scheme, "plain") }

func (textPacker) Pack(t text) (summary, body []byte, _ error) {
	return []byte(t.scheme + "|" + t.label), []byte(t.body), nil
}

func (p textPacker) Unpack(name string, summary, body []byte) (text, int64, error) {
	t, err := p.Summarize(name, summary)
	t.body = string(body)
	return t, int64(len(body)), err
}

func (textPacker) Summarize(_ string, summary []byte) (t text, _ error) {
	t.scheme, t.label, _ = strings.Cut(string(summary), "|")
	return t, nil
}

// rig is a cache on a store, with a clock that moves when the test says so. Its database is
// in a file system in memory, which is quick and knows what a power cut would leave.
type rig struct {
	*fragcache.Cache[text]
	t       testing.TB
	dir     string
	opts    Options
	memory  int64
	schemes []string
	store   *Store
	volume  *vfs.MemFS
	// brake, if set, makes the cache sweep behind, at the pace of the test.
	brake *brake

	began   time.Time
	elapsed atomic.Int64
	log     lockedBuffer
}

func newRig(t testing.TB, changes ...func(*rig)) *rig {
	r := &rig{t: t, dir: t.TempDir(), memory: 1 << 20, schemes: []string{"plain"}, began: time.Now()}
	r.volume = vfs.NewCrashableMem()
	r.opts = Options{MaxBytes: MinBytes, Logger: slog.New(slog.NewTextHandler(&r.log, nil)), files: r.volume}
	for _, change := range changes {
		change(r)
	}
	r.open()
	t.Cleanup(func() { _ = r.close() })
	return r
}

func onRealFiles(r *rig) { r.volume, r.opts.files = nil, nil }

// afterPowerCut opens what the disk would hold if it kept this much of what was not synced.
func (r *rig) afterPowerCut(percent int) *rig {
	left := r.volume.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: rand.New(rand.NewPCG(1, uint64(percent)))})
	return newRig(r.t, func(next *rig) {
		if err := errors.Join(left.MkdirAll(filepath.Dir(next.dir), folderMode), left.Rename(r.dir, next.dir)); err != nil {
			r.t.Fatal(err)
		}
		// The move must outlast the next power cut.
		parent, err := left.OpenDir(filepath.Dir(next.dir))
		if err != nil || errors.Join(parent.Sync(), parent.Close()) != nil {
			r.t.Fatal("the move cannot be synced: ", err)
		}
		next.volume, next.opts.files = left, left
		if r.brake != nil {
			next.brake, next.began = &brake{isWide: r.brake.isWide}, r.now()
		}
	})
}

func (r *rig) now() time.Time { return r.began.Add(time.Duration(r.elapsed.Load())) }

func (r *rig) open() {
	r.t.Helper()
	var err error
	if r.store, err = Open(r.dir, r.opts); err != nil {
		r.t.Fatal(err)
	}
	r.Cache = fragcache.New[text](fragcache.Options{MaxBytes: r.memory, Now: r.now})
	if r.brake == nil {
		r.UseDisk(r.store, textPacker{}, r.schemes)
		return
	}
	r.UseDisk(r.brake.on(r.store), textPacker{}, r.schemes)
	r.SweepBehind(reviveLabel)
}

func (r *rig) close() error {
	r.Close()
	return r.store.Close()
}

// restart leaves nothing in memory.
func (r *rig) restart() {
	r.t.Helper()
	if err := r.close(); err != nil {
		r.t.Fatal(err)
	}
	r.open()
}

func (r *rig) put(it item) *fragcache.Entry[text] {
	r.t.Helper()
	it.Size = int64(len(it.Value.body))
	e, err := r.Put(r.Stamp(), &it)
	if err != nil {
		r.t.Fatalf("putting %s: %v", it.Key, err)
	}
	return e
}

// body returns "" for a miss.
func (r *rig) body(key string) string {
	if e := r.Load(key, r.now()); e != nil {
		return e.Value().body
	}
	return ""
}

func (r *rig) want(key, body string) {
	r.t.Helper()
	if got := r.body(key); got != body {
		r.t.Errorf("%s is %.40q, want %.40q", key, got, body)
	}
}

func (r *rig) purge(s selector) int {
	r.t.Helper()
	count := r.Invalidate(s)
	if err := r.Sync(); err != nil {
		r.t.Errorf("sync: %v", err)
	}
	return count
}

func (r *rig) awaitWrites() {
	r.t.Helper()
	pace.Eventually(r.t, "the backlog to be written", func() bool { return r.Stats().DiskBacklog == 0 })
}

// noise returns bytes that do not compress, the same for each seed.
func noise(seed, n int) string {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(b)
	return string(b)
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) has(text string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Contains(b.text.String(), text)
}
