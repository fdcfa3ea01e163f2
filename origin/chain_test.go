package origin_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/origin"
)

// library is an application's documents. Each step appends its name and version.
type library struct {
	*origin.Chain
	// during, if set, runs in each step.
	during func(ctx context.Context, step string) error

	mu       sync.Mutex
	edition  int
	lists    map[string][]string // by user
	versions map[string]string   // by step
	ran      []string
}

func newLibrary(t *testing.T, cache *origin.Cache, lists map[string][]string) *library {
	l := &library{lists: lists, versions: map[string]string{}}
	var err error
	l.Chain, err = origin.NewChain(cache, "docs", origin.ChainOptions{
		Source: func(_ context.Context, resource string) ([]byte, error) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.ran = append(l.ran, "source")
			return fmt.Append(make([]byte, 0, 1000), resource, l.edition), nil
		},
		Shared:   func(context.Context, string) ([]origin.Transform, error) { return l.steps(""), nil },
		Personal: func(_ context.Context, _, user string) ([]origin.Transform, error) { return l.steps(user), nil },
	})
	must(t, err)
	return l
}

func (l *library) steps(user string) (steps []origin.Transform) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range l.lists[user] {
		version := l.versions[name]
		steps = append(steps, origin.Transform{Name: name, Version: version, Apply: func(ctx context.Context, in []byte) (_ []byte, err error) {
			l.change(func() { l.ran = append(l.ran, name) })
			if l.during != nil {
				err = l.during(ctx, name)
			}
			if name == "sign" {
				return append(in, " "+user...), err
			}
			return append(in, " "+name+version...), err
		}})
	}
	return steps
}

func (l *library) change(do func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	do()
}

// runs returns what has run since it was last called.
func (l *library) runs() (names string) {
	l.change(func() { names, l.ran = strings.Join(l.ran, " "), nil })
	return names
}

func (l *library) read(t *testing.T, user string) string {
	t.Helper()
	text, err := l.Read(t.Context(), "doc", user)
	must(t, err)
	return string(text)
}

func startLibrary(t *testing.T, opts origin.Options, lists map[string][]string) (*app, *library) {
	var l *library
	opts.Policies = []origin.Policy{policy("/", keyed(origin.Cookie("user")))}
	a := startApp(t, opts, func(_ *app, w http.ResponseWriter, r *http.Request) {
		text, err := l.Read(r.Context(), "doc", user(r))
		if err != nil {
			text = []byte("sorry") // and a 200
		}
		_, _ = w.Write(text)
	})
	l = newLibrary(t, a.cache, lists)
	return a, l
}

func TestAChangeOfStepsInvalidatesExactlyWhatItTouches(t *testing.T) {
	t.Parallel()
	a, l := startLibrary(t, origin.Options{}, map[string][]string{"": {"spell", "html"}, "ann": {"french"}, "bob": {"short", "big"}})
	ctx := t.Context()
	list := func(user string, steps ...string) func() error {
		return func() error {
			l.change(func() { l.lists[user] = steps })
			return l.StepsChanged(ctx, "doc", user)
		}
	}
	for _, c := range []struct {
		name                string
		change              func() error
		missed, runs, pages string
	}{
		{"at first", func() error { return nil }, "ann bob cy ", "source spell html french short big", "0 spell html french|0 spell html short big|0 spell html|"},
		{"added", list("ann", "french", "big"), "ann ", "big", "0 spell html french big|0 spell html short big|0 spell html|"},
		{"reordered", list("bob", "big", "short"), "bob ", "big short", "0 spell html french big|0 spell html big short|0 spell html|"},
		{"removed", list("bob", "big"), "bob ", "", "0 spell html french big|0 spell html big|0 spell html|"},
		{"upgraded", func() error {
			l.change(func() { l.versions["big"] = "2" })
			return l.Upgraded(ctx, "big")
		}, "ann bob ", "big big", "0 spell html french big2|0 spell html big2|0 spell html|"},
		{"shared", list("", "spell", "pdf"), "ann bob cy ", "pdf french big big", "0 spell pdf french big2|0 spell pdf big2|0 spell pdf|"},
		{"another resource", func() error { return l.SourceChanged(ctx, "other") }, "", "", "0 spell pdf french big2|0 spell pdf big2|0 spell pdf|"},
		{"the source", func() error {
			l.change(func() { l.edition++ })
			return l.SourceChanged(ctx, "doc")
		}, "ann bob cy ", "source spell pdf french big big", "1 spell pdf french big2|1 spell pdf big2|1 spell pdf|"},
	} {
		must(t, c.change())
		var missed, pages string
		for _, visitor := range []string{"ann", "bob", "cy"} {
			got := a.Get("/", "Cookie: user="+visitor)
			if pages += strings.TrimPrefix(got.Body, "doc") + "|"; !strings.Contains(got.Header.Get("Cache-Status"), "hit") {
				missed += visitor + " "
			}
		}
		expect(t, c.name+": misses at the edge", missed, c.missed)
		expect(t, c.name+": runs", l.runs(), c.runs)
		expect(t, c.name+": pages", pages, c.pages)
	}
}

