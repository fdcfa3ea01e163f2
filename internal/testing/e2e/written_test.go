package e2e_test

import (
	"net/http"
	"testing"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

func TestCacheGroupInvalidation(t *testing.T) {
	t.Parallel()
	const shop, blog = "Host: shop.example", "Host: blog.example"
	for _, tier := range []string{"", oneHotEntry} {
		e := Start(t, site(map[string]page{
			"/a":      {"a", public, `Cache-Groups: "scripts", "a b"`},
			"/b":      {"b", public, `Cache-Groups: "scripts2"`},
			"/write":  {"", "Status: 409", `Cache-Group-Invalidation: "other", "a b";x=1`},
			"/broken": {"", `Cache-Group-Invalidation: "scripts`},
		}), tier)
		e.Get("/a", shop)
		e.Get("/a", blog)
		e.Get("/b", shop)
		e.Get("/write", shop)
		e.Do("POST", "/broken", "", shop).HasStatus(http.StatusOK)
		e.Get("/a", shop).Cached("hit")

		e.Do("POST", "/write", "", shop).HasStatus(http.StatusConflict).Has("Cache-Group-Invalidation:")
		e.Get("/a", shop).Cached("miss")
		e.Get("/a", blog).Cached("hit")
		e.Get("/b", shop).Cached("hit")
	}
}

func TestCacheGroupInvalidationDuringAFetch(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	read := heldFirst(gate, public, `Cache-Groups: "a"`)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			Reply(w, "", `Cache-Group-Invalidation: "a"`)
			return
		}
		read(w, r)
	})
	early := e.Go("/")
	gate.Await(1)
	e.Do("POST", "/write", "").HasStatus(http.StatusOK)
	gate.Open()
	early().Is("v1")
	e.Get("/").Is("v2")
}
