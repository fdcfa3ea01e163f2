//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/compare/internal/measure"
	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

const (
	fillers = 16
	// rechecked bounds how many bodies are checked again as hits.
	rechecked = 2000
	// storedProbes bounds how many of a run's misses are asked for again.
	storedProbes = 200
)

// warm fetches and checks every body of the workload, and then again as the cache has it.
func (b *bench) warm(ctx context.Context, t *trial) (err error) {
	t.shortest = math.MaxInt64
	count := t.workload.variants()
	before := t.origin.Requests()
	// One request alone first, so that shared parts are stored before many ask for them.
	if err := b.checkEach(ctx, t, 1, func(int) int { return 0 }); err != nil {
		return err
	}
	if err := b.checkEach(ctx, t, count, func(i int) int { return i }); err != nil {
		return err
	}
	if t.workload.tagged {
		if err := t.confirmHeld(t.origin.Requests() - before); err != nil {
			return err
		}
	}
	some := min(count, rechecked)
	if err := b.checkEach(ctx, t, some, func(i int) int { return i * count / some }); err != nil {
		return err
	}
	if t.workload.ruled {
		if err := t.confirmRules(ctx); err != nil {
			return err
		}
	}
	t.filled, err = measure.UsageOf(t.process.PID)
	return err
}

// confirmRules checks that the server has them in force.
func (t *trial) confirmRules(ctx context.Context) error {
	var hit, guarded fasthttp.Response
	if err := errors.Join(t.get(ctx, t.workload.path, "", &hit), t.get(ctx, "/admin", "", &guarded)); err != nil {
		return err
	}
	if marked := string(hit.Header.Peek("X-Cache")); marked != "hit" || guarded.StatusCode() != fasthttp.StatusForbidden {
		return fmt.Errorf("the rules are not in force: X-Cache is %q, and /admin gets %d", marked, guarded.StatusCode())
	}
	return nil
}

// confirmStored checks that the misses of a run have become hits. Requests that the run's end
// cut off may still be on their way, so it asks for early ones, and does not count fetches.
func (b *bench) confirmStored(ctx context.Context, t *trial, seed, requests int) error {
	// wrk draws one number to try its script.
	first, count := seed*numbersPerRun+2, requests/2
	some, fetched := min(count, storedProbes), t.origin.Requests()
	for i := range some {
		var response fasthttp.Response
		path := t.workload.pathOf(first + i*count/some)
		if err := t.get(ctx, path, "", &response); err != nil {
			return err
		}
		if err := verify(&response, b.site.Body(path, 0), t.workload.accepts); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		if n, err := strconv.ParseInt(string(response.Header.Peek(site.FetchHeader)), 10, 64); err != nil || n > fetched {
			return fmt.Errorf("%s was not stored", path)
		}
	}
	return nil
}

// checkEach checks the variants number(0) to number(count-1), several at a time.
func (b *bench) checkEach(ctx context.Context, t *trial, count int, number func(int) int) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var (
		next    atomic.Int64
		workers sync.WaitGroup
		lock    sync.Mutex
	)
	for range fillers {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < count && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				sent, err := b.check(ctx, t, number(i))
				if err != nil {
					fail(fmt.Errorf("%s, number %d: %w", t.workload.path, number(i), err))
				}
				lock.Lock()
				t.shortest = min(t.shortest, int64(sent))
				lock.Unlock()
			}
		})
	}
	workers.Wait()
	return context.Cause(ctx)
}

// check fetches one variant, and returns the length of its body as sent.
func (b *bench) check(ctx context.Context, t *trial, n int) (int, error) {
	response := fasthttp.AcquireResponse()
	defer fasthttp.ReleaseResponse(response)
	path := t.workload.pathOf(n)
	if err := t.get(ctx, path, strconv.Itoa(n), response); err != nil {
		return 0, err
	}
	return len(response.Body()), verify(response, b.site.Body(path, n), t.workload.accepts)
}

// verify wants one of the accepted codings, or none if there are none.
func verify(response *fasthttp.Response, want []byte, accepts string) error {
	if status := response.StatusCode(); status != fasthttp.StatusOK {
		return fmt.Errorf("status %d", status)
	}
	if encoding := string(response.Header.ContentEncoding()); !slices.Contains(strings.Split(accepts, ", "), encoding) {
		return fmt.Errorf("unexpected Content-Encoding %q", encoding)
	}
	body, err := response.BodyUncompressed()
	if err != nil {
		return fmt.Errorf("decoding the body: %w", err)
	}
	if !bytes.Equal(body, want) {
		return fmt.Errorf("wrong body: %d bytes, where the right one has %d", len(body), len(want))
	}
	return nil
}
