//go:build linux

package main

import (
	"path/filepath"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/compare/internal/report"
)

func TestVerifyResponse(t *testing.T) {
	page := []byte("page")
	packed := fasthttp.AppendGzipBytes(nil, page)
	for name, c := range map[string]struct {
		status   int
		encoding string
		body     []byte
		accepts  string
		good     bool
	}{
		"plain":           {200, "", page, "", true},
		"gzip":            {200, "gzip", packed, gzipOnly, true},
		"brotli":          {200, "br", fasthttp.AppendBrotliBytes(nil, page), anyCoding, true},
		"not asked for":   {200, "gzip", packed, "", false},
		"not compressed":  {200, "", page, anyCoding, false},
		"cut short":       {200, "gzip", packed[:len(packed)-4], gzipOnly, false},
		"another's page":  {200, "", []byte("Page"), "", false},
		"an error status": {502, "", page, "", false},
	} {
		var response fasthttp.Response
		response.SetStatusCode(c.status)
		response.Header.SetContentEncoding(c.encoding)
		response.SetBody(c.body)
		if err := verify(&response, page, c.accepts); (err == nil) != c.good {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestVerifyFetches(t *testing.T) {
	for _, c := range []struct {
		fetches   fetches
		good, bad int64
	}{{noFetches, 0, 1}, {fetchPerRequest, 100, 99}, {storePerRequest, 100, 99}, {fetchPerPurge, 1, 0}} {
		if c.fetches.verify(c.good, 100) != nil || c.fetches.verify(c.bad, 100) == nil {
			t.Errorf("%+v is misjudged", c)
		}
	}
}

func TestMetric(t *testing.T) {
	const text = "# HELP entries Held.\nentries_total 3\nentries 1e+06\n"
	if got, err := metric(text, "entries"); err != nil || got != 1e6 {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := metric(text, "bytes"); err == nil {
		t.Error("found a metric that is not there")
	}
}

func TestMissingPeer(t *testing.T) {
	absent := server{kind: nginx, program: filepath.Join(t.TempDir(), "nginx")}
	if got := newTrial(absent, workload{}).cell().Absence; got != report.Missing {
		t.Errorf("got %q", got)
	}
}
