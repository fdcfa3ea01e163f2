//go:build unix

package main

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestSIGHUPUnderLoadDropsNothing(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "ok", "Cache-Control: "+r.URL.Query().Get("cache"))
	})
	file := filepath.Join(t.TempDir(), "edge.yaml")
	configure := func(n int) { // a new max_queue makes a new pool
		writeFile(t, file, fmt.Sprintf("origin: {url: %s, max_queue: %d}\n", origin.URL, 100+n))
	}
	configure(0)
	p := startServe(t, "serve", "--config", file)
	expectGet(t, p.url+"/kept?cache=max-age=600", "200 ok")

	var visitors sync.WaitGroup
	var served atomic.Int64
	var stop atomic.Bool
	defer visitors.Wait()
	defer stop.Store(true)
	for _, target := range []string{"/kept?cache=max-age=600", "/passed?cache=no-store", "/passed?cache=private"} {
		// One bare connection each, since a client would hide a drop by connecting again.
		conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		visitors.Go(func() {
			defer conn.Close()
			for reader := bufio.NewReader(conn); !stop.Load(); served.Add(1) {
				fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", target, conn.RemoteAddr())
				if got := result(http.ReadResponse(reader, nil)); got != "200 ok" {
					t.Errorf("%s: %s", target, got)
					return
				}
			}
		})
	}
	awaitTraffic := func() {
		goal := served.Load() + 30
		edgetest.Eventually(t, "more traffic", func() bool { return served.Load() > goal })
	}
	for n := 1; n <= 5; n++ {
		awaitTraffic()
		configure(n)
		p.signal(syscall.SIGHUP)
		p.await(fmt.Sprintf(`(?s)(configuration reloaded.*){%d}`, n))
	}
	writeFile(t, file, "origin: "+origin.URL+"\ncache_sise: 1GiB\n")
	p.signal(syscall.SIGHUP)
	p.await(`old configuration stays.*edge.yaml:2.*cache_size`)
	awaitTraffic()
	if n := origin.Count("/kept"); n != 1 {
		t.Errorf("the cached page was fetched %d times", n)
	}
}

func TestSIGTERMFinishesRequestsInFlight(t *testing.T) {
	t.Parallel()
	for _, impatient := range []bool{false, true} {
		gate := edgetest.NewGate(t)
		origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			gate.Pass(r)
			edgetest.Reply(w, "done")
		})
		p := startServe(t, "serve", "--origin", origin.URL)
		got := make(chan string, 1)
		go func() { got <- result(http.Get(p.url)) }()
		gate.Await(1)
		p.signal(syscall.SIGTERM)
		p.await("shutting down")
		expectGet(t, p.admin+"/readyz", "503")
		expectGet(t, p.admin+"/healthz", "200")
		if impatient {
			p.signal(syscall.SIGTERM)
		} else {
			gate.Open()
		}
		if answer := <-got; (answer == "200 done") == impatient {
			t.Errorf("second signal %t: the visitor got %q", impatient, answer)
		}
		if err := p.Wait(); err != nil {
			t.Error(err)
		}
	}
}

func TestSIGHUPReopensTheAccessLog(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "ok", "Set-Cookie: id=hush") })
	dir := t.TempDir()
	file, log := filepath.Join(dir, "edge.yaml"), filepath.Join(dir, "access.log")
	settings := "origin: " + origin.URL + "\naccess_log: " + log + "\n"
	p := startServe(t, "serve", "--config", writeFile(t, file, settings))
	visit := func(path string) {
		req, _ := http.NewRequest(http.MethodGet, p.url+path+"?token=hush", nil)
		edgetest.AddLines(req.Header, "Cookie: id=hush", "Authorization: Bearer hush")
		if got := result(http.DefaultClient.Do(req)); got != "200 ok" {
			t.Fatal(got)
		}
	}
	visit("/before")
	edgetest.Eventually(t, "the line to be flushed", func() bool {
		text, _ := os.ReadFile(log)
		return len(text) > 0
	})
	if err := os.Rename(log, log+".1"); err != nil {
		t.Fatal(err)
	}
	writeFile(t, file, settings+"access_log_format: json\n")
	p.signal(syscall.SIGHUP)
	p.await("configuration reloaded")
	visit("/after")
	p.signal(syscall.SIGTERM)
	if err := p.Wait(); err != nil {
		t.Error(err)
	}
	for name, want := range map[string]string{
		log + ".1": `"GET /before?token=REDACTED HTTP/1.1" 200 2 `,
		log:        `"target":"/after?token=REDACTED","protocol":"HTTP/1.1","status":200,"bytes":2,`,
	} {
		text, _ := os.ReadFile(name)
		if got := string(text); !strings.Contains(got, want) || strings.Contains(got, "hush") || strings.Count(got, "\n") != 1 {
			t.Errorf("%s holds %q, want one line with %s", name, got, want)
		}
	}
}
