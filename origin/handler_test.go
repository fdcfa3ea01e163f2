package origin_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

func TestWhatIsNotStored(t *testing.T) {
	t.Parallel()
	lines := func(lines ...string) func(http.ResponseWriter, *http.Request) {
		return func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "x", lines...) }
	}
	for name, h := range map[string]http.HandlerFunc{
		"panic":    func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "half"); panic(http.ErrAbortHandler) },
		"error":    func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) },
		"redirect": func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/login", http.StatusFound) },
		"NoStore":  func(_ http.ResponseWriter, r *http.Request) { origin.NoStore(r.Context()) },
		"large":    func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, strings.Repeat("x", 2000)) },
		"cookie":   lines("Set-Cookie: a=1"), "private": lines("Cache-Control: private"), "no-store": lines("Cache-Control: no-store"),
		"vary": lines("Vary: X-User"), "short": lines("Content-Length: 9"),
	} {
		t.Run(name, func(t *testing.T) {
			opts := with(policy("/", keyed()))
			opts.MaxBodyBytes = 1000
			a := startApp(t, opts, func(_ *app, w http.ResponseWriter, r *http.Request) { h(w, r) })
			a.Get("/")
			before := a.ran("/")
			a.Get("/")
			expect(t, "it ran again", a.ran("/") > before, true)
		})
	}
}

func TestConcurrentMissesRunOnceAndRespectAnInvalidation(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	a := startApp(t, with(policy("/", keyed())), func(a *app, w http.ResponseWriter, r *http.Request) {
		version := a.ran("/")
		if origin.DependOn(r.Context(), "a"); version == 1 {
			gate.Pass(r)
		}
		fmt.Fprint(w, "v", version)
	})
	first := a.Go(a.direct + "/")
	gate.Await(1)
	if err := a.cache.Invalidate(t.Context(), "a"); err != nil {
		t.Fatal(err)
	}
	var later sync.WaitGroup
	for range 20 {
		later.Go(func() { a.Get(a.direct + "/").Is("v2") })
	}
	edgetest.Eventually(t, "the requests", func() bool { return a.Origin.Count("/") == 21 })
	gate.Open()
	first().Is("v1")
	later.Wait()
	expect(t, "runs", a.ran("/"), 2)
}

func TestWriteIsInvalidatedEverywhereBeforeItsAnswer(t *testing.T) {
	t.Parallel()
	var price atomic.Int64
	ids := []origin.ID{origin.IDOf("item", origin.Param("id"))}
	a := startApp(t, with(
		origin.Policy{Names: []string{"/item"}, Rules: []origin.Rule{keyed(origin.Param("id"))}, DependsOn: ids},
		origin.Policy{Names: []string{"/write"}, Invalidates: ids},
	), func(a *app, w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/item":
			fmt.Fprint(w, price.Load())
		case r.FormValue("fail") != "":
			w.WriteHeader(http.StatusConflict)
		default:
			// The head is written, and a reader comes by, before the write lands.
			fmt.Fprint(w, "done")
			a.Get("/item?id=1")
			price.Add(1)
		}
	})
	const form = "Content-Type: application/x-www-form-urlencoded"
	for i, id := range []string{"1", "1", "%00%FF", strings.Repeat("9", 600)} {
		a.Get("/item?id=" + id).Is(fmt.Sprint(i))
		a.Get("/item?id=" + id).Cached("hit")
		a.Do(http.MethodPost, "/write", "id="+id, form).Is("done")
		a.Get("/item?id=" + id).Is(fmt.Sprint(i + 1))
	}
	a.Get("/item?id=2").Is("4")
	a.Do(http.MethodPost, "/write", "id=2&fail=1", form).HasStatus(http.StatusConflict)
	a.Get("/item?id=2").Cached("hit")
	a.Do(http.MethodPost, "/write", "--b\r\nContent-Disposition: form-data; name=id\r\n\r\n2\r\n--b--\r\n", "Content-Type: multipart/form-data; boundary=b")
	a.Get("/item?id=2").Is("5")
	expect(t, "failures", a.reported(), nil)
}

func TestFlusherAndHijackerKeepWorking(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	a := startApp(t, with(policy("/*", keyed())), func(a *app, w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/part":
			fmt.Fprint(w, "part")
		case "/flush":
			mark := string(a.cache.Include("/part"))
			fmt.Fprint(w, "<p>first\n", mark[:20])
			w.(http.Flusher).Flush()
			gate.Pass(r)
			fmt.Fprint(w, mark[20:], "z")
		default:
			conn, _, _ := w.(http.Hijacker).Hijack()
			fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 3\r\nConnection: close\r\n\r\nraw")
			conn.Close()
		}
	})
	var streams []*bufio.Reader
	for range 2 { // the second must not wait for the first
		resp, err := a.Client.Get(a.direct + "/flush")
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		streams = append(streams, bufio.NewReader(resp.Body))
		line, _ := streams[len(streams)-1].ReadString('\n')
		expect(t, "before the handler is done", line, "<p>first\n")
		a.Get(a.direct + "/hijack").Is("raw")
	}
	gate.Open()
	rest, _ := io.ReadAll(streams[0])
	expect(t, "the rest", string(rest), "partz")
}

func TestHeadAndConditionsAreAnsweredFromTheWholePage(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(policy("/", keyed())), func(_ *app, w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.Method+r.Header.Get("If-None-Match"), `ETag: "1"`)
	})
	a.Do(http.MethodHead, a.direct+"/", "", `If-None-Match: "1"`).HasStatus(http.StatusNotModified)
	a.Get(a.direct + "/").Is("GET")
	a.Do(http.MethodPost, a.direct+"/", "").Is("POST")
	expect(t, "runs", a.ran("/"), 2)
}

func TestWriteThatPanicsStillInvalidates(t *testing.T) {
	t.Parallel()
	ids := []origin.ID{origin.IDOf("a")}
	a := startApp(t, with(
		origin.Policy{Names: []string{"/"}, Rules: []origin.Rule{keyed()}, DependsOn: ids},
		origin.Policy{Names: []string{"/write"}, Invalidates: ids},
	), func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			panic(http.ErrAbortHandler)
		}
		numbered(a, w, r)
	})
	a.Get("/").Is("v1")
	a.Do(http.MethodPost, "/write", "x").HasStatus(http.StatusBadGateway)
	a.Get("/").Is("v2")
}

func TestPageThatSwallowsAFailedCallIsNotStored(t *testing.T) {
	t.Parallel()
	service := serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	a := startApp(t, with(policy("/", keyed()), policy("/service")), func(a *app, w http.ResponseWriter, r *http.Request) {
		call, _ := http.NewRequestWithContext(r.Context(), http.MethodGet, service+"/service", nil)
		if _, err := a.cache.Transport(nil).RoundTrip(call); err != nil {
			numbered(a, w, r)
		}
	})
	a.Get("/").Is("v1")
	a.Get("/").Is("v2")
}

func TestCommandsNameIsNoPathPattern(t *testing.T) {
	t.Parallel()
	cache := newCache(t, with(policy("quotes/*", origin.Rule{})))
	runs := 0
	count := origin.Command(cache, "quotes/*", origin.CommandOptions[int]{}, func(context.Context, int) (int, error) {
		runs++
		return runs, nil
	})
	for range 2 {
		got, err := count(t.Context(), 0)
		expect(t, "the error", err, nil)
		expect(t, "the result", got, 1)
	}
}
