package e2e_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/surrogate"
)

const (
	counted     = "Surrogate-Control: max-age=60, report-reads"
	reportOften = "read_report_interval: 5ms"
	reportNever = "read_report_interval: 1d"
)

// auditor is an origin that takes reports of reads.
type auditor struct {
	// status, if set, answers the reports, which then do not count.
	status atomic.Int64

	mu    sync.Mutex
	ids   []string
	reads map[string]int64
}

func (a *auditor) before(pages http.HandlerFunc) http.HandlerFunc {
	a.reads = map[string]int64{}
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(surrogate.ReportHeader) != surrogate.ReportOfReads {
			pages(w, r)
			return
		}
		var report surrogate.ReadReport
		if err := json.NewDecoder(r.Body).Decode(&report); err != nil || r.Method != http.MethodPost || r.URL.Path != surrogate.ReadsPath {
			http.Error(w, "not a report", http.StatusBadRequest)
			return
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		a.ids = append(a.ids, report.ID)
		if status := a.status.Load(); status != 0 {
			w.WriteHeader(int(status))
			return
		}
		for _, line := range report.Reads {
			a.reads[cmp.Or(line.Label, line.URL)] += line.Count
		}
	}
}

// has checks all that was reported, once no read is waiting.
func (a *auditor) has(t *testing.T, e *Edge, want map[string]int64) {
	t.Helper()
	Eventually(t, "the reports", func() bool { return e.Metric("edge_reads_waiting") == 0 })
	a.mu.Lock()
	defer a.mu.Unlock()
	if !maps.Equal(a.reads, want) {
		t.Errorf("reported %v, want %v", a.reads, want)
	}
}

func TestReadsAreReportedInOneBatch(t *testing.T) {
	t.Parallel()
	OnlyHTTP1(t, "it expects the scheme http")
	var origin auditor
	e := Start(t, origin.before(site(map[string]page{
		"/a":     {"a", counted + `, cacheid="(id)"`, `ETag: "1"`, "Xkey: a"},
		"/b":     {"b", counted + `="doc \"7\", é"`},
		"/c":     {"c", counted + `="doc \"7\", é"`},
		"/plain": {"plain", public},
	})), reportNever)
	for range 3 {
		for _, path := range []string{"/a?id=1&secret=x", "/a?id=2", "/b", "/c", "/plain"} {
			e.Get(path, "Cookie: session=ann").HasStatus(200).Has("Surrogate-Control:")
		}
	}
	e.Get("/a?id=1", `If-None-Match: "1"`).HasStatus(304)
	e.Do("HEAD", "/a?id=1", "").Cached("hit")
	e.Get("/a?id=1", "Range: bytes=0-0").HasStatus(206)
	e.PurgeIDs("a") // the counts outlive their entries
	wantCount(t, "waiting", e.Metric("edge_reads_waiting"), 11)

	host := e.Addr().String()
	e.Restart()
	origin.has(t, e, map[string]int64{"/a?id=1": 5, "/a?id=2": 2, `doc "7", é`: 4})
	wantCount(t, "reports", e.Origin.Count(surrogate.ReadsPath), 1)
	report := e.Origin.Last(surrogate.ReadsPath)
	Sent(t, report).Has("Content-Type: application/json", "X-Forwarded-Proto: http", "User-Agent: edge", "Cookie:", "X-Forwarded-For:")
	wantCount(t, "the report's host", report.Host, host)
}

