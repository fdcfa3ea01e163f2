// Package report holds the comparison's results, and writes them as Markdown and SVG.
package report

import (
	"fmt"
	"slices"
)

// Report is a whole run. Its JSON form holds every sample.
type Report struct {
	Setting []string `json:"setting"`
	Servers []Server `json:"servers"`
	Rows    []Row    `json:"rows"`
	Memory  []Memory `json:"memory,omitempty"`
}

// Server is a column.
type Server struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	// Edge marks a build of edge, which targets apply to.
	Edge bool `json:"edge"`
}

// Row is a workload.
type Row struct {
	Title   string          `json:"title"`
	Note    string          `json:"note,omitempty"`
	Targets []Target        `json:"targets,omitempty"`
	Cells   map[string]Cell `json:"cells"`
}

// Target asks that the peer's CPU time per request be at least Ratio times edge's.
type Target struct {
	Peer  string  `json:"peer"`
	Ratio float64 `json:"ratio,omitempty"`
	// P99 asks instead that edge's 99th percentile be the lower.
	P99 bool `json:"p99,omitempty"`
}

// Absence is why there is no figure.
type Absence string

// The absences.
const (
	Missing       Absence = "missing"
	NotApplicable Absence = "n/a"
	Failed        Absence = "failed"
)

// Gap stands where there is no figure. Its zero value means that there is one.
type Gap struct {
	Absence Absence `json:"absence,omitempty"`
	Reason  string  `json:"reason,omitempty"`
}

// Cell is one server under one workload.
type Cell struct {
	Gap
	Median  Sample   `json:"median,omitzero"`
	Samples []Sample `json:"samples,omitempty"`
}

// Sample is one run.
type Sample struct {
	CPUMicros       float64 `json:"cpu_us_per_request"`
	PerSecond       float64 `json:"requests_per_second"`
	P99Millis       float64 `json:"p99_ms"`
	BytesPerRequest float64 `json:"bytes_per_request"`
	OriginRequests  float64 `json:"origin_requests"`
}

// Memory is one server filled with tagged entries.
type Memory struct {
	Gap
	Server  string `json:"server"`
	Entries int    `json:"entries"`
	// Resident bytes of the whole server.
	Empty    int64 `json:"resident_empty"`
	Filled   int64 `json:"resident_filled"`
	AfterUse int64 `json:"resident_after_hits"`

	P99Millis      float64   `json:"p99_ms"`
	SmallP99Millis float64   `json:"small_cache_p99_ms"`
	PurgeMillis    []float64 `json:"purge_ms"`
}

// NewCell takes the median of each figure by itself.
func NewCell(samples []Sample) Cell {
	of := func(figure func(Sample) float64) float64 {
		values := make([]float64, len(samples))
		for i, s := range samples {
			values[i] = figure(s)
		}
		return median(values)
	}
	return Cell{Samples: samples, Median: Sample{
		CPUMicros:       of(func(s Sample) float64 { return s.CPUMicros }),
		PerSecond:       of(func(s Sample) float64 { return s.PerSecond }),
		P99Millis:       of(func(s Sample) float64 { return s.P99Millis }),
		BytesPerRequest: of(func(s Sample) float64 { return s.BytesPerRequest }),
		OriginRequests:  of(func(s Sample) float64 { return s.OriginRequests }),
	}}
}

func (c Cell) measured() bool { return len(c.Samples) > 0 }

func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Failures counts the measurements that went wrong. A missed target is not one.
func (r Report) Failures() (n int) {
	for _, row := range r.Rows {
		for _, cell := range row.Cells {
			if cell.Absence == Failed {
				n++
			}
		}
	}
	for _, m := range r.Memory {
		if m.Absence == Failed {
			n++
		}
	}
	return n
}

// figure keeps about three digits.
func figure(v float64) string {
	switch {
	case v >= 100:
		return fmt.Sprintf("%.0f", v)
	case v >= 10:
		return fmt.Sprintf("%.1f", v)
	}
	return fmt.Sprintf("%.2f", v)
}
