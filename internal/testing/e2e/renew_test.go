package e2e_test

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// A web server in front of the application often writes the 304, and knows less than it.
func Test304NeverWidensWhoMaySeeTheBody(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ whole, confirming string }{
		"shorter Vary":  {"Vary: Cookie", "Vary: Accept-Encoding"},
		"other cacheid": {`Surrogate-Control: cacheid="(,user)"`, `Surrogate-Control: cacheid="([page])"`},
	} {
		t.Run(name, func(t *testing.T) {
			e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("If-None-Match") != "" {
					edgetest.ReplyStatus(w, http.StatusNotModified, "", public, c.confirming)
					return
				}
				edgetest.Reply(w, "for "+cookie(r, "user"), public, `ETag: "1"`, c.whole)
			})
			e.Get("/", "Cookie: user=ann").Is("for ann")
			e.Advance(2 * time.Minute)
			e.Get("/", "Cookie: user=ann").Is("for ann")
			e.Get("/", "Cookie: user=bob").Is("for bob")
		})
	}
}

func TestHeadPassesOnAMissAndIsAnsweredFromAHit(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, site(map[string]page{"/": {"hello", public}}))
	e.Do(http.MethodHead, "/", "").Is("").Has("Content-Length: 5").Cached("fwd=uri-miss")
	wantCount(t, "the origin's method", e.Origin.Last("/").Method, http.MethodHead)
	e.Get("/").Is("hello").Cached("stored")
	e.Do(http.MethodHead, "/", "").Is("").Has("Content-Length: 5").Cached("hit")
	wantCount(t, "fetches", e.Origin.Count("/"), 2)
}

func TestHeadRenewsAStaleCopyOnlyIfItIsTheSame(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ body, tag, then string }{
		"same":         {"old", `"1"`, "hit"},
		"other tag":    {"new", `"2"`, "fwd=uri-miss"},
		"other length": {"longer", `"1"`, "fwd=uri-miss"},
	} {
		t.Run(name, func(t *testing.T) {
			var changed atomic.Bool
			e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
				if changed.Load() {
					edgetest.Reply(w, c.body, public, "ETag: "+c.tag, "X-Build: 2")
				} else {
					edgetest.Reply(w, "old", public, `ETag: "1"`, "X-Build: 1")
				}
			})
			e.Get("/").Is("old")
			e.Advance(2 * time.Minute)
			changed.Store(true)
			e.Do(http.MethodHead, "/", "").Is("").Has("X-Build: 2", "Content-Length: "+strconv.Itoa(len(c.body)))
			e.Get("/").Is(c.body).Has("X-Build: 2").Cached(c.then)
		})
	}
}

func TestHeuristicFreshnessIsForAnonymousVisitors(t *testing.T) {
	t.Parallel()
	var age atomic.Int64
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		now, _ := http.ParseTime(w.Header().Get("Date"))
		edgetest.Reply(w, "file", "Last-Modified: "+now.Add(-time.Duration(age.Load())).Format(http.TimeFormat))
	})
	for path, c := range map[string]struct{ age, lifetime time.Duration }{
		"/tenth":  {1000 * time.Second, 100 * time.Second},
		"/capped": {1000 * time.Hour, time.Hour},
	} {
		age.Store(int64(c.age))
		e.Get(path, "Cookie: a=1").Is("file").Cached("detail=request-has-cookies")
		e.Get(path).Cached("stored")
		e.Get(path, "Authorization: Basic YTpi").Cached("detail=authorization")
		e.Advance(c.lifetime - time.Second)
		e.Get(path).Is("file").Cached("hit")
		e.Advance(time.Second)
		e.Get(path).Is("file").Cached("fwd=stale")
	}
}

func TestWriteInvalidatesItsURLAndThoseItNames(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		method, status, line string
		dropped              []string
	}{
		"own URL":          {"PUT", "204", "", []string{"/a/item"}},
		"unknown method":   {"MKCOL", "200", "", []string{"/a/item"}},
		"Location":         {"POST", "303", "Location: list?page=1#top", []string{"/a/item", "/a/list?page=1"}},
		"absolute":         {"POST", "201", "Location: https://shop.test/b", []string{"/a/item", "/b"}},
		"Content-Location": {"PATCH", "200", "Content-Location: /b", []string{"/a/item", "/b"}},
		"another host":     {"POST", "303", "Location: http://other.test/b", []string{"/a/item"}},
		"failed":           {"DELETE", "403", "Location: /b", nil},
		"safe method":      {"OPTIONS", "200", "Content-Location: /b", nil},
	} {
		t.Run(name, func(t *testing.T) {
			e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
				if status, _ := strconv.Atoi(c.status); r.Method != http.MethodGet {
					edgetest.ReplyStatus(w, status, "", c.line)
					return
				}
				edgetest.Reply(w, "page", public)
			})
			targets := []string{"/a/item", "/a/list?page=1", "/a/list", "/b"}
			for _, target := range targets {
				e.Get(target, "Host: shop.test").Cached("stored")
				e.Get(target, "Host: other.test").Cached("stored")
			}
			e.Do(c.method, "/a/item", "", "Host: shop.test").Cached("fwd=method")
			var dropped []string
			for _, target := range targets {
				if !strings.Contains(e.Get(target, "Host: shop.test").Header.Get("Cache-Status"), "hit") {
					dropped = append(dropped, target)
				}
				e.Get(target, "Host: other.test").Cached("hit")
			}
			wantCount(t, "dropped", strings.Join(dropped, " "), strings.Join(c.dropped, " "))
		})
	}
}
