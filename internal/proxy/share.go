package proxy

import (
	"context"
	"errors"
	"io"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
)

// What a request does when the fetch that it waited for is of no use to it.
var (
	errLookAgain  = errors.New("look the request up again")
	errFetchAlone = errors.New("fetch the request by itself")
)

type fill = fragcache.Fill[*arrival]

// arrival is the result of a fetch, as soon as the response's head is in.
type arrival struct {
	err error
	// own is for the request that was sent, and nobody else may touch it.
	own answer
	// transfer is nil unless the response may be shared.
	transfer *transfer
	status   int
}

// share leads or joins the one fetch for a key. The request began at the stamp began.
func (p *Proxy) share(ctx context.Context, r *request, m *miss, began fragcache.Stamp) (answer, error) {
	f, leader := p.fills.Join(m.key, m.stamp)
	if !leader {
		return p.follow(ctx, r, m, f, began)
	}
	// The fetch does not depend on its leader staying.
	handover := make(chan *arrival)
	go func() {
		arrived := p.lead(ctx, r, m, f)
		select {
		case handover <- arrived:
		case <-ctx.Done():
			arrived.own.close()
		}
	}()
	select {
	case arrived := <-handover:
		return arrived.own, arrived.err
	case <-ctx.Done():
		return answer{}, context.Cause(ctx)
	}
}

// refresh fills a key in the background, unless that is under way.
func (p *Proxy) refresh(r *request) {
	r = r.whole()
	r.wish, r.unread, r.step = httpcache.RequestDirectives{}, true, nil
	m := p.find(r)
	if m.object == nil && m.unshared != nil || m.object != nil && m.remaining(p.now()) > 0 {
		return
	}
	if f, leader := p.fills.Join(m.key, m.stamp); leader {
		go func() {
			arrived := p.lead(p.background, r, m, f)
			arrived.own.close()
			if arrived.err != nil && !errors.Is(arrived.err, errLookAgain) && p.background.Err() == nil {
				p.logger.Warn("background refresh failed", "url", r.url(), "error", arrived.err)
			}
		}()
	}
}

// lead fetches for a fill. It publishes the head, and retires the fill with the body.
func (p *Proxy) lead(leader context.Context, r *request, m *miss, f *fill) (arrived *arrival) {
	ctx, cancel := context.WithCancelCause(p.background)
	defer func() {
		if err := p.recovered(recover()); err != nil {
			cancel(err)
			arrived = &arrival{err: err}
		}
		if t := arrived.transfer; t != nil {
			f.Rekey(t.item.Key)
			t.start(f.Retire)
		} else {
			f.Retire()
		}
		f.Publish(arrived)
	}()
	// Another fill may have come and gone between the lookup and the join.
	if again := p.find(r); again.key != m.key || !again.entry.Is(m.entry) {
		cancel(nil)
		return &arrival{err: errLookAgain}
	}
	arrived = p.fetch(ctx, leader, r, m)
	switch {
	case arrived.transfer != nil:
		arrived.transfer.release = func() { cancel(nil) }
	case arrived.own.stream != nil:
		// Nobody else wants this body, so its fetch ends with the leader after all.
		unwatch := context.AfterFunc(leader, func() { cancel(context.Cause(leader)) })
		arrived.own.stream = &closeHook{arrived.own.stream, func() { unwatch(); cancel(nil) }}
	default:
		cancel(nil)
	}
	return arrived
}

type closeHook struct {
	io.ReadCloser
	after func()
}

func (c *closeHook) Close() error {
	defer c.after()
	return c.ReadCloser.Close()
}

// follow waits for another request's fetch, and takes its response if it is this
// request's too.
func (p *Proxy) follow(ctx context.Context, r *request, m *miss, f *fill, began fragcache.Stamp) (answer, error) {
	outdated := func(item *store.Item) bool {
		return f.Stamp() < began && p.cache.Judge(f.Stamp(), item) != fragcache.Valid
	}
	// A purge of the URL tells already. One by ID tells only once the IDs are in.
	place := store.Place{Host: r.host, Name: cachekey.Name(nil, r.target), Route: r.route}
	if outdated(&store.Item{Name: place.Name, Value: &store.Object{Head: &store.Head{Place: place}}}) {
		f.Retire()
		return answer{}, errLookAgain
	}
	p.metrics.waiting.Inc()
	arrived, err := f.Wait(ctx)
	p.metrics.waiting.Dec()
	if err != nil {
		return answer{}, err
	}
	t := arrived.transfer
	switch _, isStatus := errors.AsType[statusError](arrived.err); {
	case isStatus && !p.covers(r, m, arrived.err), errors.Is(arrived.err, errLoop),
		arrived.err == nil && t == nil && arrived.status >= 500:
		return answer{}, errFetchAlone
	case arrived.err != nil:
		return answer{}, arrived.err
	case t == nil || !t.suits(r, p.now()):
		return answer{}, errLookAgain
	case outdated(t.item):
		f.Retire()
		return answer{}, errLookAgain
	}
	a, err := t.join(ctx)
	if err != nil {
		return answer{}, errLookAgain
	}
	a.outcome.Forward, a.outcome.Collapsed = m.forward, true
	return a, nil
}