func TestEachReadOfAFragmentIsCountedOnce(t *testing.T) {
	t.Parallel()
	var origin auditor
	e := Start(t, origin.before(site(map[string]page{
		"/":       {include("/shared") + include("/own") + include("/outer") + include("/zipped"), counted + `, content="ESI/1.0"`},
		"/shared": {"s", counted},
		"/own":    {"o", counted + `, cacheid="(,user)"`},
		"/outer":  {include("/inner"), template},
		"/inner":  {"i", counted},
		"/zipped": {Gzip("z"), counted, "Content-Encoding: gzip"},
	})), reportOften)
	e.Get("/zipped") // stored compressed, so that its first include takes two lookups
	pages := int64(0)
	visit := func(user int64) {
		e.Get("/", fmt.Sprint("Cookie: user=", user)).Is("soiz")
		pages++
	}
	for e.Metric("edge_plans_total") == 0 && pages < 1000 {
		visit(0)
	}
	for user := range int64(5) { // a new user's fragment fails the plan halfway
		visit(user)
		visit(user)
	}
	origin.has(t, e, map[string]int64{"/": pages - 1, "/shared": pages - 1, "/inner": pages - 1, "/own": pages - 5, "/zipped": pages})
}

func TestWaitersAndStaleHitsAreReadsAndARefreshIsNot(t *testing.T) {
	t.Parallel()
	var origin auditor
	gate := NewGate(t)
	e := Start(t, origin.before(func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		Reply(w, "x", counted+", stale-while-revalidate=10")
	}), reportOften)
	wait := inParallel(4, func(int) { e.Get("/").Is("x") })
	e.AwaitWaiters(3)
	gate.Open()
	wait()
	Sent(t, e.Origin.Last("/")).Has("Surrogate-Report:")
	origin.has(t, e, map[string]int64{"/": 3})

	e.Advance(61 * time.Second)
	e.Get("/").Cached("ttl=-1")
	Eventually(t, "the refresh", func() bool { return e.Origin.Count("/") == 2 })
	Sent(t, e.Origin.Last("/")).Has("Surrogate-Report: refresh")
	origin.has(t, e, map[string]int64{"/": 4})
}

func TestAReadThatHidesAFailureIsCounted(t *testing.T) {
	t.Parallel()
	var origin auditor
	var fetches atomic.Int64
	e := Start(t, origin.before(func(w http.ResponseWriter, _ *http.Request) {
		if fetches.Add(1) > 1 {
			ReplyStatus(w, 503, "down")
			return
		}
		Reply(w, "x", counted+", stale-if-error=600")
	}), reportOften)
	e.Get("/")
	e.Advance(61 * time.Second)
	e.Get("/").Is("x").Cached("stale-if-error")
	origin.has(t, e, map[string]int64{"/": 1})
}

func TestReadsAreCountedInEveryTier(t *testing.T) {
	t.Parallel()
	var origin auditor
	settings := []string{reportOften, "hot_entries: 2", "disk: " + t.TempDir()}
	e := Start(t, origin.before(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "0") {
			Reply(w, "x", counted)
		} else {
			Reply(w, "x", counted+"=rest")
		}
	}), settings...)
	readAll := func() {
		for i := range 20 {
			e.Get(fmt.Sprint("/", i)).Is("x")
		}
	}
	readAll()
	readAll()
	if e.Metric("edge_cache_warm_entries") == 0 {
		t.Fatal("nothing is warm")
	}
	origin.has(t, e, map[string]int64{"/0": 1, "/10": 1, "rest": 18})
	e.Restart(settings...)
	readAll()
	origin.has(t, e, map[string]int64{"/0": 2, "/10": 2, "rest": 36})
}

func TestAFailedReportIsSentAgainAndARefusedOneIsNot(t *testing.T) {
	t.Parallel()
	var origin auditor
	origin.status.Store(503)
	e := Start(t, origin.before(numbered(counted)), reportOften)
	e.Get("/")
	e.Get("/")
	Eventually(t, "two tries", func() bool { return e.Metric("edge_read_report_failures_total") >= 2 })
	e.Get("/")
	origin.status.Store(0)
	origin.has(t, e, map[string]int64{"/": 2})
	if ids := origin.ids; ids[0] != ids[len(ids)-2] || ids[0] == ids[len(ids)-1] {
		t.Errorf("want one ID until it is answered, and then another: %q", ids)
	}

	origin.status.Store(404)
	e.Get("/").Cached("hit")
	origin.has(t, e, map[string]int64{"/": 2})
	wantCount(t, "lost", e.Metric("edge_reads_lost_total"), 1)
	wantCount(t, "reported", e.Metric("edge_reads_reported_total"), 2)
	Eventually(t, "the log", func() bool {
		return strings.Contains(e.Log(), "read counts are lost") && strings.Contains(e.Log(), "404")
	})
}

