package origin_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator/cluster"
	"github.com/esi-edge/edge/origin"
)

// current returns a counter's value, and has what ctx is making hold only while that lasts.
func current(ctx context.Context, version *atomic.Int64) int64 {
	seen := version.Load()
	origin.Verify(ctx, func(context.Context) (bool, error) { return version.Load() == seen, nil })
	return seen
}

func mustCall[R any](t *testing.T, f func(context.Context, string) (R, error), argument string) R {
	t.Helper()
	result, err := f(t.Context(), argument)
	must(t, err)
	return result
}

func TestTheEdgeRevalidatesEachUseOfAVerifiedPage(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	a := startApp(t, with(policy("/text", keyed()), policy("/template", keyed()), policy("/plain", keyed())), func(a *app, w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/text":
			fmt.Fprint(w, "text", current(r.Context(), &version))
		case "/template":
			fmt.Fprint(w, "template", current(r.Context(), &version), " ", a.cache.Include("/plain"))
		default:
			fmt.Fprint(w, "plain ", a.cache.Include("/text"))
		}
	})
	a.Get("/template").Is("template0 plain text0")
	etag := a.Get("/template").Is("template0 plain text0").Header.Get("ETag")
	for _, path := range []string{"/template", "/text"} {
		expect(t, path+" was asked for", a.Origin.Count(path), 2)
		expect(t, path+" ran", a.ran(path), 1)
		asked := a.Origin.Last(path).Header.Get("If-None-Match")
		a.Get(a.direct+path, capable, "If-None-Match: "+asked).HasStatus(http.StatusNotModified)
	}
	// The template's tag says nothing of its parts.
	a.Get(a.direct+"/template", "If-None-Match: "+a.Origin.Last("/template").Header.Get("If-None-Match")).Is("template0 plain text0").Has("ETag:")

	version.Add(1)
	a.Get("/template", "If-None-Match: "+etag).Is("template1 plain text1")
	expect(t, "runs of the page between", a.ran("/plain"), 2) // once for the edge, once not
	a.Origin.Stop()
	a.Get("/text", "Cache-Control: max-stale=1000").Failed()
}

func TestNoHeaderOfAHandlerLetsTheEdgeSkipAVerifier(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	a := startApp(t, with(policy("/ruled", keyed())), func(_ *app, w http.ResponseWriter, r *http.Request) {
		w.Header().Set(r.FormValue("header"), "max-age=600, public")
		w.Header().Set("Content-Type", "text/plain")
		if fmt.Fprint(w, current(r.Context(), &version)); r.URL.Path == "/streamed" {
			edgetest.Flush(w)
		}
	})
	for _, path := range []string{"/ruled", "/free", "/streamed"} {
		for _, header := range []string{"Cache-Control", "Surrogate-Control", "CDN-Cache-Control"} {
			for range 2 {
				want := fmt.Sprint(version.Add(1))
				a.Get(path + "?header=" + header).Is(want)
			}
		}
	}
}

func TestAPageInheritsTheVerifiersOfItsParts(t *testing.T) {
	t.Parallel()
	var stale atomic.Bool
	var runs, checks atomic.Int64
	var part func(context.Context, string) (int64, error)
	a := startApp(t, with(policy("/", keyed())), func(_ *app, w http.ResponseWriter, r *http.Request) {
		_, _ = part(r.Context(), "k")
		n, _ := part(r.Context(), "k")
		fmt.Fprint(w, n)
	})
	part = origin.Command(a.cache, "part", byArgument(0), func(ctx context.Context, _ string) (int64, error) {
		origin.Verify(ctx, func(context.Context) (bool, error) {
			checks.Add(1)
			return !stale.Swap(false), nil // it says so only once
		})
		return runs.Add(1), nil
	})
	a.Get("/").Is("1")
	checks.Store(0)
	a.Get("/").Is("1")
	expect(t, "checks of a part that is in the page twice", checks.Load(), 1)
	stale.Store(true)
	a.Get("/").Is("2")
	expect(t, "refutations", a.cache.Stats()[0].Refutations, 1)
}

