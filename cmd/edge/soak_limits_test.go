//go:build soak && linux && !race

package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const (
	mebibyte = 1 << 20
	// pageHoldsMiB is what one page's fragments may take beside the cache.
	pageHoldsMiB = 2*64 + 16
	// limitPatience is far above what any case takes, and far below what it would without its limit.
	limitPatience = 30 * time.Second
)

// extremeOrigin answers /KIND?n=N with a response that is N large in the way that the kind names.
func extremeOrigin() http.HandlerFunc {
	const stored = "Surrogate-Control: max-age=600"
	zeros := edgetest.Gzip(string(make([]byte, mebibyte)))
	encoder, _ := zstd.NewWriter(nil)
	zstdZeros := string(encoder.EncodeAll(make([]byte, mebibyte), nil))
	include := func(src string) string { return `<esi:include src="` + src + `"/>` }
	loop := func(n int, body string) string {
		return fmt.Sprintf(`<esi:foreach collection="[1..%d]">%s</esi:foreach>`, n, body)
	}
	return func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.URL.Query().Get("n"))
		repeat := func(text string, times int) {
			for range times {
				if _, err := io.WriteString(w, text); err != nil {
					return
				}
			}
		}
		template := func(source string) { edgetest.Reply(w, source, stored, edgetest.ESI) }
		switch r.URL.Path {
		case "/object":
			edgetest.Reply(w, r.URL.Query().Get("i"), stored)
			_, _ = io.CopyN(w, filler{}, int64(n))
		case "/head":
			edgetest.Reply(w, "x", stored, "X-Padding: "+strings.Repeat("x", n))
		case "/vary":
			var names strings.Builder
			for i := range n {
				fmt.Fprintf(&names, "h%d,", i)
			}
			edgetest.Reply(w, "x", stored, "Vary: "+names.String())
		case "/template":
			template("")
			_, _ = io.CopyN(w, filler{}, int64(n))
		case "/gzip-template":
			w.Header().Set("Content-Encoding", "gzip")
			template("")
			repeat(zeros, n)
		case "/gzip":
			edgetest.Reply(w, edgetest.Gzip(r.URL.Query().Get("i")), stored, "Content-Encoding: gzip")
			repeat(zeros, n)
		case "/zstd":
			edgetest.Reply(w, "", stored, "Content-Encoding: zstd", fmt.Sprint("Content-Length: ", n*len(zstdZeros)))
			repeat(zstdZeros, n)
		case "/bombs":
			template(loop(1000, include(fmt.Sprintf("/gzip?n=%d&i=$(item)", n))))
		case "/page":
			template(strings.Repeat(include(fmt.Sprint("/object?n=", mebibyte)), n/mebibyte) + strings.Repeat("x", n%mebibyte))
		case "/depth":
			if n == 0 {
				template("x")
			} else {
				template(include(fmt.Sprint("/depth?n=", n-1)))
			}
		case "/includes":
			template(loop(n, include("/object?n=1&i=$(item)")))
		case "/tree":
			template(loop(n, `<esi:include src="/tree?n=`+strconv.Itoa(n)+`" onerror="continue"/>`))
		case "/loops":
			template(loop(n, loop(n, loop(n, "x"))))
		case "/nesting":
			template(strings.Repeat("<esi:vars>", n) + "x" + strings.Repeat("</esi:vars>", n))
		}
	}
}

