package loadtest

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestReportInEveryForm(t *testing.T) {
	t.Parallel()
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/broken" {
			w.Header().Set("Cache-Status", "edge; fwd=uri-miss")
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		w.Header().Set("Cache-Status", "edge; hit; includes=5; fetched=1")
	})
	r := mustRun(t, Options{URLs: []string{url + "/?q=<script>", url, url, url + "/broken"}, Requests: 8, Rate: 1000})
	facts := []string{"75.0% (6 of 8)", "80.0% (24 of 30)", "200: 6; 502: 2", "2 (first: 502 Bad Gateway)", "and 3 more", "p99.9"}
	expectText(t, render(t, r.WriteText), facts...)

	page := render(t, r.WriteHTML)
	expectText(t, page, append(facts, "q=&lt;script&gt;", "prefers-color-scheme: dark")...)
	if found := regexp.MustCompile(`<script|href=|src=|url\(|NaN|Inf\b|ZgotmplZ`).FindString(page); found != "" || strings.Count(page, "<svg") != 4 {
		t.Errorf("%d plots, and %q in the page", strings.Count(page, "<svg"), found)
	}

	var decoded Report
	if err := json.Unmarshal([]byte(render(t, r.WriteJSON)), &decoded); err != nil {
		t.Fatal(err)
	}
	if got, want := render(t, decoded.WriteText), render(t, r.WriteText); got != want {
		t.Errorf("after JSON:\n%s\nbefore:\n%s", got, want)
	}
}

func TestReportOfNothing(t *testing.T) {
	t.Parallel()
	r := &Report{Seconds: 1, Interrupted: true}
	expectText(t, render(t, r.WriteText), "n/a", "interrupted")
	expectText(t, render(t, r.WriteHTML), "n/a", "interrupted")
	expectText(t, render(t, r.WriteJSON), `"cache": null`)
}

func TestPercentiles(t *testing.T) {
	t.Parallel()
	h := newHistogram()
	for i := range 1000 {
		h.add(time.Duration(i+1)*time.Microsecond, 1)
	}
	if l := h.summary(); l.P50 != 0.5 || l.P90 != 0.9 || l.P99 != 0.99 || l.Max != 1 {
		t.Errorf("got %+v", l)
	}
}

func TestFigures(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{Milliseconds(0.412).String(), "412µs"},
		{Milliseconds(12.345).String(), "12.3ms"},
		{Milliseconds(999.7).String(), "1s"},
		{share(999_999, 1_000_000), ">99.9% (999,999 of 1,000,000)"},
		{share(1, 10_000), "<0.1% (1 of 10,000)"},
		{size(1_250_000), "1.25 MB"},
		{Progress{2500 * time.Millisecond, 1200, 1, Sample{Throughput: 600, P99: 2, HitRatio: new(0.5)}}.String(), "2s  1,200 requests  600/s  p99 2ms  50.0% hits  1 error"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