func TestAFailingVerifierIsAMissAndIsReported(t *testing.T) {
	t.Parallel()
	type secret struct{}
	var reported error
	cache := newCache(t, origin.Options{OnError: func(_ context.Context, err error) { reported = err }})
	runs, failure := 0, error(nil)
	get := origin.Command(cache, "get", byArgument(0), func(ctx context.Context, _ string) (int, error) {
		origin.Verify(ctx, func(ctx context.Context) (bool, error) {
			expect(t, "a reader's value", ctx.Value(secret{}), nil)
			return true, errors.Join(failure, ctx.Err())
		})
		runs++
		return runs, nil
	})
	mustCall(t, get, "k")
	gone, cancel := context.WithCancel(context.WithValue(t.Context(), secret{}, "ann"))
	cancel()
	_, _ = get(gone, "k")
	expect(t, "after a reader has left", mustCall(t, get, "k"), 1)
	expect(t, "reported", reported, nil)
	failure = io.ErrNoProgress
	expect(t, "a new result", mustCall(t, get, "k") > 1, true)
	expect(t, "reported", errors.Is(reported, failure), true)
}

func TestWhoWaitsForAFillVerifiesIt(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var version atomic.Int64
		finish := make(chan struct{})
		get := origin.Command(newCache(t, origin.Options{}), "get", byArgument(0), func(ctx context.Context, _ string) (int64, error) {
			seen := current(ctx, &version)
			<-finish
			return seen, nil
		})
		go mustCall(t, get, "k")
		synctest.Wait()
		version.Add(1)
		go func() { expect(t, "what a later call gets", mustCall(t, get, "k"), 1) }()
		synctest.Wait()
		close(finish)
		synctest.Wait()
	})
}

func TestAMapVerifiesOnGet(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	causes := make(chan origin.Cause, 1)
	m := newMap(t, newCache(t, origin.Options{}), "m", origin.MapOptions[string]{Listener: func(e origin.Event[string]) { causes <- e.Cause }})
	_, err := m.Load(t.Context(), "k", origin.Terms{}, func(ctx context.Context) (string, error) { return fmt.Sprint(current(ctx, &version)), nil })
	must(t, err)
	m.Alias("k", "alias")
	expect(t, "before", valueOf(m, "alias"), "0")
	version.Add(1)
	_, found := m.Get("alias")
	expect(t, "found after", found, false)
	expect(t, "the cause", <-causes, origin.Refuted)
}

func TestTooManyVerifiersAreNotStored(t *testing.T) {
	t.Parallel()
	runs := 0
	get := origin.Command(newCache(t, origin.Options{}), "get", byArgument(0), func(ctx context.Context, _ string) (int, error) {
		for range 1001 {
			origin.Verify(ctx, origin.Until(time.Now().Add(time.Hour)))
		}
		runs++
		return runs, nil
	})
	expect(t, "two calls", mustCall(t, get, "k")+mustCall(t, get, "k"), 3)
}

func holds(t *testing.T, v origin.Verifier) bool {
	t.Helper()
	valid, err := v(t.Context())
	must(t, err)
	return valid
}

func TestFileUnchanged(t *testing.T) {
	t.Parallel()
	path, then := filepath.Join(t.TempDir(), "file"), time.Unix(1e9, 0)
	write := func(path, text string, at time.Time) error {
		return errors.Join(os.WriteFile(path, []byte(text), 0o600), os.Chtimes(path, at, at))
	}
	for _, c := range []struct {
		name   string
		change func() error
	}{
		{"created", func() error { return write(path, "a", then) }},
		{"longer, at the same time", func() error { return write(path, "ab", then) }},
		{"replaced by its like", func() error { return errors.Join(write(path+".new", "cd", then), os.Rename(path+".new", path)) }},
		{"older", func() error { return write(path, "cd", then.Add(-time.Hour)) }},
		{"removed", func() error { return os.Remove(path) }},
	} {
		v := origin.FileUnchanged(path)
		expect(t, "before it is "+c.name, holds(t, v), true)
		must(t, c.change())
		expect(t, c.name, holds(t, v), false)
	}
}

