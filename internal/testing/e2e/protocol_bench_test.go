//go:build unix

package e2e_test

import (
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const loadConnections, loadStreams = 32, 4

// BenchmarkProtocolCost reports what a hit costs the edge over HTTP/2 and over HTTP/3. The load comes
// from another process, so the CPU time and the allocations are the edge's alone.
func BenchmarkProtocolCost(b *testing.B) {
	edgetest.OnlyHTTP1(b, "it chooses its protocols itself")
	certificate := edgetest.NewCertificate(b, "edge.test")
	e := edgetest.Start(b, workloads, "listen_tls: 127.0.0.1:0", "http3: true", "tls_cert: "+certificate.CertFile, "tls_key: "+certificate.KeyFile)
	for _, c := range []hitCase{{"/1k", "identity"}, {"/page10", "gzip"}, {"/page50", "identity"}} {
		for _, version := range []string{"2", "3"} {
			b.Run(c.path[1:]+"/"+c.coding+"/h"+version, func(b *testing.B) {
				b.ReportAllocs()
				began := cpuTime(b)
				load := exec.CommandContext(b.Context(), os.Args[0], "-test.run=^$", "-test.bench=^BenchmarkLoadForProtocolCost$", "-test.benchtime=1x",
					version, "https://"+e.TLSAddr().String()+c.path, c.coding, certificate.CertFile, strconv.Itoa(b.N))
				if output, err := load.CombinedOutput(); err != nil {
					b.Fatalf("%v: %s", err, output)
				}
				b.ReportMetric(float64((cpuTime(b)-began).Microseconds())/float64(b.N), "cpu-µs/op")
				b.ReportMetric(0, "ns/op") // which would be the load's pace
			})
		}
	}
}

func cpuTime(b *testing.B) time.Duration {
	runtime.GC() // so that each run pays for its own garbage
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkLoadForProtocolCost is that other process.
func BenchmarkLoadForProtocolCost(b *testing.B) {
	if flag.NArg() != 5 {
		b.Skip("BenchmarkProtocolCost runs it")
	}
	version, url, coding := flag.Arg(0), flag.Arg(1), flag.Arg(2)
	certificate, err := os.ReadFile(flag.Arg(3))
	if err != nil {
		b.Fatal(err)
	}
	trusting := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "edge.test"}
	trusting.RootCAs.AppendCertsFromPEM(certificate)
	requests, _ := strconv.ParseInt(flag.Arg(4), 10, 64)
	var sent atomic.Int64
	inParallel(loadConnections, func(int) {
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: trusting.Clone(), ForceAttemptHTTP2: true, MaxConnsPerHost: 1}}
		if version == "3" {
			client.Transport = edgetest.NewHTTP3Transport(b, trusting)
		}
		defer client.CloseIdleConnections()
		inParallel(loadStreams, func(int) {
			for sent.Add(1) <= requests && !b.Failed() {
				if err := fetchOver(client, version, url, coding); err != nil {
					b.Error(err)
				}
			}
		})()
	})()
}

func fetchOver(client *http.Client, version, url, coding string) error {
	req, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	req.Header.Set("Accept-Encoding", coding)
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK || !strings.HasPrefix(resp.Proto, "HTTP/"+version) {
		return fmt.Errorf("status %d over %s", resp.StatusCode, resp.Proto)
	}
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}
