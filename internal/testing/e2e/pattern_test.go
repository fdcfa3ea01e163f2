package e2e_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

func TestScanIsFinalUnderLoad(t *testing.T) {
	t.Parallel()
	for _, tier := range []string{"", oneHotEntry} {
		var version, purged atomic.Int64
		e := Start(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/page" {
				Reply(w, include("/7.json"), template)
				return
			}
			Reply(w, fmt.Sprintf("%04d", version.Load()), public)
		}, tier, "purge_from: 127.0.0.1")
		e.Get("/kept")
		const rounds = 100
		wait := inParallel(4, func(reader int) {
			for i := 0; purged.Load() < rounds; i++ {
				target, floor := []string{"/page", fmt.Sprint("/", i%20, ".json")}[reader%2], fmt.Sprintf("%04d", purged.Load())
				if got := e.Get(target).HasStatus(http.StatusOK).Body; got < floor {
					t.Errorf("%s is version %s after the purge of %s", target, got, floor)
				}
			}
		})
		for range rounds {
			version.Add(1)
			e.Do("BAN", "/", "", `X-Url: \.json$`).HasStatus(http.StatusOK)
			purged.Add(1)
			e.Get("/kept").Is("0000").Cached("hit")
		}
		wait()
	}
}

func TestAHarderPurgeEndsARemovalTTL(t *testing.T) {
	t.Parallel()
	lingering := message{All: true, Soft: true, RemovalTTL: 30}
	for _, purges := range [][]message{
		{lingering, {All: true}}, {lingering, {All: true, Soft: true}}, {{All: true, Soft: true}, lingering},
	} {
		for _, tier := range []string{"", oneHotEntry} {
			e := Start(t, withFiller(numbered(public)), tier)
			e.Get("/").Is("v1")
			crowdOut(e)
			for _, m := range purges {
				e.Purge(m)
			}
			e.Get("/").Is("v2")
		}
	}
}

func TestPatternTakesARevalidatedEntry(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		Reply(w, "a", public, `ETag: "1"`, "Xkey: node:1", "Content-Type: text/css")
	})
	e.Get("/")
	e.Purge(message{All: true, Soft: true})
	e.Get("/").Cached("fwd-status=304")
	pattern := invalidator.Pattern{ID: "^node:", Headers: map[string]string{"Content-Type": "css"}}
	wantCount(t, "entries matched", e.Purge(message{Patterns: []invalidator.Pattern{pattern}}), 1)
}
