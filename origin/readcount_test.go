package origin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/invalidator/cluster"
	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/surrogate"
)

// readLog adds up reports by label or URL.
type readLog struct {
	mu     sync.Mutex
	counts map[string]int64
}

func (l *readLog) add(_ context.Context, report surrogate.ReadReport) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.counts == nil {
		l.counts = map[string]int64{}
	}
	for _, reads := range report.Reads {
		l.counts[reads.Label+reads.URL] += reads.Count
	}
	return nil
}

func (l *readLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return fmt.Sprint(l.counts)
}

// audited returns a command whose reads are reported under its argument.
func audited(cache *origin.Cache) func(context.Context, string) (int, error) {
	return origin.Command(cache, "audited", byArgument(0), func(ctx context.Context, label string) (int, error) {
		origin.ReportReads(ctx, label)
		return 0, nil
	})
}

func TestEachReadInProcessCountsOnce(t *testing.T) {
	t.Parallel()
	var reads readLog
	var article func(context.Context, string) (int, error)
	opts := with(policy("/page", keyed()), policy("/part", keyed()), policy("/consuming", origin.Rule{Consume: true}), policy("/url", keyed(origin.Param("id"))))
	opts.OnReads = reads.add
	a := startApp(t, opts, func(a *app, w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page", "/consuming":
			fmt.Fprint(w, a.cache.Include("/part"))
		case "/url":
			origin.ReportReads(r.Context(), "")
		default:
			_, _ = article(r.Context(), r.URL.Path)
			_, _ = article(r.Context(), r.URL.Path)
		}
	})
	article = audited(a.cache)
	for range 3 {
		for _, target := range []string{"/page", "/consuming", "/part", "/uncached", "/url?id=1"} {
			a.Get(a.direct + target).Is("")
		}
		mustCall(t, article, "job")
	}
	a.Get(a.direct+"/part", capable, "Surrogate-Report: refresh")
	must(t, a.cache.Push(t.Context(), a.Origin.Config.Handler, requestToPush("/part")))
	must(t, a.cache.Close())
	expect(t, "reads", reads.String(), "map[/part:9 /uncached:3 /url?id=1:3 job:3]")
	expect(t, "runs", a.ran("/part"), 2) // the pushed one has another host
}

func TestWhatAnEdgeCouldNotReportStaysOutOfIt(t *testing.T) {
	t.Parallel()
	var reads readLog
	labelled := func(a *app, w http.ResponseWriter, r *http.Request) {
		for _, label := range r.URL.Query()["label"] {
			origin.ReportReads(r.Context(), label)
		}
		numbered(a, w, r)
	}
	opts := with(policy("/", keyed(origin.Param("label"))))
	unheard := startApp(t, opts, labelled)
	unheard.Get("/?label=a").Is("v1")
	unheard.Get("/?label=a").Is("v2")

	opts.OnReads = reads.add
	a, long := startApp(t, opts, labelled), strings.Repeat("x", 300)
	for _, labels := range []string{"a&label=b", long, "line%0Abreak"} {
		a.Get("/?label=" + labels).Is(a.Get("/?label=" + labels).Body)
	}
	must(t, a.cache.Close())
	expect(t, "reads", reads.String(), "map[a:2 b:2 line\nbreak:2 "+long+":2]")
}

func TestARefusedReportComesAgainAndCountsAreBounded(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var reads readLog
		var ids []string
		var failures error
		began := time.Now()
		cache := newCache(t, origin.Options{
			ReadReportInterval: time.Second,
			OnReads: func(ctx context.Context, report surrogate.ReadReport) error {
				mu.Lock()
				defer mu.Unlock()
				if ids = append(ids, report.ID); time.Since(began) < 3*time.Second {
					return errors.New("the database is down")
				}
				return reads.add(ctx, report)
			},
			OnError: func(_ context.Context, err error) {
				mu.Lock()
				defer mu.Unlock()
				failures = errors.Join(failures, err)
			},
		})
		read := audited(cache)
		mustCall(t, read, "first")
		time.Sleep(1500 * time.Millisecond)
		for i := range 10 {
			mustCall(t, read, fmt.Sprint(i, strings.Repeat("x", 1<<20)))
		}
		time.Sleep(2 * time.Second)
		must(t, cache.Close())
		expect(t, "the same report", ids[0] == ids[2] && ids[0] != ids[3] && len(ids) == 4, true)
		expect(t, "its reads", reads.counts["first"], 1)
		expect(t, "labels", len(reads.counts), 8)
		expect(t, "the loss is told", strings.Contains(failures.Error(), "3 reads were not counted"), true)
	})
}

func TestAnEntryFromDiskIsStillReported(t *testing.T) {
	t.Parallel()
	var reads readLog
	dir := t.TempDir()
	for hits := range uint64(2) {
		run(t, dir, cluster.Options{}, origin.Options{OnReads: reads.add}, 1, func(p *process) {
			mustCall(t, audited(p.cache), "doc")
			expect(t, "hits", p.cache.Stats()[1].Hits, hits)
		})
	}
	expect(t, "reads", reads.String(), "map[doc:2]")
}

func TestReadsOfACommandThatIsNotCachedCountToo(t *testing.T) {
	t.Parallel()
	var reads readLog
	cache := newCache(t, origin.Options{OnReads: reads.add})
	volatile, writing := byArgument(0), byArgument(0)
	volatile.Mode, writing.Invalidates = origin.Volatile, func(string) []string { return []string{"x"} }
	for name, opts := range map[string]origin.CommandOptions[string]{"volatile": volatile, "writing": writing, "unmatched": {}} {
		read := origin.Command(cache, name, opts, func(ctx context.Context, label string) (int, error) {
			origin.ReportReads(ctx, label)
			return 0, nil
		})
		mustCall(t, read, name)
		mustCall(t, read, name)
	}
	must(t, cache.Close())
	expect(t, "reads", reads.String(), "map[unmatched:2 volatile:2 writing:2]")
}
