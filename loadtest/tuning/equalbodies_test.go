package tuning

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkEqualBodies has 2,000 users fetch a 64 KiB template that is cached for each of them,
// with gzip, through a 32 MiB cache. Either all get the same bytes, with all entries hot or
// with 100 hot, or each body starts with its user's number. It counts the copies that are
// left, their memory, and how many bodies were parsed and compressed.
func BenchmarkEqualBodies(b *testing.B) {
	const users, size = 2000, 64 << 10
	d := rand.New(rand.NewPCG(9, 3))
	var text strings.Builder
	for text.Len() < size {
		fmt.Fprintf(&text, "<li>item %d</li>\n", d.IntN(10_000))
	}
	for _, variant := range []struct {
		name, setting string
		equal         bool
	}{{"equal/hot", "", true}, {"equal/warm", "hot_entries: 100", true}, {"different", "", false}} {
		body := func(cookie string) string {
			if variant.equal {
				cookie = ""
			}
			return (cookie + text.String())[:size]
		}
		b.Run(variant.name, func(b *testing.B) {
			for b.Loop() {
				e := edgetest.Start(b, func(w http.ResponseWriter, r *http.Request) {
					edgetest.Reply(w, body(r.Header.Get("Cookie")), `Surrogate-Control: max-age=86400, content="ESI/1.0", cacheid="(,user)"`)
				}, "cache_size: 32MiB", variant.setting)
				for user := range users {
					cookie := fmt.Sprint("user=", user)
					e.Get("/", "Cookie: "+cookie, "Accept-Encoding: gzip").Is(body(cookie))
				}
				b.ReportMetric(e.Metric("edge_cache_entries"), "kept")
				b.ReportMetric(e.Metric("edge_cache_bytes")/(1<<20), "MiB")
				b.ReportMetric(e.Metric("edge_parsed_bytes_total")/size, "parsed")
				b.ReportMetric(e.Metric("edge_compressed_bytes_total")/size, "compressed")
			}
		})
	}
}
