package origin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin"
)

// app is a handler behind a cache, behind a real edge.
type app struct {
	*edgetest.Edge
	cache *origin.Cache
	// direct is the application's own URL, past the edge.
	direct string

	mu       sync.Mutex
	calls    map[string]int
	failures []error
}

type handler func(a *app, w http.ResponseWriter, r *http.Request)

func startApp(t *testing.T, opts origin.Options, h handler) *app {
	a := &app{calls: map[string]int{}}
	var site atomic.Value
	a.Edge = edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) { site.Load().(http.Handler).ServeHTTP(w, r) })
	edge, err := invalidator.NewClient(a.AdminURL, invalidator.ClientOptions{})
	if err != nil {
		t.Fatal(err)
	}
	opts.Edges = append(opts.Edges, edge)
	opts.OnError = func(_ context.Context, err error) {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.failures = append(a.failures, err)
	}
	a.cache, a.direct = newCache(t, opts), a.Origin.URL
	site.Store(a.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.mu.Lock()
		a.calls[r.URL.Path]++
		a.mu.Unlock()
		h(a, w, r)
	})))
	return a
}

func newCache(t testing.TB, opts origin.Options) *origin.Cache {
	cache, err := origin.New(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cache.Close() })
	return cache
}

func (a *app) ran(path string) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.calls[path]
}

func (a *app) reported() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return errors.Join(a.failures...)
}

// numbered answers v1, v2 and so on for each path.
func numbered(a *app, w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "v", a.ran(r.URL.Path)) }

func policy(name string, rules ...origin.Rule) origin.Policy {
	return origin.Policy{Names: []string{name}, Rules: rules}
}

func with(policies ...origin.Policy) origin.Options { return origin.Options{Policies: policies} }

func keyed(components ...origin.Component) origin.Rule {
	return origin.Rule{Key: components, Edge: true}
}

func user(r *http.Request) string {
	if c, err := r.Cookie("user"); err == nil {
		return c.Value
	}
	return ""
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: %v, want %v", what, got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serve(t *testing.T, h http.HandlerFunc) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

func TestImportsNothingHeavy(t *testing.T) {
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".", "./cachespec", "../esi", "../invalidator").Output()
	if err != nil || !strings.Contains(string(out), "fragcache") {
		t.Fatalf("%v: %s", err, out)
	}
	expect(t, "heavy imports", regexp.MustCompile(`.*(fasthttp|nats|pebble|sqlite|prometheus|certmagic|acmez|zap|quic-go|go-proxyproto|go-systemd|miekg).*`).FindString(string(out)), "")
}
