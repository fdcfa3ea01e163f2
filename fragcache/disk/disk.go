package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/esi-edge/edge/internal/cold"
)

// The default of [Options.MaxBytes], and its least value.
const (
	DefaultMaxBytes = 10 << 30
	MinBytes        = 16 << 20
)

// Options configures a [Store].
type Options struct {
	// MaxBytes bounds the folder. Records take up to 70% of it, and the rest is room for the
	// database to work in.
	MaxBytes int64
	// Logger is told of failures. The default is [slog.Default].
	Logger *slog.Logger

	files      vfs.FS
	firstPause time.Duration
}

// Store is a folder of records, for one cache. It is a [fragcache.Disk].
type Store struct {
	handle
	opts   Options
	folder *folder
	run    uint64 // counts the processes that have opened the store

	failures atomic.Int64
	stop     context.CancelFunc
	stopped  chan struct{}

	// mu is shared to use the database, and held to replace it.
	mu      sync.RWMutex
	db      atomic.Pointer[database] // nil after a failure
	schemes []string
	closed  bool
	// forfeited is true once another process has the store, and so has to apply the invalidations.
	forfeited bool
}

type handle = cold.Handle

// Stats is a snapshot of a store.
type Stats struct {
	// Entries counts expired ones too, until their room is needed.
	Entries int64
	// Bytes is the size of the files.
	Bytes int64
	// Failures is how often the store has had to be discarded.
	Failures int64
	// Up is false from a failure until the store has started again.
	Up bool
}

// Open opens the store in a folder, or makes one. It refuses, and leaves untouched, a folder
// that another process is using, that holds other files or another user's, or whose format
// is newer.
func Open(dir string, opts Options) (*Store, error) {
	opts.MaxBytes, opts.Logger = cmp.Or(opts.MaxBytes, DefaultMaxBytes), cmp.Or(opts.Logger, slog.Default())
	opts.files, opts.firstPause = cmp.Or(opts.files, vfs.Default), cmp.Or(opts.firstPause, 10*time.Second)
	if opts.MaxBytes < MinBytes {
		return nil, fmt.Errorf("disk: a store needs at least %d MiB", MinBytes>>20)
	}
	folder, err := claimFolder(newImpatientFiles(privateFiles{opts.files}), dir)
	if err != nil {
		return nil, err
	}
	s := &Store{opts: opts, folder: folder}
	s.handle = cold.HandleOf(records{s})
	d, err := openDatabase(folder, &opts)
	if err != nil {
		s.report(err)
		d, _ = s.createDatabase()
	}
	if s.db.Store(d); d != nil {
		s.run = d.state.run
	}
	s.run++
	s.use(s.introduce)
	s.warnOfLittleRoom()
	s.startSupervising()
	return s, nil
}

func (s *Store) warnOfLittleRoom() {
	volume, err := s.folder.files.GetDiskUsage(s.folder.path)
	if room := int64(volume.AvailBytes) + s.Stats().Bytes; err == nil && room < s.opts.MaxBytes {
		s.opts.Logger.Warn("the disk store's size exceeds the free space on its volume: the store is discarded whenever the volume fills up",
			"folder", s.folder.path, "size_mib", s.opts.MaxBytes>>20, "room_mib", room>>20)
	}
}

// Stats returns the current figures.
func (s *Store) Stats() Stats {
	stats := Stats{Failures: s.failures.Load()}
	s.use(func(d *database) error {
		stats.Entries, stats.Bytes, stats.Up = d.view.Load().entries, int64(d.kv.Metrics().DiskSpaceUsage()), true
		return nil
	})
	return stats
}

// Close makes the store durable and releases its folder. Close the cache first.
func (s *Store) Close() error {
	s.stopSupervising()
	s.use((*database).settle)
	err := s.sync()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	if d := s.db.Swap(nil); d != nil {
		d.close()
	}
	return errors.Join(err, s.folder.release())
}

// use runs work on the database, unless it has failed. An error makes it fail.
func (s *Store) use(work func(*database) error) {
	// Replacing a database on a failing disk can hold the lock for long.
	if s.working() == nil {
		return
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	if d := s.working(); d != nil {
		if err := work(d); err != nil {
			d.fail(err)
		}
	}
}

// working returns the database, or nil if it has failed.
func (s *Store) working() *database {
	if d := s.db.Load(); d != nil && d.failure() == nil {
		return d
	}
	return nil
}

var errClosed = errors.New("disk: the store is closed")

func (s *Store) sync() error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch d := s.working(); {
	case s.forfeited:
		return nil
	case s.closed:
		return errClosed
	case d != nil && d.sync(d.settled().lastRemoval) == nil:
		return nil
	}
	if err := s.folder.unseal(); err != nil {
		return fmt.Errorf("disk: the store can be neither written nor discarded: %w", err)
	}
	return nil
}
