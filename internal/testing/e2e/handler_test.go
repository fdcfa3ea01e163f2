package e2e_test

import (
	"net/http"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// BenchmarkHandlerAlone times hits without a socket, whose cost would hide a small change. It
// reports the fastest batch, which other work on the machine cannot make faster.
func BenchmarkHandlerAlone(b *testing.B) { timeHandler(b, edgetest.Start(b, workloads)) }

// BenchmarkHandlerWithRules does so under the rules of the comparison with Varnish.
func BenchmarkHandlerWithRules(b *testing.B) {
	rules, err := os.ReadFile("../../../loadtest/compare/configs/edge/rules.yaml")
	if err != nil {
		b.Fatal(err)
	}
	timeHandler(b, edgetest.Start(b, workloads, string(rules)))
}

func timeHandler(b *testing.B, e *edgetest.Edge) {
	for _, c := range hitCases() {
		b.Run(c.path[1:]+"/"+c.coding, func(b *testing.B) {
			hitter(b, e, c)()
			request := &httpmsg.Request{
				Method: http.MethodGet, Scheme: "http", Host: "shop.example", Target: c.path, Proto: "HTTP/1.1", Peer: netip.IPv6Loopback(),
				Header: httpmsg.ParseLines(nil, "Accept-Encoding: "+c.coding+"\r\nAccept-Language: en\r\nCookie: _ga=1; JSESSIONID=abc\r\n"),
			}
			const batch = 200
			ctx, fastest := b.Context(), time.Hour
			for b.Loop() {
				began := time.Now()
				for range batch {
					e.Proxy().Serve(ctx, request, discarded{})
				}
				fastest = min(fastest, time.Since(began))
			}
			b.ReportMetric(float64(fastest)/batch, "ns/op")
		})
	}
}

type discarded struct{ httpmsg.Responder }

func (discarded) Send(int, []byte, int64, [][]byte) {}
func (discarded) Sent() (status int, bytes int64)   { return http.StatusOK, 0 }