func TestAnyHistoryOfChangesReadsAsIfNothingWereCached(t *testing.T) {
	t.Parallel()
	random, names, users := rand.New(rand.NewPCG(9, 1)), []string{"a", "b", "ab", "sign"}, []string{"", "a", "b", "ab"}
	l := newLibrary(t, newCache(t, origin.Options{MaxBytes: 32 << 10}), map[string][]string{})
	for i := range 3000 {
		user, name := users[random.IntN(len(users))], names[random.IntN(len(names))]
		switch random.IntN(8) {
		case 0, 1:
			l.lists[user] = nil
			for range random.IntN(4) {
				l.lists[user] = append(l.lists[user], names[random.IntN(len(names))])
			}
			must(t, l.StepsChanged(t.Context(), "doc", user))
		case 2:
			l.versions[name] = fmt.Sprint(i)
			must(t, l.Upgraded(t.Context(), name))
		case 3:
			l.edition++
			must(t, l.SourceChanged(t.Context(), "doc"))
		}
		want, steps := fmt.Append(nil, "doc", l.edition), l.steps("")
		if user != "" {
			steps = append(steps, l.steps(user)...)
		}
		for _, step := range steps {
			want, _ = step.Apply(t.Context(), want)
		}
		if got := l.read(t, user); got != string(want) {
			t.Fatalf("step %d: %q reads %q, want %q", i, user, got, want)
		}
	}
}

func TestUsersWhoComeTogetherShareOnlyTheSharedSteps(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		l := newLibrary(t, newCache(t, origin.Options{}), map[string][]string{"": {"html"}, "ann": {"sign"}, "bob": {"sign"}})
		finish := make(chan struct{})
		l.during = func(context.Context, string) error { <-finish; return nil }
		for _, user := range []string{"ann", "bob", "ann", "bob"} {
			go func() { expect(t, "a version", l.read(t, user), "doc0 html "+user) }()
		}
		synctest.Wait()
		close(finish)
		synctest.Wait()
		expect(t, "runs", l.runs(), "source html sign sign")
	})
}

func TestAStepFromAnOldListIsNotStoredPastItsUpgrade(t *testing.T) {
	t.Parallel()
	var chain *origin.Chain
	release := "old"
	chain, err := origin.NewChain(newCache(t, origin.Options{}), "docs", origin.ChainOptions{
		Source: func(context.Context, string) ([]byte, error) { return nil, nil },
		Shared: func(context.Context, string) ([]origin.Transform, error) {
			listed := release
			if release = "new"; listed == "old" {
				must(t, chain.Upgraded(t.Context(), "spell"))
			}
			return []origin.Transform{{Name: "spell", Apply: func(context.Context, []byte) ([]byte, error) { return []byte(listed), nil }}}, nil
		},
	})
	must(t, err)
	for _, want := range []string{"old", "new"} {
		got, _ := chain.Read(t.Context(), "doc", "")
		expect(t, "the step", string(got), want)
	}
}

