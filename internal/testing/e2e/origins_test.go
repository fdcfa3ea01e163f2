package e2e_test

import (
	"net/http"
	"testing"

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
