package proxy

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// obtainPage is the way of a visitor's own request that was not a hit.
func (v *visit) obtainPage() (a engine.Answer, err error) {
	v.noteMiss(&v.request)
	r, w := v.own(&v.request), &waiter{visit: v}
	r.Visitor = w
	if !r.MayBeStored() { // so the header is in no key
		v.passTrailers(r)
	}
	defer func() {
		left := w.end()
		if left {
			a.Close()
			err = context.Cause(v.ctx)
		}
	}()
	return v.proxy.obtain(v.ctx, r)
}

// passTrailers tells the origin if the visitor takes a trailer, and lets the visitor's own through.
func (v *visit) passTrailers(r *engine.Owned) {
	in := v.in
	if in.Header.HasMember("TE", "trailers") {
		r.Header = append(r.Header, httpmsg.Field{Name: "TE", Value: "trailers"})
	}
	if in.Trailer == nil {
		return
	}
	via, contexts, read, ruled := r.Route, r.Site.UserContexts, in.Trailer, v.ruling.set
	guard := forwarded.GuardTrailer(in.Header, func(f *httpmsg.Field) bool {
		return via.DecidesRequestField(f) || ruled.DecidesRequestField(f) ||
			slices.ContainsFunc(contexts, func(c route.UserContext) bool { return f.ReadsAsAny(c.Header, "Accept") })
	})
	if names := guard.Announced(in.Header); names != "" {
		r.Header = append(r.Header, httpmsg.Field{Name: "Trailer", Value: names})
	}
	r.Trailer = func() httpmsg.Header { return guard.Filter(read()) }
}

// waiter is the [engine.Visitor] of a page. The fetch may outlive the visit, and so keep it.
type waiter struct {
	mu    sync.Mutex
	visit *visit // nil once the wait is over
	// informed counts the interim responses, and sent is closed when the last of them has gone out.
	informed int
	sent     chan struct{}

	// These are nil unless the visit's goroutine has lingered.
	unwatch  func() bool
	reported chan struct{}
}

// maxInterim is how many 1xx responses a visitor gets for one request. Any more are dropped.
const maxInterim = 8

// Inform writes on another goroutine, since others may be waiting for the same fetch.
func (w *waiter) Inform(status int, header httpmsg.Header) {
	w.mu.Lock()
	defer w.mu.Unlock()
	v := w.visit
	if v == nil || w.informed == maxInterim {
		return
	}
	before, sent := w.sent, make(chan struct{})
	w.informed, w.sent = w.informed+1, sent
	v.proxy.engine.Go(func() {
		defer close(sent)
		if before != nil {
			<-before
		}
		v.reply.w.Inform(status, engine.InterimLines(v.request.Route, header))
	})
}

// stopInforming returns once the responder is free for the final response.
func (w *waiter) stopInforming() {
	w.mu.Lock()
	sent := w.sent
	w.visit = nil
	w.mu.Unlock()
	if sent != nil {
		<-sent
	}
}

// Linger agrees if this goroutine has nothing else to do once the visitor has left. That holds for
// an HTTP/1 connection. An HTTP/2 connection runs only so many handlers at once.
func (w *waiter) Linger() (agreed bool) {
	if w.unwatch != nil {
		return true
	}
	v := w.visit
	if !strings.HasPrefix(v.in.Proto, "HTTP/1.") || v.tracer != nil {
		return false
	}
	// So that the log and the metrics do not wait for the fetch, another goroutine reports a
	// departure. It has the visit to itself until it is done.
	w.reported = make(chan struct{})
	w.unwatch = context.AfterFunc(v.ctx, func() {
		defer close(w.reported)
		defer func() { _ = v.proxy.engine.Recovered(recover()) }()
		w.stopInforming()
		v.report(context.Cause(v.ctx))
	})
	return true
}

// end gives the visit back to its own goroutine, and reports whether another has reported it.
func (w *waiter) end() (left bool) {
	w.stopInforming()
	if w.unwatch == nil {
		return false
	}
	inTime := w.unwatch()
	if !inTime {
		<-w.reported
	}
	return !inTime
}
