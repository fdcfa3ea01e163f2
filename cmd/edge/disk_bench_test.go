package main

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

var keptStore = flag.String("store", "", "the `folder` in which BenchmarkMillionOnDisk builds its store, or finds it again")

const (
	million  = 1_000_000
	forAYear = "public, max-age=31536000"
)

func productTarget(n int) string { return fmt.Sprint("/product/", n) }

// productBody is 1 KiB, of which half does not compress.
func productBody(n int) []byte {
	noise := make([]byte, 512)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(noise)
	return fmt.Appendf(nil, "%x", noise)
}

// fillStore goes on where an earlier call has stopped. Pushing is the quickest way in.
func fillStore(b *testing.B, dir string) {
	e := edgetest.Start(b, http.NotFound, "disk: "+dir)
	target := e.Pushes()
	for n := int(e.Metric("edge_disk_entries")); n < million; n++ {
		err := target.Push(target.Fence(), invalidator.Response{
			URL: "http://" + storeHost + productTarget(n), Status: http.StatusOK, Body: productBody(n),
			Header: http.Header{"Cache-Control": {forAYear}, "Content-Type": {"text/html"}, "Surrogate-Key": {fmt.Sprintf("product:%d group:%d", n, n/1000)}},
		})
		if err != nil {
			b.Fatal(err)
		}
		for n%1000 == 0 && e.Metric("edge_disk_backlog") > 10_000 {
			time.Sleep(10 * time.Millisecond)
		}
	}
	e.Restart()
}

// BenchmarkMillionOnDisk runs real processes on a store of a million responses, and leaves all of them there.
func BenchmarkMillionOnDisk(b *testing.B) {
	dir := cmp.Or(*keptStore, b.TempDir())
	fillStore(b, dir)
	origin := edgetest.NewOrigin(b, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, strings.Repeat("news", 8<<10), "Cache-Control: "+forAYear, "Surrogate-Key: news")
	})
	serve := func(b *testing.B) *process { return startServe(b, "serve", "--origin", origin.URL, "--disk", dir) }
	readProduct := func(b *testing.B, p *process) {
		if n := rand.IntN(million); p.get(productTarget(n)) != "200 "+string(productBody(n)) {
			b.Fatalf("product %d is not on disk", n)
		}
	}
	// So that the next start has megabytes of log to read.
	writeNews := func(b *testing.B, p *process) {
		for n := range 200 {
			p.get(fmt.Sprint("/news/", n))
		}
		edgetest.Eventually(b, "the writes", func() bool { return p.metric("edge_disk_backlog") == 0 })
		if answer := p.purge(`{"ids": ["news"]}`); !strings.HasPrefix(answer, "200 ") {
			b.Fatal(answer)
		}
	}

	b.Run("first hit after a kill", func(b *testing.B) {
		var worst time.Duration
		p := serve(b)
		for b.Loop() {
			b.StopTimer()
			writeNews(b, p)
			p.signal(syscall.SIGKILL)
			_ = p.Wait()
			b.StartTimer()
			began := time.Now()
			p = serve(b)
			readProduct(b, p)
			worst = max(worst, time.Since(began))
		}
		b.ReportMetric(float64(worst.Milliseconds()), "worst-ms")
	})
	b.Run("hit", func(b *testing.B) {
		p := serve(b)
		for b.Loop() {
			readProduct(b, p)
		}
	})
	b.Run("pattern purge", func(b *testing.B) {
		p := serve(b)
		for b.Loop() {
			if answer := p.purge(`{"patterns": [{"url": "nowhere$"}]}`); !strings.HasPrefix(answer, `200 {"invalidated":0`) {
				b.Fatal(answer)
			}
		}
	})
}
