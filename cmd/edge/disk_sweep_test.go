//go:build unix

package main

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

const sweptPages = 2100

// The sweep goes by name. This pattern is slow to refuse a long one, so the sweep spends many seconds on
// the kept pages before it comes to the purged ones.
const slowPattern = `{"patterns": [{"url": "^/purged/|(?:.?){1000}nowhere"}]}`

func sweptTarget(n int) string {
	return fmt.Sprintf("/%s/%d/%s", [...]string{"purged", "kept"}[n%2], n, strings.Repeat("x", 600))
}

// sweptStore returns a folder that has each page as "old".
func sweptStore(t *testing.T) string {
	dir := t.TempDir()
	e := edgetest.Start(t, http.NotFound, "disk: "+dir)
	pushes := e.Pushes()
	for n := range sweptPages {
		err := pushes.Push(pushes.Fence(), invalidator.Response{
			URL: "http://" + storeHost + sweptTarget(n), Status: http.StatusOK, Body: []byte("old"), Header: http.Header{"Cache-Control": {forAYear}},
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	e.Restart()
	return dir
}

func TestAPurgeIsFinalWhateverInterruptsItsSweep(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "new", "Cache-Control: "+forAYear) })
	settings := fmt.Sprintf("origin: %s\ndisk: %s\n", origin.URL, sweptStore(t))
	l, next := startLineage(t, settings), 0
	// Each check reads pages that no earlier one has brought into memory.
	check := func(when string) {
		t.Helper()
		for range 6 {
			if got, want := l.get(sweptTarget(next)), [...]string{"200 new", "200 old"}[next%2]; got != want {
				t.Errorf("%s, page %d is %q, want %q", when, next, got, want)
			}
			next++
		}
		if pending := l.metric("edge_disk_pending_purges"); pending != 1 {
			t.Fatalf("%s, %d purges are pending, so this shows nothing", when, pending)
		}
	}
	if answer := l.purge(slowPattern); !strings.HasPrefix(answer, "200 ") {
		t.Fatal(answer)
	}
	l.kill(syscall.SIGKILL)
	_ = l.Wait()

	l = startLineage(t, settings)
	check("after a kill")
	l.kill(syscall.SIGTERM)
	if err := l.Wait(); err != nil {
		t.Fatal(err)
	}

	l = startLineage(t, settings)
	check("after a shutdown")
	if answer := l.purge(fmt.Sprintf(`{"urls": [%q]}`, sweptTarget(sweptPages-1))); !strings.HasPrefix(answer, `200 {"invalidated":1}`) {
		t.Errorf("a narrow purge during the sweep got %s", answer)
	}

	settings += "defaults: {drop_query: utm_source}\n"
	writeFile(t, l.file, settings)
	l.kill(syscall.SIGHUP)
	l.await("configuration reloaded")
	check("after a reload")

	l.upgrade()
	if err := l.Wait(); err != nil {
		t.Fatal(err)
	}
	check("after an upgrade")
}
