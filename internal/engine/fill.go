package engine

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// Fill is the store phase: a response on its way from the origin into the cache, and to every
// request that reads it meanwhile. Only its own goroutine changes it.
type Fill struct {
	Request  *Owned
	Response *Response
	Verdict  *Verdict

	engine *Engine
	lookup lookup
	flight flight
	// item is the entry to be, without its body.
	item *store.Item
	// purged is true if it was clear at the head that the cache will not take the response.
	purged bool
	// outdatedSettings is true if that is because the request began before a reload.
	outdatedSettings bool

	source        io.ReadCloser
	length        int64
	decodedLength int64
	stream        *fragcache.Stream // nil if the body is there already
	spooled       int64             // what it has added to the count of temporary files
	unspooled     int64             // and to the count of memory that stands in for them

	// settled is closed once the fields below are set. With neither an object nor an error there
	// is no room for the body, and it goes on in the stream.
	settled chan struct{}
	object  *store.Object
	entry   *store.Entry
	refusal httpcache.Refusal
	err     error
	// superseded is true if the refusal is because a newer response is stored.
	superseded bool
}

// startFill is the only way to make a fill. It returns when the body has started to move.
func (e *Engine) startFill(r *Owned, l *lookup, resp *Response, v *Verdict, fl flight) result {
	f := &Fill{Request: r, Response: resp, Verdict: v, engine: e, lookup: *l, flight: fl, settled: make(chan struct{})}
	f.item = &store.Item{
		Key: v.Key, Name: v.Place.Name, IDs: resp.IDs,
		Value: &store.Object{Head: v.newHead()}, Expires: v.Policy.KeepUntil(v.Renewable),
	}
	// A reload's own purge covers the fetches in flight, but not those that an older request starts after it.
	current := e.Settings()
	f.outdatedSettings = r.Settings != current && !store.IsRightUnder(current.Routes, f.item.Value)
	f.purged = f.outdatedSettings || !f.prepareCache()
	switch {
	case resp.renewed != nil:
		resp.body.Close()
		f.store(resp.renewed.Body)
	case resp.relayedBody() != nil:
		if err := e.parse(&r.Request, f.head(), resp.relayedBody()); err != nil {
			return result{err: err}
		}
		f.store(resp.relayedBody())
	case resp.raw.Arrived && (!resp.IsTemplate || resp.length <= r.Settings.TemplateBytes) && coding.Of(resp.Header) == coding.Identity:
		if err := f.storeArrived(); err != nil {
			return result{err: err}
		}
	default:
		if fl.slot == nil && resp.raw.Rebinder != nil { // its fetch has had the visitor's context
			resp.raw.Rebinder.Rebind(e.Background)
		}
		f.source, f.length = e.openBody(resp, v.Decoded, &f.decodedLength)
		f.stream = fragcache.NewStream(e.objectLimit(&r.Request), f.length)
		f.stream.OnRelease(f.releaseSpool)
	}

	// The leader joins first, or the body could outgrow the stream before anyone reads it.
	a, err := f.join(fl.reader)
	a.Outcome.Forward, a.Asked, a.OwnLines = l.forward, resp.asked, v.OwnLines
	a.AmendedBy = resp.amendedBy()
	fl.rekey(v.Key)
	if f.stream == nil {
		f.settle()
		fl.end()
	} else {
		e.Go(f.run)
	}
	return result{answer: a, fill: f, err: err}
}

// storeArrived takes a body that needs no waiting for and no decoding, and so no stream and no goroutine.
func (f *Fill) storeArrived() error {
	resp := f.Response
	defer resp.body.Close()
	content := make([]byte, resp.length)
	if _, err := io.ReadFull(resp.body, content); err != nil {
		return err
	}
	body, err := f.engine.newBody(&f.Request.Request, f.head(), content, 0)
	if err == nil {
		f.store(body)
	}
	return err
}

