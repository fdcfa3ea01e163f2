package loadtest

import (
	"encoding/json"
	"io"
	"time"
)

const maxListedURLs = 20

// A Report is the result of a run. It holds no header and no user's value.
type Report struct {
	// URLs are the first 20 of URLCount.
	URLs        []string  `json:"urls"`
	URLCount    int       `json:"url_count"`
	Connections int       `json:"connections"`
	Users       int       `json:"users"`
	Start       time.Time `json:"start"`
	// Seconds runs until the last request has ended.
	Seconds     float64 `json:"seconds"`
	Interrupted bool    `json:"interrupted"`

	// Requests counts those that ended. Responses got a whole answer, of any status.
	// Failed got none, or a 4xx or 5xx.
	Requests  int64 `json:"requests"`
	Responses int64 `json:"responses"`
	Failed    int64 `json:"failed"`
	// Throughput is responses a second.
	Throughput float64 `json:"throughput"`
	// BodyBytes is the size of the responses' bodies as they were sent.
	BodyBytes int64 `json:"body_bytes"`
	// Latency covers responses and timeouts. At a fixed rate it counts from when a request
	// was due, and unsent requests count with the time that they had waited.
	Latency  Latency       `json:"latency"`
	Statuses map[int]int64 `json:"statuses"`
	// Errors has the most frequent kind first.
	Errors []ErrorCount `json:"errors"`
	// Cache is nil if no response had Cache-Status.
	Cache *CacheReport `json:"cache"`
	// Rate and Purges are nil if the run had none.
	Rate   *RateReport  `json:"rate"`
	Purges *PurgeReport `json:"purges"`
	// GeneratorCPU is the share of its cores that this process used, or 0 if unknown.
	// Near 1, the figures show the limit of the generator and not of the target.
	GeneratorCPU float64  `json:"generator_cpu"`
	Timeline     []Sample `json:"timeline"`
}

// Milliseconds is a latency.
type Milliseconds float64

// Latency summarises an HdrHistogram of Count values, to three significant digits.
type Latency struct {
	Count int64        `json:"count"`
	Mean  Milliseconds `json:"mean_ms"`
	P50   Milliseconds `json:"p50_ms"`
	P90   Milliseconds `json:"p90_ms"`
	P99   Milliseconds `json:"p99_ms"`
	P999  Milliseconds `json:"p99_9_ms"`
	P9999 Milliseconds `json:"p99_99_ms"`
	Max   Milliseconds `json:"max_ms"`
	// Curve is for plotting. It has ten points up to the 90th percentile, ten more up to the 99th, and
	// so on.
	Curve []Percentile `json:"curve,omitempty"`
}

// A Percentile says that Percent of the requests took no longer than Latency.
type Percentile struct {
	Percent float64      `json:"percent"`
	Latency Milliseconds `json:"ms"`
}

// ErrorCount counts the failures of one kind, and describes the first.
type ErrorCount struct {
	Kind  ErrorKind `json:"kind"`
	Count int64     `json:"count"`
	First string    `json:"first"`
}

// CacheReport adds up the Responses that had Cache-Status. One is a hit if any cache says so.
type CacheReport struct {
	Responses int64   `json:"responses"`
	Hits      int64   `json:"hits"`
	HitRatio  float64 `json:"hit_ratio"`
	// Includes and IncludeHits count the parts of pages that an edge assembled.
	Includes    int64 `json:"includes"`
	IncludeHits int64 `json:"include_hits"`
}

// RateReport tells how well a fixed rate was kept.
type RateReport struct {
	Wanted  float64 `json:"wanted"`
	Verdict Verdict `json:"verdict"`
	// Due counts the requests whose time came. Late counts those sent over 10 ms after it, and Unsent
	// those never sent.
	Due    int64 `json:"due"`
	Late   int64 `json:"late"`
	Unsent int64 `json:"unsent"`
	// Uncorrected is the latency counted from when each request was really sent.
	Uncorrected Latency `json:"uncorrected"`
}

// A Verdict says whether a rate was kept, or who fell behind.
type Verdict string

// The verdicts.
const (
	Kept            Verdict = "kept"             // at most 1% were late or unsent
	TargetBehind    Verdict = "target-behind"    // every connection was waiting for an answer
	GeneratorBehind Verdict = "generator-behind" // this process lacked processor time
)

// A PurgeReport covers the purges of a run. Their latency counts from when they were due.
type PurgeReport struct {
	Rate       float64 `json:"rate"`
	Sent       int64   `json:"sent"`
	Unsent     int64   `json:"unsent"`
	Failed     int64   `json:"failed"`
	FirstError string  `json:"first_error,omitempty"`
	// Invalidated is the number of entries that they matched.
	Invalidated int64   `json:"invalidated"`
	Latency     Latency `json:"latency"`
}

// A Sample covers the requests that ended between the sample before it and Seconds.
type Sample struct {
	Seconds float64 `json:"seconds"`
	// Throughput and ErrorRate are responses and failures a second.
	Throughput float64 `json:"throughput"`
	ErrorRate  float64 `json:"error_rate"`
	// P50 and P99 are zero if there was nothing to measure.
	P50 Milliseconds `json:"p50_ms"`
	P99 Milliseconds `json:"p99_ms"`
	// HitRatio is nil if no response had Cache-Status.
	HitRatio *float64 `json:"hit_ratio"`
}

// Progress is the state of a run so far.
type Progress struct {
	Elapsed          time.Duration
	Requests, Failed int64
	Latest           Sample
}

// WriteJSON writes the report as an indented JSON object.
func (r *Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}
