package loadtest

import (
	"context"
	"math"
	"net/http"
	"sync"
	"testing"
	"time"
)

// One request stalls for 400 ms while the other 99 fall due within the first 100. So each of
// them is at least 300 ms late, though the server answers it at once.
func TestAStallCountsForEveryRequestThatItDelays(t *testing.T) {
	t.Parallel()
	var once sync.Once
	url := serve(t, func(http.ResponseWriter, *http.Request) { once.Do(func() { time.Sleep(400 * time.Millisecond) }) })
	r := mustRun(t, Options{URLs: []string{url}, Connections: 1, Rate: 1000, Requests: 100})

	fastest := r.Latency.Curve[0].Latency
	if r.Latency.Count != 100 || fastest < 299 || r.Latency.P50 < r.Rate.Uncorrected.P50+290 {
		t.Errorf("corrected %+v\nuncorrected %+v", r.Latency, r.Rate.Uncorrected)
	}
	if r.Rate.Verdict == Kept || r.Rate.Late < 99 || r.Rate.Unsent != 0 {
		t.Errorf("rate: %+v", r.Rate)
	}
	expectText(t, render(t, r.WriteText), "NOT KEPT", "did not keep the rate", "uncorrected")
}

func TestRequestsThatNeverLeftAreCounted(t *testing.T) {
	t.Parallel()
	url := serve(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	r := mustRun(t, Options{URLs: []string{url}, Connections: 1, Rate: 1000, Duration: 200 * time.Millisecond, Timeout: time.Second})
	if r.Rate.Due != 200 || r.Rate.Unsent < 199 || r.Latency.Count != 200 || r.Latency.P50 < 100 {
		t.Errorf("rate %+v\nlatency %+v", r.Rate, r.Latency)
	}
}

func TestNothingIsSentEarly(t *testing.T) {
	t.Parallel()
	s := schedule{time.Now(), time.Now().Add(time.Hour), 500, 20}
	due := make(chan int64)
	done := make(chan dispatched)
	go func() { done <- s.dispatch(context.Background(), due) }()
	for n := range due {
		if early := time.Duration(n)*2*time.Millisecond - time.Since(s.start); early > 0 {
			t.Errorf("request %d came %v early", n, early)
		}
	}
	if d := <-done; d.sent != 20 || d.unsent != 0 || d.stopped.Sub(s.start) < 40*time.Millisecond {
		t.Errorf("got %+v", d)
	}
}

func TestAHugeBacklogIsRecordedWhole(t *testing.T) {
	t.Parallel()
	start := time.Now()
	s := schedule{start, start.Add(time.Hour), 1e6, math.MaxInt64}
	h := newHistogram()
	h.addUnsent(s, dispatched{unsent: s.dueBefore(s.end), stopped: s.end})
	if l := h.summary(); l.Count != 3600e6 || math.Abs(float64(l.P50)/1800e3-1) > 0.01 {
		t.Errorf("count %d, median %v", l.Count, l.P50)
	}
}

func TestWhoFellBehind(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		d    dispatched
		late int64
		cpu  float64
		want Verdict
	}{
		{dispatched{sent: 1000}, 10, 1, Kept},
		{dispatched{sent: 1000, blocked: time.Second}, 11, 0.2, TargetBehind},
		{dispatched{sent: 500, unsent: 500, blocked: time.Second}, 0, 0.2, TargetBehind},
		{dispatched{sent: 500, unsent: 500, blocked: time.Second}, 0, 0.95, GeneratorBehind},
		{dispatched{sent: 1000, overslept: time.Second}, 500, 0.2, GeneratorBehind},
	} {
		if got := judgeRate(1000, c.d, c.late, c.cpu).Verdict; got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
