package edgetest

import (
	"encoding/json"
	"net/url"

	"github.com/esi-edge/edge/internal/explain"
)

// Explain has the admin listener explain the request that Get would make.
func (e *Edge) Explain(target string, lines ...string) *explain.Report {
	e.t.Helper()
	if e.host != "" {
		lines = append(lines, "Host: "+e.host)
	}
	answer := e.Get(e.AdminURL+"/v1/explain?"+url.Values{"url": {e.URL + target}, "header": lines}.Encode(), e.AdminLines...).HasStatus(200)
	var report explain.Report
	if err := json.Unmarshal([]byte(answer.Body), &report); err != nil || report.Page == nil {
		e.t.Fatalf("explaining %s: %v in %q", target, err, answer.Body)
	}
	return &report
}
