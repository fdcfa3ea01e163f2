package report

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

func TestMedians(t *testing.T) {
	samples := []Sample{{CPUMicros: 90, PerSecond: 2}, {CPUMicros: 10, PerSecond: 1}, {CPUMicros: 20, PerSecond: 3}}
	if got, want := NewCell(samples).Median, (Sample{CPUMicros: 20, PerSecond: 2}); got != want {
		t.Errorf("of three: got %+v, want %+v", got, want)
	}
	if got := NewCell(samples[:2]).Median.CPUMicros; got != 50 {
		t.Errorf("of two: got %v, want 50", got)
	}
}

func example() Report {
	return Report{
		Servers: []Server{{Name: "edge", Edge: true}, {Name: "limit"}, {Name: "a<b"}, {Name: "absent"}, {Name: "broken"}},
		Rows: []Row{{
			Title:   "this & that",
			Targets: []Target{{"limit", 0.85, false}, {"a<b", 10, false}, {"absent", 2, false}, {"limit", 0, true}, {"a<b", 0, true}},
			Cells: map[string]Cell{
				"edge":   NewCell([]Sample{{CPUMicros: 19}, {CPUMicros: 21}}),
				"limit":  NewCell([]Sample{{CPUMicros: 16, P99Millis: 1}}),
				"a<b":    NewCell([]Sample{{CPUMicros: 200}}),
				"absent": {Gap: Gap{Absence: Missing}},
				"broken": {Gap: Gap{Failed, "wrong\nbody"}},
			},
		}},
		Memory: []Memory{{Server: "edge", Entries: 1000, Filled: 2_000_000, AfterUse: 2_100_000,
			P99Millis: 3, SmallP99Millis: 2, PurgeMillis: []float64{50, 4, 6}}},
	}
}

func TestMarkdown(t *testing.T) {
	text := example().Markdown()
	for _, want := range []string{
		"| this & that | 20.0 (19.0–21.0) | 16.0 | 200 | missing | failed |",
		"| 0.80x | 10.0x | – | – | 0.85x limit: **missed**; 10x a<b: met; 2x absent: not measured; p99 below limit's: met; p99 below a<b's: **missed** |",
		"| 2000 | 2100 | 3.00 | 2.00 | 6.00 | under 2048 bytes: **missed**; p99 within 2x: met; purge within 10 ms: met |",
		"- this & that, broken: failed (wrong body).",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	if n := example().Failures(); n != 1 {
		t.Errorf("%d failures, want 1", n)
	}
}

func TestChart(t *testing.T) {
	type bar struct {
		Class string  `xml:"class,attr"`
		Width float64 `xml:"width,attr"`
	}
	var chart struct {
		Bars   []bar    `xml:"g>rect"`
		Labels []string `xml:"g>text"`
	}
	if err := xml.Unmarshal([]byte(example().SVG()), &chart); err != nil {
		t.Fatal(err)
	}
	if want := []bar{{"edge", 24}, {"peer", 19.2}, {"peer", 240}}; !slices.Equal(chart.Bars, want) {
		t.Errorf("bars %v, want %v", chart.Bars, want)
	}
	want := []string{"this & that", "edge", "20.0", "limit", "16.0", "a<b", "200", "absent", "missing", "broken", "failed"}
	if !slices.Equal(chart.Labels, want) {
		t.Errorf("labels %q, want %q", chart.Labels, want)
	}
}