// prepareCache stores what leads to the response, and reports whether the response can follow.
func (f *Fill) prepareCache() (ok bool) {
	cache, l := f.engine.Cache, &f.lookup
	if cache.Judge(l.stamp, f.item) != fragcache.Void {
		f.item.Parents, ok = f.engine.learnKeying(&f.Request.Request, f.Verdict, f.item.Expires)
	}
	if l.marker != nil {
		cache.Remove(l.marker)
		l.marker = nil // a body that proves too large needs a new one
	}
	// After a soft purge a fetch is stored as stale. An origin that pushes can do better, and render again.
	return ok && (f.Request.Kind != Push || !f.Outdated())
}

// Stamp is from before the lookup that has led to the fill.
func (f *Fill) Stamp() fragcache.Stamp { return f.lookup.stamp }

// Replaces reports whether the cache had an earlier copy for the request.
func (f *Fill) Replaces() bool { return f.lookup.object != nil }

// Outdated reports whether a purge, hard or soft, has matched the response since its fetch began.
func (f *Fill) Outdated() bool {
	return f.engine.Cache.Judge(f.lookup.stamp, f.item) != fragcache.Valid
}

// Pending implements [event.Fill].
func (f *Fill) Pending() *store.Item { return f.item }

// Result implements [event.Fill].
func (f *Fill) Result() (_ *store.Object, _ *store.Entry, _ httpcache.Refusal, known bool) {
	select {
	case <-f.settled:
		return f.object, f.entry, f.refusal, true
	default:
		return nil, nil, httpcache.Storable, false
	}
}

func (f *Fill) head() *store.Head { return f.item.Value.(*store.Object).Head }

// suits reports whether the response is also the one for another request.
func (f *Fill) suits(r *Request, now time.Time) bool {
	policy := &f.head().Policy
	_, key, _ := f.Verdict.Keys(r)
	return key == f.item.Key && (!f.outdatedSettings || r.Settings == f.Request.Settings) && policy.Admits(r.Header) &&
		(policy.Use(policy.Age(now), policy.Remaining(now), &r.Directives) != httpcache.Unusable || f.Response.isExcused(r, now))
}

// join returns an answer that reads the body from its start.
func (f *Fill) join(ctx context.Context) (a Answer, err error) {
	a.Outcome, a.source = f.Response.outcome(), &source{keying: f.Verdict.Keying, item: f.item}
	a.Outcome.Remaining = f.head().Policy.Remaining(f.Response.Received)
	if f.stream == nil {
		a.Object, a.Entry, a.Outcome.Refusal = f.object, f.entry, f.refusal
		return a, nil
	}
	if f.purged {
		a.Outcome.Refusal = httpcache.RefusedPurged
	}
	a.Object, a.fill, a.Length = f.item.Value.(*store.Object), f, f.length
	a.Stream, err = f.stream.NewReader(ctx)
	return a, err
}

// settle tells the readers what has become of the response. Later requests no longer join.
func (f *Fill) settle() {
	f.flight.retire()
	close(f.settled)
}

// run is the fill's goroutine. It closes the origin's body.
func (f *Fill) run() {
	e, settle := f.engine, sync.OnceFunc(f.settle)
	var err error
	defer func() {
		err = cmp.Or(e.Recovered(recover()), err)
		f.source.Close()
		f.flight.end()
		if f.refusal == httpcache.Storable { // otherwise it may have settled, and readers have looked
			f.err = err
		}
		cancelled := httpmsg.IsCancellation(err)
		if err != nil && f.stream.Idle() && !cancelled && !errors.Is(err, fragcache.ErrAbandoned) {
			e.Logger.Warn("a background fetch failed, and its response is not stored", "url", f.Request.URL(), "error", err)
		}
		settle()
		f.stream.Close(err)
	}()
	err = f.copyBody(settle)
}

// maxUnwatched is how many origin timeouts a body may take that nobody is reading.
const maxUnwatched = 10

