// Package engine obtains one response, from the cache or from an origin. A request passes through
// up to four phases:
//
//	look up   [Engine.Lookup] answers from memory and never waits; [Engine.Obtain] does the rest
//	fetch     one request per key asks the origin, and the others wait for its response
//	decide    [Decide] returns a [Verdict]
//	store     a [Fill] moves the body into the cache, while its readers follow it
//
// The engine knows nothing of visitors or of assembly. Features attach through the methods in
// hooks.go, and observers through package event.
package engine

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// Options is what an [Engine] keeps for its whole life. Only Disk may be left out.
type Options struct {
	// Memory.Now is also the engine's clock for ages and lifetimes.
	Memory fragcache.Options
	// Disk is the disk tier. Close it after the engine.
	Disk fragcache.Disk
	// Settings returns those in force.
	Settings func() *Settings
	Logger   *slog.Logger
}

// Settings is what a reload can change. A request keeps the settings that it began with.
type Settings struct {
	Routes *route.Table
	// Origins has each pool at its [route.Origin.Index].
	Origins                                []*upstream.Pool
	ObjectBytes, SpoolBytes, TemplateBytes int64
	// Likeness is equal on two nodes only if they key and judge every response alike, and ask the same origins.
	Likeness string
	// Either of these may be nil.
	Amend   Amender
	Reroute Rerouter
}

// Engine is the cache and the way to the origins. Its exported fields are for the packages that
// attach to it, and do not change.
type Engine struct {
	Cache    *store.Cache
	Capacity int64 // of the cache, in bytes
	Codec    coding.Codec
	Events   event.Stream
	Settings func() *Settings
	Now      func() time.Time
	Logger   *slog.Logger
	// Background ends with the engine. It is for work that belongs to no visitor.
	Background context.Context

	hooks
	stop     context.CancelFunc
	flights  flights
	large    largeBodies
	learning sync.Mutex // so that equal cacheid rules never replace each other
	buffers  sync.Pool
	running  goroutines
}

// New returns an engine with nothing in memory. It must be closed.
func New(opts Options) *Engine {
	e := &Engine{Capacity: opts.Memory.MaxBytes, Settings: opts.Settings, Now: opts.Memory.Now, Logger: opts.Logger}
	packer := &store.Packer{Route: func(fingerprint string) *route.Route { return e.Settings().Routes.ByFingerprint(fingerprint) }}
	e.Cache = fragcache.NewTiered[store.Record](opts.Memory, packer)
	e.Cache.ShareContent(store.Sharer{})
	if opts.Disk != nil {
		e.Cache.UseDisk(opts.Disk, store.DiskPacker{Packer: packer}, store.Schemes(e.Settings().Routes))
	}
	e.large.init(e.Cache, e.Capacity)
	e.fetcher = e.fetchFromOrigin
	e.Background, e.stop = context.WithCancel(context.Background())
	return e
}

// Close ends the fetches that no visitor is waiting for, waits for their goroutines, and writes what
// the disk lacks.
func (e *Engine) Close() {
	e.stop()
	ended := e.running.wait(closePatience)
	if !ended {
		e.Logger.Warn("background fetches are still running at shutdown")
	}
	e.Cache.Close()
}

// Reconfigure calls swap, which must put settings with these routes in force. It returns how many
// entries in memory were not right under them. Those on disk are refused when they are read.
func (e *Engine) Reconfigure(routes *route.Table, swap func()) (dropped int) {
	// The disk comes first: once the routes have changed, a purge cannot find the old ones' entries.
	before, after := e.Settings().Routes, store.Schemes(routes)
	e.Cache.SetSchemes(after)
	swap()
	if slices.Equal(store.Schemes(before), after) {
		return 0
	}
	// A request from before an earlier reload may have stored under a fingerprint that is back.
	outdated := func(r store.Record) bool {
		place := store.PlaceOf(r)
		return place != nil && before.ByFingerprint(place.Route.Fingerprint()) == nil || !store.IsRightUnder(routes, r)
	}
	return e.Cache.Invalidate(store.Selector{SparesDisk: true, Ranges: []store.Range{{Prefix: true, Where: outdated}}})
}

// Go runs work that only Close waits for. A panic in it is logged, and does not end the process.
func (e *Engine) Go(work func()) {
	e.running.start(func() {
		defer func() { _ = e.Recovered(recover()) }()
		work()
	})
}

// Recovered logs the result of recover and turns it into an error, so that a panic costs only
// the requests that depend on its goroutine.
func (e *Engine) Recovered(problem any) error {
	if problem == nil {
		return nil
	}
	e.Logger.Error("panic while fetching", "panic", problem, "stack", string(debug.Stack()))
	return fmt.Errorf("panic: %v", problem)
}

// CopyBuffer is scratch space for moving a body.
type CopyBuffer [32 << 10]byte

// Buffer returns one that must be given to ReleaseBuffer.
func (e *Engine) Buffer() *CopyBuffer {
	if b, ok := e.buffers.Get().(*CopyBuffer); ok {
		return b
	}
	return new(CopyBuffer)
}

// ReleaseBuffer takes a buffer back.
func (e *Engine) ReleaseBuffer(b *CopyBuffer) { e.buffers.Put(b) }
