package readcount

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/surrogate"
)

// ErrRefused marks a failure that sending the report again would not cure.
var ErrRefused = errors.New("the report was refused")

const (
	maxSenders = 8
	// maxReportAge ends the retries, so that a report which the origin always fails on does
	// not hold up the later ones for good.
	maxReportAge = time.Hour
	// closeTimeout is how long the last reports may delay a shutdown.
	closeTimeout = 5 * time.Second
)

// Options configures a [Reporter]. All must be set.
type Options struct {
	// Send delivers a report. It is tried again after an error that does not wrap [ErrRefused].
	Send func(context.Context, Destination, *surrogate.ReadReport) error
	// Interval returns the time until the next reports.
	Interval func() time.Duration
	Now      func() time.Time
	Logger   *slog.Logger
}

// Reporter sends what counters have counted. It is safe for concurrent use.
type Reporter struct {
	opts Options

	listed      atomic.Pointer[Counter]
	listedBytes atomic.Int64
	// crowded asks for the list to be emptied. due asks for reports before the interval is over.
	crowded, due chan struct{}

	mu        sync.Mutex
	ledger    ledger
	collected time.Time

	reported, lost, failures atomic.Int64
	lostAndLogged            int64

	stop    context.CancelFunc
	running sync.WaitGroup
}

// Stats counts reads, except for Failures, which counts tries to send a report.
type Stats struct{ Reported, Waiting, Lost, Failures int64 }

// New returns a reporter, which must be closed.
func New(opts Options) *Reporter {
	r := &Reporter{
		opts: opts, crowded: make(chan struct{}, 1), due: make(chan struct{}, 1),
		ledger: ledger{accounts: map[Destination]*Account{}}, collected: opts.Now(),
	}
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	// Two goroutines, so that a slow origin does not keep the list from being emptied.
	r.running.Go(func() { r.collectUntil(ctx) })
	r.running.Go(func() { r.reportUntil(ctx) })
	return r
}

// Close makes a last try to report every read.
func (r *Reporter) Close() {
	r.stop()
	r.running.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	r.reportAll(ctx)
	if waiting := r.Stats().Waiting; waiting > 0 {
		r.opts.Logger.Warn("read counts are lost: the origin did not accept them before the shutdown", "reads", waiting)
	}
}

// Stats returns the current figures.
func (r *Reporter) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.collect()
	return Stats{r.reported.Load(), r.ledger.reads, r.lost.Load(), r.failures.Load()}
}

// collect needs the lock.
func (r *Reporter) collect() {
	since := r.collected
	r.collected = r.opts.Now()
	r.drain(func(c *Counter, reads int64) {
		if !r.ledger.add(c, reads, since) {
			r.lost.Add(reads)
		}
	})
}

func (r *Reporter) collectUntil(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.crowded:
		}
		r.mu.Lock()
		r.collect()
		if r.ledger.bytes > maxLedgerBytes/4 {
			signal(r.due)
		}
		r.mu.Unlock()
	}
}

func (r *Reporter) reportUntil(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.due:
		case <-time.After(r.opts.Interval()):
		}
		r.reportAll(ctx)
	}
}

func (r *Reporter) reportAll(ctx context.Context) {
	r.mu.Lock()
	r.collect()
	accounts := maps.Clone(r.ledger.accounts)
	r.mu.Unlock()

	var senders sync.WaitGroup
	var failure atomic.Pointer[error] // only one is logged, since visitors choose how many hosts there are
	slots := make(chan struct{}, maxSenders)
	for to, account := range accounts {
		slots <- struct{}{}
		senders.Go(func() {
			defer func() { <-slots }()
			if err := r.report(ctx, to, account); err != nil {
				failure.Store(&err)
			}
		})
	}
	senders.Wait()

	if err := failure.Load(); err != nil && ctx.Err() == nil {
		r.opts.Logger.Warn("reporting read counts to the origin failed", "error", *err)
	}
	if lost := r.lost.Load(); lost > r.lostAndLogged {
		r.opts.Logger.Warn("read counts are lost: their reports were refused, or too many were waiting", "reads", lost-r.lostAndLogged)
		r.lostAndLogged = lost
	}
}

// report sends a destination its unanswered reports and then its new ones. It stops at one that
// must be tried again.
func (r *Reporter) report(ctx context.Context, to Destination, account *Account) error {
	var abandoned error
	send := func(report *surrogate.ReadReport) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		outcome := &r.reported
		if err := r.opts.Send(ctx, to, report); err != nil {
			r.failures.Add(1)
			if !errors.Is(err, ErrRefused) && r.opts.Now().Sub(report.To) < maxReportAge {
				return err
			}
			outcome, abandoned = &r.lost, err
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		outcome.Add(r.ledger.release(report))
		return nil
	}
	err := account.Send(send)
	if err == nil && ctx.Err() == nil {
		r.mu.Lock()
		account.Seal(r.opts.Now().UTC())
		r.mu.Unlock()
		err = account.Send(send)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ledger.removeIfEmpty(to)
	return cmp.Or(err, abandoned)
}
