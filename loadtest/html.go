package loadtest

import (
	_ "embed" // for the page's template
	"html/template"
	"io"
	"math"
	"slices"
	"strconv"
)

//go:embed report.html
var pageTemplate string

// WriteHTML writes the report as one page with plots. The page has no script and loads nothing.
func (r *Report) WriteHTML(w io.Writer) error {
	page, err := template.New("report").Parse(pageTemplate)
	if err != nil {
		return err
	}
	plots := slices.DeleteFunc(append(r.timePlots(), r.percentilePlot()), func(p plot) bool { return len(p.Lines) == 0 })
	return page.Execute(w, struct {
		Report  *Report
		Summary summary
		Plots   []plot
	}{r, r.summary(), plots})
}

func formatLatency(ms float64) string { return Milliseconds(ms).String() }

func (r *Report) timePlots() []plot {
	var responses, failures, wanted, p50, p99, hits []point
	end := r.Seconds
	for _, s := range r.Timeline {
		end = max(end, s.Seconds)
		responses = append(responses, point{s.Seconds, s.Throughput})
		if r.Failed > 0 {
			failures = append(failures, point{s.Seconds, s.ErrorRate})
		}
		if r.Rate != nil {
			wanted = append(wanted, point{s.Seconds, r.Rate.Wanted})
		}
		if s.P99 > 0 {
			p50, p99 = append(p50, point{s.Seconds, float64(s.P50)}), append(p99, point{s.Seconds, float64(s.P99)})
		}
		if s.HitRatio != nil {
			hits = append(hits, point{s.Seconds, 100 * *s.HitRatio})
		}
	}
	seconds := axis{end, roundStep(end), func(s float64) string { return rounded(s) + "s" }}
	return []plot{
		newPlot("Throughput, per second", seconds, rounded,
			series{"responses", "first", responses}, series{"errors", "bad", failures}, series{"wanted", "guide", wanted}),
		newPlot("Hit ratio", seconds, func(percent float64) string { return rounded(percent) + "%" }, series{"hits", "first", hits}),
		newPlot("Latency over time", seconds, formatLatency, series{"p50", "first", p50}, series{"p99", "second", p99}),
	}
}

// percentilePlot spaces 90%, 99%, 99.9% and so on evenly, which spreads out the tail.
func (r *Report) percentilePlot() plot {
	nines := axis{1, 1, func(n float64) string {
		return strconv.FormatFloat(100-100*math.Pow(10, -n), 'f', max(0, int(n)-2), 64) + "%"
	}}
	curve := func(l Latency) (points []point) {
		for _, p := range l.Curve {
			x := -math.Log10(1 - p.Percent/100)
			nines.end = max(nines.end, x)
			points = append(points, point{x, float64(p.Latency)})
		}
		return points
	}
	all := []series{{"requests", "first", curve(r.Latency)}}
	if r.Rate != nil {
		all = append(all, series{"uncorrected", "guide", curve(r.Rate.Uncorrected)})
	}
	if r.Purges != nil {
		all = append(all, series{"purges", "second", curve(r.Purges.Latency)})
	}
	return newPlot("Latency by percentile", nines, formatLatency, all...)
}
