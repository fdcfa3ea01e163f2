package e2e_test

import (
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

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
		"/own":             {"abc", unstored},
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

const unstored = "Cache-Control: private"

// sized returns the line that keeps a test's origin from sending chunks.
func sized(body string) string { return fmt.Sprint("Content-Length: ", len(body)) }

func TestPassedTextIsCompressed(t *testing.T) {
	t.Parallel()
	small, large := prose("small", 1000), prose("large", 300<<10)
	pages := map[string]page{
		"/small": {small, unstored}, "/sized": {large, unstored, sized(large)}, "/chunked": {large, unstored}, "/pass": {large, public},
	}
	e := edgetest.Start(t, site(pages), "routes: [{path: /pass, pass: true}]")
	for path, p := range pages {
		e.Get(path).Is(p[0]).Has("Content-Encoding:", "Vary: Accept-Encoding")
		e.Get(path, "Accept-Encoding: br").Is(p[0]).Has("Content-Encoding:")
		e.Get(path, "Accept-Encoding: identity, gzip;q=0.5").Is(p[0]).Has("Content-Encoding:")
		e.Get(path, gzipped, "Cache-Control: no-transform").Is(p[0]).Has("Content-Encoding:")
		e.Do(http.MethodHead, path, "", gzipped).Is("").Has("Content-Encoding:", "Vary: Accept-Encoding")
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			got := e.Do(method, path, "", "Accept-Encoding: br, gzip").Is(p[0]).Has("Content-Encoding: gzip", "Vary: Accept-Encoding")
			if whole := len(edgetest.Gzip(p[0])); len(got.Raw) > whole*5/4 {
				t.Errorf("%s takes %d bytes, and %d if it is compressed whole", path, len(got.Raw), whole)
			}
		}
	}
}

func TestSomePassedBodiesStayAsTheyAre(t *testing.T) {
	t.Parallel()
	text := prose("text", 4000)
	pages := map[string]page{
		"/no-transform": {text, "Cache-Control: private, no-transform"},
		"/checksum":     {text, unstored, "Repr-Digest: sha-256=:AAAA:"},
		"/image":        {text, unstored, "Content-Type: image/png"},
		"/events":       {text, unstored, "Content-Type: text/event-stream"},
		"/tiny":         {"abc", unstored},
		"/tiny-chunked": {"abc", unstored, "Transfer-Encoding: chunked"},
		"/noise":        {noise(2000), unstored},
		"/much-noise":   {noise(100 << 10), unstored},
		"/off":          {text, unstored},
	}
	for path, p := range pages {
		pages[path] = append(p, `ETag: "1"`, "Accept-Ranges: bytes")
	}
	e := edgetest.Start(t, site(pages), "routes: [{path: /off, compress: false}]")
	for path, p := range pages {
		e.Get(path, gzipped).Is(p[0]).Has("Content-Encoding:", `ETag: "1"`, "Accept-Ranges: bytes")
	}
	e.Get("/off", gzipped).Has("Vary:")
}

func TestARouteCanTurnAllCompressionOff(t *testing.T) {
	t.Parallel()
	text := prose("text", 4000)
	pages := map[string]page{
		"/stored": {text, public}, "/passed": {text, unstored}, "/page": {include("/passed"), template}, "/streamed": {text + include("/passed"), template},
	}
	const routes = "routes: [{path: /streamed, esi_stream: true}]"
	e := edgetest.Start(t, site(pages), routes)
	warm(t, e, "/stored")
	for path := range pages {
		e.Get(path, gzipped).Has("Content-Encoding: gzip")
	}
	if err := e.Reconfigure(routes, "defaults: {compress: false, remove_request_headers: Accept-Encoding}"); err != nil {
		t.Fatal(err)
	}
	for path := range pages {
		e.Get(path, gzipped).HasStatus(http.StatusOK).Has("Content-Encoding:")
		edgetest.Sent(t, e.Origin.Last(path)).Has("Accept-Encoding:")
	}
}

