package origin_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin"
)

// printingEdge stands in for an edge's cache.
type printingEdge struct{}

func (printingEdge) Fence() invalidator.Fence { return "1" }

func (printingEdge) Push(_ invalidator.Fence, r invalidator.Response) error {
	fmt.Printf("the edge has %s: %s\n", r.URL, r.Body)
	return nil
}

func ExampleCache_Push() {
	admin := httptest.NewServer(&invalidator.PushGateway{Target: printingEdge{}})
	defer admin.Close()
	edge, err := invalidator.NewClient(admin.URL, invalidator.ClientOptions{})
	if err != nil {
		log.Print(err)
		return
	}
	cache, err := origin.New(origin.Options{
		Edges: []*invalidator.Client{edge},
		Policies: []origin.Policy{{
			Names: []string{"/quote"},
			Rules: []origin.Rule{{Key: origin.Key(origin.Param("symbol")), TTL: time.Minute, Edge: true}},
		}},
	})
	if err != nil {
		log.Print(err)
		return
	}
	defer cache.Close()
	site := cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "101.50") }))

	ctx := context.Background()
	quote, _ := http.NewRequestWithContext(ctx, http.MethodGet, "https://trade.example/quote?symbol=ACME", nil)
	if err := cache.Push(ctx, site, quote); err != nil {
		log.Print(err)
	}
	// Output: the edge has https://trade.example/quote?symbol=ACME: 101.50
}

// pushingSite is an application behind two real edges.
type pushingSite struct {
	http.Handler
	cache *origin.Cache
	edges [2]*edgetest.Edge
}

func startPushingSite(t *testing.T, app func(*origin.Cache, http.ResponseWriter, *http.Request)) *pushingSite {
	t.Helper()
	s := &pushingSite{}
	opts := origin.Options{Policies: []origin.Policy{
		{Names: []string{"/"}, Rules: []origin.Rule{{Edge: true}}, DependsOn: []origin.ID{origin.IDOf("home")}},
		{Names: []string{"/me"}, Rules: []origin.Rule{{Key: origin.Key(origin.Cookie("user")), Edge: true}}},
	}}
	for i := range s.edges {
		s.edges[i] = edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) { s.ServeHTTP(w, r) })
		client, err := invalidator.NewClient(s.edges[i].AdminURL, invalidator.ClientOptions{Attempts: 1})
		if err != nil {
			t.Fatal(err)
		}
		opts.Edges = append(opts.Edges, client)
	}
	var err error
	if s.cache, err = origin.New(opts); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.cache.Close() })
	s.Handler = s.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { app(s.cache, w, r) }))
	return s
}

const pushedHost = "Host: shop.example"

func requestToPush(path string, lines ...string) *http.Request {
	r := httptest.NewRequestWithContext(context.Background(), http.MethodGet, "http://shop.example"+path, nil)
	edgetest.AddLines(r.Header, lines...)
	return r
}

func TestPushRendersOnceForEveryEdge(t *testing.T) {
	t.Parallel()
	var renders atomic.Int64
	s := startPushingSite(t, func(c *origin.Cache, w http.ResponseWriter, r *http.Request) {
		renders.Add(1)
		if r.URL.Path == "/" {
			fmt.Fprint(w, "<p>Hello ", c.Include("/me"))
		} else if user, err := r.Cookie("user"); err == nil {
			fmt.Fprint(w, user.Value)
		}
	})
	err := s.cache.Push(t.Context(), s, requestToPush("/"), requestToPush("/me", "Cookie: user=ann"), requestToPush("/me", "Cookie: user=bob"))
	if err != nil || renders.Load() != 3 {
		t.Fatalf("Push = %v after %d renders", err, renders.Load())
	}
	for _, e := range s.edges {
		e.Get("/", pushedHost, "Cookie: user=ann").Is("<p>Hello ann").Has("Content-Type: text/html; charset=utf-8")
		e.Get("/", pushedHost, "Cookie: user=bob").Is("<p>Hello bob")
		if n := e.Origin.Count("/") + e.Origin.Count("/me"); n != 0 {
			t.Errorf("the origin got %d requests", n)
		}
	}
	if err := s.cache.Invalidate(t.Context(), "home"); err != nil {
		t.Fatal(err)
	}
	s.edges[0].Get("/", pushedHost, "Cookie: user=ann").Is("<p>Hello ann").Cached("fwd=")
}

func TestPushLosesToAPurgeDuringItsRender(t *testing.T) {
	t.Parallel()
	var s *pushingSite
	s = startPushingSite(t, func(_ *origin.Cache, w http.ResponseWriter, _ *http.Request) {
		s.edges[0].PurgeIDs("home")
		fmt.Fprint(w, "home")
	})
	if err := s.cache.Push(t.Context(), s, requestToPush("/")); !errors.Is(err, invalidator.ErrLostRace) {
		t.Errorf("Push = %v", err)
	}
	s.edges[0].Get("/", pushedHost).Cached("fwd=")
	s.edges[1].Get("/", pushedHost).Cached("hit")
}

func TestPushAsksAsAnEdgeWould(t *testing.T) {
	t.Parallel()
	type userKey struct{}
	s := startPushingSite(t, func(_ *origin.Cache, w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, fmt.Sprint(r.Host, r.URL, r.RequestURI, r.Context().Value(userKey{}), r.Header["If-None-Match"], r.Header["Surrogate-Capability"],
			r.Header["X-Forwarded-Proto"], r.Header["X-Forwarded-Host"], r.Header["X-Forwarded-Port"]), "Cache-Control: public, max-age=60")
	})
	const target = "/a%2Fb?x=1"
	fetched := s.edges[0].Get(target, pushedHost).Body
	ctx := context.WithValue(t.Context(), userKey{}, "ann")
	if err := s.cache.Push(ctx, s, requestToPush(target, `If-None-Match: "1"`).WithContext(ctx)); err != nil {
		t.Fatal(err)
	}
	s.edges[1].Get(target, pushedHost).Is(fetched).Cached("hit")
}

func TestPushSendsNoFailureAndGoesOn(t *testing.T) {
	t.Parallel()
	s := startPushingSite(t, func(_ *origin.Cache, w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=60")
		switch r.URL.Path {
		case "/panic":
			fmt.Fprint(w, "half")
			panic("oops")
		case "/missing":
			w.WriteHeader(http.StatusNotFound)
		case "/login":
			w.Header().Set("Set-Cookie", "user=ann")
		}
	})
	s.edges[0].Shutdown(t.Context())
	post, relative := requestToPush("/post"), requestToPush("/relative")
	post.Method, relative.URL.Scheme = http.MethodPost, ""
	err := s.cache.Push(t.Context(), s, requestToPush("/panic"), requestToPush("/missing"), requestToPush("/login"), post, relative, requestToPush("/"))
	for _, want := range []string{"panicked: oops", "answered 404", "set-cookie", "not a POST", "scheme and host", s.edges[0].AdminURL} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Push = %v, want %q in it", err, want)
		}
	}
	if entries := s.edges[1].Metric("edge_cache_entries"); entries != 1 {
		t.Errorf("the edge has %v entries, want the home page alone", entries)
	}
	s.edges[1].Get("/", pushedHost).Cached("hit")
}
