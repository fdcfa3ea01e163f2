package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

// One URL is stored for more hosts than a purge searches itself, so every purge of it is left to the sweep.
const (
	crowdedTarget = "/de/home?x=1"
	crowdedHosts  = 2050
	// A visitor's write does not purge what this host has.
	surrogateHost = 0
)

func hostOf(n int) string { return fmt.Sprintf("h%d.example", n) }

type crowded struct {
	*edgetest.Edge
	t        *testing.T
	settings []string
}

func startCrowded(t *testing.T, settings ...string) crowded {
	settings = append(settings, "disk: "+t.TempDir())
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Fail") != "" {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		edgetest.Reply(w, "new", forAll)
	}, settings...)
	pushes := e.Pushes()
	scheme, _, _ := strings.Cut(e.URL, ":")
	for n := range crowdedHosts {
		header := http.Header{"Cache-Control": {"public, max-age=600, stale-if-error=600"}, "X-Number": {fmt.Sprint(n)}}
		if n == surrogateHost {
			header.Set("Surrogate-Control", "max-age=600")
		} else if n > 1 {
			header.Set("Surrogate-Key", fmt.Sprint("all id:", n))
		}
		page := invalidator.Response{URL: scheme + "://" + hostOf(n) + crowdedTarget, Status: http.StatusOK, Body: []byte("old"), Header: header}
		if err := pushes.Push(pushes.Fence(), page); err != nil {
			t.Fatal(err)
		}
	}
	e.Restart(settings...)
	return crowded{e, t, settings}
}

func (c crowded) from(n int, lines ...string) *edgetest.Response {
	return c.Get(crowdedTarget, append(lines, "Host: "+hostOf(n))...)
}

func (c crowded) awaitSweep() {
	edgetest.Eventually(c.t, "the sweep", func() bool { return c.Metric("edge_disk_pending_purges") == 0 })
}

func TestEveryKindOfPurgeCanBeLeftToTheSweep(t *testing.T) {
	t.Parallel()
	e := startCrowded(t, ruled("on_request", `{when: 'req.path == "/home"', rewrite: '/${req.cookie("lang")}/home'}`))
	type list = []string
	pattern := func(p invalidator.Pattern) invalidator.Message {
		return invalidator.Message{Patterns: []invalidator.Pattern{p}}
	}
	takesHost := map[int]invalidator.Message{
		2:  {URLs: list{"http://h2.example" + crowdedTarget, "http://h20.example/de/home?x=2"}},
		3:  {Prefixes: list{"http://h3.example/de/"}},
		4:  {Prefixes: list{"http://h4.example/de/home?x=", "http://h21.example/de/home?x=2"}},
		5:  {URLs: list{"http://h5.example/home"}},
		6:  pattern(invalidator.Pattern{Host: `^h6\.`, URL: "home", Params: list{"^x=1$", ""}}),
		7:  pattern(invalidator.Pattern{ID: "^id:7$"}),
		8:  pattern(invalidator.Pattern{IDs: list{"all"}, Headers: map[string]string{"X-Number": "^8$", "Cache-Control": ""}}),
		9:  pattern(invalidator.Pattern{Prefix: "http://h9.example/de", IDs: list{"all"}}),
		10: {Patterns: []invalidator.Pattern{{Host: `^h10\.`}, {URL: "away"}, {Params: list{"^y="}}}},
	}
	for n, m := range takesHost {
		if count := e.Purge(m); count != 0 {
			t.Errorf("%+v has searched the disk, and counted %d", m, count)
		}
		e.from(n, "X-Fail: 1").HasStatus(http.StatusInternalServerError)
	}
	for _, n := range []int{surrogateHost, 1} {
		e.Do(http.MethodPost, crowdedTarget, "", "Host: "+hostOf(n))
	}
	e.from(2).Is("new")

	e.Restart(e.settings...)
	for range 2 {
		for n := range 25 {
			switch _, taken := takesHost[n]; {
			case n == 2:
				e.from(n).Is("new").Cached("hit")
			case taken || n == 1:
				e.from(n, "X-Fail: 1").HasStatus(http.StatusInternalServerError)
			default:
				e.from(n).Is("old")
			}
		}
		e.awaitSweep()
	}
	if left, want := int(e.Metric("edge_disk_entries")), crowdedHosts-len(takesHost); left != want {
		t.Errorf("the sweep has left %d entries, want %d", left, want)
	}
}

func TestAWideSoftPurgeLeavesCopiesForFailures(t *testing.T) {
	t.Parallel()
	e := startCrowded(t)
	e.Purge(invalidator.Message{IDs: []string{"all"}, Soft: true})
	for n := 2; n < 20; n++ {
		e.from(n, "X-Fail: 1").Is("old").Cached("fwd=stale")
	}
	e.from(2).Is("new")
	e.Restart(e.settings...)
	e.awaitSweep()
	e.from(1).Is("old").Cached("hit")
	e.from(2).Is("new").Cached("hit")
	e.from(30, "X-Fail: 1").Is("old").Cached("fwd=stale")
}
