package frameworks_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

func cookie(r *http.Request, name string) string {
	if c, err := r.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

// expectShared checks that anonymous visitors share a page, whatever link and trackers
// they come with, until its URL is purged.
func expectShared(t *testing.T, e *edgetest.Edge, path, body string) {
	t.Helper()
	e.Get(path+"?utm_source=mail&gclid=1", "Cookie: _ga=1").Is(body)
	e.Get(path, "Cookie: _ga=2").Is(body).Cached("hit").Has("Set-Cookie:")
	e.Purge(invalidator.Message{URLs: []string{path + "?fbclid=2"}})
	e.Get(path).Is(body).Cached("fwd=")
	e.Get(path).Is(body).Cached("hit")
}

// expectOwnPages checks that each visitor, known by a header line, gets their own body.
// In the second round, every one of them comes after all the others.
func expectOwnPages(t *testing.T, e *edgetest.Edge, path string, bodies map[string]string) {
	t.Helper()
	for range 2 {
		for line, body := range bodies {
			e.Get(path, line).Is(body)
		}
	}
}

func expectPassed(t *testing.T, e *edgetest.Edge, targets ...string) {
	t.Helper()
	for _, target := range targets {
		e.Get(target).Cached("detail=route")
	}
}
