//go:build !race

package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// filler reads as an endless body without touching the buffer.
type filler struct{}

func (filler) Read(p []byte) (int, error) { return len(p), nil }

// statusKiB reads a size from the kernel's account of a process.
func (p *process) statusKiB(field string) (size int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	_, rest, _ := strings.Cut(string(status), field+":")
	if _, err := fmt.Sscan(rest, &size); err != nil {
		p.t.Fatalf("reading %s: %v", field, err)
	}
	return size
}

func TestAGibibyteStreamsInConstantMemory(t *testing.T) {
	t.Parallel()
	const allowedKiB = 32 << 10
	// The short form is still twice the limit on a stored object, and four times what is allowed.
	size := pace.ShortOrLong[int64](128<<20, 1<<30)
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			n, _ := io.Copy(io.Discard, r.Body)
			w.Header().Set("Received", strconv.FormatInt(n, 10))
			return
		}
		edgetest.AddLines(w.Header(), "Content-Type: application/octet-stream", "Cache-Control: max-age=600")
		if r.URL.Path == "/uncacheable" {
			w.Header().Set("Cache-Control", "no-store")
		}
		if r.URL.Path != "/cacheable-chunked" {
			w.Header().Set("Content-Length", strconv.FormatInt(size, 10))
		}
		_, _ = io.CopyN(w, filler{}, size)
	})
	for _, name := range []string{"upload", "uncacheable", "cacheable-length", "cacheable-chunked"} {
		t.Run(name, func(t *testing.T) {
			p := startServe(t, "serve", "--origin", origin.URL)
			before := p.statusKiB("VmRSS")
			req, _ := http.NewRequest(http.MethodGet, p.url+"/"+name, nil)
			if name == "upload" {
				req.Method, req.Body, req.ContentLength = http.MethodPost, io.NopCloser(io.LimitReader(filler{}, size)), size
			}
			resp, err := http.DefaultClient.Do(req)
			if err != nil {
				t.Fatal(err)
			}
			defer resp.Body.Close()
			moved, err := io.Copy(io.Discard, resp.Body)
			if name == "upload" {
				moved, err = strconv.ParseInt(resp.Header.Get("Received"), 10, 64)
			}
			if moved != size || err != nil {
				t.Fatalf("status %d after %d bytes, error %v", resp.StatusCode, moved, err)
			}
			growth := p.statusKiB("VmHWM") - before
			t.Logf("peak resident memory grew by %.1f MiB", float64(growth)/1024)
			if growth >= allowedKiB {
				t.Errorf("that is not under %d MiB", allowedKiB>>10)
			}
		})
	}
}
