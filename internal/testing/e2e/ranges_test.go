package e2e_test

import (
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestRangesOfCachedAndAssembledBodies(t *testing.T) {
	t.Parallel()
	first, second := prose("first", 600), prose("second", 600)
	whole := first + second
	e := edgetest.Start(t, site(map[string]page{
		"/plain":     {whole, public, `ETag: "1"`},
		"/assembled": {first + include("/second"), template},
		"/second":    {second, public},
	}))
	contentRange := func(from, to int) string { return fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(whole)) }
	seam, end := len(first), len(whole)
	for _, path := range []string{"/plain", "/assembled"} {
		tag := e.Get(path).Is(whole).Has("Accept-Ranges: bytes").Header.Get("ETag")
		for spec, want := range map[string][2]int{
			"0-0": {0, 1}, "-7": {end - 7, end}, "900-": {900, end}, "5-99999": {5, end},
			fmt.Sprint(seam-3, "-", seam+2): {seam - 3, seam + 3},
		} {
			r := e.Get(path, "Range: bytes="+spec, "If-Range: "+tag, gzipped).HasStatus(http.StatusPartialContent).
				Has("Content-Range: "+contentRange(want[0], want[1]), "Content-Encoding:", "ETag: "+tag)
			wantCount(t, path+" "+spec, r.Body, whole[want[0]:want[1]])
		}
		e.Get(path, "Range: bytes=99999-").HasStatus(http.StatusRequestedRangeNotSatisfiable).Has(fmt.Sprint("Content-Range: bytes */", end))
		for _, ignored := range []string{"bytes=9-2", "lines=1-2", "bytes=0-,0-"} {
			e.Get(path, "Range: "+ignored).Is(whole)
		}
		for _, outdated := range []string{`"other"`, "W/" + tag, e.Date(0), e.Get(path, gzipped).Header.Get("ETag")} {
			e.Get(path, "Range: bytes=0-0", "If-Range: "+outdated).Is(whole)
		}
		e.Get(path, "Range: bytes=0-0", "If-None-Match: "+tag).HasStatus(http.StatusNotModified)

		got := byteRanges(t, e.Get(path, "Range: bytes=0-3,-4").HasStatus(http.StatusPartialContent))
		wantCount(t, path+" parts", got, fmt.Sprintf("[text/html, %s, %s][text/html, %s, %s]",
			contentRange(0, 4), whole[:4], contentRange(end-4, end), whole[end-4:]))
		wantCount(t, path+" fetches", e.Origin.Count(path), 1)
	}
}

func byteRanges(t *testing.T, r *edgetest.Response) (all string) {
	t.Helper()
	_, params, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	reader := multipart.NewReader(strings.NewReader(r.Body), params["boundary"])
	for {
		part, err := reader.NextPart()
		if err == io.EOF {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		content, _ := io.ReadAll(part)
		all += fmt.Sprintf("[%s, %s, %s]", part.Header.Get("Content-Type"), part.Header.Get("Content-Range"), content)
	}
}

func TestIfRangeTakesTheExactLastModified(t *testing.T) {
	t.Parallel()
	const modified = "Mon, 02 Jan 2006 15:04:05 GMT"
	e := edgetest.Start(t, site(map[string]page{"/": {"0123456789", public, "Last-Modified: " + modified}}))
	e.Get("/")
	e.Get("/", "Range: bytes=2-3", "If-Range: "+modified).HasStatus(http.StatusPartialContent).Says("23")
	e.Get("/", "Range: bytes=2-3", "If-Range: "+e.Date(0)).Is("0123456789")
}

func TestRangeOfAnUncachedFileDoesNotWaitForTheFill(t *testing.T) {
	t.Parallel()
	file, whole := strings.Repeat("0123456789", 1<<20), edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == "" {
			whole.Pass(r)
		}
		edgetest.AddLines(w.Header(), public, `ETag: "1"`, "Content-Type: video/mp4")
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(file))
	})
	tail := func() *edgetest.Response {
		return e.Get("/", "Range: bytes=-4").HasStatus(http.StatusPartialContent).Says("6789")
	}
	tail().Cached("fwd-status=206")
	whole.Await(1)
	tail().Cached("fwd-status=206")
	whole.Open()
	edgetest.Eventually(t, "the fill", func() bool {
		return e.Do(http.MethodHead, "/", "", "Cache-Control: only-if-cached").Status == http.StatusOK
	})
	tail().Cached("hit")
	wantCount(t, "two ranges and one fill", e.Origin.Count("/"), 3)
}

func TestRangeFromAnOriginThatIgnoresItStillFillsTheCache(t *testing.T) {
	t.Parallel()
	rest := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "01234", public, "Content-Length: 10")
		edgetest.Flush(w)
		rest.Pass(r)
		_, _ = io.WriteString(w, "56789")
	})
	e.Get("/", "Range: bytes=2-3", "Connection: close").HasStatus(http.StatusPartialContent).Has("Content-Range: bytes 2-3/10").Says("23")
	rest.Open()
	edgetest.Eventually(t, "the fill", func() bool { return e.Get("/", "Cache-Control: only-if-cached").Body == "0123456789" })
	wantCount(t, "fetches", e.Origin.Count("/"), 1)
}

// A client would apply the Content-Encoding to the multipart body, which is not encoded.
func TestSeveralRangesOfAnEncodedBodyGetTheWhole(t *testing.T) {
	t.Parallel()
	text := prose("text", 4000)
	e := edgetest.Start(t, site(map[string]page{"/": {edgetest.Gzip(text), public, "Content-Encoding: gzip"}}))
	warm(t, e, "/", gzipped)
	e.Get("/", gzipped, "Range: bytes=0-1,5-6").Is(text)
	one := e.Get("/", gzipped, "Range: bytes=5-9").HasStatus(http.StatusPartialContent).Has("Content-Encoding: gzip")
	wantCount(t, "one range", one.Raw, edgetest.Gzip(text)[5:10])
}

func TestARefusedConditionOrRangeKeepsItsCORSHeaders(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.AddLines(w.Header(), "Access-Control-Allow-Origin: https://a.example", "Vary: Origin", `ETag: "1"`,
			"Content-Disposition: attachment", "Expires: Thu, 01 Jan 2099 00:00:00 GMT")
		if r.URL.Path == "/template" {
			edgetest.AddLines(w.Header(), edgetest.ESI)
		}
		edgetest.Reply(w, "body", "Cache-Control: public, max-age=60", "Content-Type: image/png")
	}, `defaults: {set_response_headers: {Access-Control-Expose-Headers: Content-Range, Cache-Control: max-age=9}}`)
	for _, path := range []string{"/plain", "/template"} {
		vary := e.Get(path).Header.Get("Vary")
		for line, status := range map[string]int{`If-Match: "2"`: 412, "Range: bytes=9-": 416} {
			e.Get(path, line).HasStatus(status).Cached("hit").Has(
				"Access-Control-Allow-Origin: https://a.example", "Access-Control-Expose-Headers: Content-Range", "Vary: "+vary,
				"Cache-Control: no-store", "Content-Type: text/plain; charset=utf-8", "Content-Disposition:", "Expires:")
		}
	}
}
