package inspect

import (
	"bytes"
	"context"
	"io"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Rehearsal is a request's explanation, with all that its visitor has got.
type Rehearsal struct {
	explain.Report
	Header httpmsg.Header
	Body   []byte
	// Length is what the listener would send as Content-Length, or -1.
	Length int64
	// Route is empty if the request was answered before it had one.
	Route string
	// Stored is true if the page itself is in the cache, where it stays fresh for TTL.
	Stored bool
	TTL    time.Duration
	// Failure is why the edge has answered with an error, or has cut the response short.
	Failure error
}

// Rehearse is [Inspector.Explain] for any request, from a peer that has no more trust than a real one.
// It waits for the whole body, so the origin must be one that ends it.
func (in *Inspector) Rehearse(ctx context.Context, request *httpmsg.Request) *Rehearsal {
	t, w := newTrace(in, request.Target), &recorder{}
	r := &Rehearsal{}
	t.root.events.Served.Subscribe(func(served *event.Served) {
		page := t.awaitPage()
		r.Stored, r.TTL = page.Entry != nil && page.Outcome.Refusal == httpcache.Storable, page.Outcome.Remaining
		if served.Route != nil {
			r.Route = served.Route.Name
		}
		w.describe(&r.Report)
		t.fill(&r.Report, served, &w.discarder, served.Err)
		if served.Own == event.PurgeAnswer {
			r.Page.Words = explain.Words{Why: "the request is a purge"}
		}
		r.Failure = served.Err
	})
	in.proxy.ServeRehearsed(ctx, request, w, t)
	r.Header, r.Body, r.Length = w.header, w.body.Bytes(), w.length
	return r
}

// awaitPage returns the page's answer once the cache has taken or refused it, which may be after the
// visitor has had all of it.
func (t *trace) awaitPage() event.Answered {
	t.mu.Lock()
	fill := t.root.answer.Fill
	t.mu.Unlock()
	for began := time.Now(); fill != nil && time.Since(began) < bodyPatience; time.Sleep(time.Millisecond) {
		if _, _, _, known := fill.Result(); known {
			break
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.root.settled()
}

// recorder is a visitor who keeps the body too.
type recorder struct {
	discarder
	body   bytes.Buffer
	length int64
}

func (r *recorder) Send(status int, header []byte, length int64, body [][]byte) {
	r.discarder.Send(status, header, length, body)
	r.length = length
	r.body.Write(bytes.Join(body, nil))
}

func (r *recorder) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	r.Send(status, header, length, [][]byte{first})
	r.streamed = true
	return io.MultiWriter(&r.discarder, &r.body)
}
