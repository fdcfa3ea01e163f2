package origin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/surrogate"
)

const reporting = "Surrogate-Report: reads"

func article(_ *app, _ http.ResponseWriter, r *http.Request) {
	origin.ReportReads(r.Context(), "article")
}

func TestEveryReadBehindAnEdgeIsReportedOnce(t *testing.T) {
	t.Parallel()
	var reads readLog
	opts := with(policy("/page", keyed()), policy("/article", keyed()))
	opts.OnReads = reads.add
	opts.IsEdge = func(r *http.Request) bool { return r.Header.Get("X-Edge-Key") == "secret" }
	a := startApp(t, opts, func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			fmt.Fprint(w, a.cache.Include("/article"))
		} else {
			article(a, w, r)
		}
	})
	must(t, a.Reconfigure("defaults: {set_request_headers: {X-Edge-Key: secret}}"))
	for range 10 {
		a.Get("/page", "Surrogate-Report: refresh").Is("")
	}
	expect(t, "requests", a.Origin.Count("/article"), 1)

	const forged = `{"id": "1", "reads": [{"label": "article", "count": 1000}]}`
	a.Do("POST", surrogate.ReadsPath, forged, reporting).HasStatus(403)
	a.Do("POST", a.direct+surrogate.ReadsPath, forged, reporting, capable).HasStatus(403)
	a.Get(a.direct+"/article", capable, "Surrogate-Report: refresh").Has("Surrogate-Control: no-store")
	a.Restart()
	must(t, a.cache.Close())
	expect(t, "reads", reads.String(), "map[article:11]")
	expect(t, "reports that reached the handler", a.ran(surrogate.ReadsPath), 0)
}

func TestAPushedPageKeepsReportingItsReads(t *testing.T) {
	t.Parallel()
	var reads readLog
	opts := with(policy("/article", keyed()))
	opts.OnReads, opts.IsEdge = reads.add, func(*http.Request) bool { return false }
	a := startApp(t, opts, article)
	must(t, a.cache.Push(t.Context(), a.Origin.Config.Handler, requestToPush("/article")))
	a.Get("/article", "Host: "+requestToPush("/").Host).Cached("hit")
	expect(t, "reads at the edge", a.Metric("edge_reads_waiting"), 1)
}

func TestAnApplicationThatKnowsOfNoEdgeBelievesNone(t *testing.T) {
	t.Parallel()
	var reads readLog
	opts := with(policy("/article", keyed()))
	opts.OnReads = reads.add
	cache := newCache(t, opts)
	e := edgetest.Start(t, cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { article(nil, w, r) })).ServeHTTP)
	e.Do("POST", e.Origin.URL+surrogate.ReadsPath, `{"id": "1", "reads": [{"label": "article", "count": 9}]}`, reporting, capable).HasStatus(403)
	e.Get(e.Origin.URL+"/article", capable, "Surrogate-Report: refresh")
	e.Get("/article")
	e.Get("/article").Cached("no-store")
	must(t, cache.Close())
	expect(t, "reads", reads.String(), "map[article:3]")
}

func TestAReportCountsOnceAndOnlyIfItIsSound(t *testing.T) {
	t.Parallel()
	var reads readLog
	var down atomic.Bool
	a := startApp(t, origin.Options{OnReads: func(ctx context.Context, report surrogate.ReadReport) error {
		if down.Load() {
			return errors.New("the database is down")
		}
		return reads.add(ctx, report)
	}}, article)
	post := func(body string) *edgetest.Response {
		return a.Do("POST", a.direct+surrogate.ReadsPath, body, reporting, capable)
	}
	const report = `{"id": "1", "reads": [{"label": "a", "count": 2}, {"url": "/b", "count": 3}]}`
	down.Store(true)
	post(report).HasStatus(503)
	expect(t, "the failure is told", strings.Contains(fmt.Sprint(a.reported()), "the database is down"), true)
	down.Store(false)
	post(report).HasStatus(204)
	post(report).HasStatus(204)

	post(`{"reads": [{"label": "a", "count": 1}]}`).HasStatus(400).Says("needs an id")
	post(`{"id": "2", "reads": [{"label": "a", "count": 1}, {"label": "a", "count": -5}]}`).HasStatus(400).Says("reads[1]")
	post(`{"id": "3"} {}`).HasStatus(400).Says("malformed")
	post(strings.Repeat(" ", 1<<20+1)).HasStatus(413)
	a.Get(a.direct+surrogate.ReadsPath, reporting, capable).HasStatus(403)
	expect(t, "reads", reads.String(), "map[/b:3 a:2]")
}
