package disk

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestUnsuitableFoldersAreRefusedUntouched(t *testing.T) {
	t.Parallel()
	for want, files := range map[string]map[string]string{
		`holds "notes.txt"`: {"/notes.txt": "mine"},
		`holds "data"`:      {"/data/table": "mine"},
		`holds "zebra"`:     {"/edge-store-format-1": "", "/zebra": "mine"},
		"has format 2":      {"/edge-store-format-2": "", "/data/x": "newer", "/more": "newer"},
	} {
		dir := folderOf(t, files)
		if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("got %v, want %q", err, want)
		}
		if after := filesIn(t, dir); !maps.Equal(after, files) {
			t.Errorf("%s: it is left with %v", want, after)
		}
	}
}

func TestSecondOpeningTouchesNothing(t *testing.T) {
	t.Parallel()
	r, lastYear := newRig(t, onRealFiles), time.Now().AddDate(-1, 0, 0)
	r.putPair()
	lock := filepath.Join(r.dir, lockName)
	if err := errors.Join(os.Chmod(r.dir, 0o750), os.Chtimes(lock, lastYear, lastYear)); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(r.dir, Options{}); !errors.Is(err, errInUse) {
		t.Errorf("a second opening got %v", err)
	}
	folder, _ := os.Stat(r.dir)
	if file, _ := os.Stat(lock); folder.Mode().Perm() != 0o750 || time.Since(file.ModTime()) < time.Hour {
		t.Errorf("the folder has mode %v, and its lock was changed at %v", folder.Mode(), file.ModTime())
	}
	r.restart()
	r.want("target", "t")
}

func TestAnotherUsersStoreIsRefused(t *testing.T) {
	t.Parallel()
	dir := folderOf(t, map[string]string{"/edge-store-format-1": "", "/data/x": "theirs"})
	if err := os.Chown(filepath.Join(dir, dataName), os.Geteuid()+1, -1); err != nil {
		t.Skip("only root can give a file away")
	}
	if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), `"data" belongs to another user`) {
		t.Errorf("got %v", err)
	}
	if files := filesIn(t, dir); len(files) != 2 {
		t.Errorf("it is left with %v", files)
	}
}

func TestRemovedFolderIsMadeAndLockedAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, onRealFiles, func(r *rig) { r.opts.firstPause = time.Millisecond })
	r.putPair()
	r.restart()
	if err := os.RemoveAll(r.dir); err != nil {
		t.Fatal(err)
	}
	r.crawl(0, 24, 64<<10, func() {})
	pace.Eventually(t, "the store to start again", func() bool { return r.log.has("started again") })
	if _, err := Open(r.dir, Options{}); !errors.Is(err, errInUse) {
		t.Errorf("a second opening got %v", err)
	}
	r.put(item{Key: "after", Value: text{body: "a"}})
	r.restart()
	r.want("after", "a")
}

func TestSizeBeyondTheVolumeIsLogged(t *testing.T) {
	t.Parallel()
	for size, want := range map[int64]bool{MinBytes: false, 1 << 60: true} {
		if r := newRig(t, onRealFiles, func(r *rig) { r.opts.MaxBytes = size }); r.log.has("exceeds the free space") != want {
			t.Errorf("%d bytes: the log is %q", size, &r.log.text)
		}
	}
}

func TestFilesArePrivateAndHoldNoKey(t *testing.T) {
	t.Parallel()
	r := newRig(t, onRealFiles, func(r *rig) { _ = os.Chmod(r.dir, 0o755) })
	r.put(item{Key: "session=0123456789", Value: text{body: "b"}})
	_ = r.close()
	_ = filepath.WalkDir(r.dir, func(path string, entry fs.DirEntry, _ error) error {
		if info, err := entry.Info(); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s: %v, %v", path, info.Mode(), err)
		}
		return nil
	})
	for name, content := range filesIn(t, r.dir) {
		if strings.Contains(content, "0123456789") {
			t.Errorf("%s holds the key", name)
		}
	}
}
