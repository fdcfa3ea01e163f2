package e2e_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestExpiresIsReadByTheGrammar(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "x", "Expires: "+r.Header.Get("X-Expires"))
	})
	for path, c := range map[string]struct{ expires, want string }{
		"/case":   {"THU, 01 jan 2099 02:00:00 gMT", "hit"},
		"/spaces": {"Thu, 01  Jan  2099 02:00:00 GMT", "detail=expired"},
		"/hour":   {"Thu, 01 Jan 2099 2:00:00 GMT", "detail=expired"},
	} {
		e.Get(path, "X-Expires: "+c.expires)
		e.Get(path, "X-Expires: "+c.expires).Cached(c.want)
	}
}

func TestAResponseWithTwoLengthsIsNotStored(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n"+forAMinute+"\r\nContent-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n")
	})
	for range 2 {
		e.Get("/").Is("body").Cached("detail=ambiguous-length")
	}
	expectPart(t, e.Explain("/").Page, explain.Pass, "ambiguous-length", "Transfer-Encoding together with Content-Length")
}
