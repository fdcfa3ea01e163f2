package origin

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/surrogate"
)

// ReportReads lets a result be cached although its reads must be counted, as for a page with a view
// counter. It applies to the result that is being computed with ctx, and to every result made from
// it.
//
// [Options.OnReads] is told of each read once, whether it was a hit or a miss, so count there and
// not in the handler. Reads are counted under label. For a page, the label "" counts them under its
// URL. Without OnReads the result is not stored, so that your code runs for each read.
//
// A crash loses the counts since the last report that OnReads accepted. Counts are also lost while
// more than 8 MiB of labels are waiting, and [Options.OnError] is told. If every read must be on
// record, use [NoStore] instead.
//
// An edge counts its own hits, and posts them to /.well-known/surrogate-reads, where
// [Cache.Handler] receives them. See [Options.IsEdge] for which edges are believed. If an edge
// sends a report twice, a process passes it to OnReads only once. But the second copy may go to
// another process, so keep the reports' IDs if that matters.
//
// A page with several labels, or with one that a header cannot carry, is not cached at the edge.
func ReportReads(ctx context.Context, label string) {
	scopeOf(ctx).inherit(&dependencies{readLabels: []string{label}})
}

const (
	// maxTallyBytes bounds the counts that wait for a report.
	maxTallyBytes         = 8 << 20
	defaultReportInterval = 10 * time.Second
)

// tally counts the reads that this process serves.
type tally struct {
	// filling asks for a report before the interval is over.
	filling chan struct{}

	mu      sync.Mutex
	account readcount.Account
	lost    int
	since   time.Time

	// reporting is held around each call of OnReads.
	reporting sync.Mutex
	// accepted has the IDs of the edges' reports that OnReads has taken.
	accepted *fragcache.Cache[struct{}]
}

func newTally() *tally {
	return &tally{
		filling: make(chan struct{}, 1), account: readcount.Account{Unsplit: true}, since: time.Now(),
		accepted: fragcache.New[struct{}](fragcache.Options{MaxBytes: reportMemoryBytes}),
	}
}

// countReads counts one read of a result that goes to a caller. A result that becomes part of another
// passes its labels on instead.
func (c *Cache) countReads(labels []string, url string) {
	t := c.tally
	if t == nil || len(labels) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, label := range labels {
		subject := readcount.Subject{Label: label}
		if label == "" {
			subject.URL = url
		}
		if _, ok := t.account.Add(subject, 1, t.since, maxTallyBytes-t.account.OpenBytes()); !ok {
			t.lost++
		}
	}
	if t.account.OpenBytes() > maxTallyBytes/4 {
		select {
		case t.filling <- struct{}{}:
		default:
		}
	}
}

// asOneRead gives a call that is not cached a scope, unless it has one. done counts one read of each
// label that the scope has collected.
func (c *Cache) asOneRead(ctx context.Context) (_ context.Context, done func()) {
	if c.tally == nil || scopeOf(ctx) != nil {
		return ctx, func() {}
	}
	own := &scope{noStore: true}
	return withScope(ctx, own), func() { c.countReads(own.collected().readLabels, "") }
}

// countReadsOf does not count an edge's background refresh: the edge reports the reads of that
// response itself.
func (x *exchange) countReadsOf(d *document) {
	if r := d.call.Request; len(d.readLabels) > 0 && !x.isRefresh(r) {
		x.cache.countReads(d.readLabels, r.URL.RequestURI())
	}
}

func (x *exchange) isRefresh(r *http.Request) bool {
	return x.reportsReads && r.Header.Get(surrogate.ReportHeader) == surrogate.ReportOfRefresh
}

// seal ends the current report's period, and returns how many of its reads found no room.
func (t *tally) seal() (lost int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	lost, t.lost, t.since = t.lost, 0, time.Now()
	t.account.Seal(t.since)
	return lost
}

func (c *Cache) reportReadsUntilClosed() {
	ticker := time.NewTicker(c.opts.ReadReportInterval)
	defer ticker.Stop()
	for early := c.tally.filling; ; {
		select {
		case <-ticker.C:
		case <-early:
		case <-c.ctx.Done():
			return
		}
		early = c.tally.filling
		if err := c.reportReads(c.ctx); err != nil {
			c.opts.OnError(c.ctx, err)
			early = nil // or each read would bring another try
		}
	}
}

func (c *Cache) reportLastReads() error {
	if c.tally == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), lastTryTimeout)
	defer cancel()
	return c.reportReads(ctx)
}

// reportReads sends a refused report again, under the same ID, and then what has been read since.
func (c *Cache) reportReads(ctx context.Context) error {
	t := c.tally
	t.reporting.Lock()
	defer t.reporting.Unlock()
	send := func(report *surrogate.ReadReport) error {
		if err := c.opts.OnReads(ctx, *report); err != nil {
			return fmt.Errorf("origin: reporting reads: %w", err)
		}
		return nil
	}
	if err := t.account.Send(send); err != nil {
		return err
	}
	if lost := t.seal(); lost > 0 {
		c.opts.OnError(ctx, fmt.Errorf("%d reads were not counted: %d MiB of counts were waiting for OnReads", lost, maxTallyBytes>>20))
	}
	return t.account.Send(send)
}
