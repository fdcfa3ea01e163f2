// Package readreport serves origins that say report-reads. Such an origin learns of each read once:
// either the request reaches it, or the edge counts the read and reports it.
package readreport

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

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// Attach gives such responses a counter, and returns the reporter that sends what they count. It
// must be closed.
func Attach(e *engine.Engine, interval func() time.Duration) *readcount.Reporter {
	e.OnVerdict(addCounter)
	return readcount.New(readcount.Options{Send: sender{e}.send, Now: e.Now, Logger: e.Logger, Interval: interval})
}

func addCounter(r *engine.Request, resp *engine.Response, v *engine.Verdict) {
	if !resp.Control.ReportReads {
		return
	}
	site := slices.DeleteFunc(slices.Clone(r.Header), func(f httpmsg.Field) bool {
		return !f.IsAny("Host", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Port", "X-Forwarded-Prefix")
	})
	v.Reads = &readcount.Counter{Destination: readcount.Destination{
		Host: r.Host, Origin: r.Route.Origin.Name, Fingerprint: r.Route.Fingerprint(), Lines: string(site.AppendLines(nil)),
	}}
	v.Reads.Label = strings.Clone(resp.Control.ReadsLabel)
	if v.Reads.Label == "" {
		v.Reads.URL = strings.Clone(v.Place.Name)
	}
}

type sender struct{ engine *engine.Engine }

// send asks the origin as the route that fetched the responses would, in no visitor's name.
func (s sender) send(ctx context.Context, to readcount.Destination, report *surrogate.ReadReport) (failure error) {
	defer func() { failure = cmp.Or(s.engine.Recovered(recover()), failure) }()
	settings := s.engine.Settings()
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
		httpmsg.Field{Name: surrogate.CapabilityHeader, Value: forwarded.Capability}, httpmsg.Field{Name: "Via", Value: "1.1 edge"})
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
		return engine.StatusError(status)
	}
	return fmt.Errorf("%w: %w", readcount.ErrRefused, engine.StatusError(status))
}