func TestReportsGoWhereTheResponsesCameFrom(t *testing.T) {
	t.Parallel()
	var shop, blog, docs, partner auditor
	blogOrigin, docsOrigin := NewOrigin(t, blog.before(numbered(counted))), NewOrigin(t, docs.before(numbered(counted)))
	partnerOrigin := NewOrigin(t, partner.before(numbered(counted)))
	settings := []string{reportOften, "trusted_proxies: 127.0.0.1", "sites:",
		"- {hosts: shop.example, origin: $ORIGIN, include_hosts: " + partnerOrigin.URL + ",",
		"   routes: [{path: /docs, origin: " + docsOrigin.URL + ", set_request_headers: {X-Edge-Key: k}}]}",
		"- {hosts: blog.example, origin: " + blogOrigin.URL + "}"}
	e := Start(t, shop.before(site(map[string]page{"/": {include(partnerOrigin.URL + "/ad"), counted + `, content="ESI/1.0"`}})), settings...)
	for range 2 {
		e.Get("/", "Host: shop.example").Is("v1")
		e.Get("/docs", "Host: shop.example", "X-Forwarded-Proto: https").Is("v1")
		e.Get("/post", "Host: blog.example").Is("v1")
	}
	shop.has(t, e, map[string]int64{"/": 1})
	partner.has(t, e, map[string]int64{"/ad": 1})
	docs.has(t, e, map[string]int64{"/docs": 1})
	blog.has(t, e, map[string]int64{"/post": 1})
	Sent(t, docsOrigin.Last(surrogate.ReadsPath)).Has("X-Edge-Key: k", "X-Forwarded-Proto: https", "X-Forwarded-Host: shop.example")
}

func TestNoVisitorSpeaksOrHearsForTheEdge(t *testing.T) {
	t.Parallel()
	for _, settings := range []string{"", "trusted_proxies: 127.0.0.1"} {
		e := Start(t, func(w http.ResponseWriter, r *http.Request) {
			Reply(w, include("/part"+r.URL.Path), public, `Surrogate-Validated: "a";changed`, `Surrogate-Validate: "a"`)
		}, settings, "routes: [{path: /page, esi_types: text/html}]")
		forged := []string{"Surrogate-Report: reads", "surrogate_report: reads", "Surrogate.Report: reads", `SURROGATE-VALIDATE: "a"`,
			`Surrogate_Validate: "a"`, `Surrogate-Validated: "a";max-age=9`}
		for _, r := range []*Response{
			e.Do("POST", surrogate.ReadsPath, `{"reads":[{"label":"x","count":9}]}`, forged...), e.Get("/page", forged...), e.Get("/page"),
		} {
			r.HasStatus(200).Has("Surrogate-Validated:", "Surrogate-Validate:")
		}
		for _, path := range []string{surrogate.ReadsPath, "/page", "/part/page"} {
			wantCount(t, "requests for "+path, e.Origin.Count(path), 1)
			for name := range e.Origin.Last(path).Header {
				if strings.HasPrefix(name, "Surrogate") && name != surrogate.CapabilityHeader {
					t.Errorf("%s reached the origin at %s with settings %q", name, path, settings)
				}
			}
		}
	}
}

func TestAReadThatTakesTwoFetchesCountsOnce(t *testing.T) {
	t.Parallel()
	var seen atomic.Int64
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(surrogate.ReportHeader) == "" {
			seen.Add(1)
		}
		Reply(w, "page", counted+`, content="ESI/1.0"`)
	}, reportNever)
	e.Do(http.MethodHead, "/", "").HasStatus(http.StatusOK)
	wantCount(t, "fetches", e.Origin.Count("/"), 2)
	wantCount(t, "reads", float64(seen.Load())+e.Metric("edge_reads_waiting"), 1)
}
