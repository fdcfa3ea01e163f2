package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/esi-edge/edge/internal/wire"
)

const formatVersion = 1

// What a folder holds. The format is in a file's name, which needs no room on a full disk
// and cannot be half written.
const (
	formatPrefix = "edge-store-format-"
	lockName     = "lock"
	sealName     = "seal"
	dataName     = "data"
)

var errInUse = errors.New("it is in use, and each process needs its own")

// folder is a store's place on disk, which this process has to itself.
type folder struct {
	files *impatientFiles
	path  string

	claiming sync.Mutex
	lock     io.Closer
	locked   fs.FileInfo

	mu       sync.Mutex
	unsealed bool // the lack of a seal is durable
}

func claimFolder(files *impatientFiles, path string) (*folder, error) {
	f := &folder{files: files, path: path}
	if err := files.do(f.claim); err != nil {
		return nil, fmt.Errorf("the disk store's folder %s: %w", path, err)
	}
	return f, nil
}

// claim makes the folder this process's, unless it still is. Somebody may have emptied it
// since, and another process may then have moved in.
func (f *folder) claim() error {
	f.claiming.Lock()
	defer f.claiming.Unlock()
	if present, err := os.Stat(f.join(lockName)); err == nil && f.lock != nil && os.SameFile(present, f.locked) {
		return f.label()
	}
	if err := f.inspect(); err != nil {
		return err
	}
	if err := f.label(); err != nil {
		return err
	}
	lock, err := lockFile(f.join(lockName))
	if err != nil {
		return err
	}
	if f.lock != nil {
		f.lock.Close()
	}
	f.lock = lock
	// A container's volume is often root's. What the store puts in it is private all the same.
	_ = os.Chmod(f.path, folderMode)
	f.locked, err = os.Stat(f.join(lockName))
	return err
}

// label makes the folder a store's.
func (f *folder) label() error {
	if err := os.MkdirAll(f.path, folderMode); err != nil {
		return err
	}
	file, err := os.OpenFile(f.join(formatPrefix+strconv.Itoa(formatVersion)), os.O_CREATE|os.O_RDONLY, fileMode)
	if err != nil {
		return err
	}
	return file.Close()
}

// inspect changes nothing.
func (f *folder) inspect() error {
	entries, err := os.ReadDir(f.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// A volume of its own has this one.
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return e.Name() == "lost+found" })
	format, foreign := 0, ""
	for _, entry := range entries {
		name := entry.Name()
		if number, err := strconv.Atoi(strings.TrimPrefix(name, formatPrefix)); err == nil && strings.HasPrefix(name, formatPrefix) {
			format = max(format, number)
		} else if name != lockName && name != sealName && name != dataName {
			foreign = name
		}
	}
	if format == 0 && len(entries) > 0 {
		foreign = entries[0].Name()
	}
	switch {
	case format > formatVersion:
		return fmt.Errorf("it has format %d, and this version knows up to %d: use a newer version, or another folder", format, formatVersion)
	case foreign != "":
		return fmt.Errorf("it holds %q, which is not part of a store: give the store a folder of its own", foreign)
	}
	return inspectOwners(entries)
}

// inspectOwners refuses what another user could have filled with responses of their choice.
func inspectOwners(entries []fs.DirEntry) error {
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && !isOwn(info) {
			return fmt.Errorf("its %q belongs to another user: run as that user, or choose another folder", entry.Name())
		}
	}
	return nil
}

func (f *folder) join(name string) string { return filepath.Join(f.path, name) }

// release lets another process have the folder, and so seal it.
func (f *folder) release() error {
	f.mu.Lock()
	f.unsealed = false
	f.mu.Unlock()
	return f.files.do(func() error {
		f.claiming.Lock()
		defer f.claiming.Unlock()
		lock := f.lock
		if lock == nil {
			return nil
		}
		f.lock = nil
		return lock.Close()
	})
}

// The seal vouches for the database: without one, that is discarded. It holds the number of a
// change that was durable, so it also tells when the end of the database's log has been lost,
// which the database itself takes for an interrupted write.

// readSeal reports false if there is no seal.
func (f *folder) readSeal() (durable uint64, ok bool, _ error) {
	file, err := f.files.Open(f.join(sealName))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, false, nil
	} else if err != nil {
		return 0, false, err
	}
	defer file.Close()
	stored, err := io.ReadAll(file)
	if err != nil {
		return 0, false, err
	}
	content, err := verified([]byte(sealName), stored)
	if err != nil {
		return 0, false, fmt.Errorf("its seal: %w", err)
	}
	r := wire.NewReader(content)
	return r.Uint(), true, r.Err()
}

// openSeal makes the seal durable. Later writes need not be: an older seal only vouches for less.
func (f *folder) openSeal(durable uint64) (vfs.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unsealed = false
	file, err := f.files.OpenReadWrite(f.join(sealName), vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	return file, cmp.Or(writeSeal(file, durable), file.SyncData(), f.syncNames())
}

func writeSeal(seal vfs.File, durable uint64) error {
	var w wire.Writer
	w.Uint(durable) // it only grows, so it covers what it replaces
	_, err := seal.WriteAt(checksummed([]byte(sealName), w), 0)
	return err
}

// unseal discards the database at once, in a way that needs no free room.
func (f *folder) unseal() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.unsealed {
		return nil
	}
	if err := f.files.Remove(f.join(sealName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	err := f.syncNames()
	if f.unsealed = err == nil; errors.Is(err, fs.ErrNotExist) {
		return nil // somebody has removed all of it
	}
	return err
}

func (f *folder) syncNames() error {
	dir, err := f.files.OpenDir(f.path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func (f *folder) empty() error {
	if err := f.unseal(); err != nil {
		return err
	}
	if err := f.files.do(f.claim); err != nil {
		return err
	}
	return f.files.RemoveAll(f.join(dataName))
}
