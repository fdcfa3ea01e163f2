package origin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/surrogate"
)

const (
	maxReportBytes = 1 << 20
	maxReportID    = 128
	// reportMemory is how long a report's ID is known: longer than an edge goes on sending it.
	reportMemory      = 2 * time.Hour
	reportMemoryBytes = 4 << 20
)

// believesEdge reports whether a request that claims to come from an edge may report reads. If the
// application knows of no edge, there may be none in front of it to strip that claim from a visitor's
// request.
func (c *Cache) believesEdge(r *http.Request) bool {
	if c.opts.IsEdge != nil && r.Context().Value(pushingKey{}) == nil {
		return c.opts.IsEdge(r)
	}
	return len(c.edges) > 0 || c.opts.Cluster != nil
}

// serveReport takes an edge's report of reads.
func (x *exchange) serveReport(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	if !x.reportsReads || r.Method != http.MethodPost || r.Header.Get(surrogate.ReportHeader) != surrogate.ReportOfReads {
		http.Error(w, "403 Forbidden: only an edge reports reads", http.StatusForbidden)
		return
	}
	report, err := readReport(http.MaxBytesReader(w, r.Body, maxReportBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		http.Error(w, fmt.Sprintf("413 Content Too Large: a report has at most %d bytes", maxReportBytes), http.StatusRequestEntityTooLarge)
		return
	}
	if err != nil {
		http.Error(w, "400 Bad Request: "+err.Error(), http.StatusBadRequest)
		return
	}
	if err := x.cache.acceptReport(r.Context(), report); err != nil {
		x.cache.opts.OnError(r.Context(), fmt.Errorf("origin: taking an edge's report of reads: %w", err))
		http.Error(w, "503 Service Unavailable: send the report again", http.StatusServiceUnavailable)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func readReport(body io.Reader) (report surrogate.ReadReport, _ error) {
	text, err := io.ReadAll(body)
	if err != nil {
		return report, err
	}
	if err := json.Unmarshal(text, &report); err != nil {
		return report, fmt.Errorf("the report is malformed: %w", err)
	}
	if report.ID == "" || len(report.ID) > maxReportID {
		return report, fmt.Errorf("the report needs an id of 1 to %d bytes", maxReportID)
	}
	if i := slices.IndexFunc(report.Reads, func(line surrogate.Reads) bool { return line.Count < 1 }); i >= 0 {
		return report, fmt.Errorf("reads[%d] has a count below 1", i)
	}
	return report, nil
}

// acceptReport gives a report to OnReads only once, even if its sender has missed the answer and sends
// it again.
func (c *Cache) acceptReport(ctx context.Context, report surrogate.ReadReport) error {
	t := c.tally
	t.reporting.Lock()
	defer t.reporting.Unlock()
	if t.accepted.Get(report.ID, time.Now()) != nil {
		return nil
	}
	if err := c.opts.OnReads(ctx, report); err != nil {
		return err
	}
	_, _ = t.accepted.Put(t.accepted.Stamp(), &fragcache.Item[struct{}]{Key: report.ID, Expires: time.Now().Add(reportMemory)})
	return nil
}
