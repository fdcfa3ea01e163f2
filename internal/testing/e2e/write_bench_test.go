//go:build unix

package e2e_test

import (
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin"
)

// BenchmarkWriteCost reports the CPU time of what follows a write. The application and its visitors
// are another process, so edge-µs and the allocations are the edge's alone.
//
//   - purge is one [origin.Cache.Invalidate] of two IDs. Here app-µs is the library's cost.
//   - post is a POST that is redirected, with nothing stored at either URL.
//   - fragment is a purge of one of a page's six includes, and two reads of the page.
//   - template is the same, but the purge takes the page's template too.
func BenchmarkWriteCost(b *testing.B) {
	edgetest.OnlyHTTP1(b, "the visitors are another process")
	for _, name := range []string{
		"purge/identity/1", "purge/identity/16", "post/identity/8",
		"fragment/identity/8", "fragment/gzip/8", "template/identity/8", "template/gzip/8",
	} {
		b.Run(name, func(b *testing.B) {
			listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
			if err != nil {
				b.Fatal(err)
			}
			defer listener.Close()
			socket, err := listener.File()
			if err != nil {
				b.Fatal(err)
			}
			defer socket.Close()
			e := edgetest.Start(b, http.NotFound, "origin: http://"+listener.Addr().String())
			app := exec.CommandContext(b.Context(), os.Args[0], "-test.run=^$", "-test.bench=^BenchmarkAppForWriteCost$", "-test.benchtime=1x",
				name, e.URL, e.AdminURL, strconv.Itoa(b.N))
			app.ExtraFiles = []*os.File{socket}
			b.ReportAllocs()
			b.ResetTimer()
			began := cpuTime(b)
			if output, err := app.CombinedOutput(); err != nil {
				b.Fatalf("%v: %s", err, output)
			}
			b.ReportMetric(float64((cpuTime(b)-began).Microseconds())/float64(b.N), "edge-µs/op")
			b.ReportMetric(float64((app.ProcessState.UserTime()+app.ProcessState.SystemTime()).Microseconds())/float64(b.N), "app-µs/op")
			b.ReportMetric(0, "ns/op") // which would be the application's pace
		})
	}
}

// BenchmarkAppForWriteCost is that other process.
func BenchmarkAppForWriteCost(b *testing.B) {
	if flag.NArg() != 4 {
		b.Skip("BenchmarkWriteCost runs it")
	}
	words := strings.Split(flag.Arg(0), "/")
	kind, coding := words[0], words[1]
	users, _ := strconv.Atoi(words[2])
	writes, _ := strconv.ParseInt(flag.Arg(3), 10, 64)
	listener, err := net.FileListener(os.NewFile(3, "origin"))
	if err != nil {
		b.Fatal(err)
	}
	server := &http.Server{Handler: brokerage()}
	go func() { _ = server.Serve(listener) }()
	defer server.Close()
	client, err := invalidator.NewClient(flag.Arg(2), invalidator.ClientOptions{})
	if err != nil {
		b.Fatal(err)
	}
	cache, err := origin.New(origin.Options{Edges: []*invalidator.Client{client}})
	if err != nil {
		b.Fatal(err)
	}
	defer cache.Close()

	var begun atomic.Int64
	inParallel(users, func(i int) {
		user, transport := fmt.Sprint("u", i), &http.Transport{}
		defer transport.CloseIdleConnections()
		ids := []string{"account:" + user, "orders:" + user}
		if kind == "template" {
			ids[1] = "page:" + user
		}
		for begun.Add(1) <= writes && !b.Failed() {
			var err error
			if kind == "post" {
				err = visitAs(transport, user, coding, http.MethodPost, flag.Arg(1)+"/buy", http.StatusSeeOther)
			} else {
				err = cache.Invalidate(b.Context(), ids...)
			}
			for reads := 0; err == nil && reads < 2 && (kind == "fragment" || kind == "template"); reads++ {
				err = visitAs(transport, user, coding, http.MethodGet, flag.Arg(1)+"/home", http.StatusOK)
			}
			if err != nil {
				b.Error(err)
			}
		}
	})()
}

// brokerage serves each user a template with one fragment of their own, and five that all share.
func brokerage() http.HandlerFunc {
	var version atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		user, label := cookie(r, "JSESSIONID"), fmt.Sprint("v", version.Add(1))
		const own = `Surrogate-Control: max-age=600, cacheid="(,JSESSIONID)", `
		switch r.URL.Path {
		case "/buy":
			edgetest.ReplyStatus(w, http.StatusSeeOther, "", "Location: /order?id="+label)
		case "/home":
			body := prose(label, 600) + include("/account")
			for i := range 5 {
				body += prose("row", 100) + include(fmt.Sprint("/quote?symbol=", i))
			}
			edgetest.Reply(w, body, own+`content="ESI/1.0", depid="page:`+user+`"`)
		case "/account":
			edgetest.Reply(w, prose(label, 900), own+`depid="account:`+user+`"`)
		default:
			edgetest.Reply(w, prose(label, 300), `Surrogate-Control: max-age=600, cacheid="(symbol)", depid="quotes"`)
		}
	}
}

func visitAs(transport *http.Transport, user, coding, method, url string, want int) error {
	var form io.Reader
	if method == http.MethodPost {
		form = strings.NewReader("symbol=1&quantity=100")
	}
	req, err := http.NewRequest(method, url, form)
	if err != nil {
		return err
	}
	edgetest.AddLines(req.Header, "Accept-Encoding: "+coding, "Cookie: JSESSIONID="+user)
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != want {
		return fmt.Errorf("%s %s: status %d", method, url, resp.StatusCode)
	}
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}
