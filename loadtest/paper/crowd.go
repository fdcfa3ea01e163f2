package main

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// user sends one request after another, each for one of its accounts.
type user struct {
	browser  *browser
	random   *rand.Rand
	tape     *tape
	accounts []*account
}

func (u *user) step(m mix) error {
	a := u.accounts[u.random.IntN(len(u.accounts))]
	if a.session == "" {
		return a.logIn()
	}
	return m.choose(u.random.Float64()).run(a)
}

// crowd is all the users of one site.
type crowd []*user

func newCrowd(address string, s settings, summaryLag time.Duration) crowd {
	c, traded := make(crowd, s.users), &tape{bySymbol: make([]atomic.Int64, s.symbols), lag: summaryLag}
	for i := range c {
		u := &user{browser: newBrowser(address), random: rand.New(rand.NewPCG(s.seed, uint64(i))), tape: traded}
		for n := i; n < s.accounts; n += s.users {
			u.accounts = append(u.accounts, newAccount(u, n, u.random))
		}
		c[i] = u
	}
	return c
}

func (c crowd) leave() {
	for _, u := range c {
		u.browser.close()
	}
}

func (c crowd) open(ctx context.Context) error {
	return together(ctx, len(c), func(ctx context.Context, i int) error {
		for _, a := range c[i].accounts {
			if err := a.open(); err != nil || ctx.Err() != nil {
				return err
			}
		}
		return nil
	})
}

func (c crowd) drive(ctx context.Context, m mix, d time.Duration) (throughput, error) {
	return repeat(ctx, len(c), d, func(i int) error { return c[i].step(m) })
}

type throughput struct {
	requests int64
	elapsed  time.Duration
}

func (t throughput) perSecond() float64 { return float64(t.requests) / t.elapsed.Seconds() }

// repeat runs n closed loops for d, each at least once, or until the first failure.
func repeat(ctx context.Context, n int, d time.Duration, step func(i int) error) (throughput, error) {
	var requests atomic.Int64
	began := time.Now()
	err := together(ctx, n, func(ctx context.Context, i int) error {
		for done := int64(1); ; done++ {
			if err := step(i); err != nil || time.Since(began) >= d || ctx.Err() != nil {
				requests.Add(done)
				return err
			}
		}
	})
	return throughput{requests.Load(), time.Since(began)}, err
}

// together returns the first failure, which also cancels the others.
func together(ctx context.Context, n int, work func(ctx context.Context, i int) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var running sync.WaitGroup
	for i := range n {
		running.Go(func() {
			if err := work(ctx, i); err != nil {
				cancel(err)
			}
		})
	}
	running.Wait()
	return context.Cause(ctx)
}
