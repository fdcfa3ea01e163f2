package e2e_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

func TestAVerifiedResponseIsRevalidatedOnEachUse(t *testing.T) {
	t.Parallel()
	var version, confirmed atomic.Int64
	var failing atomic.Bool
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		body := fmt.Sprint("v", version.Load())
		lines := []string{`Surrogate-Control: max-age=0, must-revalidate, token="t"`, `ETag: "` + body + `"`}
		switch {
		case r.URL.Path == "/":
			Reply(w, include("/file"), template)
		case failing.Load():
			ReplyStatus(w, 503, "down")
		case r.Header.Get("If-None-Match") == `"`+body+`"`:
			confirmed.Add(1)
			ReplyStatus(w, 304, "", lines...)
		default:
			Reply(w, body, lines...)
		}
	}, "defaults: {grace: 1h, piggyback: true}")
	const lenient = "Cache-Control: max-stale, stale-if-error=600"
	for range 20 { // long enough for a plan, were it allowed one
		e.Get("/").Is("v0")
		e.Get("/file", lenient).Is("v0").Cached("fwd=stale; fwd-status=304")
	}
	wantCount(t, "304s", confirmed.Load(), 39)
	Sent(t, e.Origin.Last("/file")).Has("Surrogate-Validate:")
	version.Add(1)
	e.Get("/").Is("v1")

	failing.Store(true)
	e.Get("/file", lenient).HasStatus(503)
	e.Origin.Stop()
	e.Get("/file", lenient).Failed()
	e.Get("/").Failed()
}
