package esi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/esi-edge/edge/internal/esitrace"
)

// ErrMaxWait is the cause with which a fetch's context ends when its maxwait is over.
var ErrMaxWait = errors.New("timed out (maxwait)")

// fetcher runs an assembly's fetches. A fetch only fetches: the includes inside its
// fragment go to the back of the queue, so the limit cannot cause a deadlock.
type fetcher[D Document] struct {
	queue   []job[D]
	running int
	results chan job[D]
	// ctx ends with caller, or with the assembly.
	caller, ctx context.Context
	cancel      context.CancelFunc
}

type job[D Document] struct {
	slot     slotID
	src      string
	fetch    Fetch[D]
	deadline time.Time // zero if there is none
	fragment D
	err      error
}

func (a *Assembly[D]) enqueue(s slotID, src string, fetch Fetch[D], maxWait time.Duration) {
	j := job[D]{slot: s, src: src, fetch: fetch}
	if maxWait >= 0 {
		j.deadline = time.Now().Add(maxWait)
	}
	a.setWaiting(s, true)
	a.queue = append(a.queue, j)
}

func (a *Assembly[D]) startFetches() {
	if a.results == nil {
		a.ctx, a.cancel = context.WithCancel(a.caller)
		a.results = make(chan job[D])
	}
	for len(a.queue) > 0 && a.running < a.limits.Fetches {
		j := a.queue[0]
		if a.queue = a.queue[1:]; a.wanted(j.slot) {
			a.running++
			go j.run(a.ctx, a.results)
		}
	}
}

func (j job[D]) run(ctx context.Context, results chan<- job[D]) {
	own := ctx
	if !j.deadline.IsZero() {
		var cancel context.CancelFunc
		own, cancel = context.WithDeadlineCause(ctx, j.deadline, ErrMaxWait)
		defer cancel()
	}
	j.fragment, j.err = j.fetch.contained(own)
	select {
	case results <- j:
	case <-ctx.Done():
	}
}

// contained turns a panic into an error: the caller cannot recover on a goroutine that it did not start.
func (f Fetch[D]) contained(ctx context.Context) (_ D, err error) {
	defer func() {
		if problem := recover(); problem != nil {
			err = fmt.Errorf("the fetch panicked: %v", problem)
		}
	}()
	return f(ctx)
}

func (a *Assembly[D]) awaitFetch() {
	select {
	case j := <-a.results:
		a.running--
		a.take(&j)
	case <-a.caller.Done():
		a.abort(context.Cause(a.caller))
	}
}

// hasLoneFetch reports whether the assembly has nothing to do but wait for one fetch, which it may run itself.
func (a *Assembly[D]) hasLoneFetch() bool {
	_, prompt := a.resolver.(esitrace.Prompt)
	return prompt && a.Flush == nil && a.running == 0 && len(a.queue) == 1 && a.queue[0].deadline.IsZero() && a.wanted(a.queue[0].slot)
}

func (a *Assembly[D]) runLoneFetch() {
	j := a.queue[0]
	a.queue = emptied(a.queue)
	j.fragment, j.err = j.fetch.contained(a.caller)
	if a.caller.Err() != nil {
		a.abort(context.Cause(a.caller))
	} else {
		a.take(&j)
	}
}

// take puts the result of a fetch into the page.
func (a *Assembly[D]) take(j *job[D]) {
	if !a.wanted(j.slot) {
		return
	}
	a.setWaiting(j.slot, false)
	if j.err != nil {
		a.fail(j.slot, j.src, j.err)
		return
	}
	body, template := j.fragment.Content()
	a.openDocument(j.slot, j.fragment, body, template)
}

func (a *Assembly[D]) stopFetches() {
	if a.cancel != nil {
		a.cancel()
	}
}
