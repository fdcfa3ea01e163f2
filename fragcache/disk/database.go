package disk

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// database is a store's records, from their opening to their first failure.
type database struct {
	kv       *pebble.DB
	folder   *folder
	seal     vfs.File
	maxBytes int64

	alive context.Context // its cause is the failure
	fail  context.CancelCauseFunc

	changing sync.Mutex
	state    state
	view     atomic.Pointer[state] // for readers

	syncing sync.Mutex
	durable atomic.Uint64 // the last change that is

	logger              *slog.Logger
	damaged, unreadable atomic.Bool

	unchecked int64 // bytes put since the files were last measured
}

var errLostWrites = errors.New("it has lost writes that had been synced to disk")

func openDatabase(f *folder, opts *Options) (*database, error) {
	durable, sealed, err := f.readSeal()
	if err == nil && !sealed {
		err = f.empty()
	}
	if err != nil {
		return nil, err
	}
	d := &database{folder: f, maxBytes: opts.MaxBytes, logger: opts.Logger, state: state{terms: &terms{}}}
	d.alive, d.fail = context.WithCancelCause(context.Background())
	if d.kv, err = pebble.Open(f.join(dataName), d.pebbleOptions(sealed)); err != nil {
		return nil, err
	}
	if err := d.start(durable); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *database) start(durable uint64) (err error) {
	for space, decode := range map[byte]func([]byte) error{stateSpace: d.state.decode, termsSpace: d.state.terms.decode} {
		content, err := d.get([]byte{space})
		if content != nil {
			err = decode(content)
		}
		if err != nil {
			return err
		}
	}
	if d.state.changes < durable {
		return errLostWrites
	}
	d.publish()
	// A large body may have been on its way in.
	if err := d.kv.DeleteRange(valueKey(d.state.next, 0), after([]byte{valueSpace}), pebble.NoSync); err != nil {
		return err
	}
	d.seal, err = d.folder.openSeal(durable)
	return errors.Join(err, d.failure())
}

func (d *database) memTableBytes() int64 { return min(d.maxBytes/64, 8<<20) }

// cacheBytes leaves room for blocks beside the memtables, which pebble counts against it.
func (d *database) cacheBytes() int64 { return 24<<20 + 3*d.memTableBytes() }

func (d *database) pebbleOptions(mustExist bool) *pebble.Options {
	opts := &pebble.Options{
		FS: guardedFiles{d.folder.files, d.fail}, Logger: pebbleLogger{d}, ErrorIfNotExists: mustExist,
		FormatMajorVersion: pebble.FormatTableFormatV6,
		CacheSize:          d.cacheBytes(), MemTableSize: uint64(d.memTableBytes()), MaxManifestFileSize: d.memTableBytes(),
		LBaseMaxBytes: 8 * d.memTableBytes(),
		// Pebble must never hold up an invalidation. Put does the waiting instead.
		MemTableStopWritesThreshold: 1 << 10, L0StopWritesThreshold: 1 << 20,
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) {
				// A compaction that meets damage leaves that table alone for a while.
				if !pebble.IsCorruptionError(err) {
					d.fail(err)
				}
			},
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				if !d.damaged.Swap(true) {
					d.logger.Error("a file of the disk store is damaged; its entries will be fetched from the origin again", "file", info.Path)
				}
			},
		},
	}
	opts.TargetFileSizes[0] = d.memTableBytes() / 2
	opts.Levels[0].FilterPolicy, opts.Levels[0].IndexBlockSize = bloom.FilterPolicy(10), 64<<10
	return opts
}

type pebbleLogger struct{ *database }

func (pebbleLogger) Infof(string, ...any)  {}
func (pebbleLogger) Errorf(string, ...any) {} // those that matter arrive as errors too

// Fatalf must not return. At least the next start does not meet the same database.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	panic(errors.Join(fmt.Errorf("disk: "+format, args...), l.folder.unseal()))
}

// noteUnreadable logs the first read that the disk has failed. Damage is logged where it is found.
func (d *database) noteUnreadable(err error) {
	if !errors.Is(err, errDamaged) && !pebble.IsCorruptionError(err) && !d.unreadable.Swap(true) {
		d.logger.Error("the disk store cannot be read; unreadable entries will be fetched from the origin again", "folder", d.folder.path, "error", err.Error())
	}
}

func (d *database) failure() error { return context.Cause(d.alive) }

// close reports nothing: all that matters has been synced, or discarded.
func (d *database) close() {
	d.kv.Close()
	if d.seal != nil {
		d.seal.Close()
	}
}

// get returns nil if there is no such key.
func (d *database) get(key []byte) ([]byte, error) {
	stored, closer, err := d.kv.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer closer.Close()
	content, err := verified(key, stored)
	return slices.Clone(content), err
}

// keys returns the first keys in a range.
func (d *database) keys(from, to []byte, limit int) (keys [][]byte, err error) {
	it, err := d.kv.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return nil, err
	}
	for ok := it.First(); ok; ok = len(keys) < limit && it.Next() {
		keys = append(keys, slices.Clone(it.Key()))
	}
	return keys, it.Close()
}

// batch is a change that happens whole or not at all.
type batch struct {
	*pebble.Batch
	state state
}

// A batch that has no index never fails to take a key.

func (b *batch) set(key, content []byte) { _ = b.Set(key, checksummed(key, content), nil) }

func (b *batch) deleteRange(from, to []byte) { _ = b.DeleteRange(from, to, nil) }

// tookAway makes the next Sync wait for this change.
func (b *batch) tookAway() { b.state.lastRemoval = b.state.changes }

// change makes one change, alone. What build reads of the database still holds when it is made.
func (d *database) change(build func(*batch) error) error {
	d.changing.Lock()
	defer d.changing.Unlock()
	b := &batch{d.kv.NewBatch(), d.state}
	defer b.Close()
	b.state.changes++
	before := b.state
	if err := build(b); err != nil || b.Empty() && b.state == before {
		return err
	}
	b.set([]byte{stateSpace}, b.state.encode())
	if err := b.Commit(pebble.NoSync); err != nil {
		return err
	}
	d.state = b.state
	d.publish()
	return nil
}

func (d *database) publish() {
	view := d.state
	d.view.Store(&view)
}

// settled returns the state once the change that is under way has been made.
func (d *database) settled() *state {
	d.changing.Lock()
	defer d.changing.Unlock()
	return d.view.Load()
}

// sync makes the changes up to one durable. Those who wait meanwhile share the next sync.
func (d *database) sync(change uint64) error {
	if d.durable.Load() >= change {
		return d.failure()
	}
	d.syncing.Lock()
	defer d.syncing.Unlock()
	if d.durable.Load() >= change {
		return d.failure()
	}
	latest := d.view.Load().changes
	err := d.kv.LogData(nil, pebble.Sync)
	if err == nil {
		err = writeSeal(d.seal, latest)
	}
	if err != nil {
		d.fail(err)
	}
	d.durable.Store(latest)
	return d.failure()
}

func (d *database) flush() error { return d.sync(d.view.Load().changes) }

// settle moves the log's records into tables, where damage costs only those that it hits.
func (d *database) settle() error {
	flushed, err := d.kv.AsyncFlush()
	if err != nil {
		return err
	}
	select {
	case <-flushed:
	case <-d.alive.Done():
	}
	return d.flush()
}
