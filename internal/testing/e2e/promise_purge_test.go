package e2e_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

// Promise 1: a purge is final.

type message = invalidator.Message

// heldFirst answers v1, v2 and so on, and holds the first answer at the gate.
func heldFirst(gate *Gate, lines ...string) http.HandlerFunc {
	var count atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		version := count.Add(1)
		if version == 1 {
			gate.Pass(r)
		}
		Reply(w, fmt.Sprint("v", version), lines...)
	}
}

func TestPurgeDuringAFetchSpoilsIt(t *testing.T) {
	t.Parallel()
	for name, m := range map[string]message{
		"id":                 {IDs: []string{"book:1"}},
		"url":                {URLs: []string{"/p?id=1&utm=x"}},
		"url under new rule": {URLs: []string{"/p?utm=y&id=1"}},
		"prefix":             {Prefixes: []string{"/p"}},
		"all":                {All: true},
		"soft":               {IDs: []string{"book:1"}, Soft: true},
	} {
		t.Run(name, func(t *testing.T) {
			gate := NewGate(t)
			e := Start(t, heldFirst(gate, `Surrogate-Control: max-age=60, cacheid="(id)", depid="book:1"`))
			first := e.Go("/p?id=1&utm=x")
			gate.Await(1)
			e.Purge(m)
			gate.Open()
			first().Is("v1") // it started before the purge
			e.Get("/p?id=1&utm=x").Is("v2")
			e.Get("/p?id=1").Is("v2").Cached("hit")
		})
	}
}

func TestOnlyRequestsFromBeforeAPurgeShareItsFetch(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	e := Start(t, heldFirst(gate, public, "Surrogate-Key: a"))
	leader := e.Go("/")
	gate.Await(1)
	early := e.Go("/")
	e.AwaitWaiters(1)
	e.PurgeIDs("a")
	late := e.Go("/")
	e.AwaitWaiters(2)
	gate.Open()
	leader().Is("v1")
	early().Is("v1")
	late().Is("v2")
}

func TestRequestAfterAURLPurgeDoesNotWaitForTheOldFetch(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	e := Start(t, heldFirst(gate, public))
	old := e.Go("/")
	gate.Await(1)
	e.Purge(message{URLs: []string{"/"}})
	e.Get("/").Is("v2")
	gate.Open()
	old().Is("v1")
	e.Get("/").Is("v2").Cached("hit")
}

func TestPurgeWhileABodyStreams(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	var count atomic.Int64
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		version := count.Add(1)
		Reply(w, fmt.Sprint("v", version), public, "Xkey: a")
		if Flush(w); version == 1 {
			gate.Pass(r)
		}
	})
	streaming, err := e.Client.Get(e.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer streaming.Body.Close()
	e.PurgeIDs("a")
	e.Get("/").Is("v2")
	gate.Open()
	body, _ := io.ReadAll(streaming.Body)
	wantCount(t, "the body that began before the purge", string(body), "v1")
	e.Get("/").Is("v2")
}

func TestOtherPurgesSpoilNothing(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	e := Start(t, heldFirst(gate, public, "Surrogate-Key: node:1"))
	leader := e.Go("/a")
	gate.Await(1)
	others := message{IDs: []string{"node:12", "NODE:1", "node"}, URLs: []string{"/a?x", "/ab", "http://other.example/a"}, Prefixes: []string{"/a/"}}
	for i := range 50_000 {
		others.IDs = append(others.IDs, fmt.Sprint("other:", i))
	}
	e.Purge(others)
	late := e.Go("/a")
	e.AwaitWaiters(1)
	gate.Open()
	leader().Is("v1")
	late().Is("v1").Cached("collapsed")
	wantCount(t, "entries matched", e.Purge(others), 0)
	e.Get("/a").Is("v1").Cached("hit")
}

func TestLate304DoesNotReviveAPurgedBody(t *testing.T) {
	t.Parallel()
	gate, next := NewGate(t), numbered(public, `ETag: "same"`, "Surrogate-Key: a")
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") == "" {
			next(w, r)
			return
		}
		gate.Pass(r)
		ReplyStatus(w, http.StatusNotModified, "", public) // without its tags
	})
	e.Get("/").Is("v1")
	e.Advance(2 * time.Minute)
	revalidating := e.Go("/")
	gate.Await(1)
	e.PurgeIDs("a")
	late := e.Go("/")
	e.AwaitWaiters(1)
	gate.Open()
	revalidating().HasStatus(http.StatusOK)
	late().Is("v2")
	e.Get("/").Is("v2").Cached("hit")
}