func TestAFailedStepIsStoredNowhere(t *testing.T) {
	t.Parallel()
	a, l := startLibrary(t, origin.Options{}, map[string][]string{"": {"html"}, "ann": {"french", "big"}})
	var broken atomic.Bool
	l.during = func(_ context.Context, step string) error {
		if step == "french" && broken.Load() {
			return io.ErrUnexpectedEOF
		}
		return nil
	}
	broken.Store(true)
	a.Get("/", "Cookie: user=ann").Is("sorry").Has("Cache-Control: private, no-store")
	_, err := l.Read(t.Context(), "doc", "ann")
	expect(t, "the error", fmt.Sprint(err, errors.Is(err, io.ErrUnexpectedEOF)), `origin: docs "doc": the step french: unexpected EOF true`)
	broken.Store(false)
	a.Get("/", "Cookie: user=ann").Is("doc0 html french big")
	expect(t, "runs", l.runs(), "source html french french french big")
}

func TestTheMostRestrictiveStepWins(t *testing.T) {
	t.Parallel()
	var reads readLog
	a, l := startLibrary(t, origin.Options{OnReads: reads.add}, map[string][]string{
		"": {"html"}, "ann": {"big"}, "bob": {"audit", "big"}, "cy": {"live", "audit", "big"}, "di": {"audit", "live"},
	})
	l.during = func(ctx context.Context, step string) error {
		switch step {
		case "audit":
			origin.ReportReads(ctx, "doc")
		case "live":
			origin.NoStore(ctx)
		}
		return nil
	}
	l.read(t, "")
	for visitor, want := range map[string]struct{ control, runs string }{
		"ann": {"max-age", "big"}, "bob": {`max-age report-reads="doc"`, "audit big"},
		"cy": {"no-store", "live audit big live audit big"}, "di": {"no-store", "audit live live"},
	} {
		l.runs()
		a.Get(a.direct+"/", capable, "Cookie: user="+visitor)
		control := a.Get(a.direct+"/", capable, "Cookie: user="+visitor).Header.Get("Surrogate-Control")
		says := slices.DeleteFunc([]string{"no-store", "max-age", `report-reads="doc"`}, func(directive string) bool { return !strings.Contains(control, directive) })
		expect(t, visitor+": "+control, strings.Join(says, " "), want.control)
		expect(t, visitor+": runs", l.runs(), want.runs)
	}
	l.read(t, "bob")
	must(t, a.cache.Close())
	expect(t, "reads", reads.String(), "map[doc:7]")
}

func TestBadChainsAreRefused(t *testing.T) {
	t.Parallel()
	cache := newCache(t, origin.Options{})
	l := newLibrary(t, cache, map[string][]string{"ann": {""}, "bob": slices.Repeat([]string{"a"}, 65)})
	_, unnamed := l.Read(t.Context(), "doc", "ann")
	_, long := l.Read(t.Context(), "doc", "bob")
	_, empty := origin.NewChain(cache, "empty", origin.ChainOptions{})
	_, twin := origin.NewChain(cache, "docs", origin.ChainOptions{Source: func(context.Context, string) ([]byte, error) { return nil, nil }})
	for want, err := range map[string]error{"no Name": unnamed, "more than 64": long, "no Source": empty, "already": twin} {
		expect(t, fmt.Sprint(err, " says ", want), strings.Contains(fmt.Sprint(err), want), true)
	}
}

// searchedDisk counts the records that are looked for.
type searchedDisk struct {
	cold.Store
	searches atomic.Int64
}

func (d *searchedDisk) Find(key cold.Key) *cold.Record {
	d.searches.Add(1)
	return d.Store.Find(key)
}

func TestAChainDoesNotWaitForTheDisk(t *testing.T) {
	t.Parallel()
	store, err := disk.Open(t.TempDir(), disk.Options{MaxBytes: disk.MinBytes})
	must(t, err)
	t.Cleanup(func() { store.Close() })
	searched := &searchedDisk{Store: cold.StoreOf(store)}
	chain, err := origin.NewChain(newCache(t, origin.Options{Disk: cold.HandleOf(searched), Version: "1"}), "docs", origin.ChainOptions{
		Source: func(context.Context, string) ([]byte, error) { return nil, nil },
	})
	must(t, err)
	_, err = chain.Read(t.Context(), "report", "")
	must(t, err)
	expect(t, "searches", searched.searches.Load(), 0)
}