// copyBody settles early if the body turns out not to fit, and then goes on for its readers.
func (f *Fill) copyBody(settle func()) error {
	e, r := f.engine, &f.Request.Request
	buffer := e.Buffer()
	defer e.ReleaseBuffer(buffer)
	giveUp := time.Now().Add(maxUnwatched * r.Route.OriginTimeout)
	var total int64
	f.spool(f.length)
	for done := false; !done; {
		n, err := f.source.Read(buffer[:])
		total, done = total+int64(n), err == io.EOF
		switch {
		case err != nil && !done:
			return err
		case f.Response.IsTemplate && total > r.Settings.TemplateBytes:
			return store.TemplateTooLarge(r.Settings.TemplateBytes)
		case f.refusal == httpcache.Storable && total > e.objectLimit(r):
			f.refuse(httpcache.RefusedTooLarge)
			settle()
		case f.stream.Idle() && time.Now().After(giveUp):
			return fragcache.ErrAbandoned
		case f.refusal == httpcache.Storable:
			fits := f.spool(total) && f.holdUnspooled(total)
			if !fits {
				f.stream.Shrink()
				f.refuse(httpcache.RefusedBusy)
				settle()
			}
		}
		if _, err := f.stream.Write(buffer[:n]); err != nil {
			return err
		}
	}
	if f.refusal != httpcache.Storable || f.Verdict.Transient && total > store.MaxRecoded {
		return nil
	}
	return f.storeStream(total)
}

// spool accounts for a body that has reached a size, and reports whether there was room for that.
func (f *Fill) spool(size int64) (fits bool) {
	if size <= max(f.spooled, LargeBody) {
		return true
	}
	all := f.engine.large.spooled.Add(size - f.spooled)
	f.spooled = size
	return all <= f.Request.Settings.SpoolBytes
}

func (f *Fill) storeStream(size int64) error {
	large := &f.engine.large
	if size > LargeBody {
		large.addLoading(size)
		defer large.addLoading(-size)
		if !large.hasMemoryFor(size) {
			f.refuse(httpcache.RefusedBusy)
			return nil
		}
	}
	content, err := f.stream.Bytes()
	if err != nil {
		return err
	}
	body, err := f.engine.newBody(&f.Request.Request, f.head(), content, f.decodedLength)
	if err == nil {
		f.store(body)
	}
	return err
}

// store offers the complete response to the cache, whose fence refuses it if a purge has matched it.
func (f *Fill) store(body *store.Body) {
	e, l := f.engine, &f.lookup
	f.object = &store.Object{Head: f.head(), Body: body}
	if f.Verdict.Transient {
		return
	}
	err := fragcache.ErrInvalidated
	if !f.purged {
		f.entry, err = e.Cache.Put(l.stamp, f.completeItem())
	}
	switch {
	case errors.Is(err, fragcache.ErrTooLarge):
		f.refuse(httpcache.RefusedTooLarge)
	case err != nil:
		f.superseded = errors.Is(err, fragcache.ErrSuperseded)
		f.refuse(httpcache.RefusedPurged)
	default:
		f.object = f.entry.Value().(*store.Object) // it may have got an equal body's bytes
		if l.entry != nil {
			e.Cache.Remove(l.entry) // in case the key has changed
		}
		f.Request.Events.Stored.Publish(event.Stored{Entry: f.entry, Stamp: l.stamp})
	}
	for _, hook := range e.onStore {
		hook(f, f.object, err)
	}
}

// completeItem adds the body to the item, and what eviction needs to know.
func (f *Fill) completeItem() *store.Item {
	item, resp, old := *f.item, f.Response, &f.lookup
	item.Value, item.Size = f.object, f.object.Size()
	if resp.renewed != nil && resp.Control.Cost == 0 {
		item.Cost = old.entry.Item().Cost // a 304 is quick, however long the body took
	} else {
		item.Cost = cmp.Or(resp.Control.Cost, f.engine.Now().Sub(resp.Sent)) * time.Duration(max(resp.Control.Priority, 1))
	}
	item.Pin = f.Request.Route.Pin.Pins(resp.Status, resp.Control.Pin)
	if len(f.Verdict.Vary) > 0 {
		item.Via = f.Verdict.Base
	}
	if old.object != nil && old.object.Digest == f.object.Digest {
		item.Continues = old.entry // its remembered encodings are still good
	}
	return &item
}

func (f *Fill) refuse(why httpcache.Refusal) {
	f.refusal = why
	f.Request.Events.NotStored.Publish(why)
	if why == httpcache.RefusedTooLarge {
		f.engine.markHitForMiss(&f.Request.Request, &f.lookup, f.Response)
		if f.lookup.entry != nil {
			f.engine.Cache.Remove(f.lookup.entry)
		}
	}
}
