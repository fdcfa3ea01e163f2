package e2e_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

// workloads serves a 1 KB object, and pages of cached 1.6 KB fragments.
func workloads(w http.ResponseWriter, r *http.Request) {
	pageOf := func(fragments int, extra string) {
		var body strings.Builder
		for i := range fragments {
			body.WriteString(prose("frame", 350) + include(fmt.Sprint("/fragment/", i, "?", r.URL.RawQuery)))
			if i == fragments/2 {
				body.WriteString(extra)
			}
		}
		Reply(w, body.String(), template, public)
	}
	switch r.URL.Path {
	case "/1k":
		Reply(w, prose("object", 1000), public, `ETag: "1"`)
	case "/page10":
		pageOf(10, "")
	case "/page50":
		pageOf(50, "")
	case "/personal":
		pageOf(10, include("user?action=portfolio"))
	case "/user":
		Reply(w, prose(cookie(r, "JSESSIONID"), 300), portfolio)
	default:
		Reply(w, prose(r.URL.Path, 1600), public, "Vary: "+r.URL.Query().Get("vary"))
	}
}

type hitCase struct{ path, coding string }

func hitCases() []hitCase {
	return []hitCase{
		{"/1k", "identity"}, {"/1k", "gzip"}, {"/page10", "identity"}, {"/page10", "gzip"}, {"/page10", "br"},
		{"/page10?vary=Accept-Language", "gzip"}, {"/page50", "identity"}, {"/personal", "identity"}, {"/personal", "gzip"},
	}
}

// hitter returns a function that makes one hit over a socket. It allocates nothing
// itself, so all that is counted is the edge's, fasthttp included.
func hitter(t testing.TB, e *Edge, c hitCase) func() {
	lines := []string{"Host: shop.example", "Accept-Encoding: " + c.coding, "Accept-Language: en", "Cookie: _ga=1; JSESSIONID=abc", "User-Agent: test"}
	Eventually(t, "a hit", func() bool { return strings.Contains(e.Get(c.path, lines...).Header.Get("Cache-Status"), "hit") })
	length := len(e.Get(c.path, lines...).Raw)
	request := []byte("GET " + c.path + " HTTP/1.1\r\n" + strings.Join(lines, "\r\n") + "\r\n\r\n")
	conn, buffer := e.Dial(), make([]byte, length+4096)
	_ = conn.SetDeadline(time.Time{})
	hit := func() {
		_, err := conn.Write(request)
		for read, want := 0, len(buffer); err == nil && read < want; {
			var n int
			n, err = conn.Read(buffer[read:])
			read += n
			if end := bytes.Index(buffer[:read], []byte("\r\n\r\n")); end >= 0 {
				want = end + 4 + length
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	for range 200 { // by when a page has its plan
		hit()
	}
	return hit
}

func BenchmarkHit(b *testing.B) {
	e := Start(b, workloads)
	for _, c := range hitCases() {
		b.Run(c.path[1:]+"/"+c.coding, func(b *testing.B) {
			hit := hitter(b, e, c)
			b.ReportAllocs()
			for b.Loop() {
				hit()
			}
		})
	}
}

func BenchmarkTenSlowIncludes(b *testing.B) {
	e := Start(b, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			time.Sleep(50 * time.Millisecond)
			Reply(w, "x", "Cache-Control: no-store")
			return
		}
		var body strings.Builder
		for i := range 10 {
			body.WriteString(include(fmt.Sprint("/", i)))
		}
		Reply(w, body.String(), template)
	})
	for b.Loop() {
		e.Get("/").Is("xxxxxxxxxx")
	}
}

// BenchmarkOpenMonitor times hits by turns with the monitor closed, and with a page that asks
// for its overview, misses and purges every second.
func BenchmarkOpenMonitor(b *testing.B) {
	e := Start(b, workloads)
	hit := hitter(b, e, hitCase{"/page10", "gzip"})
	hitsInASecond := func() (hits float64) {
		for end := time.Now().Add(time.Second); time.Now().Before(end); hits++ {
			hit()
		}
		return hits
	}
	var ratios []float64
	for b.Loop() {
		closed := hitsInASecond()
		wait := inParallel(1, func(int) {
			for _, view := range []string{"snapshot", "misses", "purges"} {
				e.Get(e.AdminURL + "/v1/monitor/" + view).HasStatus(http.StatusOK)
			}
		})
		ratios = append(ratios, hitsInASecond()/closed)
		wait()
	}
	slices.Sort(ratios)
	b.ReportMetric(ratios[len(ratios)/2], "open/closed")
}
