//go:build peers && linux

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/esi-edge/edge/loadtest/compare/internal/report"
)

// compare runs the command briefly. The tests assert that there are figures, never what they are.
func compare(t *testing.T, args ...string) (r report.Report, out []byte) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "figures.json")
	args = append([]string{"run", ".", "-rounds", "1", "-duration", "1s", "-warmup", "0s", "-json", file}, args...)
	out, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(text, &r); err != nil {
		t.Fatal(err)
	}
	return r, out
}

func TestPeersOverHTTP2AndOnMisses(t *testing.T) {
	r, out := compare(t, "-workloads", "h2-page10,miss,even", "-servers", "edge,nginx", "-even-pages", "200")
	if len(r.Rows) != 3 {
		t.Fatalf("want three rows:\n%s", out)
	}
	for _, row := range r.Rows {
		for _, name := range []string{"edge", nginxName} {
			if cell := row.Cells[name]; cell.Median.CPUMicros <= 0 || cell.Median.P99Millis <= 0 {
				t.Errorf("%s, %s has no figure: %+v", row.Title, name, cell.Gap)
			}
		}
	}
}

func TestPeersWithRules(t *testing.T) {
	r, out := compare(t, "-workloads", "rules", "-servers", "edge,varnish")
	if len(r.Rows) != 4 {
		t.Fatalf("want four rows:\n%s", out)
	}
	for _, row := range r.Rows {
		for _, name := range []string{"edge", varnishName} {
			if cell := row.Cells[name]; cell.Median.CPUMicros <= 0 {
				t.Errorf("%s, %s has no figure: %+v", row.Title, name, cell.Gap)
			}
		}
	}
}

func TestPeers(t *testing.T) {
	r, out := compare(t, "-workloads", "personal-gzip,purged,memory", "-entries", "2000", "-cache-size", "64MiB")
	if len(r.Rows) != 4 || len(r.Rows[0].Cells) != 5 || len(r.Memory) != 2 {
		t.Fatalf("want four rows of five servers, and the memory of edge and of Varnish with xkey:\n%s", out)
	}
	for name, cell := range r.Rows[0].Cells {
		if cell.Median.CPUMicros <= 0 {
			t.Errorf("%s has no figure: %+v", name, cell.Gap)
		}
	}
	for _, m := range r.Memory {
		if m.Filled <= 0 || len(m.PurgeMillis) != purgedGroups {
			t.Errorf("incomplete: %+v", m)
		}
	}
}
