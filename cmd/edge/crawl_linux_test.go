//go:build !race

package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// residentBound is the most memory that the manual allows a process with such a cache.
func residentBound(cacheBytes int) int { return cacheBytes*3/2 + 48<<20 }

// peakResident is the most memory that a process has had. The test binary's code is larger than
// the program's, since it holds a broker too, and that part is left out.
func (p *process) peakResident() int {
	const programKiB = 33 << 10
	return (p.statusKiB("VmHWM") - max(p.statusKiB("RssFile")-programKiB, 0)) << 10
}

// wordSalad returns text that compresses about as well as prose.
func wordSalad(size int) string {
	random, text := rand.New(rand.NewPCG(1, 1)), make([]byte, 0, size+8)
	for len(text) < size {
		text = append(strconv.AppendUint(text, random.Uint64N(500)*7919, 36), ' ')
	}
	return string(text[:size])
}

// A crawl asks for each of endless responses once.
type crawl struct {
	name string
	// size is that of the nth body, for a cache whose largest object is as given.
	size func(n, largest int) int
	// ask and answer, if set, add to the nth request and to its response's header.
	ask    func(n int, r *http.Request)
	answer func(n int) []string
	// weight is about what a response takes in the cache beside its body.
	weight int
}

func crawls() []crawl {
	fixed := func(size int) func(_, _ int) int { return func(_, _ int) int { return size } }
	mixed := func(n, largest int) int {
		random := rand.New(rand.NewPCG(uint64(n), 0))
		if n%200 == 0 {
			return 1 + random.IntN(min(largest, 12<<20))
		}
		return 64 << random.IntN(12)
	}
	padding := strings.Repeat("x", 16<<10)
	return []crawl{
		{name: "small", size: fixed(2 << 10), weight: 500},
		{name: "medium", size: fixed(200 << 10)},
		{name: "large", size: func(n, largest int) int { return min(largest, 8<<20) / (1 + n%8) }},
		{name: "largest", size: func(n, largest int) int { return largest - n }},
		{name: "mixed", size: mixed},
		{name: "compressed", size: mixed, ask: func(n int, r *http.Request) {
			r.Header.Set("Accept-Encoding", []string{"gzip", "br", "zstd"}[n%3])
		}},
		{name: "hosts", size: fixed(100), weight: 3 << 10, ask: func(n int, r *http.Request) {
			r.Host = fmt.Sprint(padding[:1<<10], n, ".example")
		}},
		{name: "variants", size: fixed(100), weight: len(padding) / 2,
			ask:    func(n int, r *http.Request) { r.Header.Set("X-Variant", fmt.Sprint(n, padding)) },
			answer: func(int) []string { return []string{"Vary: X-Variant"} }},
		{name: "IDs", size: fixed(100), weight: 5 << 10, answer: func(n int) []string {
			var ids []string
			for i := range 100 {
				ids = append(ids, fmt.Sprint(n, ":", i))
			}
			return []string{"Xkey: " + strings.Join(ids, " ")}
		}},
		{name: "rules", size: fixed(100), weight: len(padding) / 2, answer: func(n int) []string {
			return []string{fmt.Sprintf(`Surrogate-Control: max-age=3600, cacheid="([p%d])", note=%q`, n, padding)}
		}},
		{name: "unstored", size: fixed(100), weight: len(padding) / 2,
			ask:    func(_ int, r *http.Request) { r.URL.RawQuery = padding },
			answer: func(int) []string { return []string{"Cache-Control: private"} }},
	}
}

// BenchmarkCrawl has 32 visitors fetch several times what the cache holds, and fails if the
// process outgrows its bound. Run it with -benchtime 1x.
func BenchmarkCrawl(b *testing.B) {
	for _, cacheBytes := range []int{64 << 20, 256 << 20} {
		for _, c := range crawls() {
			b.Run(fmt.Sprintf("%dMiB/%s", cacheBytes>>20, c.name), func(b *testing.B) {
				peak := 0
				for b.Loop() {
					peak = max(peak, c.run(b, cacheBytes))
				}
				b.ReportMetric(float64(peak)/(1<<20), "peak-MiB")
				b.ReportMetric(float64(residentBound(cacheBytes))/(1<<20), "bound-MiB")
			})
		}
	}
}

// run returns the peak of resident memory.
func (c *crawl) run(t testing.TB, cacheBytes int) (peak int) {
	const visitors = 32
	largest := min(cacheBytes/4, 64<<20)
	origin := httptest.NewServer(c.origin(largest))
	defer origin.Close()
	p := startServe(t, "serve", "--origin", origin.URL, "--cache-size", strconv.Itoa(cacheBytes))
	defer p.Process.Kill() //nolint:errcheck // it may have ended
	client := &http.Client{Transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: visitors}}
	defer client.CloseIdleConnections()

	var next, crawled atomic.Int64
	var all sync.WaitGroup
	for range visitors {
		all.Go(func() {
			for !t.Failed() && (crawled.Load() < int64(max(4*cacheBytes, 128<<20)) || next.Load() < 2*visitors) {
				n := int(next.Add(1))
				if err := c.visit(client, p.url, n); err != nil {
					t.Error(err)
				}
				crawled.Add(int64(c.size(n, largest) + c.weight))
			}
		})
	}
	all.Wait()
	if held := p.metric("edge_cache_bytes"); held < cacheBytes/2 {
		t.Errorf("the crawl has left only %d bytes in the cache", held)
	}
	if peak = p.peakResident(); peak > residentBound(cacheBytes) {
		t.Errorf("%d MiB were resident, and the bound is %d", peak>>20, residentBound(cacheBytes)>>20)
	}
	return peak
}

func (c *crawl) origin(largest int) http.HandlerFunc {
	text := wordSalad(1 << 20)
	return func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.URL.Path[1:])
		size := c.size(n, largest)
		edgetest.AddLines(w.Header(), "Content-Type: text/html", "Cache-Control: max-age=3600")
		if c.answer != nil {
			edgetest.AddLines(w.Header(), c.answer(n)...)
		}
		if n%2 == 0 {
			w.Header().Set("Content-Length", strconv.Itoa(size))
		}
		// Equal bodies would be held once.
		for piece := r.URL.Path; size > 0; piece = text {
			written, err := io.WriteString(w, piece[:min(size, len(piece))])
			if size -= written; err != nil {
				return
			}
		}
	}
}

func (c *crawl) visit(client *http.Client, base string, n int) error {
	request, _ := http.NewRequest(http.MethodGet, fmt.Sprint(base, "/", n), nil)
	if c.ask != nil {
		c.ask(n, request)
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
		return fmt.Errorf("response %d: %s, %w", n, response.Status, err)
	}
	return nil
}