func TestTagOfAPassedResponseComesBackAsTheOriginsOwn(t *testing.T) {
	t.Parallel()
	const marked = `W/"1-edge-gzip"`
	text := prose("text", 4000)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.AddLines(w.Header(), cmp.Or(r.Header.Get("X-Line"), unstored), "Content-Type: text/html", "Vary: X-Line")
		w.Header().Set("ETag", cmp.Or(r.URL.Query().Get("tag"), `"1"`))
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(text))
	})
	// The edge answers the first condition itself, since the response might have been stored.
	for range 2 {
		e.Get("/", gzipped, "If-None-Match: "+marked).HasStatus(http.StatusNotModified).Has("ETag: "+marked, "Vary: X-Line, Accept-Encoding")
	}
	edgetest.Sent(t, e.Origin.Last("/")).Has(`If-None-Match: "1"`)
	e.Get("/", gzipped).Is(text).Has("Content-Encoding: gzip", "ETag: "+marked, "Accept-Ranges:", "Vary: X-Line, Accept-Encoding")
	e.Get("/", `If-None-Match: "1"`).HasStatus(http.StatusNotModified).Has(`ETag: "1"`)
	e.Get("/", gzipped, "Range: bytes=0-999").HasStatus(http.StatusPartialContent).Has("Content-Encoding:", `ETag: "1"`)
	e.Get("/", gzipped, "Range: bytes=0-999", "If-Range: "+marked).Is(text)

	e.Do(http.MethodPut, "/", "new", `If-Match: W/"0", `+marked, "If: (["+marked+"])").HasStatus(http.StatusOK)
	edgetest.Sent(t, e.Origin.Last("/")).Has(`If-Match: W/"0", "1"`, `If: (["1"])`)
	e.Do(http.MethodPut, "/", "new", `If-Match: W/"2-edge-gzip"`).HasStatus(http.StatusPreconditionFailed)
	for _, tag := range []string{`W/"1"`, "unquoted"} {
		e.Get("/?tag="+url.QueryEscape(tag), gzipped).Has("Content-Encoding: gzip", "ETag: "+tag)
	}

	// A visitor may bring the tag to a response that has since been stored, or to an edge in front of this one.
	warm(t, e, "/stored", "X-Line: "+public)
	e.Get("/stored", "X-Line: "+public, gzipped, "If-None-Match: "+marked).HasStatus(http.StatusNotModified).Has("ETag: " + marked)
	e.Get("/outer?tag="+url.QueryEscape(marked), "X-Line: "+public, "If-None-Match: "+marked).HasStatus(http.StatusNotModified)
}

func TestCompressedStreamHoldsNothingBackAndEndsAsItsOriginDoes(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		policy, coding string
		pieces         []string
	}{
		"passed":         {unstored, "gzip", []string{prose("top", 600), "a", prose("middle", 70<<10), "end"}},
		"being stored":   {public, "gzip", []string{prose("top", 600), "a", "end"}},
		"a short start":  {unstored, "", []string{"a", prose("middle", 600)}},
		"the head alone": {unstored, "", []string{"", "{}"}},
	} {
		for _, cut := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " ", cut), func(t *testing.T) {
				t.Parallel()
				received := make(chan struct{}, len(c.pieces))
				e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
					edgetest.AddLines(w.Header(), c.policy, "Content-Type: text/html")
					for _, piece := range c.pieces {
						_, _ = io.WriteString(w, piece)
						edgetest.Flush(w)
						select {
						case <-received:
						case <-t.Context().Done():
						}
					}
					if cut {
						panic(http.ErrAbortHandler)
					}
				})
				body := openStream(t, e, c.coding)
				for _, piece := range c.pieces {
					got := make([]byte, len(piece))
					_, _ = io.ReadFull(body, got)
					wantCount(t, "the next bytes", string(got), piece)
					received <- struct{}{}
				}
				if rest, err := io.ReadAll(body); len(rest) > 0 || (err != nil) != cut {
					t.Errorf("the body ends in %q, %v", rest, err)
				}
			})
		}
	}
}

// openStream returns the content of "/". A gzip stream has to show a cut by itself, as it must
// behind a proxy that hides a broken connection.
func openStream(t *testing.T, e *edgetest.Edge, wantCoding string) io.Reader {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, e.URL, nil)
	request.Header.Set("Accept-Encoding", "gzip")
	resp, err := e.Client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	wantCount(t, "the coding", resp.Header.Get("Content-Encoding"), wantCoding)
	if wantCoding == "" {
		return resp.Body
	}
	content, err := gzip.NewReader(hidingCuts{resp.Body})
	if err != nil {
		t.Fatal(err)
	}
	return content
}

type hidingCuts struct{ io.Reader }

func (h hidingCuts) Read(p []byte) (int, error) {
	n, err := h.Reader.Read(p)
	if err != nil {
		err = io.EOF
	}
	return n, err
}

func TestPassedBodyThatEndsEarlyIsAFailure(t *testing.T) {
	t.Parallel()
	for _, size := range []int{10, 1000, 100 << 10} {
		text := prose("text", size)
		e := edgetest.Start(t, site(map[string]page{"/": {text, unstored, sized(text + "more")}}))
		e.Get("/", gzipped).Failed()
	}
}
