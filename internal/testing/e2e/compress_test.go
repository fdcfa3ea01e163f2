package e2e_test

import (
	"math/rand/v2"
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// noise returns bytes that no coding makes smaller.
func noise(n int) string {
	bytes := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(bytes)
	return string(bytes)
}

func TestNoCompressedFormIsLargerThanThePlainOne(t *testing.T) {
	t.Parallel()
	const values = `<esi:foreach collection="[1..200]">$(item),</esi:foreach>`
	e := edgetest.Start(t, site(map[string]page{
		"/tiny":            {"abc", public, `ETag: "1"`},
		"/noise":           {noise(2000), public, `ETag: "1"`},
		"/own":             {"abc", "Cache-Control: private"},
		"/origins-gzip":    {edgetest.Gzip("abc"), public, "Content-Encoding: gzip"},
		"/assembled":       {include("/tiny"), template},
		"/personal":        {include("/own"), template},
		"/assembled-noise": {include("/noise"), template},
		"/values":          {values, template},
		"/streamed":        {include("/own"), template},
		"/streamed-noise":  {noise(2000) + include("/own"), template},
	}), "routes: [{path: /streamed*, esi_stream: true}]")
	for _, path := range []string{
		"/tiny", "/noise", "/origins-gzip", "/assembled", "/personal", "/assembled-noise", "/values", "/streamed", "/streamed-noise",
	} {
		warm(t, e, path)
		plain := e.Get(path)
		for _, accept := range []string{gzipped, "Accept-Encoding: br", "Accept-Encoding: zstd"} {
			got := e.Get(path, accept).Is(plain.Body).Has("ETag: " + plain.Header.Get("ETag"))
			if len(got.Raw) > len(plain.Raw) {
				t.Errorf("%s with %s: %d bytes have become %d", path, accept, len(plain.Raw), len(got.Raw))
			}
			if tag := got.Header.Get("ETag"); tag != "" {
				e.Get(path, accept, "If-None-Match: "+tag).HasStatus(http.StatusNotModified)
			}
		}
	}
}
