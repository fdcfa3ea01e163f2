package e2e_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// warm returns once a path is a hit. A slow first answer streams in the origin's coding.
func warm(t *testing.T, e *edgetest.Edge, path string, lines ...string) {
	t.Helper()
	e.Get(path, lines...).HasStatus(http.StatusOK)
	e.Get(path, lines...).Cached("hit")
}

func TestCodingFollowsTheQValues(t *testing.T) {
	t.Parallel()
	text := prose("text", 4000)
	e := edgetest.Start(t, site(map[string]page{
		"/plain": {text, public}, "/assembled": {include("/plain"), template}, "/gzip": {edgetest.Gzip(text), public, "Content-Encoding: gzip"},
	}))
	for _, path := range []string{"/plain", "/assembled", "/gzip"} {
		warm(t, e, path)
		for accept, want := range map[string]string{
			"gzip": "gzip", "br": "br", "zstd": "zstd", "GZIP": "gzip", "deflate": "", "identity": "", "gzip;q=0": "",
			"gzip;q=0.5, br;q=0.9, zstd;q=0.1": "br",
			"gzip;q=0.5, br;q=0.4, zstd":       "zstd",
			"gzip, br;q=0.999":                 "gzip",
			"*, br;q=0, gzip;q=0":              "zstd",
			"identity, gzip;q=0.5":             "",
		} {
			e.Get(path, "Accept-Encoding: "+accept).Is(text).Has("Content-Encoding: "+want, "Vary: Accept-Encoding").Cached("hit")
		}
		wantCount(t, path+" fetches", e.Origin.Count(path), 1)
	}
}

func TestSomeBodiesKeepTheirCoding(t *testing.T) {
	t.Parallel()
	const untouched, all = "Cache-Control: public, max-age=60, no-transform", "Accept-Encoding: br, zstd, gzip;q=0.5"
	text := prose("text", 4000)
	e := edgetest.Start(t, site(map[string]page{
		"/no-transform": {text, untouched, `ETag: "1"`},
		"/checksum":     {text, public, `ETag: "1"`, "Content-Digest: sha-256=:AAAA:"},
		"/image":        {text, public, `ETag: "1"`, "Content-Type: image/png"},
		"/archive":      {text, public, `ETag: "1"`, "Content-Type: application/zip"},
		"/gzip":         {edgetest.Gzip(text), untouched, "Content-Encoding: gzip"},
		"/page":         {include("/no-transform"), template},
	}))
	for _, path := range []string{"/no-transform", "/checksum", "/image", "/archive"} {
		warm(t, e, path, all)
		e.Get(path, all).Is(text).Has("Content-Encoding:", `ETag: "1"`, "Vary:")
	}
	warm(t, e, "/gzip", all)
	wantCount(t, "the origin's own bytes", e.Get("/gzip", all).Raw, edgetest.Gzip(text))
	e.Get("/page", all).Is(text).Has("Content-Encoding:", "Cache-Control: no-cache, no-transform")
}

func TestIfMatchHoldsAfterTheEdgeHasCompressed(t *testing.T) {
	t.Parallel()
	text := prose("text", 4000)
	e := edgetest.Start(t, site(map[string]page{"/": {text, public, `ETag: "1"`}, "/weak": {text, public, `ETag: W/"1"`}}))
	warm(t, e, "/")
	e.Get("/", gzipped).Has(`ETag: W/"1"`, "Content-Encoding: gzip")
	for _, tag := range []string{`"1"`, `W/"1"`, `"0", W/"1"`} {
		e.Get("/", gzipped, "If-Match: "+tag).Is(text)
		e.Get("/", gzipped, "If-None-Match: "+tag).HasStatus(http.StatusNotModified)
	}
	e.Get("/", gzipped, `If-Match: W/"0"`).HasStatus(http.StatusPreconditionFailed)

	for _, c := range []struct{ path, sent, forwarded string }{
		{"/", `W/"1"`, `"1"`}, {"/", `"0", W/"1"`, `"0", "1"`}, {"/", `W/"0"`, `W/"0"`}, {"/weak", `W/"1"`, `W/"1"`},
	} {
		warm(t, e, c.path)
		e.Do(http.MethodPut, c.path, "new", "If-Match: "+c.sent)
		edgetest.Sent(t, e.Origin.Last(c.path)).Has("If-Match: " + c.forwarded)
	}
}