func TestPurgedCopyNeverHidesAFailure(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	var failing atomic.Bool
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if failing.Load() {
			gate.Pass(r)
			panic(http.ErrAbortHandler)
		}
		Reply(w, "old", "Cache-Control: public, max-age=1, stale-if-error=600", "Surrogate-Key: a")
	})
	e.Get("/").Is("old")
	e.Advance(time.Minute)
	failing.Store(true)
	inFlight := e.Go("/")
	gate.Await(1)
	e.PurgeIDs("a")
	gate.Open()
	inFlight().HasStatus(http.StatusBadGateway)
	e.Get("/").HasStatus(http.StatusBadGateway)
}

func TestPurgeTakesEveryVariantEncodingAndAssembly(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	text := func() string { return prose(fmt.Sprint("v", version.Load()), 2000) }
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			Reply(w, include("/part"), template)
		} else {
			Reply(w, text(), public, "Vary: Accept-Language")
		}
	})
	readAll := func() {
		for _, language := range []string{"en", "fr"} {
			for _, c := range []string{"identity", "gzip", "br", "zstd"} {
				for _, path := range []string{"/part", "/page"} {
					e.Get(path, "Accept-Language: "+language, "Accept-Encoding: "+c).Is(text())
				}
			}
		}
	}
	readAll()
	version.Add(1)
	wantCount(t, "entries matched", e.Purge(message{URLs: []string{"/part"}}), 2)
	readAll()
	wantCount(t, "fetches of the template", e.Origin.Count("/page"), 1)
	wantCount(t, "fetches of the fragment", e.Origin.Count("/part"), 4)
}

func TestHugeTagListIsPurgedByItsLastTag(t *testing.T) {
	t.Parallel()
	var tags strings.Builder
	for i := 0; tags.Len() < 200_000; i++ {
		fmt.Fprintf(&tags, "cat_p_%d,", i)
	}
	e := Start(t, numbered(public, "X-Magento-Tags: "+tags.String()+"last"))
	e.Get("/").Is("v1").Has("X-Magento-Tags:")
	e.Get("/").Is("v1").Cached("hit")
	wantCount(t, "entries matched", e.PurgeIDs("last"), 1)
	e.Get("/").Is("v2")
}

func TestPurgeSelectsExactly(t *testing.T) {
	t.Parallel()
	stored := []string{
		"a.example/news/1", "b.example/news/1", "a.example/news/1?page=2", "a.example/newsletter", "a.example:8080/caf%c3%a9",
		"a.example/p?id=1&utm=x", "a.example/p?id=12", "b.example/p?utm=z&id=1",
	}
	for _, c := range []struct {
		purge message
		gone  []int
	}{
		{message{URLs: []string{"/news/1"}}, []int{0, 1}},
		{message{URLs: []string{"https://A.example/news/1"}}, []int{0}},
		{message{URLs: []string{"/news/1?page=2#top"}}, []int{2}},
		{message{URLs: []string{"http://a.example/café"}}, []int{4}},
		{message{URLs: []string{"http://a.example:9090/café"}}, nil},
		{message{URLs: []string{"/p?id=1"}}, []int{5, 7}},
		{message{URLs: []string{"http://b.example/p?other=1&id=1"}}, []int{7}},
		{message{URLs: []string{"/p"}}, nil},
		{message{Prefixes: []string{"/news/"}}, []int{0, 1, 2}},
		{message{Prefixes: []string{"http://b.example"}}, []int{1, 7}},
		{message{Prefixes: []string{"/news/1?pa"}}, []int{2}},
		{message{Prefixes: []string{"/p?utm=q&id=12"}}, []int{6}},
		{message{Prefixes: []string{"/p?id=1&"}}, []int{5, 7}},
		{message{IDs: []string{"path:/p"}, URLs: []string{"/p?id=1"}}, []int{5, 6, 7}},
		{message{All: true}, []int{0, 1, 2, 3, 4, 5, 6, 7}},
	} {
		t.Run(fmt.Sprint(c.purge), func(t *testing.T) {
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/p" {
					AddLines(w.Header(), `Surrogate-Control: cacheid="(id)", depid="path:/p"`)
				}
				Reply(w, "", public)
			})
			missed := func() (indexes []int) {
				for i, url := range stored {
					host, target, _ := strings.Cut(url, "/")
					if !strings.Contains(e.Get("/"+target, "Host: "+host).Header.Get("Cache-Status"), "hit") {
						indexes = append(indexes, i)
					}
				}
				return indexes
			}
			missed()
			wantCount(t, "entries matched", e.Purge(c.purge), len(c.gone))
			wantCount(t, "entries gone", fmt.Sprint(missed()), fmt.Sprint(c.gone))
		})
	}
}

