// Package proxy is a request's way through the edge: route, key, look up, fill, deliver.
// A page and a fragment take the same way.
package proxy

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// Options is what a [Proxy] keeps for its whole life.
type Options struct {
	CacheBytes int64
	HotEntries int
	// PinnedBytes is as in [fragcache.Options].
	PinnedBytes int64
	// Disk, if set, is the disk tier. Close it after the proxy.
	Disk fragcache.Disk
	// Cluster, if set, carries every purge, and Purges is told of the other nodes'. Close it
	// before the proxy.
	Cluster fleet.Node
	Purges  *monitor.PurgeLog
	Logger  *slog.Logger
	Metrics prometheus.Registerer
	// Now is the clock for ages and lifetimes. The default is [time.Now].
	Now func() time.Time
}

// Settings is what a reload can change. All of its limits must be set.
type Settings struct {
	Routes                    *route.Table
	Origins                   []*upstream.Pool // by route.Origin.Index
	TrustedProxies, PurgeFrom []netip.Prefix
	IncludeTimeout            time.Duration
	ReadReportInterval        time.Duration
	KeepFreshRate             int // in a second
	ObjectBytes               int64
	SpoolBytes                int64
	TemplateBytes             int64
	PiggybackBytes            int
	Page                      esi.Limits
	// Purges, if set, answers the requests that [invalidator.IsPurge] picks out.
	Purges func(context.Context, *httpmsg.Request, *Purger, httpmsg.Responder)
	// HoldsToken, if set, reports whether an Authorization value lets a request refresh.
	HoldsToken func(authorization string) bool
	// AccessLog, if set, is told of each answered request.
	AccessLog func(*Access)
}

// Purger is who has sent a purge to the visitors' listener, behind any trusted proxies.
type Purger struct {
	Client netip.Addr
	Host   string
	// Listed is true if PurgeFrom has the client, and Forwarded if that is an untrusted
	// peer that speaks for another.
	Listed, Forwarded bool
}

// Proxy is the caching proxy.
type Proxy struct {
	settings   atomic.Pointer[Settings]
	cache      *store.Cache
	cacheBytes int64
	log        fleet.Log // nil outside a cluster
	fills      fragcache.Fills[*arrival]
	transit    transit
	encodings  *store.Encodings
	codec      coding.Codec
	reads      *readcount.Reporter
	piggyback  *piggybacking
	inlines    atomic.Uint64 // how many names have got a carrier: with none, includes look for none
	learning   sync.Mutex    // so that equal rules never replace each other

	lifetimes  lifetimes
	keeper     keeper
	prefetcher prefetcher
	past       pastFills
	misses     *monitor.MissLog

	now     func() time.Time
	logger  *slog.Logger
	metrics *metrics
	visits  sync.Pool
	buffers sync.Pool

	// Shared fetches belong to no visitor, and end with the proxy.
	background context.Context
	stop       context.CancelFunc
}

// New returns a proxy with nothing in memory. It must be closed.
func New(opts Options, settings *Settings) (*Proxy, error) {
	p := &Proxy{cacheBytes: opts.CacheBytes, now: opts.Now, logger: cmp.Or(opts.Logger, slog.Default())}
	if p.now == nil {
		p.now = time.Now
	}
	p.settings.Store(settings)
	packer := &store.Packer{Route: func(fingerprint string) *route.Route { return p.settings.Load().Routes.ByFingerprint(fingerprint) }}
	p.cache = fragcache.NewTiered[store.Record](fragcache.Options{
		MaxBytes: opts.CacheBytes, HotEntries: opts.HotEntries, PinnedBytes: opts.PinnedBytes, Now: p.now,
	}, packer)
	p.cache.ShareContent(store.Sharer{})
	if opts.Disk != nil {
		p.cache.UseDisk(opts.Disk, store.DiskPacker{Packer: packer}, store.Schemes(settings.Routes))
	}
	p.metrics = newMetrics(opts.Metrics, p.cache, opts.CacheBytes)
	p.transit.init(p.cache, opts.CacheBytes)
	p.encodings = store.NewEncodings(p.cache, &p.codec)
	p.encodings.OnEncode = func(size int) { p.metrics.compressed.Add(float64(size)) }
	p.lifetimes.init(opts.Metrics, opts.CacheBytes)
	p.past.init(opts.CacheBytes)
	p.misses = monitor.NewMissLog()
	p.keeper.init(opts.Metrics)
	p.prefetcher.init(opts.Metrics)
	p.background, p.stop = context.WithCancel(context.Background())
	p.startReporting(opts.Metrics)
	p.piggyback = newPiggybacking(opts.Metrics, opts.CacheBytes)
	if err := p.join(&opts); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Close ends the fetches that no visitor is waiting for, reports the last reads, and writes
// what the disk lacks.
func (p *Proxy) Close() {
	p.stop()
	p.reads.Close()
	p.cache.Close()
}

// Stats returns the cache's figures.
func (p *Proxy) Stats() fragcache.Stats { return p.cache.Stats() }

// Serve answers one visitor's request.
func (p *Proxy) Serve(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder) {
	v := p.newVisit(ctx, in, w)
	err := v.serve()
	if err != nil {
		v.fail(err)
	}
	v.finish(err)
}

func (v *visit) serve() error {
	if err := v.receive(); err != nil {
		return err
	}
	if v.purger != nil {
		v.outcome = httpcache.Outcome{Forward: httpcache.ForwardMethod, Refusal: httpcache.RefusedMethod}
		v.request.settings.Purges(v.ctx, v.in, v.purger, v.w)
		return nil
	}
	v.addContext(&v.request)
	a, hit := v.proxy.answerFromCache(&v.request, &v.key, v.now)
	if v.hit = hit; hit {
		v.saved = costOf(a.entry, a.object)
	} else {
		var err error
		v.prefetchFor(&v.request)
		v.needID()
		if a, err = v.proxy.obtain(v.ctx, v.request.detach()); err != nil {
			return err
		}
		defer a.close()
		v.now = v.proxy.now()
	}
	v.outcome = a.outcome
	v.proxy.countRead(a.unseenRead())
	switch {
	case a.tunnel != nil:
		return v.upgrade(&a)
	case a.stream != nil:
		return v.relay(&a)
	case a.object.IsTemplate:
		return v.assemble(&a)
	}
	return v.deliver(&a)
}