// answerTo returns a response's status, its length, its Cache-Status and the start of its body.
func answerTo(request *http.Request) string {
	client := &http.Client{Timeout: limitPatience, Transport: &http.Transport{DisableCompression: true, DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	var start bytes.Buffer
	_, _ = io.CopyN(&start, response.Body, 200)
	rest, err := io.Copy(io.Discard, response.Body)
	return fmt.Sprintf("%d, %d bytes, error %v, %s, %q", response.StatusCode, int64(start.Len())+rest, err, response.Header.Get("Cache-Status"), &start)
}

// TestLimits tries each default limit on a new process: just under, just past and far past it.
func TestLimits(t *testing.T) {
	origin := edgetest.NewOrigin(t, extremeOrigin())
	type try struct {
		n    int
		want string // a pattern, in which * is any text
	}
	whole := func(n int) string { return fmt.Sprintf("200, %d bytes, error <nil>", n) }
	for _, c := range []struct {
		kind    string
		peakMiB int
		tries   []try
	}{
		{"request-head", 64, []try{{32<<10 - 200, "200"}, {32 << 10, "431*request_head"}, {mebibyte, "431*request_head"}}},
		{"head", 96, []try{{mebibyte - 1000, whole(1)}, {mebibyte + 8000, "502*response_head"}, {32 * mebibyte, "502*response_head"}}},
		{"vary", 128, []try{{100_000, whole(1)}, {100_000, whole(1) + "*hit"}}},
		{"object", 160, []try{
			{64 * mebibyte, whole(64 * mebibyte)}, {64 * mebibyte, whole(64*mebibyte) + "*hit"},
			{64*mebibyte + 1, whole(64*mebibyte + 1)}, {64*mebibyte + 1, whole(64*mebibyte+1) + "*miss"}, {512 * mebibyte, whole(512 * mebibyte)},
		}},
		{"template", 96, []try{{16 * mebibyte, whole(16 * mebibyte)}, {16*mebibyte + 1, "502*in a template"}, {1 << 40, "502*in a template"}}},
		{"gzip-template", 96, []try{{16, whole(16 * mebibyte)}, {17, "502*in a template"}, {1 << 20, "502*in a template"}}},
		{"gzip", 64, []try{{300, whole(300 * mebibyte)}, {300, whole(300*mebibyte) + "*hit"}}},
		{"zstd", 96, []try{{256, whole(256 * mebibyte)}, {100_000, "*unexpected EOF|502*2,048 times"}}},
		{"bombs", residentBound(256*mebibyte)/mebibyte + pageHoldsMiB, []try{{10, "502*bytes in the page"}, {1 << 20, "502*"}}},
		{"page", 64, []try{{64 * mebibyte, whole(64 * mebibyte)}, {64*mebibyte + 1, "502*bytes in the page"}, {1000 * mebibyte, "502*bytes in the page"}}},
		{"depth", 64, []try{{8, whole(1)}, {9, "502*8 levels"}, {1 << 30, "502*8 levels"}}},
		{"includes", 256, []try{{1000, "200"}, {1001, "502*1000 includes"}, {100_000, "502*1000 includes"}, {1 << 40, "502*past a limit"}}},
		{"tree", 256, []try{{2, whole(0)}, {100, whole(0)}, {100_000, "502*past a limit"}}},
		{"loops", 320, []try{{50, whole(50 * 50 * 50)}, {1000, "502*past a limit"}, {100_000, "502*past a limit"}}},
		{"nesting", 96, []try{{100, whole(1)}, {101, "502*syntax error"}, {500_000, "502*syntax error"}}},
		{"gateway", 160, []try{{8 * mebibyte, "200"}, {8*mebibyte + 1, "413*8 MiB"}, {1 << 40, "413*8 MiB|*write tcp"}}},
	} {
		t.Run(c.kind, func(t *testing.T) {
			p := startServe(t, "serve", "--origin", origin.URL)
			for _, try := range c.tries {
				request, _ := http.NewRequest(http.MethodGet, fmt.Sprintf("%s/%s?n=%d", p.url, c.kind, try.n), nil)
				switch c.kind {
				case "request-head":
					request.Header.Set("X-Padding", strings.Repeat("x", try.n))
				case "gateway":
					message := io.MultiReader(strings.NewReader(`{"all": true}`), spaces{})
					request, _ = http.NewRequest(http.MethodPost, p.admin+"/v1/invalidate", io.LimitReader(message, int64(try.n)))
				}
				if got := answerTo(request); !regexp.MustCompile("^(" + strings.ReplaceAll(try.want, "*", ".*") + ")").MatchString(got) {
					t.Errorf("%d: got %.400s, want %s", try.n, got, try.want)
				}
			}
			expectGet(t, p.url+"/depth?n=0", "200 x")
			peak := p.peakResident() / mebibyte
			if t.Logf("at most %d MiB were resident", peak); peak > c.peakMiB {
				t.Errorf("that is more than %d", c.peakMiB)
			}
		})
	}
}

// spaces reads as endless white space.
type spaces struct{}

func (spaces) Read(p []byte) (int, error) { return copy(p, bytes.Repeat([]byte{' '}, len(p))), nil }

func TestLimitsOfFetchesForOnePage(t *testing.T) {
	const limit = 64
	var running, over atomic.Int64
	gate, extreme := edgetest.NewGate(t), extremeOrigin()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/object" {
			if running.Add(1) > limit {
				over.Add(1)
			}
			gate.Pass(r)
			running.Add(-1)
		}
		extreme(w, r)
	})
	p := startServe(t, "serve", "--origin", origin.URL)
	got := make(chan string, 1)
	go func() { got <- p.get("/includes?n=1000") }()
	gate.Await(limit)
	time.Sleep(200 * time.Millisecond) // for any more to arrive
	gate.Open()
	if page := <-got; !strings.HasPrefix(page, "200 ") || over.Load() > 0 {
		t.Errorf("%d fetches were past the limit, and the page is %.100q", over.Load(), page)
	}
}