func TestRandomReadsWritesAndPurgesSeeNothingStale(t *testing.T) { readWriteAndPurgeAtRandom(t, 400) }

func TestRandomReadsSeeNothingStaleOnATunedRoute(t *testing.T) {
	t.Parallel()
	e := readWriteAndPurgeAtRandom(t, 150, "defaults: {adaptive_ttl: {min: 1s}, keep_fresh: true, esi_prefetch: true}")
	if e.Metric(prefetched)+e.Metric(refreshes("purge", "stored")) == 0 {
		t.Error("the edge fetched nothing of its own accord, so the run proves nothing")
	}
}

// The model is a version for each record. A writer raises it at the origin, purges, and
// only then raises the floor: no read that starts later may see less.
func readWriteAndPurgeAtRandom(t *testing.T, reads int, settings ...string) *Edge {
	const records, readers, writers = 4, 6, 2
	var current, floor [records]atomic.Int64
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			Reply(w, include("/r?n=0")+include("/r?n=1&x=1")+include("/r?n=2")+include("/r?n=3"), template)
			return
		}
		n, _ := strconv.Atoi(r.URL.Query().Get("n"))
		version := current[n].Load()
		time.Sleep(time.Duration(version*7919%1500) * time.Microsecond) // room for a write to overtake it
		lines := []string{fmt.Sprintf(`Surrogate-Control: max-age=2+5, cacheid="(n)", depid="r%d"`, n), "Vary: Accept-Language", fmt.Sprintf(`ETag: "%d"`, version)}
		if r.Header.Get("If-None-Match") == fmt.Sprintf(`"%d"`, version) {
			ReplyStatus(w, http.StatusNotModified, "", lines[2])
			return
		}
		Reply(w, fmt.Sprintf("%d=%d%s\n", n, version, strings.Repeat(" ", 300)), lines...)
	}, settings...)

	var done atomic.Bool
	waitForWriters := inParallel(writers, func(writer int) {
		for random := rand.New(rand.NewPCG(1, uint64(writer))); !done.Load(); {
			n := random.IntN(records/writers)*writers + writer
			version := current[n].Add(1)
			e.Purge([]message{
				{IDs: []string{fmt.Sprint("r", n)}}, {IDs: []string{fmt.Sprint("r", n)}},
				{URLs: []string{fmt.Sprintf("/r?y=2&n=%d", n)}}, {Prefixes: []string{"/r"}}, {All: true},
			}[random.IntN(5)])
			floor[n].Store(version)
			e.Advance(time.Duration(random.IntN(2000)) * time.Millisecond)
			time.Sleep(time.Duration(random.IntN(4000)) * time.Microsecond)
		}
	})
	inParallel(readers, func(reader int) {
		random := rand.New(rand.NewPCG(2, uint64(reader)))
		for range reads {
			var least [records]int64
			for n := range least {
				least[n] = floor[n].Load()
			}
			target, parts := "/page", records
			if random.IntN(2) == 0 {
				target, parts = fmt.Sprintf("/r?n=%d&z=%d", random.IntN(records), random.IntN(3)), 1
			}
			got := e.Get(target, "Accept-Language: "+[]string{"en", "fr"}[random.IntN(2)],
				"Accept-Encoding: "+[]string{"gzip", "br", "identity"}[random.IntN(3)]).HasStatus(http.StatusOK)
			wantCount(t, "records in "+target, len(strings.Fields(got.Body)), parts)
			for _, field := range strings.Fields(got.Body) {
				var n, version int64
				if _, err := fmt.Sscanf(field, "%d=%d", &n, &version); err != nil || version < least[n] {
					t.Errorf("%s gave %s after version %d was purged in (%v)", target, field, least[n], err)
				}
			}
		}
	})()
	done.Store(true)
	waitForWriters()
	if e.Metric(`edge_requests_total{result="hit"}`) == 0 || e.Metric(`edge_not_stored_total{reason="purged"}`) == 0 {
		t.Error("the run had no hit, or no purge overtook a fetch, so it proves nothing")
	}
	return e
}
