package engine

import (
	"context"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
)

// A node without a lease may have missed any purge. So a request there gets only what the origin has
// sent or confirmed after the request began. Those that arrive during a fetch wait for the next one and
// share it, which holds the origin to one fetch at a time for each key.

// sitOut waits for the end of a fetch that began too early for a request.
func sitOut(ctx context.Context, r *Owned, s *slot) result {
	r.Events.Waiting.Publish(1)
	defer r.Events.Waiting.Publish(-1)
	waiting, cancel := context.WithTimeout(ctx, r.Route.OriginTimeout)
	defer cancel()
	if led, _ := s.Wait(waiting); led.fill != nil {
		select {
		case <-led.fill.settled:
		case <-waiting.Done():
		}
	}
	if ctx.Err() != nil {
		return result{err: context.Cause(ctx)}
	}
	s.Retire() // a body that trickles in must not hold up every later request
	return result{next: takeTurn}
}

// canBeConfirmed reports whether a 304 would prove a stored response current. Last-Modified cannot tell
// apart two versions from one second, so it counts only if that second was over (RFC 9110, 8.8.2.2).
func canBeConfirmed(o *store.Object) bool {
	header := o.Original()
	modified, isDated := httpcache.Time(header, "Last-Modified")
	date, _ := httpcache.Time(header, "Date")
	return header.Has("ETag") || isDated && date.Sub(modified) >= time.Second
}
