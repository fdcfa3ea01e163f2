package proxy

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/readings"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// An origin that says report-reads learns of each read once: either the request reaches it,
// or the read is counted here and reported.

func (p *Proxy) startReporting(registry prometheus.Registerer) {
	p.reads = readcount.New(readcount.Options{
		Send: p.sendReport, Now: p.now, Logger: p.logger,
		Interval: func() time.Duration { return p.settings.Load().ReadReportInterval },
	})
	read := readings.In(registry)
	read.Total("edge_reads_reported_total", "Reads that an origin has acknowledged.", func() int64 { return p.reads.Stats().Reported })
	read.Gauge("edge_reads_waiting", "Reads that are still to be reported.", func() int64 { return p.reads.Stats().Waiting })
	read.Total("edge_reads_lost_total", "Reads that will never be reported.", func() int64 { return p.reads.Stats().Lost })
	read.Total("edge_read_report_failures_total", "Reports of reads that got no 2xx.", func() int64 { return p.reads.Stats().Failures })
}

// newReadCounter returns nil unless the response asks for its reads to be reported.
func newReadCounter(r *request, resp *response, place *store.Place) *readcount.Counter {
	if !resp.control.ReportReads {
		return nil
	}
	site := slices.DeleteFunc(slices.Clone(r.header), func(f httpmsg.Field) bool {
		return !f.IsAny("Host", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Port", "X-Forwarded-Prefix")
	})
	c := &readcount.Counter{Destination: readcount.Destination{
		Host: r.host, Origin: r.route.Origin.Name, Fingerprint: r.route.Fingerprint(), Lines: string(site.AppendLines(nil)),
	}}
	if c.Label = strings.Clone(resp.control.ReadsLabel); c.Label == "" {
		c.URL = strings.Clone(place.Name)
	}
	return c
}

// unseenRead returns the counter to add to, or nil if there is none or the origin has
// answered this very request.
func (a *answer) unseenRead() *readcount.Counter {
	if a.object == nil || a.object.Reads == nil {
		return nil
	}
	if o := &a.outcome; o.Forward == httpcache.NotForwarded || o.Collapsed || o.Rescued {
		return a.object.Reads
	}
	return nil
}

func (p *Proxy) countRead(c *readcount.Counter) {
	if c != nil {
		p.reads.Count(c)
	}
}

// countIncludedReads goes by the finished page, since a fragment may be looked up more than once.
func (v *visit) countIncludedReads() {
	for i := 1; i < len(v.page.Documents); i++ {
		v.proxy.countRead(v.page.Documents[i].Read)
	}
}

// plannedReads returns the counters of the fragments that a plan of these parts stands for.
func plannedReads(parts []assemble.Part) (counters []*readcount.Counter) {
	for _, part := range parts[1:] {
		if part.Read != nil && !part.Varies {
			counters = append(counters, part.Read)
		}
	}
	return counters
}

// sendReport asks the origin as the route that fetched the responses would, less the visitor.
func (p *Proxy) sendReport(ctx context.Context, to readcount.Destination, report *surrogate.ReadReport) (failure error) {
	defer func() { failure = cmp.Or(p.recovered(recover()), failure) }()
	settings := p.settings.Load()
	via := settings.Routes.Successor(to.Host, to.Origin, to.Fingerprint)
	if via == nil {
		return fmt.Errorf("%w: the origin of %q is no longer configured", readcount.ErrRefused, to.Host)
	}
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(report); err != nil {
		return fmt.Errorf("%w: %w", readcount.ErrRefused, err)
	}
	header := append(httpmsg.ParseLines(nil, to.Lines), httpmsg.Field{Name: "User-Agent", Value: surrogate.Device},
		httpmsg.Field{Name: surrogate.CapabilityHeader, Value: capability}, httpmsg.Field{Name: "Via", Value: "1.1 edge"})
	header = via.RequestHeader(new(httpmsg.Arena), header).
		With("Content-Type", "application/json").With(surrogate.ReportHeader, surrogate.ReportOfReads)

	ctx, cancel := context.WithTimeout(ctx, via.OriginTimeout)
	defer cancel()
	resp, err := settings.Origins[via.Origin.Index].Do(ctx, &upstream.Request{
		Method: http.MethodPost, Target: surrogate.ReadsPath, Header: header,
		Body: &body, BodyLength: int64(body.Len()), Timeout: via.OriginTimeout,
	})
	if err == nil {
		defer resp.Body.Close()
		_, _ = io.CopyN(io.Discard, resp.Body, 4<<10) // so that the connection is kept
		err = reportFailure(resp.Status)
	}
	if err != nil {
		return fmt.Errorf("POST %s%s: %w", to.Host, surrogate.ReadsPath, err)
	}
	return nil
}

func reportFailure(status int) error {
	switch {
	case status/100 == 2:
		return nil
	case status >= 500, status == http.StatusRequestTimeout, status == http.StatusTooManyRequests:
		return statusError(status)
	}
	return fmt.Errorf("%w: %w", readcount.ErrRefused, statusError(status))
}
