package proxy

import (
	"context"

	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/invalidator"
)

// member is the proxy as its cluster sees it.
type member struct {
	proxy  *Proxy
	purges *monitor.PurgeLog
	cold.Bookmark
}

// join attaches the cache to its cluster. Without one, a disk that has followed a cluster
// is emptied: it has missed the purges since.
func (p *Proxy) join(opts *Options) (err error) {
	m := member{p, opts.Purges, cold.BookmarkIn(opts.Disk)}
	if opts.Cluster == nil {
		m.LeaveCluster()
		return nil
	}
	p.log, err = fleet.Join(opts.Cluster, fleet.Edge, m)
	return err
}

// MayServe reports false while a node of a cluster cannot prove that it has had every purge.
func (p *Proxy) MayServe() bool { return p.log == nil || p.log.MayServe() }

func (m member) Apply(e fleet.Entry, _ fleet.Position) (int, error) {
	count, err := m.proxy.apply(&e.Message, !e.EdgesOnly)
	if purge, listed := monitor.PurgeFromCluster(&e, count); listed && err == nil {
		m.purges.Add(purge, e.Message)
	}
	return count, err
}

func (m member) Flush(fleet.Position) { m.proxy.cache.Invalidate(store.Selector{All: true}) }
func (m member) Sync() error          { return m.proxy.cache.Sync() }

// spreadRefresh keeps the other nodes from serving the copy that a refresh replaces here.
func (p *Proxy) spreadRefresh(ctx context.Context, r *request) {
	m := invalidator.Message{URLs: []string{r.siteURL() + r.target}}
	if _, err := p.invalidate(ctx, fleet.Entry{Message: m, EdgesOnly: true}); err != nil {
		p.logger.Warn("a refresh may not have reached the other nodes", "url", r.url(), "error", err)
	}
}
