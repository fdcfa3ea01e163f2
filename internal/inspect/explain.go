package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// bodyPatience is how long an explanation waits for the rest of a plain response.
const bodyPatience = 5 * time.Second

var errStillArriving = fmt.Errorf("the explanation does not wait: %w", httpmsg.ErrVisitorLeft)

// Explain answers a GET as [proxy.Proxy.Serve] does, with the same effects on the cache and the
// origin. It drops the body, and reports how the answer came about.
func (in *Inspector) Explain(ctx context.Context, url httpmsg.URL, header httpmsg.Header) *explain.Report {
	// Not the operator's own address: an origin may show a local one more, and that could be stored.
	peer := netip.AddrFrom4([4]byte{192, 0, 2, 1})
	if stated, err := netip.ParseAddr(header.Get("X-Forwarded-For")); err == nil {
		peer, header = stated.Unmap(), header.Without("X-Forwarded-For")
	}
	request := &httpmsg.Request{
		Method: http.MethodGet, Scheme: url.Scheme, Host: url.Host, Target: url.Target, Proto: "HTTP/1.1", Header: header, Peer: peer,
	}
	ctx, leave := context.WithCancelCause(ctx)
	defer leave(nil)

	t, w := newTrace(in, url.Target), &discarder{}
	w.onStream = func() {
		switch {
		case t.isAssembled(): // its includes have their own timeouts
		case w.header.MediaType() == "text/event-stream":
			leave(errStillArriving)
		default:
			impatient := time.AfterFunc(bodyPatience, func() { leave(errStillArriving) })
			context.AfterFunc(ctx, func() { impatient.Stop() })
		}
	}
	report := &explain.Report{URL: url.Scheme + "://" + url.Host + url.Target}
	t.root.events.Served.Subscribe(func(served *event.Served) {
		report.RequestID, report.Duration = clipped(served.RequestID()), explain.MillisOf(time.Since(t.began))
		w.describe(report)
		failure := served.Err
		switch {
		case failure == nil:
		case errors.Is(context.Cause(ctx), errStillArriving):
			failure, report.Notes = nil, append(report.Notes, "the body was still arriving, and was not waited for")
		case w.streamed:
			report.Notes = append(report.Notes, "the headers had been sent before the failure, so a visitor's connection would be cut")
		}
		t.fill(report, served, w, failure)
	})
	in.proxy.ServeTraced(ctx, request, w, t)
	report.Mask(header)
	return report
}

// discarder is a visitor who keeps a response's head, and counts its body.
type discarder struct {
	status   int
	header   httpmsg.Header
	size     int64
	streamed bool
	sawESI   bool
	onStream func()
}

func (d *discarder) describe(report *explain.Report) {
	report.Status, report.Size = d.status, d.size
	report.CacheControl, report.Vary = d.header.Joined("Cache-Control"), d.header.Joined("Vary")
	if location := d.header.Get("Location"); location != "" && d.status/100 == 3 {
		report.Notes = append(report.Notes, "it redirects to "+clipped(location)+", which was not followed")
	}
}

func (d *discarder) Send(status int, header []byte, _ int64, body [][]byte) {
	d.status, d.header = status, httpmsg.ParseLines(nil, string(header))
	for _, piece := range body {
		_, _ = d.Write(piece)
	}
}

func (d *discarder) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	d.Send(status, header, length, [][]byte{first})
	d.streamed = true
	d.onStream()
	return d
}

func (d *discarder) Write(p []byte) (int, error) {
	d.size, d.sawESI = d.size+int64(len(p)), d.sawESI || holdsESI(p)
	return len(p), nil
}

func (*discarder) Finish([]byte)                                 {}
func (*discarder) Inform(int, []byte)                            {}
func (*discarder) Upgrade([]byte, func(io.ReadWriteCloser)) bool { return false }
func (d *discarder) Sent() (status int, bytes int64)             { return d.status, d.size }
