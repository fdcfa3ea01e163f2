package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/loadtest/internal/ledger"
	"github.com/esi-edge/edge/origin"
)

// backendDelay is the paper's, and like the paper's it is a wait and not work.
const backendDelay = 10 * time.Millisecond

var errOutdatedQuote = errors.New("the quote is from before a completed invalidation")

// quote is a stock's state, which is all in how often it has changed.
type quote struct {
	stock   *stock
	version int64
}

type stock struct {
	symbol string
	// version rises before the cache is told, and confirmed after.
	version, confirmed atomic.Int64
}

// quoteService is the paper's application: a slow backend, and perhaps an object map before it.
type quoteService struct {
	stocks       []stock
	cache        *origin.Cache
	quotes       *origin.Map[quote] // nil without a cache
	refills      sync.WaitGroup
	backendCalls atomic.Int64
}

func newQuoteService(ctx context.Context, symbols int, how objectCache) (_ *quoteService, err error) {
	q := &quoteService{stocks: make([]stock, symbols)}
	for i := range q.stocks {
		q.stocks[i].symbol = ledger.SeedSymbol(i)
	}
	if q.cache, err = origin.New(origin.Options{}); err != nil || !how.cached {
		return q, err
	}
	var opts origin.MapOptions[quote]
	if how.listens {
		// Refills run side by side: in turn, they would manage a fifth of the invalidations.
		opts.Listener = func(e origin.Event[quote]) {
			if e.Cause == origin.Invalidated {
				q.refills.Go(func() { _, _ = q.load(ctx, e.Value.stock) }) // it fails only if the run is cancelled
			}
		}
	}
	if q.quotes, err = origin.NewMap(q.cache, "quotes", opts); err != nil {
		return nil, errors.Join(err, q.close())
	}
	for i := range q.stocks {
		s := &q.stocks[i]
		if _, err := q.quotes.Put(ctx, s.symbol, quote{stock: s}, s.terms()); err != nil {
			return nil, errors.Join(err, q.close())
		}
	}
	return q, nil
}

func (s *stock) terms() origin.Terms { return origin.Terms{IDs: []string{s.symbol}} }

func (q *quoteService) close() error {
	defer q.refills.Wait()
	return q.cache.Close()
}

// fromBackend reads before it waits, so that an invalidation can overtake its answer.
func (q *quoteService) fromBackend(s *stock) quote {
	q.backendCalls.Add(1)
	answer := quote{s, s.version.Load()}
	time.Sleep(backendDelay)
	return answer
}

func (q *quoteService) load(ctx context.Context, s *stock) (quote, error) {
	return q.quotes.Load(ctx, s.symbol, s.terms(), func(context.Context) (quote, error) { return q.fromBackend(s), nil })
}

// request counts as a miss whatever had to wait, even if only for another's load.
func (q *quoteService) request(ctx context.Context, s *stock) (hit bool, err error) {
	confirmed := s.confirmed.Load()
	var answer quote
	if q.quotes == nil {
		answer = q.fromBackend(s)
	} else {
		answer, hit = q.quotes.Get(s.symbol)
		if !hit {
			answer, err = q.load(ctx, s)
		}
	}
	if err == nil && answer.version < confirmed {
		err = fmt.Errorf("%s: %w", s.symbol, errOutdatedQuote)
	}
	return hit, err
}

func (q *quoteService) change(ctx context.Context, s *stock) error {
	version := s.version.Add(1)
	defer s.confirmed.Store(version)
	return q.cache.Invalidate(ctx, s.symbol)
}
