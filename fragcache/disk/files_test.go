package disk

import (
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func errorOf[T any](_ T, err error) error { return err }

// TestHangingDiskIsAFailingOne meets only the first call that hangs, which is a read or a write.
func TestNoQuestionToAHangingDiskWaitsForEver(t *testing.T) {
	for name, call := range map[string]func(vfs.FS, vfs.File) error{
		"Rename":       func(files vfs.FS, _ vfs.File) error { return files.Rename("a", "b") },
		"List":         func(files vfs.FS, _ vfs.File) error { return errorOf(files.List("/")) },
		"Stat":         func(files vfs.FS, _ vfs.File) error { return errorOf(files.Stat("a")) },
		"GetDiskUsage": func(files vfs.FS, _ vfs.File) error { return errorOf(files.GetDiskUsage("/")) },
		"File.Stat":    func(_ vfs.FS, file vfs.File) error { return errorOf(file.Stat()) },
		"File.Read":    func(_ vfs.FS, file vfs.File) error { return errorOf(file.Read(make([]byte, 1))) },
	} {
		synctest.Test(t, func(t *testing.T) {
			var hanging atomic.Bool
			files := newImpatientFiles(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(errorfs.Op) error {
				if hanging.Load() {
					<-t.Context().Done()
				}
				return nil
			})))
			file, err := files.Create("a", vfs.WriteCategoryUnspecified)
			if err != nil {
				t.Fatal(err)
			}
			hanging.Store(true)
			if err := call(files, file); !errors.Is(err, errHangs) {
				t.Errorf("%s gives %v", name, err)
			}
		})
	}
}

// sizelessLogs cannot tell the size of a log that is used again.
type sizelessLogs struct{ vfs.FS }

type sizelessFile struct{ vfs.File }

func (s sizelessLogs) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := s.FS.ReuseForWrite(old, name, category)
	return sizelessFile{file}, err
}

func (sizelessFile) Stat() (vfs.FileInfo, error) { return nil, syscall.EIO }

func TestALogWithoutASizeDoesNotEndTheProcess(t *testing.T) {
	skipIfRacesAreDetected(t) // pebble then uses no log again
	t.Parallel()
	r := newRig(t, func(r *rig) { r.opts.files = sizelessLogs{r.volume} })
	r.putPair()
	written := 0
	pace.Eventually(t, "the store to fail", func() bool {
		r.crawl(written, 1, 64<<10, func() {})
		written++
		return r.log.has("input/output error")
	})
	r.purge(selector{IDs: []string{"node:1"}})
	r.restart()
	r.want("target", "")
}
