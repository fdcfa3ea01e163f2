package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

// Promise 4: a failure is never passed off as content.

type fault struct {
	serve  http.HandlerFunc
	logged string
}

func faults() map[string]fault {
	packed := Gzip(prose("a", 5000))
	encoded := func(coding, body string) fault {
		return fault{func(w http.ResponseWriter, _ *http.Request) {
			Reply(w, body, "Content-Encoding: "+coding, fmt.Sprint("Content-Length: ", len(body)))
		}, "Content-Encoding"}
	}
	return map[string]fault{
		"no answer": {func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, "without an answer"},
		"slow head": {func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, "origin_timeout"},
		"slow body": {func(w http.ResponseWriter, r *http.Request) {
			Reply(w, "half")
			Flush(w)
			<-r.Context().Done()
		}, "origin_timeout"},
		"short of its length": {func(w http.ResponseWriter, _ *http.Request) { Reply(w, "half", "Content-Length: 100") }, "truncated"},
		"cut between chunks": {func(w http.ResponseWriter, _ *http.Request) {
			Reply(w, "half")
			Flush(w)
			panic(http.ErrAbortHandler)
		}, "truncated"},
		"not gzip":       encoded("gzip", "plain text that is long enough"),
		"not brotli":     encoded("br", "plain text that is long enough"),
		"not zstd":       encoded("zstd", "plain text that is long enough"),
		"half of a gzip": encoded("gzip", packed[:len(packed)/2]),
		"wrong checksum": encoded("gzip", packed[:len(packed)-8]+"12345678"),
	}
}

func TestFailureIsNeitherStoredNorSplicedNorDelivered(t *testing.T) {
	t.Parallel()
	for name, fault := range faults() {
		for _, policy := range []string{public, "Cache-Control: private"} {
			t.Run(name+" "+policy, func(t *testing.T) {
				t.Parallel()
				var mended atomic.Bool
				e := Start(t, func(w http.ResponseWriter, r *http.Request) {
					switch {
					case r.URL.Path == "/strict":
						Reply(w, include("/part"), template, public)
					case r.URL.Path == "/lenient":
						Reply(w, "["+include("/part", `onerror="continue"`)+"]", template, public)
					case mended.Load():
						Reply(w, "whole", public)
					default:
						AddLines(w.Header(), policy)
						fault.serve(w, r)
					}
				}, timeoutFor(name))
				e.Get("/part").Failed()
				raw := e.Get("/part", "Accept-Encoding: gzip, br, zstd")
				if raw.Failed(); raw.Status == http.StatusOK && fmt.Sprint(len(raw.Raw)) == raw.Header.Get("Content-Length") {
					t.Error("a corrupt body was delivered to its last byte")
				}
				e.Get("/strict").HasStatus(http.StatusBadGateway).Has("Cache-Control: no-store")
				e.Get("/lenient").Is("[]").Has("Cache-Control: no-store")
				if !strings.Contains(e.Log(), fault.logged) {
					t.Errorf("the log does not say %q", fault.logged)
				}
				mended.Store(true)
				if err := e.Reconfigure(); err != nil {
					t.Fatal(err)
				}
				e.Get("/lenient").Is("[whole]").Has("Cache-Control: public, max-age=60")
			})
		}
	}
}

func timeoutFor(fault string) string {
	if strings.HasPrefix(fault, "slow") {
		return "routes: [{path: /part, origin_timeout: 80ms}]"
	}
	return ""
}

func TestUnreachableOrSlowOriginHasItsOwnStatus(t *testing.T) {
	t.Parallel()
	e := Start(t, faults()["slow head"].serve, "origin_timeout: 50ms")
	e.Get("/").HasStatus(http.StatusGatewayTimeout).Says("origin_timeout").Has("Cache-Status:")
	e.Origin.Stop()
	if err := e.Reconfigure(); err != nil {
		t.Fatal(err)
	}
	down := e.Get("/").HasStatus(http.StatusBadGateway)
	if strings.Contains(down.Body, "127.0.0.1") || !strings.Contains(e.Log(), "connection refused") {
		t.Errorf("the cause belongs in the log and not in the page %q", down.Body)
	}
}

func TestEveryReaderOfABrokenFetchFails(t *testing.T) {
	t.Parallel()
	head, body := NewGate(t), NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		head.Pass(r)
		Reply(w, "half", public)
		Flush(w)
		body.Pass(r)
		panic(http.ErrAbortHandler)
	})
	wait := inParallel(5, func(int) { e.Get("/").Failed() })
	e.AwaitWaiters(4)
	head.Open()
	e.AwaitWaiters(0)
	body.Open()
	wait()
	wantCount(t, "entries", e.Metric("edge_cache_entries"), 0)
}

func TestFailedIncludeFallsBackInOrder(t *testing.T) {
	t.Parallel()
	var failing atomic.Bool
	pages := site(map[string]page{
		"/stale":    {include("/flaky", `alt="/ok"`), template, public},
		"/alt":      {include("/missing", `alt="/ok"`, `onerror="continue"`), template, public},
		"/continue": {"[" + include("/missing", `alt="/moved"`, `onerror="continue"`) + "]", template, public},
		"/nested":   {"[" + include("/strict", `alt="/ok"`) + "]", template, public},
		"/strict":   {"before" + include("/moved"), template, public},
		"/hole":     {"[" + include("/strict") + "]", template, public},
		"/empty":    {"[" + include("/204") + "]", template, public},
		"/broken":   {"secret<esi:include", template},
		"/syntax":   {include("/broken", `alt="/ok"`), template},
		"/slow":     {include("/hangs", `alt="/ok"`), template},
		"/flaky":    {"old", "Cache-Control: public, max-age=1, stale-if-error=60"},
		"/ok":       {"ok", public},
		"/204":      {"", "Status: 204", public},
		"/moved":    {"moved", "Status: 301", "Location: /ok", public},
	})
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/flaky" && failing.Load():
			ReplyStatus(w, http.StatusServiceUnavailable, "down")
		case r.URL.Path == "/hangs":
			<-r.Context().Done()
		default:
			pages(w, r)
		}
	}, "routes: [{path: /hole, esi_holes: true}]")
	e.Get("/stale").Is("old")
	failing.Store(true)
	e.Advance(10 * time.Second)
	e.Get("/stale").Is("old").Has("Cache-Control: public, max-age=0")
	e.Get("/alt").Is("ok").Has("Cache-Control: no-store")
	e.Get("/continue").Is("[]").Has("Cache-Control: no-store")
	e.Get("/nested").Is("[ok]")
	e.Get("/strict").HasStatus(http.StatusBadGateway)
	e.Get("/hole").Is("[before]").Has("Cache-Control: no-store")
	e.Get("/empty").Is("[]").Has("Cache-Control: public, max-age=60")
	e.Get("/broken").HasStatus(http.StatusBadGateway)
	e.Get("/syntax").Is("ok")
	if err := e.Reconfigure("include_timeout: 100ms"); err != nil {
		t.Fatal(err)
	}
	e.Get("/slow").Is("ok")
	if log := e.Log(); !strings.Contains(log, "line 1, column 7") || !strings.Contains(log, "include_timeout") {
		t.Error("the log lacks the syntax error's position, or the timeout")
	}
}