func TestUntil(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		v := origin.Until(time.Now().Add(time.Minute))
		time.Sleep(time.Minute - time.Nanosecond)
		expect(t, "before", holds(t, v), true)
		time.Sleep(time.Nanosecond)
		expect(t, "at the deadline", holds(t, v), false)
	})
}

func TestNotModified(t *testing.T) {
	t.Parallel()
	var version, moves atomic.Int64
	service := serve(t, func(w http.ResponseWriter, r *http.Request) {
		var modified time.Time
		switch {
		case r.Header.Get("Authorization") == "":
			w.WriteHeader(http.StatusUnauthorized)
			return
		case r.URL.Path == "/moving":
			http.Redirect(w, r, fmt.Sprint("/tagged/", moves.Load()), http.StatusFound)
			return
		case strings.HasPrefix(r.URL.Path, "/tagged"):
			w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version.Load()))
		case r.URL.Path == "/dated":
			modified = time.Unix(1e9+version.Load(), 0)
		}
		http.ServeContent(w, r, "", modified, strings.NewReader("text"))
	})
	fetch := func(path string) origin.Verifier {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		r, _ := http.NewRequestWithContext(ctx, http.MethodGet, service+path, nil)
		r.Header.Set("Authorization", "Bearer a")
		resp, err := http.DefaultClient.Do(r)
		must(t, err)
		resp.Body.Close()
		return origin.NotModified(http.DefaultClient, resp)
	}
	for path, changing := range map[string]*atomic.Int64{"/tagged": &version, "/dated": &version, "/moving": &moves} {
		v := fetch(path)
		expect(t, path+" before", holds(t, v), true)
		changing.Add(1)
		expect(t, path+" after", holds(t, v), false)
	}
	expect(t, "without a validator", holds(t, fetch("/bare")), false)
}

// askAll makes a plain, a verified and a watched result in one process, or gets them from
// elsewhere, and returns which process has made each.
func askAll(t *testing.T, p *process, name string) (makers string) {
	prices, err := origin.NewNotifier[float64](p.cache, name)
	must(t, err)
	opts := byArgument(0)
	opts.Sharing = origin.Push
	inner := origin.Command(p.cache, "inner", opts, func(ctx context.Context, kind string) (string, error) {
		switch kind {
		case "verified":
			origin.Verify(ctx, origin.Until(time.Now().Add(time.Hour)))
		case "watched":
			prices.Watch(ctx, "tea", origin.MovedBy(1, 0.01))
		}
		return name, nil
	})
	outer := origin.Command(p.cache, "outer", opts, inner)
	return mustCall(t, outer, "plain") + mustCall(t, outer, "verified") + mustCall(t, outer, "watched")
}

func TestWhatIsVerifiedOrWatchedNeverComesFromElsewhere(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	run(t, dir, cluster.Options{}, origin.Options{}, 1, func(p *process) { askAll(t, p, "a") })
	run(t, dir, cluster.Options{}, origin.Options{}, 1, func(p *process) { expect(t, "after a restart", askAll(t, p, "b"), "abb") })

	broker := startBroker(t)
	a, b := startProcess(t, broker, origin.Options{}, nil), startProcess(t, broker, origin.Options{}, nil)
	awaitBroadcasts := messenger(t, a, b)
	received := origin.Command(b.cache, "outer", byArgument(0), func(context.Context, string) (string, error) { return "b", nil })
	askAll(t, a, "a")
	awaitBroadcasts()
	expect(t, "in a peer", mustCall(t, received, "plain")+mustCall(t, received, "verified")+mustCall(t, received, "watched"), "abb")
}
