package tuning

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/surrogate"
)

// BenchmarkReportReads times a hit whose reads are counted, beside one whose reads are not.
//
// Every core asks for the same response, which is the worst case for a counter: a 1 KB object,
// or a page of ten such fragments, of which each is counted. The proxy is called without a
// socket, whose cost would hide the difference. Reports go to the origin once a second.
func BenchmarkReportReads(b *testing.B) {
	for _, target := range []string{"/object", "/page10"} {
		for _, directive := range []string{"plain", "report-reads"} {
			b.Run(target[1:]+"/"+directive, func(b *testing.B) {
				e := edgetest.Start(b, func(w http.ResponseWriter, r *http.Request) {
					body, lines := strings.Repeat("x", 1000), []string{"Surrogate-Control: max-age=60, " + directive}
					if r.URL.Path == "/page10" {
						body, lines = "", append(lines, edgetest.ESI)
						for i := range 10 {
							body += fmt.Sprintf(`<esi:include src="/%d"/>`, i)
						}
					}
					edgetest.Reply(w, body, lines...)
				}, "read_report_interval: 1s")
				e.Get(target, "Host: shop.example").HasStatus(http.StatusOK)
				b.ReportAllocs()
				b.ResetTimer()
				b.RunParallel(func(pb *testing.PB) {
					request := &httpmsg.Request{
						Method: http.MethodGet, Scheme: "http", Host: "shop.example", Target: target, Proto: "HTTP/1.1", Peer: netip.IPv6Loopback(),
					}
					for pb.Next() {
						e.Proxy().Serve(b.Context(), request, unheard{})
					}
				})
				b.StopTimer()
				counted := e.Metric("edge_reads_waiting") + e.Metric("edge_reads_reported_total")
				if e.Origin.Count(target) != 1 || counted > 0 != (directive != "plain") {
					b.Fatalf("%d fetches, %v reads counted in %d reports", e.Origin.Count(target), counted, e.Origin.Count(surrogate.ReadsPath))
				}
			})
		}
	}
}

// unheard is a visitor who takes hits, and does nothing with them.
type unheard struct{ httpmsg.Responder }

func (unheard) Send(int, []byte, int64, [][]byte) {}
func (unheard) Sent() (status int, bytes int64)   { return http.StatusOK, 0 }
