package e2e_test

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func wantNext(t *testing.T, body io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(body, got); err != nil || string(got) != want {
		t.Fatalf("read %.40q, error %v, want %.40q", got, err, want)
	}
}

func TestMissStreamsToItsVisitorsWhileItIsStored(t *testing.T) {
	t.Parallel()
	for name, length := range map[string]string{"chunked": "", "known length": "Content-Length: 9"} {
		t.Run(name, func(t *testing.T) {
			rest := edgetest.NewGate(t)
			e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
				edgetest.Reply(w, "start", public, length)
				edgetest.Flush(w)
				rest.Pass(r)
				_, _ = io.WriteString(w, " end")
			})
			first := e.Open("/")
			wantNext(t, first, "start")
			late := e.Open("/")
			wantNext(t, late, "start")
			rest.Open()
			for _, body := range []io.Reader{first, late} {
				if end, err := io.ReadAll(body); err != nil || string(end) != " end" {
					t.Errorf("the body ends with %q, error %v", end, err)
				}
			}
			e.Get("/").Is("start end").Cached("hit")
			wantCount(t, "fetches", e.Origin.Count("/"), 1)
		})
	}
}

func TestSlowVisitorHoldsUpNobody(t *testing.T) {
	t.Parallel()
	file := strings.Repeat("0123456789abcdef", 24<<16) // more than socket buffers take
	rest := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, file[:16], public, "Content-Type: video/mp4", "Content-Length: "+strconv.Itoa(len(file)))
		edgetest.Flush(w)
		rest.Pass(r)
		_, _ = io.WriteString(w, file[16:])
	})
	slow, quick := e.Open("/"), e.Open("/")
	rest.Open()
	wantNext(t, quick, file)
	e.Get("/").Is(file).Cached("hit")
	wantNext(t, slow, file)
	wantCount(t, "fetches", e.Origin.Count("/"), 1)
}

// Without a length, each response looks storable until it has passed the limit.
func TestOversizedStreamStaysMarkedAsUnshared(t *testing.T) {
	t.Parallel()
	file := strings.Repeat("x", 2<<20)
	e := edgetest.Start(t, site(map[string]page{"/": {file, public}}), "cache_size: 4MiB")
	e.Get("/").Is(file)
	for range 3 {
		e.Get("/", `If-None-Match: "0"`).Is(file)
		edgetest.Sent(t, e.Origin.Last("/")).Has(`If-None-Match: "0"`)
	}
}
